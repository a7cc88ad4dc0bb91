//! Opening a session with a remember-me credential.
//!
//! Using it puts a successor on offer, exactly as periodic rotation does, and the new session's token
//! is derived from the same salt. Parallel tabs therefore all arrive at one session. The successor
//! takes over once it comes back.

use std::sync::Arc;

use super::{RememberMe, RememberToken, inherit};
use crate::admission::{Admission, Claim, Lookup, Needs, VersionSource};
use crate::backend::Backend;
use crate::client::Context;
use crate::clock::Timestamp;
use crate::config::ClientBinding;
use crate::config::{Config, Fixation};
use crate::data::{SessionData, resealed};
use crate::device::bind_like;
use crate::ending::{Endings, reaches_partner};
use crate::event::EventKind;
use crate::failure::Failure;
use crate::opening::Opening;
use crate::policy::SessionDecision;
use crate::reason::Reason;
use crate::record::Header;
use crate::record::{Kind, Record};
use crate::revocation::Notes;
use crate::standing::{Admitted, Denied, Proof, Standing, Tokens};
use crate::store::Create;
use crate::tasks::to_completion;
use crate::telemetry::Telemetry;
use crate::token::{SessionId, Token};
use crate::writer::{Revised, Writer};

pub struct Resumption {
    pub(crate) config: Arc<Config>,
    pub(crate) backend: Arc<Backend>,
    pub(crate) tokens: Tokens,
    pub(crate) admission: Arc<Admission>,
    pub(crate) opening: Arc<Opening>,
    pub(crate) remember_me: Arc<RememberMe>,
    pub(crate) versions: Arc<VersionSource>,
    pub(crate) notes: Arc<Notes>,
    pub(crate) data: Arc<SessionData>,
    pub(crate) telemetry: Arc<Telemetry>,
    pub(crate) endings: Arc<Endings>,
    pub(crate) writer: Arc<Writer>,
}

/// How far a request may go to get a session.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MayOpen {
    /// It may only join the session that its token has just opened.
    No,
    /// It may be a logout, so a session that takes another's slot is [deferred](Admitted::is_deferred).
    IntoAFreeSlot,
    Yes,
}

/// What a remember-me token turns out to be.
enum Checked {
    /// With its latest session, if that is of no more use.
    Good(Arc<Record>, Option<SessionId>),
    Bad(Resumed),
}

pub struct Resumed {
    pub lookup: Lookup,
    /// The credential's successor, to send along with the session's token.
    pub remembered: Option<RememberToken>,
    /// The token will never work again, so its cookie can go.
    pub is_dead: bool,
}

impl From<Lookup> for Resumed {
    fn from(lookup: Lookup) -> Self {
        Self { lookup, remembered: None, is_dead: false }
    }
}

impl Resumption {
    /// Opens a session with a remember-me token, or joins the one that it has just opened.
    /// `visitor` is the client's anonymous session, whose data it may take along.
    pub async fn resume(
        self: &Arc<Self>,
        token: &Token,
        may: MayOpen,
        visitor: Option<Admitted>,
        needs: Needs,
        cx: &Context,
    ) -> Result<Resumed, Failure> {
        self.resume_as(Kind::Cookie, token, may, visitor, needs, cx).await
    }

    /// The same for a credential that opens sessions of this kind.
    pub(super) async fn resume_as(
        self: &Arc<Self>,
        kind: Kind,
        token: &Token,
        may: MayOpen,
        visitor: Option<Admitted>,
        needs: Needs,
        cx: &Context,
    ) -> Result<Resumed, Failure> {
        let token = token.clone();
        to_completion(self, cx, |this, cx| async move {
            let resumed = this.run(kind, &token, may, visitor.as_ref(), needs, &cx).await;
            resumed.or_else(|failure| Lookup::if_over(failure).map(Resumed::from))
        })
        .await
    }

