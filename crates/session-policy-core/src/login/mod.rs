//! Logging in, and the other ways in which a client gets a session.

mod adoption;
mod attempt;
mod receipt;
mod repeat;
mod slot;

use std::sync::Arc;

use crate::backend::Backend;
use crate::client::Context;
use crate::config::{Config, Fixation};
use crate::data::{Edit, SessionData};

use crate::event::EventKind;
use crate::failure::Failure;
use crate::login_limits::LoginLimits;
use crate::opening::Opening;
use crate::record::{Data, Header, Kind, Record};
use crate::remember::{RememberMe, RememberToken};
use crate::session::{Login, Policies};
use crate::standing::Tokens;
use crate::standing::{Admitted, OnLogin, Proof};
use crate::store::Create;
use crate::tasks::{complete, pin_in_place, to_completion};
use crate::telemetry::Telemetry;
use crate::throttle::Throttles;
use crate::token::{Salt, random};
use crate::token::{SessionId, Token};
use crate::writer::Writer;
use attempt::Attempt;
use repeat::Earlier;

pub(crate) use adoption::Adoption;
pub use adoption::Foreign;
pub use attempt::Brought;
pub use receipt::Receipt;

/// How often a login looks again after a parallel one with the same cookie has taken its id.
const MAX_RACES: usize = 10;

pub struct Logins {
    pub(crate) config: Arc<Config>,
    pub(crate) backend: Arc<Backend>,
    pub(crate) policies: Arc<Policies>,
    pub(crate) tokens: Tokens,
    pub(crate) throttles: Arc<Throttles>,
    pub(crate) login_limits: Arc<LoginLimits>,
    pub(crate) opening: Arc<Opening>,
    pub(crate) remember_me: Arc<RememberMe>,
    pub(crate) data: Arc<SessionData>,
    pub(crate) telemetry: Arc<Telemetry>,

    pub(crate) writer: Arc<Writer>,
}

/// A session that a login began.
pub struct Opened {
    pub session: Admitted,
    pub remembered: Option<RememberToken>,
    /// `None` if the login began no session: it kept the client's token, or was a repeat.
    pub receipt: Option<Receipt>,
}

impl Logins {
    /// Begins a cookie session for a visitor who has not logged in.
    pub async fn open_anonymous(
        self: &Arc<Self>,
        edit: &Edit,
        cx: &Context,
    ) -> Result<Admitted, Failure> {
        self.throttles.anonymous_session(cx)?;
        let (now, token) = (self.backend.now(), Token::random());
        let mut header = self.opening.header(Kind::Cookie, None, now, cx);
        header.set_token(&self.tokens.keys.read(), &token);
        edit.apply_expiry(&mut header);
        let mut record = Record::new(token.id, header, now);
        record.data = self.data.edited(token.id, &Data::default(), &edit.changes)?;
        let create = Create::new(record);
        to_completion(self, cx, |this, cx| async move {
            this.opening.insert(&create, &cx).await?;
            this.telemetry.publish_issue(
                &this.telemetry.event(
                    EventKind::Created,
                    "anonymous".into(),
                    Some(&create.record),
                    &cx,
                ),
                &cx,
            );
            Ok(Admitted::new(create.record, Proof::Issued(token)))
        })
        .await
    }

    /// Begins a session for `login` in place of the one the client came with. A refusal leaves that
    /// one as it was.
    ///
    /// What is large travels in a box, since each future on its way would keep room for it, and copy it.
    pub async fn login(
        self: &Arc<Self>,
        login: Box<Login>,
        kind: Kind,
        brought: Box<Brought>,
        cx: Arc<Context>,
    ) -> Result<Opened, Failure> {
        // A client that goes away while it waits for its turn here has changed no session.
        if !brought.throttled {
            self.login_limits.count(&login.subject, &cx).await?;
        }
        let this = self.clone();
        complete(pin_in_place(|| async move { this.run(&login, kind, brought, &cx).await })).await
    }

