use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::FromRequestParts;
use http::request::Parts;
use serde::ser::{Serialize, SerializeMap, Serializer};
use session_policy_core::lifecycle::{Admitted, Failure, Kind, Renewal};
use session_policy_core::{Assurance, Claims, Login, Reason, Subject, Timestamp, Token};

use super::{Authenticated, CsrfToken};
use crate::error::Error;
use crate::refusal::Audience;
use crate::request::RequestState;

/// Logs in, logs out and rotates. Any request behind the layer can extract it.
///
/// Each change is in the store when its method returns, and the layer puts the cookie into the response.
/// Every method that awaits can fail with `store-unavailable`.
///
/// The methods that rotate cut off the old token at once, keep the session's id, data and absolute limit,
/// and fail with the reason if there is no live session, with `invalid-input` for an empty or overlong
/// text, with `restricted-session` for an API token or an impersonation,
/// and with `misconfigured` for a resolver's credential or once the response has been sent.
/// They give the new token of a bearer or header
/// session, which also goes into the `Session-Token` (or the custom) response header.
#[derive(Clone)]
pub struct Auth {
    pub(super) state: Arc<RequestState>,
    audience: Audience,
}

impl Auth {
    /// Begins a cookie session, in place of the one that the client has. Call it once the password or
    /// whatever else has been checked.
    ///
    /// If the response turns out to be a server error, or is never sent, the new session ends.
    ///
    /// # Errors
    /// `session-limit` or `step-up-required` at the limit, `rate-limited`, a login hook's reason, or
    /// `invalid-input` for an empty or overlong subject, or claims that cannot be stored.
    /// The client's session is then as it was.
    pub async fn login(&self, login: impl Into<Login>) -> Result<(), Error> {
        self.answer(self.state.login(Box::new(login.into()), Kind::Cookie).await).map(drop)
    }

    /// Begins a session whose token the client sends as `Authorization: Bearer`. No cookie is set.
    ///
    /// # Errors
    /// As [`Auth::login`].
    pub async fn login_bearer(&self, login: impl Into<Login>) -> Result<IssuedToken, Error> {
        let session = self.answer(self.state.login(Box::new(login.into()), Kind::Bearer).await)?;
        self.answer(self.issued(&session).ok_or(Failure::Over(Reason::SESSION_ROTATED)))
    }

    /// Begins a session whose token travels, both ways, in the header that `TOKEN_HEADER` names.
    ///
    /// # Errors
    /// As [`Auth::login`], and `misconfigured` without that setting.
    pub async fn login_header(&self, login: impl Into<Login>) -> Result<(), Error> {
        self.answer(self.state.login(Box::new(login.into()), Kind::Header).await).map(drop)
    }

    /// Counts a login attempt against `LOGINS_PER_ADDRESS` and `LOGINS_PER_ACCOUNT`. Call it before the
    /// password check, so that failed attempts count too. A login in this request is not counted again.
    ///
    /// # Errors
    /// `rate-limited`, and `misconfigured` where [ids overlap](crate::SubjectIds::PerTenant).
    pub fn throttle_login(&self, account: &str) -> Result<(), Error> {
        if self.state.settings().subject_ids() == session_policy_core::SubjectIds::PerTenant {
            return self.answer(Err(Failure::misconfigured(
                "under SECURITY_SESSION_SUBJECT_IDS=per-tenant a bare id names no account; call Auth::throttle_login_as",
            )));
        }
        self.throttle_login_as(&Subject::new(account))
    }

    /// The same, for an account in a tenant. Use it where [ids overlap](crate::SubjectIds::PerTenant).
    ///
    /// # Errors
    /// `rate-limited`.
    pub fn throttle_login_as(&self, account: &Subject) -> Result<(), Error> {
        self.answer(self.state.throttle_login(account))
    }

    /// The same as [`Auth::throttle_login_as`], and the one to call under `SHARE_LOGIN_LIMITS`, where the other two
    /// fail with `misconfigured`.
    ///
    /// # Errors
    /// `rate-limited`.
    pub async fn count_login_attempt(&self, account: &Subject) -> Result<(), Error> {
        self.answer(self.state.count_login_attempt(account).await)
    }

    /// Ends the request's session and its remember-me credential. Succeeds if there is none.
    ///
    /// # Errors
    /// If the store fails. The response is then a 503, even if the handler ignores the error.
    pub async fn logout(&self) -> Result<(), Error> {
        self.answer(self.state.logout().await)
    }

    /// Who is logged in now, after any login or logout in this request.
    ///
    /// # Errors
    /// If the store could not say.
    pub fn user(&self) -> Result<Option<Authenticated>, Error> {
        self.answer(Authenticated::if_any(&self.state))
    }

    /// Why nobody is logged in, such as `idle-timeout`, or `None` if somebody is.
    pub fn reason(&self) -> Option<Reason> {
        self.state.user().err().map(|failure| failure.reason())
    }

    /// Records that the subject has just authenticated again, by `method`, at `level`, and rotates.
    pub async fn step_up(
        &self,
        level: Assurance,
        method: &str,
    ) -> Result<Option<IssuedToken>, Error> {
        self.renew(Renewal::StepUp { level, method: method.to_owned() }).await
    }

    /// Moves the session to another tenant, drops its claims and any raised assurance, and rotates. Check
    /// first that the subject may act there.
    ///
    /// # Errors
    /// Also `session-limit`, if the session counts against another limit there, and that is full;
    /// `authority-changed` or `credentials-changed`, which end the session, if its versions are out of date;
    /// and `misconfigured` where [ids overlap](crate::SubjectIds::PerTenant), since that is another user.
    pub async fn switch_tenant(
        &self,
        tenant: impl fmt::Display,
    ) -> Result<Option<IssuedToken>, Error> {
        self.switch_tenant_with(tenant, Claims::new()).await
    }