    async fn run(
        &self,
        kind: Kind,
        token: &Token,
        may: MayOpen,
        visitor: Option<&Admitted>,
        needs: Needs,
        cx: &Context,
    ) -> Result<Resumed, Failure> {
        let may_open = may != MayOpen::No;
        let (credential, spent) = match self.check(kind, token, may_open, needs, cx).await? {
            Checked::Good(credential, spent) => (credential, spent),
            Checked::Bad(denied) => return self.unless_repeating(denied, token, needs, cx).await,
        };
        let (keys, mut salt) = (self.tokens.keys.read().clone(), None);
        let revised = self.writer.revise(credential, cx, |update, now| {
            let header = &mut update.header;
            salt = None;
            match self.tokens.standing_from(Some(cx), &update.base, Kind::Remember, token, now)? {
                Standing::Offered if may_open => self.tokens.promote(header, now, cx),
                Standing::Displaced if may_open => {
                    self.tokens.reinstate(header, token, now);
                    self.tokens.promote(header, now, cx);
                }
                Standing::Current => {}
                Standing::Late => {
                    salt = self.tokens.answered_with(&update.base, token);
                    return Ok(false);
                }
                _ => return Ok(false),
            }
            let offered = header.extras.next.as_ref().map(|next| next.salt);
            salt = offered.filter(|_| header.extras.remember.partner != spent);
            if salt.is_some() || !may_open {
                return Ok(false);
            }
            let fresh = *salt.insert(header.offer_successor(&keys, token, now));
            header.extras.handover = None;
            header.extras.last_address = self.tokens.clients.address(cx);
            let link = &mut header.extras.remember;
            link.offered_at = Some(now);
            link.former_partner = link.partner.replace(token.offspring(&fresh).id);
            update.data = resealed(&keys, &update.base);
            Ok(true)
        });
        let credential = revised.await?.record;

        let Some(salt) = salt else {
            return self.join(&credential, token, needs, cx).await.map(Resumed::from);
        };
        let session_token = token.offspring(&salt);
        let lookup = match self.open(&credential, &session_token, may, visitor, cx).await? {
            session if session.record.header.epoch == 0 => {
                self.admission.judge(session, needs, cx).await?
            }
            // The request that opened it has changed its rights. Only a repeat of that one gets in.
            changed => {
                let claim = claim(&session_token, kind, needs, cx);
                self.admission.admit(claim, Some(changed.record), cx).await?
            }
        };
        Ok(Resumed {
            remembered: Some(self.remember_me.token(token.successor(&salt), &credential)),
            ..lookup.into()
        })
    }

    /// The request that opened or joined a session with `token` may have gone on to change its rights, and
    /// with them the credential's token.
    async fn unless_repeating(
        &self,
        refusal: Resumed,
        token: &Token,
        needs: Needs,
        cx: &Context,
    ) -> Result<Resumed, Failure> {
        if let Lookup::Denied(Denied { standing, record: Some(credential), .. }) = &refusal.lookup
            && matches!(standing, Standing::Unheard(_) | Standing::JustCutOff(_))
            && let Some(session) = self.remember_me.partner(credential).await?
            && let Some(repeat) = self.repeat(credential, session, token, needs, cx).await?
        {
            return Ok(repeat.into());
        }
        Ok(refusal)
    }

    /// Admits the repeat of a change of rights that was made in `session` by way of `token`.
    async fn repeat(
        &self,
        credential: &Record,
        session: Arc<Record>,
        token: &Token,
        needs: Needs,
        cx: &Context,
    ) -> Result<Option<Lookup>, Failure> {
        let (kind, now) = (credential.header.opens(), self.backend.now());
        let opened = credential.header.handover_from(token).and_then(|handover| handover.opened);
        let had = opened.map_or_else(|| token.within(session.id), |salt| token.offspring(&salt));
        match self.tokens.standing_from(Some(cx), &session, kind, &had, now) {
            Ok(Standing::Repeating(_)) => self
                .admission
                .admit(claim(&had, kind, needs, cx), Some(session), cx)
                .await
                .map(Some),
            _ => Ok(None),
        }
    }

    async fn check(
        &self,
        kind: Kind,
        token: &Token,
        may_open: bool,
        needs: Needs,
        cx: &Context,
    ) -> Result<Checked, Failure> {
        let bad = |lookup: Lookup, is_dead| Ok(Checked::Bad(Resumed { is_dead, ..lookup.into() }));
        let is_for_kind = |it: &Arc<Record>| !it.header.is_readable() || it.header.opens() == kind;
        let mut record = self.backend.load(token.id).await?.filter(is_for_kind);
        if let Some(credential) = record.clone().filter(|_| may_open) {
            record = Some(self.undo_unheard_change(credential, token, cx).await?);
        }
        // A newer release may be able to read it.
        let unreadable = record.as_ref().is_some_and(|it| !it.header.is_readable());
        let (claim, now) = (claim(token, Kind::Remember, needs, cx), self.backend.now());
        let mut credential = match self.admission.admit(claim, record, cx).await? {
            Lookup::Admitted(credential) => credential,
            Lookup::Denied(denied) => {
                let may_recover =
                    matches!(denied.standing, Standing::Unheard(_) | Standing::Unproven)
                        || denied.is_late(now, self.tokens.late_for);
                return bad(Lookup::Denied(denied), !unreadable && !may_recover);
            }
            unchecked => return bad(unchecked, false),
        };
        if self.remember_me.policies.term(&credential.record.header).deadline <= now {
            return bad(Reason::ABSOLUTE_TIMEOUT.into(), true);
        }
        let (latest, revoked) = match self.versions.check_afresh(&mut credential, cx).await? {
            SessionDecision::Invalidate(reason) => (None, Some(reason)),
            _ => {
                // Whoever ended the session may have failed before it reached the credential.
                let latest = self.remember_me.partner(&credential.record).await?;
                (latest.clone(), latest.as_deref().and_then(revocation))
            }
        };
        if let Some(reason) = revoked {
            return bad(
                Lookup::Denied(self.endings.end_one(credential.id(), reason, cx).await?),
                true,
            );
        }
        let spent = self.is_spent(&credential.record.header, latest.as_deref(), token);
        let spent = credential.record.header.extras.remember.partner.filter(|_| spent);
        Ok(Checked::Good(credential.record, spent))
    }

