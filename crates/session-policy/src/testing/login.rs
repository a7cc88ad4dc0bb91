use std::fmt;

use std::sync::Arc;

use http::header::COOKIE;
use http::{HeaderValue, Request, request};
use serde::Serialize;
use session_policy_core::lifecycle::{Brought, Context, Edit, Failure, Kind};
use session_policy_core::{Login, Token};

use crate::sessions::Sessions;

/// A session for a test to start with, and the data in it. A [`Subject`](crate::Subject) or a [`Login`],
/// with its claims, converts into one that has no data.
///
/// ```
/// # use session_policy::{Subject, testing::TestLogin};
/// let login = TestLogin::new(Subject::new("ann")).user_data("user", "ann").data("cart", [7, 9]);
/// ```
#[derive(Clone)]
#[must_use]
pub struct TestLogin {
    login: Option<Login>,
    edit: Edit,
    user_keys: Vec<String>,
}

/// The tokens of a session, and of its remember-me credential.
pub(super) struct Tokens {
    pub(super) session: String,
    pub(super) remember: Option<String>,
}

impl TestLogin {
    /// A logged-in session.
    pub fn new(login: impl Into<Login>) -> Self {
        Self { login: Some(login.into()), ..Self::anonymous() }
    }

    /// The session of a visitor who has not logged in.
    pub fn anonymous() -> Self {
        Self { login: None, edit: Edit::default(), user_keys: Vec::new() }
    }

    /// A session that axum-login knows as `user`'s. The back end must find that user.
    #[cfg(feature = "axum-login")]
    pub fn axum_login(user: &impl axum_login::AuthUser) -> Self {
        Self::new(session_policy_core::Subject::new(user.id()))
            .axum_login_data(crate::axum_login::DATA_KEY, user)
    }

    /// Stores `user` as axum-login does: for a login with a tenant or claims, or a key of your own. The
    /// default key is `axum-login.data`.
    #[cfg(feature = "axum-login")]
    pub fn axum_login_data(self, key: &str, user: &impl axum_login::AuthUser) -> Self {
        let data = serde_json::json!({"user_id": user.id(), "auth_hash": user.session_auth_hash()});
        self.user_data(key, data)
    }

    /// Adds a value, as `Session::insert` would.
    ///
    /// # Panics
    /// If `value` cannot be serialized as JSON.
    pub fn data(mut self, key: &str, value: impl Serialize) -> Self {
        let json = serde_json::to_string(&value).expect("session data is JSON");
        self.edit.changes.insert(key.to_owned(), Some(json));
        self
    }

    /// The same, for a value that [`subject_from_data`](crate::SessionPolicyLayer::subject_from_data)
    /// reads, and that therefore lasts through remember me.
    pub fn user_data(mut self, key: &str, value: impl Serialize) -> Self {
        self.user_keys.push(key.to_owned());
        self.data(key, value)
    }

    pub(super) async fn open(self, sessions: &Sessions) -> Tokens {
        let opened = self.try_open(sessions).await;
        opened.unwrap_or_else(|failure| panic!("the test login was refused: {failure}"))
    }

    async fn try_open(self, sessions: &Sessions) -> Result<Tokens, Failure> {
        let (lifecycle, cx) = (&sessions.lifecycle, Arc::new(Context::default()));
        let text = |token: Option<&Token>| token.expect("a new session has a token").expose();
        let Some(login) = self.login else {
            let session = lifecycle.logins.open_anonymous(&self.edit, &cx).await?;
            return Ok(Tokens { session: text(session.token()), remember: None });
        };
        let brought = Brought { edit: self.edit, edit_is_login: true, ..Brought::default() };
        let opened =
            lifecycle.logins.login(login.into(), Kind::Cookie, brought.into(), cx.clone()).await?;
        lifecycle.remember_me.keep_data(&opened.session, &self.user_keys, &cx).await?;
        opened.receipt.into_iter().for_each(|receipt| receipt.delivered());
        let remember = opened.remembered.map(|it| it.token.expose());
        Ok(Tokens { session: text(opened.session.token()), remember })
    }
}

impl<T: Into<Login>> From<T> for TestLogin {
    fn from(login: T) -> Self {
        Self::new(login)
    }
}

impl fmt::Debug for TestLogin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TestLogin").field("login", &self.login).finish_non_exhaustive()
    }
}

/// Logs in, and starts a request that has the session's cookie.
///
/// # Panics
/// If the login is refused.
pub async fn logged_in(sessions: &Sessions, login: impl Into<TestLogin>) -> request::Builder {
    Request::builder().header(COOKIE, login_cookie(sessions, login).await)
}

/// Logs in, and returns the value of a `Cookie` header, to use in several requests.
///
/// # Panics
/// If the login is refused.
pub async fn login_cookie(sessions: &Sessions, login: impl Into<TestLogin>) -> HeaderValue {
    let token = login.into().open(sessions).await.session;
    crate::transport::sensitive(format!("{}={token}", sessions.settings.cookie_name()))
        .expect("a cookie's name and a token are plain text")
}
