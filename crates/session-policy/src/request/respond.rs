//! Putting tokens into a response, unless a later response has made that harmful.

use std::mem::take;
use std::time::Duration;

use http::HeaderMap;
use http::header::CACHE_CONTROL;
use session_policy_core::lifecycle::RememberToken;
use session_policy_core::lifecycle::{Admitted, Expiry, Failure, Kind, Receipt};
use session_policy_core::{Timestamp, Token};

use super::RequestState;
use super::plan::{RememberCookie, SessionCookie};
use crate::transport::{
    SESSION_REFRESH_TOKEN, SESSION_TOKEN, forbid_shared_caching, invites_shared_caching, sensitive,
};

impl RequestState {
    /// When another request last replaced the cookie that this one came with.
    pub(super) async fn cookie_replaced_at(&self) -> Result<Option<Timestamp>, Failure> {
        let (id, known) = {
            let plan = self.plan();
            // Only a dead cookie that is the client's one cookie says anything about it.
            let own = plan.caller.dead_cookie_session() == plan.cookie_session;
            (plan.cookie_session, plan.caller.cookie_replaced_at().filter(|_| own))
        };
        match id {
            Some(id) if !self.is_within(known, self.lateness().0) => Ok(known.max(
                self.lifecycle().admission.tombstone(id).await?.and_then(|it| it.replaced_at()),
            )),
            _ => Ok(known),
        }
    }

    pub(super) fn is_within(&self, replaced_at: Option<Timestamp>, time: Duration) -> bool {
        replaced_at.is_some_and(|at| self.presented.started <= at.plus(time))
    }

    /// Whether the client is known to have no newer cookies. What is dead stays so, so doubt leaves it.
    async fn may_remove(&self) -> bool {
        self.cookie_replaced_at().await.is_ok_and(|at| !self.is_within(at, self.lateness().1))
    }

    /// Sets the headers that the plan calls for. With `aborted`, a login's token is withheld, and its
    /// session ends. On an error nothing has been set.
    pub(super) async fn deliver(
        &self,
        headers: &mut HeaderMap,
        aborted: bool,
    ) -> Result<(), Failure> {
        let planned = {
            let mut plan = self.plan();
            if plan.csrf_in_body {
                forbid_shared_caching(headers);
            }
            let withheld = aborted
                && (plan.faulted
                    || !plan.receipts.is_empty()
                    || matches!(plan.session_cookie, SessionCookie::Login(_)));
            (!withheld).then(|| {
                (take(&mut plan.session_cookie), take(&mut plan.remember_cookie), plan.drop_side)
            })
        };
        let Some((cookie, remember, drop_side)) = planned else {
            Box::pin(self.deliver_despite_failure(headers)).await;
            return Ok(());
        };
        let (cookies, tokens) = (&self.site.cookies, &self.presented.tokens);
        let (logged_in, aside) =
            (matches!(cookie, SessionCookie::Login(_)), matches!(cookie, SessionCookie::Side(_)));
        let forgotten = tokens.remember().is_empty()
            || matches!(remember, RememberCookie::Remove | RememberCookie::Dead);
        let refused = matches!(cookie, SessionCookie::Dead);
        let removed = refused || matches!(cookie, SessionCookie::Remove);
        let ends_login = logged_in || (removed && forgotten);
        let changed = self.deliver_session_cookie(headers, cookie, aborted).await?;
        self.deliver_remember_cookie(headers, remember, changed, logged_in).await;
        if changed && !aside && !refused {
            let mut given_up = take(&mut self.plan().given_up);
            given_up.extend(self.plan().caller.dead_cookie_session());
            for id in given_up {
                Box::pin(self.note_given_up(id)).await;
            }
        }
        // As with remember-me, a login cannot tell that its browser has none.
        if changed && (tokens.former_cookie || (logged_in && self.presented.from_browser)) {
            cookies.remove_former(headers);
        }
        if (changed || drop_side) && !aside && !tokens.side.is_empty() {
            cookies.remove(headers, cookies.side_name());
        }
        // A browser whose clock has been set back would go on sending a bound cookie that has run out.
        let unproven = self.plan().caller.is_unproven();
        if let Some(sent) = tokens.bound.as_ref().filter(|_| (changed && ends_login) || unproven) {
            cookies.remove_bound(headers, sent);
        }
        if let Some(offer) = self.plan().key_offer.take().filter(|_| changed || !logged_in) {
            cookies.offer_registration(headers, &offer);
        }
        self.deliver_header_token(headers);
        let receipts = take(&mut self.plan().receipts);
        receipts.into_iter().for_each(Receipt::delivered);
        Ok(())
    }

