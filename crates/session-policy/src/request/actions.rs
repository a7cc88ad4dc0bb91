//! Logging in and out, and rotating, within a request.

use std::sync::Arc;

use session_policy_core::Token;
use session_policy_core::lifecycle::Denied;
use session_policy_core::lifecycle::{
    Admitted, Brought, Edit, Expiry, ExpiryChange, Failure, KeyOffer, Kind, Lookup, MayOpen, Needs,
    Renewal, Standing,
};
use session_policy_core::{Login, Reason, Subject};

use super::RequestState;
use super::plan::{RememberCookie, SessionCookie};
use super::site::Values;
use crate::settings::Creation;

/// What says that somebody has logged in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LoginBy {
    /// A call of `Auth`.
    Handler,
    /// A write that `subject_from_data` reads a user from.
    Data,
    Both,
}

impl RequestState {
    /// A handler's login. Afterwards its `Session` shows the new session.
    pub(crate) async fn login(
        self: &Arc<Self>,
        login: Box<Login>,
        kind: Kind,
    ) -> Result<Admitted, Failure> {
        let modified = self.open_view()?.is_modified();
        if kind != Kind::Cookie && modified {
            self.finish_resumption().await?;
        }
        let (mut edit, mut cause) = (Edit::default(), LoginBy::Handler);
        match self.current().ok().filter(Admitted::is_stored) {
            // That session lives on beside the new one, and the handler's changes belong to it.
            Some(other) if other.kind() != kind || other.is_grant() => {
                Box::pin(self.commit_view()).await?
            }
            current => {
                if modified {
                    edit = Box::pin(self.unsaved()).await?;
                }
                // Setting the expiry that the user's session already has shows as no change.
                let again = current.filter(|it| modified && it.subject() == Some(login.subject()));
                let repeated =
                    again.and_then(|it| it.expiry()).filter(|it| !matches!(it, Expiry::At(_)));
                if edit.expiry == ExpiryChange::Keep {
                    edit.expiry = ExpiryChange::between(None, repeated);
                }
                if self.carry_user_in_data(login.subject(), kind, &mut edit) {
                    cause = LoginBy::Both;
                }
            }
        }
        let session = self.reported(self.open_login(login, kind, edit, cause).await)?;
        self.plan().logged_in = true;
        self.reported(self.remember_user_in_data(&Values::new()).await)?;
        if !self.replace_unheld_view() {
            Box::pin(self.show_current()).await?;
        }
        Ok(session)
    }

    /// A handler's logout. Afterwards its `Session` is empty.
    pub(crate) async fn logout(&self) -> Result<(), Failure> {
        self.reported(self.end_sessions().await)?;
        self.show_current().await
    }

    /// A handler's rotation. Its unsaved changes are committed later, under the new token.
    pub(crate) async fn renew(&self, renewal: Renewal) -> Result<Admitted, Failure> {
        self.open_view()?;
        self.reported(self.rotate(renewal, Edit::default()).await)
    }

    pub(crate) fn throttle_login(&self, account: &Subject) -> Result<(), Failure> {
        if self.settings().core.share_login_limits {
            return Err(Failure::misconfigured(
                "throttle_login cannot wait for the store, so it cannot count under SECURITY_SESSION_SHARE_LOGIN_LIMITS; call Auth::count_login_attempt",
            ));
        }
        self.lifecycle().throttles.login(account, &self.context())?;
        self.plan().throttled = true;
        Ok(())
    }

    pub(crate) async fn count_login_attempt(&self, account: &Subject) -> Result<(), Failure> {
        self.reported(self.lifecycle().login_limits.count(account, &self.context()).await)?;
        self.plan().throttled = true;
        Ok(())
    }

    /// The secret behind the session's CSRF tokens. A visitor without a session gets one, if it may.
    pub(crate) async fn csrf_secret(&self) -> Result<Option<[u8; 16]>, Failure> {
        self.open_view()?;
        self.reported(self.finish_resumption().await)?;
        self.plan().caller.fault()?;
        let creates = matches!(self.settings().creation, Creation::Always | Creation::IfRequired);
        if creates && self.plan().caller.live().next().is_none() {
            self.reported(self.open_anonymous(&Edit::default()).await)?;
        }
        let Some(mut session) = self.current().ok().filter(|it| it.kind() == Kind::Cookie) else {
            return Ok(None);
        };
        let secret = self.reported(
            self.lifecycle().data.ensure_csrf_secret(&mut session, &self.context()).await,
        )?;
        let mut plan = self.plan();
        plan.update_current(&session);
        plan.csrf_in_body = true;
        Ok(Some(secret))
    }