    /// Whether the session that `token` last opened can no longer be handed to its client.
    fn is_spent(&self, credential: &Header, latest: Option<&Record>, token: &Token) -> bool {
        let (now, extras) = (self.backend.now(), &credential.extras);
        let Some(session) = latest else {
            // It is about to be created, unless there was time to forget it.
            return extras
                .remember
                .offered_at
                .is_none_or(|at| at.plus(self.config.retention) <= now);
        };
        let first = extras.next.as_ref().map(|next| token.offspring(&next.salt));
        let moved_on =
            match first.map(|it| self.tokens.standing(session, credential.opens(), &it, now)) {
                Some(Ok(Standing::Unheard(at))) => at.plus(self.tokens.grace) <= now,
                Some(Ok(standing)) => {
                    matches!(standing, Standing::Late | Standing::Reused | Standing::CutOff(_))
                }
                _ => false,
            };
        moved_on || !session.is_live(now)
    }

    /// Gives a client that never heard of its tenant switch the credential that it had before.
    async fn undo_unheard_change(
        &self,
        credential: Arc<Record>,
        token: &Token,
        cx: &Context,
    ) -> Result<Arc<Record>, Failure> {
        let before = |it: &Record, now: Timestamp| {
            let standing = || self.tokens.standing(it, Kind::Remember, token, now);
            let handover = it
                .header
                .handover()
                .filter(|_| matches!(standing(), Ok(Standing::Unheard(_))))
                .filter(|_| !it.header.lacks_proof(&cx.bound_cookies, now))?;
            handover.header_before().filter(|_| handover.at.plus(self.tokens.grace) <= now)
        };
        let Some(rights) = before(&credential, self.backend.now()) else { return Ok(credential) };
        // Meanwhile it was not in the old tenant's index, so only a note can tell of a revocation there.
        if self.notes.revocation_of(&rights).await?.is_some() {
            return Ok(credential);
        }
        let revised = self.writer.revise(credential, cx, |update, now| {
            let Some(rights) = before(&update.base, now) else { return Ok(false) };
            inherit(&mut update.header, &rights);
            update.header.extras.data_for = rights.extras.data_for.clone();
            self.tokens.take_back(&mut update.header, token, now);
            Ok(true)
        });
        let Revised { record, changed } = revised.await?;
        // A revocation that listed the old tenant just before this write has left its note by now.
        if changed && let Some(reason) = self.notes.revocation_of(&record.header).await? {
            self.endings.end(&[record.id], &reason, cx).await?;
            return Err(Failure::Over(reason));
        }
        Ok(record)
    }

    /// Admits a request whose remember-me token was spent a moment ago, and sends it no cookies.
    async fn join(
        &self,
        credential: &Record,
        token: &Token,
        needs: Needs,
        cx: &Context,
    ) -> Result<Lookup, Failure> {
        let session = self.remember_me.partner(credential).await?;
        if let Some(session) = session.clone()
            && let Some(repeat) = self.repeat(credential, session, token, needs, cx).await?
        {
            return Ok(repeat);
        }
        // After a step-up or the like, an old token must not lead to the session.
        match session.filter(|session| {
            session.header.extras.remember.remembered && session.header.epoch == 0
        }) {
            Some(record) if record.ending.is_none() => {
                let proof = Proof::Joined(token.within(record.id));
                self.admission.judge(Admitted::new(record, proof), needs, cx).await
            }
            Some(record) => Ok(Lookup::Denied(Denied::by_tombstone(record))),
            None => Err(Failure::Over(Reason::SESSION_ROTATED)),
        }
    }

