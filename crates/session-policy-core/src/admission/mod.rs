//! From a token to an admitted session: decide, run the checks that need I/O, then note the activity.

mod binding;
mod checks;
mod decision;
#[cfg(test)]
mod tests;
mod versions;

use std::sync::Arc;

use crate::backend::Backend;
use crate::client::{Clients, Context};
use crate::clock::Timestamp;
use crate::data::resealed;
use crate::ending::Endings;
use crate::event::EventKind;
use crate::failure::Failure;
use crate::policy::SessionDecision;
use crate::reason::Reason;
use crate::record::{Kind, Record};
use crate::session::Policies;
use crate::standing::{Admitted, Denied, OnRequest, Proof, Standing, Tokens};
use crate::telemetry::{Telemetry, meters};
use crate::throttle::Throttles;
use crate::token::SessionId;
use crate::token::Token;
use crate::writer::Writer;
use decision::{Verdict, Writes, decide};

pub(crate) use binding::Binding;
pub(crate) use checks::{Check, Validators};
pub use decision::{Claim, Needs};
pub(crate) use versions::{Declared, VersionSource};

pub struct Admission {
    pub(crate) backend: Arc<Backend>,
    pub(crate) policies: Arc<Policies>,
    pub(crate) tokens: Tokens,
    pub(crate) clients: Arc<Clients>,
    pub(crate) throttles: Arc<Throttles>,
    pub(crate) telemetry: Arc<Telemetry>,
    pub(crate) endings: Arc<Endings>,
    pub(crate) writer: Arc<Writer>,
    /// In the order in which they run.
    pub(crate) checks: Vec<Arc<dyn Check>>,
}

/// What came of a credential.
pub enum Lookup {
    Admitted(Admitted),
    Denied(Denied),
    /// The token is good, and an application's check could not say. It may still log out or in.
    Unchecked(Admitted, Failure),
}

impl From<Reason> for Lookup {
    fn from(reason: Reason) -> Self {
        Self::Denied(reason.into())
    }
}

impl Lookup {
    /// A session that turns out to be over while it is being admitted is denied like any other. A fault
    /// or a refused login stays an error.
    pub(crate) fn if_over(failure: Failure) -> Result<Self, Failure> {
        if let Failure::Over(reason) = failure { Ok(reason.into()) } else { Err(failure) }
    }
}

impl Admission {
    /// Admits a claim whose record is at hand and needs no I/O. `None` decides nothing.
    #[inline]
    pub fn admit_at_hand(&self, claim: Claim, now: Timestamp) -> Option<Admitted> {
        let session =
            self.admit_as_it_is(claim, self.backend.load_now(claim.token.id, now)?, now)?;
        self.backend.count_local_lookup();
        Some(session)
    }

    /// Admits a claim if that leaves nothing to check and nothing to write. `None` decides nothing.
    #[inline]
    pub fn admit_as_it_is(
        &self,
        claim: Claim,
        record: Arc<Record>,
        now: Timestamp,
    ) -> Option<Admitted> {
        if self.checks.iter().any(|check| check.is_due(&record, claim.needs))
            || !self.is_ordinary(claim, &record, now)
        {
            return None;
        }
        Some(Admitted::new(record, Proof::Sent(claim.token.clone(), Standing::Current)))
    }

    /// The steps of [`Admission::admit`], where they come to "nothing to do".
    #[inline]
    fn is_ordinary(&self, claim: Claim, record: &Record, now: Timestamp) -> bool {
        let standing = self.tokens.standing(record, claim.kind, claim.token, now);
        standing.map(|it| it.with_proof(record, claim.bound_cookies, now)) == Ok(Standing::Current)
            && decide(&self.policies, record, Standing::Current, claim.needs, claim.address, now)
                == Verdict::Admit(Writes::default())
    }

    /// Reads a claim's record. A copy that is at hand counts only if it is ordinary, so that a cached one
    /// never ends or refuses a session.
    pub async fn fetch(
        &self,
        claim: Claim<'_>,
        now: Timestamp,
    ) -> Result<Option<Arc<Record>>, Failure> {
        let at_hand = self.backend.load_now(claim.token.id, now);
        if let Some(record) = at_hand.filter(|record| self.is_ordinary(claim, record, now)) {
            self.backend.count_local_lookup();
            return Ok(Some(record));
        }
        meters::lookup();
        self.backend.load(claim.token.id).await
    }

