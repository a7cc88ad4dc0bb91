//! session-policy, with its default settings.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::{get, post};
use session_policy::store::{
    MemoryStore, MySqlStore, PostgresStore, RedisStore, SqliteStore, Store,
};
use session_policy::{
    Auth, Authenticated, Keys, Session, SessionId, SessionPolicyLayer, Sessions, Settings, Subject,
};
use session_policy_core::Token;

use super::clock::StopClock;
use super::handlers::{change, claimed_user, fault};
use super::layer::Layer;
use crate::error::Result;
use crate::size::Size;
use crate::stores::{Kind, Place};

const CACHE_TTL: Duration = Duration::from_secs(60);

pub struct Handles {
    pub sessions: Sessions,
    memory: MemoryStore,
}

impl Handles {
    /// The application's store, to be read without the layer.
    pub async fn store(&self, place: &Place) -> Result<Arc<dyn Store>> {
        let (url, options) = (&place.url, self.sessions.settings().store_options());
        Ok(match place.kind {
            Kind::Memory => Arc::new(self.memory.clone()),
            Kind::Sqlite => Arc::new(SqliteStore::connect(url, &options).await?),
            Kind::Redis => Arc::new(RedisStore::connect(url, &options).await?),
            Kind::MySql => Arc::new(MySqlStore::connect(url, &options).await?),
            Kind::Postgres => Arc::new(PostgresStore::connect(url, &options).await?),
        })
    }
}

pub(super) async fn open(
    layer: Layer,
    place: &Place,
    clock: &StopClock,
    size: &Size,
) -> Result<Handles> {
    // No variable of the shell's may change what is measured, or point it at a real store.
    let settings = Settings::builder().environment([("", ""); 0]);
    let settings = settings.store_url(&place.url).namespace(&place.namespace);
    let settings = if size.rotates { settings } else { settings.property("rotate-every", "off") };
    let settings = match layer {
        Layer::OursKeys => {
            let material: [u8; 32] = std::array::from_fn(|_| fastrand::u8(..));
            settings.keys(Keys::default().with_key("k1", &material)?)
        }
        Layer::OursCached => settings.cache_ttl(CACHE_TTL),
        _ => settings,
    };
    let mut builder = Sessions::builder().settings(settings.build()?).clock(clock.clone());
    let memory = MemoryStore::new();
    if place.kind == Kind::Memory {
        builder = builder.store(memory.clone());
    }
    Ok(Handles { sessions: builder.build().await?, memory })
}

pub(super) fn router(sessions: &Sessions) -> Router {
    Router::new()
        .route("/login", post(login))
        .route("/me", get(async |who: Authenticated| who.subject().id().to_owned()))
        .route("/write", post(async |session: Session| change(&session).await))
        .layer(SessionPolicyLayer::new(sessions.clone()).public("/login"))
}

async fn login(auth: Auth, headers: HeaderMap) -> std::result::Result<(), StatusCode> {
    auth.login(Subject::new(claimed_user(&headers)?)).await.map_err(fault)
}

/// The session that one of our cookies names.
pub fn session_id(cookie: &str) -> Result<SessionId> {
    let token = cookie.split_once('=').and_then(|(_, value)| Token::parse(value));
    Ok(token.ok_or("the cookie holds no token")?.session_id())
}
