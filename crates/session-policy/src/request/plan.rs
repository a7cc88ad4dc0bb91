//! The plan for the response.

use session_policy_core::lifecycle::{
    Admitted, Failure, KeyOffer, Kind, Lookup, OnCookie, Receipt, RememberToken, Resumed,
};
use session_policy_core::{SessionId, Token};

use super::caller::Caller;

/// Who the request is by now, and what its response must therefore carry.
pub(crate) struct Plan {
    pub(crate) caller: Caller,
    pub(crate) session_cookie: SessionCookie,
    pub(crate) remember_cookie: RememberCookie,
    /// The session that the client's cookie names, until a login in this request replaces it.
    pub(super) cookie_session: Option<SessionId>,
    /// A new token for a response header.
    pub(super) header_token: Option<Box<(Kind, Token)>>,
    /// The new refresh token of a bearer session.
    pub(super) refresh_token: Option<Box<Token>>,
    /// A token went to the handler, and will be in the body.
    pub(super) token_in_body: bool,
    /// A CSRF token went to the handler. Whoever got it from a shared cache could forge requests.
    pub(super) csrf_in_body: bool,
    /// The sessions that logins began.
    pub(super) receipts: Vec<Receipt>,
    /// The handler has called a login.
    pub(super) logged_in: bool,
    /// A change of rights has cut off the client's token, so the new one must go out whatever else fails.
    pub(super) renewed: bool,
    /// The dead records whose cookies a login or a logout takes from the client.
    pub(super) given_up: Vec<SessionId>,
    /// The request has been kept from its handler.
    pub(super) refused: bool,
    /// The session, live or not, that the side cookie is or was good for.
    pub(crate) side_session: Option<SessionId>,
    /// The side cookie has served its purpose.
    pub(crate) drop_side: bool,
    /// A login invites its browser to register a key.
    pub(super) key_offer: Option<Box<KeyOffer>>,
    /// The login attempt has been counted.
    pub(super) throttled: bool,
    /// The store failed during the request.
    pub(super) faulted: bool,
    /// A logout failed. The response is an error whatever the handler made of that.
    pub(super) failed_logout: Option<Box<Failure>>,
}

#[derive(Default)]
pub(crate) enum SessionCookie {
    #[default]
    Keep,
    /// For a login. It is set unless a browser has been given a later token meanwhile.
    Login(Box<Admitted>),
    /// For a new anonymous session. It is set unless a login in another request has replaced the old one.
    Anonymous(Box<Admitted>),
    /// For a new anonymous session, in the side cookie: the client may have a better one.
    Side(Box<Admitted>),
    /// For a session's new token, or its old one again. It is set if that token is still the current one.
    Current(Box<Admitted>),
    /// For a logout.
    Remove,
    /// For a refusal. It goes unless the client may have a newer one by now.
    Dead,
}

#[derive(Default)]
pub(crate) enum RememberCookie {
    #[default]
    Keep,
    /// These two go with a change of the session cookie.
    Set(Box<RememberToken>),
    Remove,
    /// It has not come back, and is sent again if the session's token is still the current one.
    Again(Box<RememberToken>),
    /// It is dead, and goes unless a login has replaced it meanwhile.
    Dead,
}

impl Plan {
    /// For a request that is nobody, until it is found to be somebody.
    pub(crate) const fn new() -> Self {
        Self {
            caller: Caller::nobody(),
            cookie_session: None,
            session_cookie: SessionCookie::Keep,
            remember_cookie: RememberCookie::Keep,
            header_token: None,
            refresh_token: None,
            token_in_body: false,
            csrf_in_body: false,
            receipts: Vec::new(),
            key_offer: None,
            throttled: false,
            logged_in: false,
            renewed: false,
            given_up: Vec::new(),
            refused: false,
            side_session: None,
            drop_side: false,
            faulted: false,
            failed_logout: None,
        }
    }

    /// For a request of which nothing is known but who it is.
    #[inline(always)]
    pub(crate) fn of(caller: Caller) -> Self {
        Self { cookie_session: caller.cookie_session(), caller, ..Self::new() }
    }

    /// Takes note of the caller's cookie, once it is known who that is.
    #[inline]
    pub(crate) fn note_cookie(&mut self) {
        self.cookie_session = self.caller.cookie_session();
    }

    /// Whether nothing is left to do for the response.
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        matches!(
            (&self.session_cookie, &self.remember_cookie),
            (SessionCookie::Keep, RememberCookie::Keep)
        ) && self.header_token.is_none()
            && !self.drop_side
            && !self.caller.current.as_ref().is_ok_and(Admitted::is_deferred)
            && !self.token_in_body
            && !self.csrf_in_body
            && self.failed_logout.is_none()
    }

    /// Keeps a newer copy of the current session, unless the request has moved on to another.
    pub(super) fn update_current(&mut self, session: &Admitted) {
        if let Ok(current) = &mut self.caller.current
            && current.id() == session.id()
        {
            *current = session.clone();
        }
    }

    /// Sends a session's token again, or its new one. A cookie that is new in this response stays so.
    pub(super) fn send_token(&mut self, session: &Admitted) {
        match (session.kind(), &mut self.session_cookie) {
            (
                Kind::Cookie,
                SessionCookie::Login(new)
                | SessionCookie::Anonymous(new)
                | SessionCookie::Side(new),
            ) => **new = session.clone(),
            (Kind::Cookie, cookie) => *cookie = SessionCookie::Current(session.clone().into()),
            (kind, _) => {
                self.header_token = session.token().map(|token| (kind, token.clone()).into())
            }
        }
    }

    /// Has a refusal remove the session cookie, if the table says that it may.
    pub(super) fn remove_dead_cookie(&mut self) {
        self.refused = true;
        let removable = self
            .caller
            .dead_cookie
            .as_ref()
            .is_some_and(|it| it.standing.then().cookie == OnCookie::Remove);
        if removable && self.caller.live().all(|session| session.kind() != Kind::Cookie) {
            self.session_cookie = SessionCookie::Dead;
        }
    }

    /// Takes in what came of a remember-me token.
    pub(crate) fn note_resumption(&mut self, resumed: Resumed) -> Lookup {
        match (&resumed.lookup, resumed.remembered) {
            (Lookup::Admitted(session), Some(new)) if !session.is_deferred() => {
                if session.is_issued() {
                    self.session_cookie = SessionCookie::Current(session.clone().into());
                }
                self.remember_cookie = RememberCookie::Set(new.into());
            }
            _ if resumed.is_dead => self.remember_cookie = RememberCookie::Dead,
            _ => {}
        }
        resumed.lookup
    }
}