    /// Decides on a claim, given the record that its id names, and runs the checks. It ends the session
    /// if one of them says so.
    pub async fn admit(
        &self,
        claim: Claim<'_>,
        record: Option<Arc<Record>>,
        cx: &Context,
    ) -> Result<Lookup, Failure> {
        let Some(mut record) = record else { return self.miss(cx) };
        if !record.header.is_readable() {
            return Ok(self.unreadable(&record, cx));
        }
        let mut standing = self.tokens.standing_from(
            Some(cx),
            &record,
            claim.kind,
            claim.token,
            self.backend.now(),
        )?;
        if let Some(denied) = self.unproven(&record, standing, cx) {
            return Ok(denied);
        }
        if let Standing::Repeating(at) = standing {
            match record.before_handover() {
                Some(before) => record = Arc::new(before),
                None => standing = Standing::Unheard(at),
            }
        }
        self.judge(
            Admitted::new(record, Proof::Sent(claim.token.clone(), standing)),
            claim.needs,
            cx,
        )
        .await
    }

    /// The same for a session that the request has proved its right to in any way.
    pub(crate) async fn judge(
        &self,
        mut session: Admitted,
        needs: Needs,
        cx: &Context,
    ) -> Result<Lookup, Failure> {
        let (standing, now) = (session.sent().unwrap_or(Standing::Current), self.backend.now());
        if session.sent().is_none()
            && let Some(denied) = self.unproven(&session.record, standing, cx)
        {
            return Ok(denied);
        }
        match decide(&self.policies, &session.record, standing, needs, cx.address.as_ref(), now) {
            Verdict::Admit(_) if session.kind() == Kind::Remember => {
                return Ok(Lookup::Admitted(session));
            }
            Verdict::Admit(_) | Verdict::AdmitOwing => {}
            Verdict::StepUp(level) => session.demanded = Some(level),
            Verdict::Refuse => return Ok(Lookup::Denied(Denied::by(session.record, standing))),
            Verdict::End(reason) => return self.end(&session, reason, cx).await,
            Verdict::Miss => return self.miss(cx),
        }
        for check in &self.checks {
            if !check.is_due(&session.record, needs) {
                continue;
            }
            match check.run(&mut session, cx).await {
                Ok(SessionDecision::Continue) => {}
                Ok(SessionDecision::StepUp(level)) => {
                    let short = self.policies.falls_short(&session.record, level, now);
                    session.demanded = session.demanded.max(short.then_some(level));
                }
                Ok(SessionDecision::Invalidate(reason)) => {
                    return self.end(&session, reason, cx).await;
                }
                Err(fault) if fault.is_fault() && check.is_the_applications() => {
                    return Ok(Lookup::Unchecked(session, fault));
                }
                Err(failure) => return self.over_meanwhile(&session, failure, cx).await,
            }
        }
        Ok(Lookup::Admitted(session))
    }

    /// Makes the writes that the session chosen for a request needs before its handler runs.
    pub async fn note_use(
        &self,
        session: &mut Admitted,
        needs: Needs,
        cx: &Context,
    ) -> Result<(), Failure> {
        // Being refused is no activity.
        let needs = Needs { passive: needs.passive || session.demanded.is_some(), ..needs };
        let (record, promotion) = (&session.record, session.sent() == Some(Standing::Offered));
        let term = self.policies.term(&record.header);
        let writes =
            Writes::due(&self.policies, record, &term, promotion, needs, self.backend.now());
        if !session.is_stored() || session.is_repeating() || writes == Writes::default() {
            return Ok(());
        }
        self.refresh_header(session, writes.activity.is_some(), cx).await?;
        if let Some(gap) = writes.activity {
            let call = self.backend.call();
            self.backend.touch(&call, &session.record, gap).await?;
            Arc::make_mut(&mut session.record).apply_touch(&call, gap);
        }
        Ok(())
    }

