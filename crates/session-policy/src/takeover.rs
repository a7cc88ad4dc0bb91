//! Taking over the sessions of a tower-sessions application.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use cookie::{Cookie, CookieJar, Key};
use session_policy_core::lifecycle::{Edit, Failure, Foreign, Kind, Lookup};
use session_policy_core::{Reason, Timestamp, Token};
use tower_sessions::SessionStore;
use tower_sessions::session::Id;

use crate::layer::SessionPolicyLayer;
use crate::layer::search::Search;
use crate::layer::sources::Source;
use crate::transport::SentTokens;

impl SessionPolicyLayer {
    /// Takes over each session of a tower-sessions application when its cookie is first seen.
    pub fn take_over(self, takeover: Takeover) -> Self {
        self.with(|rules| {
            rules.site_mut().cookies.take_over(takeover.cookie.clone());
            rules.sources.former = Some(Arc::new(takeover));
        })
    }
}

/// Where the sessions of the application's former `SessionManagerLayer` are, for
/// [`SessionPolicyLayer::take_over`](crate::SessionPolicyLayer::take_over).
///
/// On first sight of an old cookie, its session is copied with its data and deleted from the old store,
/// and the response replaces the cookie. It is logged in if
/// [`subject_from_data`](crate::SessionPolicyLayer::subject_from_data) names a subject.
#[derive(Clone)]
#[must_use]
pub struct Takeover {
    store: Arc<dyn SessionStore>,
    /// The old cookie's name and attributes.
    cookie: Cookie<'static>,
    protection: Protection,
}

#[derive(Clone)]
enum Protection {
    Plain,
    Signed(Key),
    Private(Key),
}

impl Takeover {
    /// Takes over from `store` the sessions of the plain cookie `cookie_name`, which is `id` unless the
    /// application changed it.
    pub fn new(store: impl SessionStore, cookie_name: &str) -> Self {
        let cookie = Cookie::build((cookie_name.to_owned(), "")).path("/").build();
        Self { store: Arc::new(store), cookie, protection: Protection::Plain }
    }

    /// The old cookie is signed with `key`.
    pub fn signed(self, key: Key) -> Self {
        Self { protection: Protection::Signed(key), ..self }
    }

    /// The old cookie is encrypted with `key`.
    pub fn private(self, key: Key) -> Self {
        Self { protection: Protection::Private(key), ..self }
    }

    /// The old cookie's `Domain`, which its removal must repeat.
    pub fn domain(mut self, domain: &str) -> Self {
        self.cookie.set_domain(domain.to_owned());
        self
    }

    /// The old cookie's `Path`, if it is not `/`.
    pub fn path(mut self, path: &str) -> Self {
        self.cookie.set_path(path.to_owned());
        self
    }

    /// The old session's id, and the token that stands for it.
    fn read(&self, value: &[u8]) -> Option<(Id, Token)> {
        let cookie = Cookie::parse_encoded(format!("name={}", str::from_utf8(value).ok()?)).ok()?;
        let cookie = Cookie::new(self.cookie.name().to_owned(), cookie.value().to_owned());
        let (cookie, key) = match &self.protection {
            Protection::Plain => (cookie, &[][..]),
            Protection::Signed(key) => (CookieJar::new().signed(key).verify(cookie)?, key.master()),
            Protection::Private(key) => {
                (CookieJar::new().private(key).decrypt(cookie)?, key.master())
            }
        };
        let id: Id = cookie.value().parse().ok()?;
        Some((id, Token::standing_for(&id.0.to_le_bytes(), key)))
    }

    async fn take_over(&self, search: &mut Search<'_>) -> Result<Lookup, Failure> {
        let values = search.site.cookies.former_values(&search.request.headers);
        let Some((id, token)) = values.into_iter().find_map(|value| self.read(value)) else {
            return Ok(Reason::UNKNOWN_SESSION.into());
        };
        let (lifecycle, cx) = (search.lifecycle(), &search.cx);
        let old = lifecycle
            .hook_timeout
            .call("the old session store", async { Ok(self.store.load(&id).await?) })
            .await?;
        // If it is gone, an earlier or parallel request may have taken it over: the look-up below tells.
        if let Some(old) = old.filter(|old| lifecycle.now() < Timestamp::from(old.expiry_date)) {
            let taken = async {
                if lifecycle.adoption.knows(&token).await? {
                    return Ok(None);
                }
                let subject =
                    search.site.subject_from_data.as_ref().and_then(|read| read(&old.data));
                let data = Edit::between(&HashMap::new(), &old.data)?;
                lifecycle
                    .adoption
                    .take_over(
                        &token,
                        Foreign { subject, data, expires_at: old.expiry_date.into() },
                        cx,
                    )
                    .await
            };
            // A session that could not be taken over stays where it is, so that nothing is lost.
            let revoked = taken.await?;
            let deleted = lifecycle
                .hook_timeout
                .call("the old session store", async { Ok(self.store.delete(&id).await?) })
                .await;
            if let Err(failure) = deleted {
                tracing::warn!(error = ?failure.detail(), "a session that was taken over is still in the old store");
            }
            if let Some(reason) = revoked {
                return Ok(reason.into());
            }
        }
        search.look_up(Kind::Cookie, &token).await
    }
}

#[async_trait::async_trait]
impl Source for Takeover {
    fn may_log_in(&self, tokens: &SentTokens) -> bool {
        tokens.former_cookie
    }

    async fn look_up(&self, search: &mut Search<'_>) -> Result<(), Failure> {
        let tokens = &search.presented.tokens;
        if !tokens.former_cookie || tokens.header || !search.plan.caller.others.is_empty() {
            return Ok(());
        }
        let lookup = self.take_over(search).await;
        search.add(Kind::Cookie, lookup)
    }
}

impl fmt::Debug for Takeover {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Takeover").field("cookie_name", &self.cookie.name()).finish_non_exhaustive()
    }
}
