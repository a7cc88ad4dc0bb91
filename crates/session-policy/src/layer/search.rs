//! The look-ups of one request, and the choice among the sessions that they lead to.

use std::sync::Arc;

use http::request::Parts;
use session_policy_core::lifecycle::{
    Admitted, Claim, Context, Denied, Failure, Kind, Lifecycle, Lookup, Needs, Standing,
};
use session_policy_core::store::Record;
use session_policy_core::{Reason, Token};

use crate::request::{Plan, Presented, Site};
use crate::transport::bound::refresh_was_skipped;
use crate::transport::is_sent_in_a_header;

/// A record that has been read already, or found missing.
pub(super) struct Fetched(pub(super) Option<Arc<Record>>);

pub(crate) struct Search<'a> {
    pub(crate) site: &'a Site,
    pub(crate) request: &'a Parts,
    pub(crate) presented: &'a Presented,
    pub(crate) needs: Needs,
    pub(crate) cx: Context,
    /// The record of the request's only token.
    pub(super) fetched: Option<Fetched>,
    /// Until one is chosen, the live sessions are the caller's `others`.
    pub(crate) plan: Plan,
    /// The best answer so far to "why is there no session?".
    pub(super) absence: Option<Failure>,
    /// A token in a header was refused. The client meant to use it, so no cookie stands in.
    pub(super) header_failed: bool,
    /// A session whose token is good, and which an application's check could not judge.
    pub(super) unchecked: Option<Admitted>,
}

impl<'a> Search<'a> {
    pub(crate) fn lifecycle(&self) -> &'a Lifecycle {
        &self.site.sessions.lifecycle
    }

    /// Looks up a token of ours.
    pub(crate) async fn look_up(&mut self, kind: Kind, token: &Token) -> Result<Lookup, Failure> {
        let (lifecycle, claim) = (
            self.lifecycle(),
            Claim {
                token,
                kind,
                needs: self.needs,
                address: self.cx.address.as_ref(),
                bound_cookies: self.presented.tokens.bound_cookies(),
            },
        );
        let record = match self.fetched.take() {
            Some(Fetched(record)) => record,
            None => lifecycle.admission.fetch(claim, lifecycle.now()).await?,
        };
        lifecycle.admission.admit(claim, record, &self.cx).await
    }

    /// Takes in a look-up. Only a fault is an error: then nothing is known.
    pub(crate) fn add(
        &mut self,
        kind: Kind,
        lookup: Result<Lookup, Failure>,
    ) -> Result<(), Failure> {
        match lookup {
            Ok(Lookup::Admitted(session)) => self.plan.caller.others.push(session),
            Ok(Lookup::Denied(denied)) => self.add_denied(kind, denied),
            Ok(Lookup::Unchecked(session, fault)) => {
                self.unchecked = Some(session);
                return Err(fault);
            }
            Err(fault) if fault.is_fault() => return Err(fault),
            Err(refusal) => self.explain(kind, refusal, false),
        }
        Ok(())
    }

    fn add_denied(&mut self, kind: Kind, denied: Denied) {
        let reason = &denied.reason;
        let vague = *reason == Reason::UNKNOWN_SESSION
            || (kind == Kind::Remember
                && (reason.is_timeout() || *reason == Reason::SESSION_ROTATED));
        // A browser that has its key would take a 401 for a logout.
        let failure = match denied.standing == Standing::Unproven
            && refresh_was_skipped(&self.request.headers)
        {
            true => Failure::Refused(Reason::DEVICE_PROOF_DELAYED),
            false => Failure::Over(reason.clone()),
        };
        self.explain(kind, failure, vague);
        let caller = &mut self.plan.caller;
        if kind != Kind::Remember && denied.to_log_out().is_some() {
            caller.behind.push(denied.clone());
        }
        // One token of a session can be admitted, and the next show that the session was stolen.
        let ended = denied.record.as_ref().filter(|record| record.ending.is_some());
        caller.others.retain(|session| ended.is_none_or(|ended| ended.id != session.id()));
        // The client's own cookie comes first, and a session that remember-me opened for it later.
        let says_more =
            |known: &Denied| known.replaced_at().is_none() && denied.replaced_at().is_some();
        match kind {
            Kind::Cookie if !vague && caller.dead_cookie.as_deref().is_none_or(says_more) => {
                caller.dead_cookie = Some(denied.into())
            }
            Kind::Remember => caller.dead_remember = Some(denied.into()),
            _ => {}
        }
    }

    fn explain(&mut self, kind: Kind, failure: Failure, vague: bool) {
        let by_header = is_sent_in_a_header(kind);
        if by_header || (!self.header_failed && (!vague || self.absence.is_none())) {
            self.absence = Some(failure);
        }
        self.header_failed |= by_header;
    }

    /// Whether a source that stands in for our own tokens should be asked.
    pub(super) fn needs_a_user(&self) -> bool {
        !self.presented.tokens.header
            && self.plan.caller.others.iter().all(|it| it.subject().is_none())
    }

    /// Takes out the session to act in: a login before an anonymous one, a header before a cookie, the
    /// newer before the older. Sessions of different users give none.
    pub(super) fn choose(&mut self) -> Option<Admitted> {
        let live = &mut self.plan.caller.others;
        let mut users = live.iter().filter_map(Admitted::subject);
        let first = users.next();
        if self.header_failed {
            return None;
        }
        if users.any(|user| first.is_some_and(|first| !first.shares_data_with(user))) {
            self.absence = Some(Failure::Refused(Reason::AMBIGUOUS_CREDENTIALS));
            return None;
        }
        let rank = |it: &Admitted| {
            (it.subject().is_some(), it.kind() != Kind::Cookie, it.record().header.created_at())
        };
        let (best, _) = live.iter().enumerate().max_by_key(|(_, session)| rank(session))?;
        Some(live.swap_remove(best))
    }

    pub(super) fn into_plan(mut self) -> Plan {
        let caller = &mut self.plan.caller;
        match (&caller.current, self.absence) {
            (Err(_), Some(absence)) => caller.current = Err(absence),
            // An anonymous session does not hide why the login beside it is gone.
            (Ok(session), Some(absence))
                if session.subject().is_none() && absence.reason() != Reason::UNKNOWN_SESSION =>
            {
                caller.no_user = Some(absence.into());
            }
            _ => {}
        }
        self.plan.note_cookie();
        self.plan
    }
}