    async fn run(
        &self,
        login: &Login,
        kind: Kind,
        mut brought: Box<Brought>,
        cx: &Arc<Context>,
    ) -> Result<Opened, Failure> {
        // What few logins need is boxed: a future is copied whole, and each would pay for its size.
        let found = match brought.remember.is_empty() {
            true => Vec::new(),
            false => Box::pin(self.remember_me.find(&brought.remember, cx)).await?,
        };
        let credentials: Vec<Arc<Record>> = found
            .into_iter()
            .filter(|(.., it)| it.then().login != OnLogin::Ignore)
            .map(|(it, ..)| it)
            .collect();
        let same_user = |record: &&Arc<Record>| {
            record.header.subject().is_some_and(|old| old.shares_data_with(&login.subject))
        };

        let mut header = self.opening.login_header(kind, login, cx).await?;
        if let (None, Some(known)) =
            (&login.device, brought.previous().into_iter().chain(&credentials).find(same_user))
        {
            header.device = known.header.device.clone().or(header.device);
        }
        brought.edit.apply_expiry(&mut header);
        if self.config.device_bound && kind == Kind::Cookie {
            header.extras.key_offer = Some(Salt(random()));
        }

        // Read again: the session may have got more data, or ended, since the request was admitted.
        let live = match &brought.session {
            Some(session) => Box::pin(self.writer.reload(session)).await?,
            None => None,
        };
        if let Some(former) = brought.former.as_mut().filter(|it| it.ending.is_none())
            && let Some(later) = Box::pin(self.backend.load(former.id)).await?
        {
            *former = later;
        }
        let continues =
            live.as_ref().is_some_and(|it| it.subject().is_none() || same_user(&&it.record));
        self.note_what_it_follows(&mut header, &brought, &credentials);
        let credentials: Vec<_> =
            credentials.into_iter().filter(|it| it.is_live(self.backend.now())).collect();
        let left_behind = self.left_behind(&header, live.as_ref(), &credentials).await?;
        let attempt = Attempt { login, header, brought, credentials, live, continues, left_behind };

        // A cookie whose session is live has had no login yet, but for one that is under way.
        let cookie = attempt.brought.cookie.as_ref();
        let mut is_first = attempt
            .live
            .as_ref()
            .is_some_and(|it| cookie.is_some_and(|cookie| cookie.id == it.id()));
        for _ in 0..MAX_RACES {
            let earlier = match cookie {
                Some(cookie) if std::mem::take(&mut is_first) => {
                    Earlier { free: self.login_ids(cookie).first().copied(), twin: None }
                }
                Some(cookie) => Box::pin(self.earlier(cookie, &login.subject)).await?,
                None => Earlier::default(),
            };
            let unseen = cookie.filter(|_| earlier.twin.is_none());
            match (self.try_login(&attempt, earlier, cx).await, unseen) {
                (Ok(Some(opened)), _) => return Ok(opened),
                (Ok(None), _) => {}
                // Two clicks on either side of a period's end have different ids, and meet only at the limit.
                (Err(Failure::AtLimit), Some(cookie))
                    if Box::pin(self.earlier(cookie, &login.subject)).await?.twin.is_some() => {}
                (Err(failure), _) => return Err(failure),
            }
        }
        Err(Failure::unavailable("too many logins with one cookie ran at once"))
    }

    /// `None` if a parallel login with the same cookie took the id.
    async fn try_login(
        &self,
        attempt: &Attempt<'_>,
        earlier: Earlier,
        cx: &Arc<Context>,
    ) -> Result<Option<Opened>, Failure> {
        let Attempt { login, brought, live, .. } = attempt;
        let kept = live
            .as_ref()
            .filter(|it| attempt.continues && it.token().is_some() && !self.rotates_at_login())
            // Taking an actor's place ends the impersonation too.
            .filter(|it| it.acting_in().is_none())
            // A login starts out unbound, so the copies of a bound token must not live on in it.
            .filter(|it| it.record.header.extras.device_key.is_none());
        let origin = brought.cookie.as_ref().zip(earlier.free).filter(|_| kept.is_none());
        let id = origin.map(|(_, id)| id).or(kept.map(Admitted::id));
        let origin = origin.map(|(cookie, _)| (cookie, Salt(random())));
        let issue = |id: Option<SessionId>| match origin {
            Some((it, salt)) => it.issued_by_login(id.unwrap_or_else(SessionId::random), &salt),
            None => id.map_or_else(Token::random, Token::generate),
        };
        let token = issue(id);

        let mut header = Header { origin: origin.map(|(_, salt)| salt), ..attempt.header.clone() };
        header.set_token(&self.tokens.keys.read(), &token);
        let data = self.data_for(attempt, earlier.twin.as_deref(), token.id)?;
        let mut record =
            Arc::new(Record { data, ..Record::new(token.id, header, attempt.header.created_at) });
        self.opening.ask_login_hooks(&record, cx).await?;
        if let (Some(twin), Some(cookie)) = (earlier.twin.clone(), &brought.cookie)
            && !Box::pin(self.brings_more(attempt, cookie)).await?
            && let Some(mut opened) =
                Box::pin(self.join(twin, cookie, login, &attempt.header, cx)).await?
        {
            if self.keeps_edit(brought) && !brought.edit.is_empty() {
                Box::pin(
                    self.data.commit(&mut opened.session, &brought.edit, || Context::clone(cx)),
                )
                .await?;
            }
            return Ok(Some(opened));
        }

        // The credential comes first, so that whatever ends the session finds it.
        let wanted = match record.header.kind {
            Kind::Cookie => login.remember,
            kind => kind == Kind::Bearer && login.refresh_token,
        };
        let remembered = match wanted {
            true => Some(
                Box::pin(self.remember_me.issue(&record, issue(None), login.lifetime, cx)).await?,
            ),
            false => None,
        };
        if let Some(remembered) = &remembered {
            Arc::make_mut(&mut record).header.extras.remember.partner = Some(remembered.token.id);
        }

        let predecessor = earlier
            .twin
            .as_ref()
            .map(|twin| twin.id)
            .or(attempt.predecessor(|| self.backend.now()));
        // From here on the session may exist, even if the store reports an error.
        let receipt = kept.is_none().then(|| Receipt::new(&self.writer, &record, cx));
        let written = match kept {
            Some(session) => Box::pin(self.login_in_place(session, &record, cx)).await.map(Some),
            None => self.insert(record, token, predecessor, cx).await,
        };
        let session = match written {
            Ok(Some(session)) => session,
            Err(fault) if fault.is_fault() => return Err(fault),
            // Nothing was written, and the id may be another login's.
            unwritten => {
                receipt.into_iter().for_each(Receipt::delivered);
                Box::pin(self.remember_me.withdraw(remembered.as_ref(), cx)).await;
                return unwritten.map(|_| None);
            }
        };

        let on_record = {
            let (kind, record) = (EventKind::Created, Some(&*session.record));
            let mut event = self.telemetry.event(kind, "login".into(), record, cx);
            event.predecessor = predecessor.filter(|id| *id != session.id());
            self.telemetry.publish_login(&event, cx)
        };
        let published = on_record.await;
        let replaced = attempt.others(earlier.twin.as_deref(), [predecessor, Some(session.id())]);
        if !replaced.is_empty() {
            Box::pin(self.remember_me.retire(&replaced, session.id(), cx)).await?;
        }
        published?;
        let receipt =
            receipt.map(|receipt| receipt.awaiting_repeat(&session.record, self.tokens.grace));
        Ok(Some(Opened { session, remembered, receipt }))
    }