    /// The same, with the claims that the subject has in that tenant.
    ///
    /// # Errors
    /// As [`Auth::switch_tenant`].
    pub async fn switch_tenant_with(
        &self,
        tenant: impl fmt::Display,
        claims: Claims,
    ) -> Result<Option<IssuedToken>, Error> {
        self.renew(Renewal::TenantSwitch(tenant.to_string(), claims)).await
    }

    /// Lets this session carry on after the subject's permissions changed: records the new authority
    /// version, drops its claims and any raised assurance, and rotates. `class` is the subject's class from
    /// now on, and `None` removes it.
    ///
    /// # Errors
    /// Also `session-limit`, if the new class has a limit that is full.
    pub async fn privileges_changed(
        &self,
        class: Option<&str>,
    ) -> Result<Option<IssuedToken>, Error> {
        self.privileges_changed_with(class, Claims::new()).await
    }

    /// The same, with the claims that the session has from now on.
    ///
    /// # Errors
    /// As [`Auth::privileges_changed`].
    pub async fn privileges_changed_with(
        &self,
        class: Option<&str>,
        claims: Claims,
    ) -> Result<Option<IssuedToken>, Error> {
        self.renew(Renewal::PrivilegeChange(class.map(str::to_owned), claims)).await
    }

    /// Lets this session carry on after a password change or an account recovery: records the new
    /// credential version, ends the user's API tokens, and rotates.
    /// End the others with [`Authenticated::revoke_others`].
    pub async fn credentials_changed(&self) -> Result<Option<IssuedToken>, Error> {
        // First, so that an outage here leaves the client its token, and the call can be made again.
        self.answer(self.state.revoke_api_tokens(Reason::CREDENTIALS_CHANGED).await)?;
        self.renew(Renewal::CredentialChange).await
    }

    /// Rotates, and changes nothing else.
    pub async fn rotate(&self) -> Result<Option<IssuedToken>, Error> {
        self.renew(Renewal::Requested).await
    }

    /// A synchronizer token for the session as it is now: for a page that is rendered after a login in
    /// the same request. Otherwise extract a [`CsrfToken`].
    ///
    /// # Errors
    /// `rate-limited` if it needs a new session, and `misconfigured` once the response has been sent.
    pub async fn csrf_token(&self) -> Result<CsrfToken, Error> {
        self.answer(CsrfToken::of(&self.state).await)
    }

    async fn renew(&self, renewal: Renewal) -> Result<Option<IssuedToken>, Error> {
        self.answer(self.state.renew(renewal).await).map(|session| self.issued(&session))
    }

    /// A cookie's token never reaches a handler, and so cannot reach a body.
    pub(super) fn issued(&self, session: &Admitted) -> Option<IssuedToken> {
        let token = session.token().filter(|_| session.kind() != Kind::Cookie)?.clone();
        let now = self.state.lifecycle().now();
        let expires_at =
            self.state.lifecycle().policies.info(session.record().clone(), now).expires_at();
        Some(IssuedToken {
            token,
            is_bearer: session.kind() == Kind::Bearer,
            refresh_token: self.state.new_refresh_token(),
            expires_in: (expires_at < Timestamp::NEVER).then(|| expires_at.since(now)),
        })
    }

    pub(super) fn answer<T>(&self, result: Result<T, Failure>) -> Result<T, Error> {
        result.map_err(|failure| Error::new(failure, Some(self.audience.clone())))
    }
}

impl<S: Sync> FromRequestParts<S> for Auth {
    type Rejection = Error;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Error> {
        let state = super::state_of(request)?.clone();
        Ok(Self { audience: Audience::of(&state.site.refusals, request), state })
    }
}

impl fmt::Debug for Auth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Auth").finish_non_exhaustive()
    }
}

/// A token for a client that sends it in a header. `Debug` does not show it.
///
/// It serializes as an OAuth 2.0 token response: `{"access_token", "token_type", "expires_in"}`. A token
/// for a custom header has no `token_type`. A new refresh token is added as `refresh_token`.
#[derive(Clone, Debug)]
pub struct IssuedToken {
    token: Token,
    is_bearer: bool,
    refresh_token: Option<Token>,
    expires_in: Option<Duration>,
}

impl IssuedToken {
    /// The token's text. Keep it out of logs and URLs.
    pub fn expose(&self) -> String {
        self.token.expose()
    }

    /// The text of the new refresh token, if one was issued with it. Keep it out of logs and URLs.
    pub fn expose_refresh_token(&self) -> Option<String> {
        self.refresh_token.as_ref().map(|token| token.expose_as(Token::REFRESH_PREFIX))
    }

    pub(super) fn lasting_at_most(self, left: Duration) -> Self {
        Self { expires_in: Some(self.expires_in.map_or(left, |own| own.min(left))), ..self }
    }

    pub(super) fn with_refresh_token(self, token: Token) -> Self {
        Self { refresh_token: Some(token), ..self }
    }

    /// How long it lasts if it is not used.
    pub fn expires_in(&self) -> Option<Duration> {
        self.expires_in
    }
}

impl Serialize for IssuedToken {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("access_token", &self.expose())?;
        if self.is_bearer {
            map.serialize_entry("token_type", "Bearer")?;
        }
        if let Some(left) = self.expires_in {
            map.serialize_entry("expires_in", &(left.as_secs_f64().round() as u64))?;
        }
        if let Some(token) = self.expose_refresh_token() {
            map.serialize_entry("refresh_token", &token)?;
        }
        map.end()
    }
}
