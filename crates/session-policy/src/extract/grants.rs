//! API tokens and impersonation, for handlers.

use std::fmt;

use serde::ser::{Serialize, SerializeMap, Serializer};
use session_policy_core::lifecycle::Failure;
use session_policy_core::{
    Login, NewApiToken, Reason, Scope, SessionId, SessionInfo, Subject, Token, Transport,
};

use super::auth::{Auth, IssuedToken};
use super::authenticated::Authenticated;
use crate::error::Error;

impl Auth {
    /// Makes an API token for the user who is logged in. Check first that the user may have its scopes.
    ///
    /// # Errors
    /// `restricted-session` for an API token, an impersonation or an untracked credential; `token-limit` at
    /// `MAX_API_TOKENS`; `invalid-input` for a name, a scope or a lifetime that cannot be used;
    /// `step-up-required` for a session that is only remembered.
    pub async fn issue_api_token(&self, wanted: NewApiToken) -> Result<IssuedApiToken, Error> {
        let (token, record) = self.answer(self.state.issue_api_token(wanted).await)?;
        let lifecycle = self.state.lifecycle();
        Ok(IssuedApiToken { token, info: lifecycle.policies.info(record, lifecycle.now()) })
    }

    /// Exchanges a [refresh token](Login::refresh_token) for a new session and a new refresh token. The
    /// session takes the place, and the data, of the one before. Call it on a public route, or use the
    /// `router` feature's `refresh_endpoint`.
    ///
    /// # Errors
    /// `token-reuse`, which ends the session and its refresh token; the reason for which it had ended;
    /// `session-rotated` for a call that later ones have overtaken; or what refuses a login.
    pub async fn refresh(&self, refresh_token: &str) -> Result<IssuedToken, Error> {
        let (session, next) = self.answer(self.state.refresh(refresh_token).await)?;
        let issued = self.issued(&session).map(|issued| issued.with_refresh_token(next));
        self.answer(issued.ok_or(Failure::Over(Reason::SESSION_ROTATED)))
    }

    /// Ends a refresh token and its session, as a logout does. Succeeds if there is no such token.
    ///
    /// Call it beside [`Auth::logout`], which finds the refresh token by the request's access token only until
    /// that has been over for `RETENTION`.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn revoke_refresh_token(&self, refresh_token: &str) -> Result<(), Error> {
        self.answer(self.state.revoke_refresh_token(refresh_token).await)
    }

    /// Has this session act as `target` for `IMPERSONATION_TIMEOUT`, and rotates. Check first that the user
    /// may do so. `reason` is one line of at most 200 characters, for the audit trail.
    ///
    /// The impersonation starts with no data, and the target's own sessions are left alone. Login hooks are
    /// asked about it. Of a [`Login`], the methods, the assurance and remember me are ignored.
    ///
    /// # Errors
    /// `restricted-session` for an API token, an impersonation or a resolver's credential; `invalid-input`
    /// for an empty reason or the actor's own id; `step-up-required` for a session that is only remembered; a
    /// login hook's reason.
    pub async fn impersonate(
        &self,
        target: impl Into<Login>,
        reason: &str,
    ) -> Result<Option<IssuedToken>, Error> {
        let own = self.answer(self.state.impersonate(target.into(), reason).await)?;
        let ends_at = Authenticated::of(&self.state).map(|acting| acting.session().expires_at());
        let left = self.answer(ends_at)?.since(self.state.lifecycle().now());
        Ok(self.issued(&own).map(|issued| issued.lasting_at_most(left)))
    }

    /// Goes back to the actor's own session, and rotates. It does nothing for a user who is there already.
    ///
    /// Make its route public. Once an impersonation has run out or was revoked, the client is refused until
    /// it calls this, so that nothing meant for the target's account is done in the actor's.
    ///
    /// # Errors
    /// The reason, if the actor's own session has ended.
    pub async fn end_impersonation(&self) -> Result<Option<IssuedToken>, Error> {
        let own = self.answer(self.state.end_impersonation().await)?;
        Ok(own.and_then(|own| self.issued(&own)))
    }

    /// Whether [`Auth::end_impersonation`] has a session to go back to, even though the impersonation may be
    /// over. A login page can offer that in place of a login.
    pub fn can_end_impersonation(&self) -> bool {
        self.state.is_acting()
    }
}

impl Authenticated {
    /// During an impersonation, the user who acts as the [subject](Self::subject).
    pub fn actor(&self) -> Option<&Subject> {
        self.admitted().actor()
    }

    /// Passes anything but an impersonation. Call it before whatever an actor must not do in the subject's name.
    ///
    /// # Errors
    /// `restricted-session`.
    pub fn require_no_actor(&self) -> Result<(), Error> {
        self.actor().map_or(Ok(()), |_| Err(Reason::RESTRICTED_SESSION.into()))
    }

    /// Passes a session, or an API token that has `scope`. It is for a route that is
    /// [open to all tokens](crate::SessionPolicyLayer::allow_api_tokens), and needs more for some requests.
    ///
    /// # Errors
    /// `insufficient-scope`.
    pub fn require_scope(&self, scope: &str) -> Result<(), Error> {
        let session = self.session();
        if session.transport() != Transport::ApiToken || session.scopes().any(|it| it == scope) {
            return Ok(());
        }
        let named = Some(scope).filter(|scope| NewApiToken::is_scope(scope));
        Err(Error::plain(Failure::LacksScope(named.unwrap_or_default().into())))
    }

    /// The subject's live API tokens, the newest first.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn api_tokens(&self) -> Result<Vec<SessionInfo>, Error> {
        let sessions = &self.state.site.sessions;
        let scope = sessions.settings.subject_ids().scope(self.subject()).api_tokens();
        let mut tokens = sessions.list(&scope).await?;
        tokens.sort_by_key(|token| std::cmp::Reverse(token.created_at()));
        Ok(tokens)
    }

    /// Ends one of the subject's API tokens.
    ///
    /// # Errors
    /// `not-found` unless it is a live token of the subject's; `restricted-session` for an impersonation.
    pub async fn revoke_api_token(&self, id: SessionId) -> Result<(), Error> {
        self.require_no_actor()?;
        let only_if_theirs = Scope::session(id).of_subject(self.subject()).api_tokens();
        match self.revoke(only_if_theirs, Reason::TOKEN_REVOKED).await? {
            0 => Err(Reason::NOT_FOUND.into()),
            _ => Ok(()),
        }
    }
}

/// A new API token. Its text cannot be had again, and `Debug` does not show it.
///
/// It serializes as `{"id", "token", "expires_at"}`.
#[derive(Clone)]
pub struct IssuedApiToken {
    token: Token,
    info: SessionInfo,
}

impl IssuedApiToken {
    /// The token's text: `spa1_` and 65 URL-safe characters. Keep it out of logs and URLs.
    pub fn expose(&self) -> String {
        self.token.expose_as(Token::API_PREFIX)
    }

    /// Its id, name, scopes and expiry.
    pub fn info(&self) -> &SessionInfo {
        &self.info
    }
}

impl Serialize for IssuedApiToken {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(3))?;
        map.serialize_entry("id", &self.info.id())?;
        map.serialize_entry("token", &self.expose())?;
        map.serialize_entry("expires_at", &self.info.expires_at().to_string())?;
        map.end()
    }
}

impl fmt::Debug for IssuedApiToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IssuedApiToken").field("id", &self.info.id()).finish_non_exhaustive()
    }
}
