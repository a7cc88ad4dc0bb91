//! The decision on a request's token. It does no I/O.

use std::net::IpAddr;
use std::time::Duration;

use crate::assurance::Assurance;
use crate::clock::Timestamp;
use crate::policy::SessionDecision;
use crate::reason::Reason;
use crate::record::{Kind, Record, Term};
use crate::session::Policies;
use crate::standing::{OnRequest, Standing};
use crate::token::{Stamp, Token};

/// What a route needs of an admission.
#[derive(Clone, Copy, Debug)]
pub struct Needs {
    /// The request does not count as activity.
    pub passive: bool,
    /// Credential and authority versions are compared.
    pub versions: bool,
}

/// A token, as a request presents it.
#[derive(Clone, Copy)]
pub struct Claim<'a> {
    pub token: &'a Token,
    pub kind: Kind,
    pub needs: Needs,
    pub address: Option<&'a IpAddr>,
    pub bound_cookies: &'a [Stamp],
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The request goes on, once the checks have passed and these writes are made.
    Admit(Writes),
    /// The same, once the layer has seen to [what the record owes](owes_more).
    AdmitOwing,
    /// The same, but only to step up to this level.
    StepUp(Assurance),
    Refuse,
    End(Reason),
    Miss,
}

/// What must be written before the handler runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Writes {
    /// The token becomes the current one.
    pub(crate) promotion: bool,
    /// The token from a change of rights has come back, so the old one can repeat nothing any more.
    pub(crate) first_use: bool,
    /// A raised level has run out. Activity would restart its idle clock, so this is written first.
    pub(crate) lapse: bool,
    /// Activity, unless other activity has been written within this time.
    pub(crate) activity: Option<Duration>,
}

/// The table, then the timeouts and the policies.
#[inline]
pub(crate) fn decide(
    policies: &Policies,
    record: &Record,
    standing: Standing,
    needs: Needs,
    address: Option<&IpAddr>,
    now: Timestamp,
) -> Verdict {
    let promotion = match standing.then().request {
        OnRequest::Admit => false,
        OnRequest::Promote => true,
        OnRequest::Refuse => return Verdict::Refuse,
        OnRequest::Miss => return Verdict::Miss,
        OnRequest::EndAsStolen if record.is_live(now) => return Verdict::End(Reason::TOKEN_REUSE),
        // As if the sweeper had been by: a session that is over cannot be stolen.
        OnRequest::EndAsStolen => return Verdict::End(record.timeout_reason()),
    };
    // A remember-me credential has no policies. The session that it opens meets them.
    if record.header.kind == Kind::Remember {
        return Verdict::Admit(Writes::default());
    }
    let term = policies.term(&record.header);
    match policies.decide(record, &term, address, now) {
        SessionDecision::Invalidate(reason) => Verdict::End(reason),
        SessionDecision::StepUp(level) if policies.falls_short(record, level, now) => {
            Verdict::StepUp(level)
        }
        SessionDecision::Continue | SessionDecision::StepUp(_) if owes_more(record) => {
            Verdict::AdmitOwing
        }
        SessionDecision::Continue | SessionDecision::StepUp(_) => {
            Verdict::Admit(Writes::due(policies, record, &term, promotion, needs, now))
        }
    }
}

/// Whether a good token is not all that a request needs: a remember-me token must be confirmed, a step-up is
/// owed, a bulk revocation may cover it, a route must allow it, or it leads on to an impersonation.
#[inline]
fn owes_more(record: &Record) -> bool {
    let (kind, extras) = (record.header.kind, &record.header.extras);
    extras.remember.unconfirmed
        || extras.challenged
        || extras.unchecked
        || kind == Kind::ApiToken
        || extras.acting_in.is_some()
}

impl Writes {
    #[inline]
    pub(super) fn due(
        policies: &Policies,
        record: &Record,
        term: &Term,
        promotion: bool,
        needs: Needs,
        now: Timestamp,
    ) -> Self {
        let gap = policies.touch_gap(record, term);
        let active = !needs.passive && !record.header.extras.challenged;
        Self {
            promotion,
            first_use: record.header.extras.handover.is_some(),
            lapse: !needs.passive && policies.has_lapsed(record, now),
            activity: (active && record.last_seen.plus(gap) <= now).then_some(gap),
        }
    }
}