    /// `None` if the id is another login's.
    async fn insert(
        &self,
        record: Arc<Record>,
        token: Token,
        replaces: Option<SessionId>,
        cx: &Context,
    ) -> Result<Option<Admitted>, Failure> {
        let create = Create { limit: self.opening.limit(&record.header), replaces, record };
        // A driver that repeats a command after a lost reply conflicts with its own write.
        let is_ours = |stored: Arc<Record>| stored.header.digest == create.record.header.digest;
        let written = self.opening.insert(&create, cx).await?
            || Box::pin(self.backend.load(token.id)).await?.is_some_and(is_ours);
        Ok(written.then_some(Admitted::new(create.record, Proof::Issued(token))))
    }

    /// What the handler wrote in this request is the new user's. What was stored passes only to the same user.
    fn data_for(
        &self,
        attempt: &Attempt,
        twin: Option<&Record>,
        id: SessionId,
    ) -> Result<Data, Failure> {
        let live = attempt.live.as_ref().filter(|_| attempt.continues).map(|it| &*it.record);
        let mut data = Data::default();
        for old in
            twin.into_iter().chain(live).filter(|_| self.config.fixation == Fixation::Migrate)
        {
            data = data.iter().chain(self.data.moved(old, id)?.iter()).collect();
        }
        match self.keeps_edit(&attempt.brought) {
            true => self.data.edited(id, &data, &attempt.brought.edit.changes),
            false => Ok(data),
        }
    }

    fn keeps_edit(&self, brought: &Brought) -> bool {
        brought.edit_is_login || self.config.fixation == Fixation::Migrate
    }

    fn rotates_at_login(&self) -> bool {
        self.config.rotate_after_login && self.policies.all_rotate_at_login()
    }

    /// Turns the client's session into `fresh` but for its tokens, when rotation at login is off.
    async fn login_in_place(
        &self,
        session: &Admitted,
        fresh: &Record,
        cx: &Context,
    ) -> Result<Admitted, Failure> {
        let subject = fresh.header.subject();
        let limit = self.opening.limit(&fresh.header);
        if let (Some(subject), Some(_)) = (subject, limit) {
            self.opening.end_overdue(subject, cx).await?;
        }
        let mut session = session.clone();
        let revised = self.writer.revise_session(&mut session, cx, |update, _| {
            let old = &update.base.header;
            let mut header = Header {
                digest: old.digest,
                key: old.key.clone(),
                epoch: old.epoch,
                issued_at: old.issued_at,
                ..fresh.header.clone()
            };
            header.set_claims(fresh.header.claims());
            header.extras.next = old.extras.next.clone();
            header.extras.retired = old.extras.retired.clone();
            header.extras.taken_over = old.extras.taken_over;
            header.extras.hold_until = old.extras.hold_until;
            (update.header, update.data, update.limit) = (header, Some(fresh.data.clone()), limit);
            Ok(true)
        });
        revised.await.map_err(|failure| self.opening.refuse_at_limit(failure, subject, cx))?;
        Ok(session)
    }
}