    /// Brings the header up to date in at most one write. The address and the keys are looked at only
    /// along with activity, so that they cannot cause a write on every request.
    async fn refresh_header(
        &self,
        session: &mut Admitted,
        active: bool,
        cx: &Context,
    ) -> Result<bool, Failure> {
        let (keys, token) = (self.tokens.keys.read().clone(), session.token().cloned());
        let address = self.clients.address(cx).filter(|_| active);
        let revised = self.writer.revise_session(session, cx, |update, now| {
            let header = &mut update.header;
            if let Some(token) = &token {
                let standing = self.tokens.standing(&update.base, header.kind, token, now)?;
                if standing.then().request == OnRequest::Promote {
                    self.tokens.promote(header, now, cx);
                }
                if standing.then().may_act && header.extras.handover.is_some() {
                    header.extras.handover = None;
                }
                if active && matches!(standing, Standing::Current | Standing::Offered) {
                    header.set_token(&keys, token);
                }
            }
            if self.policies.has_lapsed(&update.base, now) {
                header.extras.raised = None;
            }
            if address.is_some()
                && address.as_ref()
                    != header.extras.last_address.as_ref().or(header.address.as_ref())
            {
                header.extras.last_address = address.clone();
            }
            update.data = active.then(|| resealed(&keys, &update.base)).flatten();
            Ok(update.header != update.base.header || update.data.is_some())
        });
        revised.await
    }

    /// Denies a session that ended or was cut off during its admission, as a later look-up would have.
    /// Only through that record can this request and a login on the same cookie learn of each other.
    pub async fn over_meanwhile(
        &self,
        session: &Admitted,
        failure: Failure,
        cx: &Context,
    ) -> Result<Lookup, Failure> {
        let Failure::Over(reason) = failure else { return Err(failure) };
        let later = self.backend.load(session.id()).await?.filter(|it| it.header.is_readable());
        let Some(record) = later else { return Ok(reason.into()) };
        let now = self.backend.now();
        Ok(match session.standing_in(&record, now) {
            standing if standing.then().may_act && reason.is_timeout() => {
                self.end(session, reason, cx).await?
            }
            standing if standing.then().may_act => reason.into(),
            standing => Lookup::Denied(Denied::by(record, standing)),
        })
    }

    /// Of several tokens, the one that counts: the best of a live record, and of those the newest record's.
    pub async fn best_of<'a>(
        &self,
        kind: Kind,
        twins: &[&'a Token],
        cx: &Context,
    ) -> Result<&'a Token, Failure> {
        let mut ids: Vec<SessionId> = twins.iter().map(|token| token.id).collect();
        ids.dedup();
        let (records, now) = (self.backend.load_many(&ids).await?, self.backend.now());
        let placed = records.iter().filter_map(|record| {
            let (token, standing) =
                self.tokens.best(record, kind, twins.iter().copied(), now, cx)?;
            Some((
                token,
                (record.is_live(now), standing.rank(), record.header.created_at, record.id),
            ))
        });
        Ok(placed.max_by_key(|(_, rank)| *rank).map_or(twins[0], |(token, _)| token))
    }

    /// What has become of a session's cookie, if its record has ended since.
    pub async fn tombstone(&self, id: SessionId) -> Result<Option<Denied>, Failure> {
        Ok(self.backend.load(id).await?.map(Denied::by_tombstone))
    }

    async fn end(
        &self,
        session: &Admitted,
        reason: Reason,
        cx: &Context,
    ) -> Result<Lookup, Failure> {
        // A verdict on its old rights says nothing of the session as it is now.
        if let Some(Standing::Repeating(at)) = session.sent() {
            return Ok(Lookup::Denied(Denied::by(session.record.clone(), Standing::Unheard(at))));
        }
        self.endings.end_session(session, reason, cx).await.map(Lookup::Denied)
    }

    /// The refusal of a token that lacks its device's proof.
    fn unproven(&self, record: &Arc<Record>, standing: Standing, cx: &Context) -> Option<Lookup> {
        (standing.with_proof(record, &cx.bound_cookies, self.backend.now()) == Standing::Unproven)
            .then(|| {
                let reason = Reason::DEVICE_PROOF_REQUIRED;
                self.telemetry.tell(EventKind::LookupFailed, reason.clone(), Some(record), cx);
                Lookup::Denied(Denied { reason, ..Denied::by(record.clone(), Standing::Unproven) })
            })
    }

    fn miss(&self, cx: &Context) -> Result<Lookup, Failure> {
        meters::miss();
        self.throttles.failed_lookup(cx)?;
        self.telemetry.tell(EventKind::LookupFailed, Reason::UNKNOWN_SESSION, None, cx);
        Ok(Reason::UNKNOWN_SESSION.into())
    }

    pub(crate) fn unreadable(&self, record: &Record, cx: &Context) -> Lookup {
        meters::miss();
        self.telemetry.tell(EventKind::LookupFailed, "unreadable-record".into(), Some(record), cx);
        Reason::UNKNOWN_SESSION.into()
    }
}