    /// For a response that reports a failure: undoes any login, and sends only the token of a change of
    /// rights that was written, since the client has no other that works.
    pub(super) async fn deliver_despite_failure(&self, headers: &mut HeaderMap) {
        let (receipts, renewed, cookie, remember) = {
            let mut plan = self.plan();
            (
                take(&mut plan.receipts),
                plan.renewed,
                take(&mut plan.session_cookie),
                take(&mut plan.remember_cookie),
            )
        };
        if !renewed || !receipts.is_empty() {
            return receipts.into_iter().for_each(Receipt::withheld);
        }
        if let SessionCookie::Current(session) = cookie
            && let Some(token) = session.token()
        {
            // One failure does not mean that the store cannot tell of a login that has come since.
            if matches!(self.lifecycle().rotation.may_still_send(&session).await, Ok(false)) {
                return self.deliver_header_token(headers);
            }
            self.set_cookie(headers, self.site.cookies.session_name(), &session, token);
        }
        if let RememberCookie::Set(new) = remember {
            self.set_remember_cookie(headers, &new);
        }
        self.deliver_header_token(headers);
    }

    /// Returns whether the cookie changed as planned.
    async fn deliver_session_cookie(
        &self,
        headers: &mut HeaderMap,
        cookie: SessionCookie,
        aborted: bool,
    ) -> Result<bool, Failure> {
        // A cookie that is only sent again for its expiry must not put rotation off for ever.
        let may_rotate =
            !aborted && matches!(cookie, SessionCookie::Keep | SessionCookie::Current(_));
        if may_rotate && self.offer_successor(headers).await {
            return Ok(true);
        }
        let (cookies, mut name) = (&self.site.cookies, self.site.cookies.session_name());
        let (harmless, session) = match cookie {
            SessionCookie::Keep => return Ok(false),
            SessionCookie::Login(session) => {
                let rotation = &self.lifecycle().rotation;
                (!(self.presented.from_browser && rotation.is_overtaken(&session).await), session)
            }
            SessionCookie::Side(session) => {
                name = cookies.side_name();
                (true, session)
            }
            SessionCookie::Anonymous(session) => {
                let replaced_at = self.reported(Box::pin(self.cookie_replaced_at()).await)?;
                (!self.is_within(replaced_at, self.lateness().0), session)
            }
            SessionCookie::Current(session) => {
                let ask = || Box::pin(self.lifecycle().rotation.may_still_send(&session));
                let (mut answer, renewed) = (ask().await, self.plan().renewed);
                // The client has no other token that works, so in doubt this one is sent, and may overwrite
                // a login's. That is worth a second try.
                if answer.is_err() && renewed {
                    answer = ask().await;
                }
                match self.reported(answer) {
                    Err(_) if renewed => (true, session),
                    current => (current?, session),
                }
            }
            SessionCookie::Remove | SessionCookie::Dead => {
                let dead = self.plan().caller.dead_cookie.clone();
                let harmless = Box::pin(self.may_remove()).await
                    && match (cookie, dead, self.cookie_for_login()) {
                        (SessionCookie::Dead, Some(dead), _) => {
                            Box::pin(self.is_first_to_remove(&dead)).await
                        }
                        (_, _, Some(sent)) => !Box::pin(self.is_noted(sent.session_id())).await,
                        (_, _, None) => true,
                    };
                if harmless && self.presented.tokens.cookie {
                    cookies.remove(headers, name);
                }
                return Ok(harmless);
            }
        };
        if let Some(token) = session.token().filter(|_| harmless) {
            self.set_cookie(headers, name, &session, token);
        }
        Ok(harmless)
    }

    async fn deliver_remember_cookie(
        &self,
        headers: &mut HeaderMap,
        cookie: RememberCookie,
        with_session: bool,
        logged_in: bool,
    ) {
        let (lifecycle, sent) = (self.lifecycle(), self.presented.tokens.remember());
        let remove = match cookie {
            RememberCookie::Set(new) | RememberCookie::Again(new) if with_session => {
                return self.set_remember_cookie(headers, &new);
            }
            RememberCookie::Again(new) => {
                if let Ok(session) = self.current()
                    && matches!(
                        Box::pin(lifecycle.rotation.may_still_send(&session)).await,
                        Ok(true)
                    )
                {
                    self.set_remember_cookie(headers, &new);
                }
                false
            }
            // A browser leaves cookies out of some requests, so a login cannot tell that it has none.
            RememberCookie::Remove => {
                with_session && (!sent.is_empty() || (logged_in && self.presented.from_browser))
            }
            RememberCookie::Dead => Box::pin(self.may_remove_dead_remember_cookie()).await,
            RememberCookie::Set(_) | RememberCookie::Keep => false,
        };
        if remove {
            self.site.cookies.remove_remember(headers);
        }
    }