    /// Creates the session that `token` names, unless a parallel request has.
    async fn open(
        &self,
        credential: &Record,
        token: &Token,
        may: MayOpen,
        visitor: Option<&Admitted>,
        cx: &Context,
    ) -> Result<Admitted, Failure> {
        if self.backend.load(token.id).await?.is_none() {
            let (former, now) = (self.predecessor(credential).await?, self.backend.now());
            let mut header = self.opening.header(
                credential.header.opens(),
                credential.header.subject(),
                now,
                cx,
            );
            inherit(&mut header, &credential.header);
            header.lifetime = credential
                .header
                .extras
                .remember
                .session_lifetime
                .map_or(header.lifetime, |chosen| header.lifetime.min(chosen.0));
            header.extras.remember.partner = Some(credential.id);
            (header.extras.remember.remembered, header.extras.remember.unconfirmed) = (true, true);
            header.set_token(&self.tokens.keys.read(), token);
            if let Some(acting) = former.as_ref().filter(|it| it.header.extras.acting_in.is_some())
            {
                // Its client still means the target's account, and is refused until it goes back.
                header.extras.acting_in = acting.header.extras.acting_in;
                header.extras.hold_until = acting.header.extras.hold_until;
            }
            let replaces = credential.header.extras.remember.former_partner;
            let mut record = Record::new(token.id, header, now);
            if let Some(visitor) = visitor.filter(|_| self.config.fixation == Fixation::Migrate) {
                record.data = self.data.moved(&visitor.record, token.id)?;
            }
            // A bearer client refreshes ahead of time, and must not lose its data for that.
            if let Some(former) = former.filter(|it| it.header.is_refreshable() && it.is_live(now))
            {
                record.data = self.data.moved(&former, token.id)?;
            }
            self.remember_me.restore_data(credential, &mut record)?;
            let create = Create {
                limit: self.opening.limit(&record.header),
                replaces,
                ..Create::new(record)
            };
            self.opening.ask_login_hooks(&create.record, cx).await?;
            // Client binding can judge only a stored session.
            let inserted = match may == MayOpen::IntoAFreeSlot
                && self.config.client_binding == ClientBinding::Off
            {
                true => self.opening.insert_without_evicting(&create, cx).await?,
                false => Some(self.opening.insert(&create, cx).await?),
            };
            let Some(inserted) = inserted else {
                return Ok(Admitted::new(create.record, Proof::Deferred));
            };
            if inserted {
                let mut event = self.telemetry.event(
                    EventKind::Created,
                    if credential.header.extras.refresh { "refresh-token" } else { "remember-me" }
                        .into(),
                    Some(&create.record),
                    cx,
                );
                event.predecessor = replaces;
                if let Err(failure) = self.telemetry.publish_login(&event, cx).await {
                    // Under this reason the credential lives on, and opens another session next time.
                    self.endings.end(&[token.id], &Reason::SESSION_ROTATED, cx).await?;
                    return Err(failure);
                }
            }
        }
        // A revocation that came before the session existed could not end it. An eviction need not: the
        // limit has had its say on the new session, and ending that too could leave none.
        let watched: Vec<SessionId> = [credential.id]
            .into_iter()
            .chain(credential.header.extras.remember.former_partner)
            .collect();
        let watched = self.backend.load_many(&watched).await?;
        for record in &watched {
            let mut reason =
                if record.id == credential.id { record.end_reason() } else { revocation(record) };
            if reason == Some(Reason::CONCURRENT_LIMIT) {
                // A revocation does not list what has been evicted, so only its note can tell.
                reason = self.notes.revocation_of(&credential.header).await?;
            }
            if let Some(reason) = reason {
                self.endings.end(&[token.id], &reason, cx).await?;
                return Err(Failure::Over(reason));
            }
        }
        let mut session = self.backend.load_live(token.id).await?;
        // Nor could a registration bind it.
        if let Some(credential) = watched.iter().find(|it| it.id == credential.id) {
            session = bind_like(&self.writer, session, credential, cx).await?;
        }
        Ok(Admitted::new(session, Proof::Issued(token.clone())))
    }
}

fn claim<'a>(token: &'a Token, kind: Kind, needs: Needs, cx: &'a Context) -> Claim<'a> {
    Claim { token, kind, needs, address: cx.address.as_ref(), bound_cookies: &cx.bound_cookies }
}

/// Why a session ended, if its credential must end with it.
fn revocation(session: &Record) -> Option<Reason> {
    session.end_reason().filter(reaches_partner)
}