    pub(super) async fn open_login(
        &self,
        login: Box<Login>,
        kind: Kind,
        edit: Edit,
        by: LoginBy,
    ) -> Result<Admitted, Failure> {
        let mut brought = self.brought_to_login(kind)?;
        (brought.edit, brought.edit_is_login) = (edit, by != LoginBy::Handler);
        let replaced = brought.session.as_ref().map(Admitted::id);
        let cx = Arc::new(self.context());
        let opened = self.lifecycle().logins.login(login, kind, brought, cx).await?;
        self.view().cycle = false;

        let (mut plan, session) = (self.plan(), opened.session);
        let before = std::mem::replace(&mut plan.caller.current, Ok(session.clone()));
        plan.caller.others.extend(before.into_iter().filter(|it| !it.is_deferred()));
        plan.caller.others.retain(|other| Some(other.id()) != replaced);
        plan.caller.no_user = None;
        if kind == Kind::Cookie {
            if session.is_issued() {
                plan.session_cookie = SessionCookie::Login(session.clone().into());
            } else if opened.remembered.is_some() || self.outlives_browser(&session) {
                // Where the token is kept, the cookie need not be set, unless it is new in this response.
                plan.session_cookie = SessionCookie::Current(session.clone().into());
            }
            plan.remember_cookie = opened
                .remembered
                .map_or(RememberCookie::Remove, |new| RememberCookie::Set(new.into()));
            plan.key_offer = KeyOffer::open_in(session.record()).map(Box::new);
            let remembered = self.presented.tokens.remember().iter().map(Token::session_id);
            plan.given_up = remembered.chain(plan.caller.dead_cookie_session()).collect();
            (plan.caller.dead_cookie, plan.cookie_session) = (None, None);
            plan.caller.behind.clear();
        } else {
            plan.token_in_body = true;
            plan.refresh_token = opened.remembered.map(|new| new.token.into());
            if kind == Kind::Header || by == LoginBy::Data {
                plan.send_token(&session);
            }
        }
        plan.receipts.extend(opened.receipt);
        Ok(session)
    }

    fn brought_to_login(&self, kind: Kind) -> Result<Box<Brought>, Failure> {
        let settings = self.settings();
        if settings.creation == Creation::Stateless {
            return Err(Failure::misconfigured(
                "there is no login while SECURITY_SESSION_CREATION is stateless; use a SubjectResolver",
            ));
        }
        if kind == Kind::Header && settings.token_header.is_none() {
            return Err(Failure::misconfigured(
                "a header login needs SECURITY_SESSION_TOKEN_HEADER",
            ));
        }
        let cookie = self.cookie_for_login();
        let (mut plan, by_cookie) = (self.plan(), kind == Kind::Cookie);
        // Without the store we cannot retire the client's old token. A missing key, though, must not lock
        // anybody out for good.
        if let Err(outage @ Failure::Unavailable(_)) = plan.caller.sessions_are_known() {
            return Err(outage);
        }
        let session = plan
            .caller
            .live()
            .find(|it| it.kind() == kind && it.is_stored() && !it.is_grant())
            .cloned();
        let tokens = &self.presented.tokens;

        // An API client whose change of rights got no answer has only the old token.
        let is_own =
            |it: &&Denied| it.record.as_ref().is_some_and(|record| record.header.is_of(kind));
        let dead = if by_cookie {
            plan.caller.dead_cookie.as_deref()
        } else {
            plan.caller.behind.iter().find(is_own)
        };
        let former = dead.and_then(Denied::predecessor);
        let cookies = plan.caller.live().filter(|it| it.kind() == Kind::Cookie).map(Admitted::id);
        let known = cookies
            .chain(plan.caller.dead_cookie_session())
            .chain(plan.side_session)
            .filter(|_| by_cookie)
            .collect();
        Ok(Box::new(Brought {
            session,
            former,
            known,
            remember: if by_cookie { tokens.remember().to_vec() } else { Vec::new() },
            cookie: cookie.filter(|_| by_cookie && !plan.logged_in),
            throttled: std::mem::take(&mut plan.throttled),
            ..Brought::default()
        }))
    }

    /// The cookie by which a login can be found again: the one that both of two clicks would pick.
    pub(super) fn cookie_for_login(&self) -> Option<Token> {
        let (tokens, session) = (&self.presented.tokens, self.plan().cookie_session);
        let cookies =
            || tokens.candidates().filter(|it| it.0 == Kind::Cookie).map(|(_, token)| token);
        let own = cookies().find(|token| Some(token.session_id()) == session);
        own.or(cookies().next()).or(tokens.side.first()).or(tokens.remember().first()).cloned()
    }