    async fn may_remove_dead_remember_cookie(&self) -> bool {
        let has_no_newer = match self.cookie_for_login() {
            Some(cookie) if self.plan().cookie_session.is_none() => {
                let login = self.lifecycle().logins.latest_login_with(&cookie).await;
                login.is_ok_and(|at| !self.is_within(at, self.lateness().1))
            }
            _ => Box::pin(self.may_remove()).await,
        };
        let dead = self.plan().caller.dead_remember.clone().filter(|it| it.record.is_some());
        match (dead, self.presented.tokens.remember().first()) {
            (Some(dead), _) => has_no_newer && Box::pin(self.is_first_to_remove(&dead)).await,
            // Anybody can make up a token, so an unknown one causes no write.
            (None, Some(token)) => has_no_newer && !self.is_noted(token.session_id()).await,
            (None, None) => has_no_newer,
        }
    }

    fn set_remember_cookie(&self, headers: &mut HeaderMap, new: &RememberToken) {
        let (cookies, max_age) = (&self.site.cookies, self.time_until(new.expires_at));
        cookies.set(headers, cookies.remember_name(), &new.token, Some(max_age));
    }

    fn deliver_header_token(&self, headers: &mut HeaderMap) {
        let plan = self.plan();
        if let Some((kind, token)) = plan.header_token.as_deref() {
            let custom = self.settings().token_header.clone().filter(|_| *kind == Kind::Header);
            headers
                .extend(sensitive(token.expose()).map(|it| (custom.unwrap_or(SESSION_TOKEN), it)));
            let refresh = plan.refresh_token.as_ref().map(|it| it.expose_as(Token::REFRESH_PREFIX));
            headers.extend(refresh.and_then(sensitive).map(|it| (SESSION_REFRESH_TOKEN, it)));
        }
        if plan.token_in_body || plan.header_token.is_some() {
            // Unlike a cookie, this token would be kept by the browser's own cache too.
            headers.remove(CACHE_CONTROL);
            forbid_shared_caching(headers);
        }
    }

    /// Periodic rotation. It can wait for the next request, so a cacheable response or a store failure
    /// only puts it off. A cacheable one does so for one period at most.
    async fn offer_successor(&self, headers: &mut HeaderMap) -> bool {
        let rotation = &self.lifecycle().rotation;
        let due =
            self.current().ok().filter(|session| rotation.is_due(session, self.presented.started));
        let cannot_wait = |session: &Admitted| {
            rotation.is_overdue(session, self.presented.started) || !invites_shared_caching(headers)
        };
        // A browser may have given a visitor's cookie up for a login that knows nothing of it.
        let in_doubt = |session: &Admitted| {
            let plan = self.plan();
            (self.presented.from_browser && plan.refused) || plan.side_session == Some(session.id())
        };
        let due = due.filter(|session| session.subject().is_some() || !in_doubt(session));
        let Some(session) = due.filter(cannot_wait) else { return false };
        let successor = Box::pin(async { rotation.successor(&session, &self.context()).await });
        let successor = self.reported(successor.await).ok().flatten();
        successor
            .inspect(|token| {
                self.set_cookie(headers, self.site.cookies.session_name(), &session, token)
            })
            .is_some()
    }

    /// A handler's expiry decides, and otherwise `COOKIE_PERSISTENT`.
    pub(super) fn outlives_browser(&self, session: &Admitted) -> bool {
        session.expiry().map_or(self.settings().cookie.persistent, |it| it != Expiry::BrowserClose)
    }

    /// A cookie that outlives the browser lasts until the session's deadline, since the server keeps the idle
    /// clock.
    fn set_cookie(&self, headers: &mut HeaderMap, name: &str, issued: &Admitted, token: &Token) {
        let latest = self.current().ok().filter(|current| current.id() == issued.id());
        let session = latest.as_ref().unwrap_or(issued);
        let max_age = self.outlives_browser(session).then(|| {
            let info =
                self.lifecycle().policies.info(session.record().clone(), self.presented.started);
            self.time_until(info.absolute_expires_at().unwrap_or(Timestamp::NEVER))
        });
        self.site.cookies.set(headers, name, token, max_age);
    }

    fn time_until(&self, at: Timestamp) -> Duration {
        at.since(self.lifecycle().now())
    }
}