    /// Begins an anonymous session, without overwriting a better cookie.
    pub(super) async fn open_anonymous(&self, edit: &Edit) -> Result<(), Failure> {
        self.open_view()?;
        let (started, (grace, late_for)) = (self.presented.started, self.lateness());
        let replaced_at = self.cookie_replaced_at().await?;
        if self.plan().caller.crossed_a_change(started, grace, late_for) {
            return if edit.is_empty() { Ok(()) } else { Err(Failure::Conflict) };
        }
        if replaced_at.is_some_and(|at| started <= at.plus(grace)) {
            tracing::debug!("a write was dropped: a login has replaced the request's token");
            return Ok(());
        }
        let dead = self.plan().caller.dead_cookie.clone();
        let given_up = match dead {
            Some(dead) => self.was_given_up(&dead).await,
            None => false,
        };
        let session = self.lifecycle().logins.open_anonymous(edit, &self.context()).await?;
        let mut plan = self.plan();
        let absence = std::mem::replace(&mut plan.caller.current, Ok(session.clone())).err();
        plan.caller.no_user = absence.map(Box::new);
        // A token whose successor never arrived is the client's only way to that session's slot. One without
        // its device's proof will work again after the next refresh.
        let unheard = plan
            .caller
            .dead_cookie
            .as_ref()
            .is_some_and(|it| matches!(it.standing, Standing::Unheard(_) | Standing::Unproven));
        // Another tab may be using remember me, or logging in, just now.
        let remembered =
            self.presented.from_browser && !self.presented.tokens.remember().is_empty();
        let in_doubt = self.presented.hides_cookie
            || remembered
            || unheard
            || given_up
            || replaced_at.is_some_and(|at| started <= at.plus(late_for));
        plan.session_cookie =
            if in_doubt { SessionCookie::Side } else { SessionCookie::Anonymous }(session.into());
        Ok(())
    }

    /// Stores a session that remember-me had deferred, now that the request has turned out to be no logout.
    pub(super) async fn finish_resumption(&self) -> Result<(), Failure> {
        let deferred = self.plan().caller.current.as_ref().is_ok_and(Admitted::is_deferred);
        if deferred { Box::pin(self.resume()).await } else { Ok(()) }
    }

    async fn resume(&self) -> Result<(), Failure> {
        let (lifecycle, cx, visitor) =
            (self.lifecycle(), self.context(), self.plan().caller.others.first().cloned());
        let token = lifecycle.remember_me.choose(self.presented.tokens.remember(), &cx).await?;
        let token = token.ok_or(Failure::Refused(Reason::AMBIGUOUS_CREDENTIALS))?;
        let needs = Needs { passive: false, versions: false };
        let resumed = lifecycle.resumption.resume(token, MayOpen::Yes, visitor, needs, &cx).await?;
        let mut plan = self.plan();
        plan.caller.current = match plan.note_resumption(resumed) {
            Lookup::Admitted(session) => Ok(session),
            Lookup::Denied(denied) => Err(Failure::Over(denied.reason)),
            Lookup::Unchecked(_, fault) => return Err(fault),
        };
        Ok(())
    }

    pub(super) async fn rotate(&self, renewal: Renewal, edit: Edit) -> Result<Admitted, Failure> {
        self.finish_resumption().await?;
        let remember = self.presented.tokens.remember().to_vec();
        let renewed = self
            .lifecycle()
            .rotation
            .renew(&self.current()?, renewal, edit, remember, &self.context())
            .await?;
        let mut plan = self.plan();
        plan.update_current(&renewed.session);
        plan.send_token(&renewed.session);
        plan.renewed = true;
        match renewed.remembered? {
            Some(new) if renewed.session.kind() == Kind::Bearer => {
                plan.refresh_token = Some(new.token.into())
            }
            Some(new) => plan.remember_cookie = RememberCookie::Set(new.into()),
            // The one that this request was to deliver is being replaced by the first click.
            None if renewed.is_repeat => plan.remember_cookie = RememberCookie::Keep,
            None => {}
        }
        Ok(renewed.session)
    }

    /// Ends every session that the request has a token for. If that fails, so does the response.
    pub(super) async fn end_sessions(&self) -> Result<(), Failure> {
        let ended = self.end_in_store().await;
        self.plan().failed_logout = ended.clone().err().map(Box::new);
        ended?;
        self.view().forget();
        let mut plan = self.plan();
        (plan.caller.current, plan.caller.others) =
            (Err(Failure::Refused(Reason::USER_LOGOUT)), Vec::new());
        (plan.session_cookie, plan.remember_cookie) =
            (SessionCookie::Remove, RememberCookie::Remove);
        (plan.header_token, plan.renewed, plan.logged_in) = (None, false, false);
        plan.caller.behind.clear();
        Ok(())
    }

    async fn end_in_store(&self) -> Result<(), Failure> {
        let (lifecycle, tokens, cx) = (self.lifecycle(), &self.presented.tokens, self.context());
        self.plan().caller.sessions_are_known()?;
        if tokens.too_many {
            return Err(Failure::Refused(Reason::AMBIGUOUS_CREDENTIALS));
        }
        let live: Vec<Admitted> = self.plan().caller.live().cloned().collect();
        for session in &live {
            lifecycle.endings.end_session(session, Reason::USER_LOGOUT, &cx).await?;
        }
        let behind: Vec<_> =
            self.plan().caller.behind.iter().filter_map(Denied::to_log_out).collect();
        for id in behind {
            lifecycle.endings.end_one(id, Reason::USER_LOGOUT, &cx).await?;
        }
        let started = self.presented.started;
        let long_dead = lifecycle.remember_me.forget(tokens.remember(), started, &cx).await?;
        self.plan().given_up.extend(long_dead);
        Ok(())
    }
}
