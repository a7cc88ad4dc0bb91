//! One application, built on each layer.
//!
//! `POST /login` starts a session for the user in a header, `GET /me` answers with the user's name,
//! and `POST /write` changes one value in the session. Sessions end after 30 idle minutes.

mod axum_login;
mod axum_session;
mod clock;
pub mod features;
mod floor;
mod handlers;
mod layer;
pub mod ours;
mod peers;
mod tower_sessions;

use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use axum::extract::{ConnectInfo, Request};
use axum::http::StatusCode;
use axum::http::header::SET_COOKIE;
use futures_util::{StreamExt, TryStreamExt, stream};
use session_policy::Sessions;

pub use clock::StopClock;
pub use layer::Layer;
pub use peers::TOUCH_GAP;

use crate::error::Result;
use crate::load::{Browser, Job, send, user_name};
use crate::size::{CONNECTIONS, Size};
use crate::stores::Place;

pub struct App {
    pub layer: Layer,
    pub place: Place,
    pub router: Router,
    /// Only our layer reads it.
    pub clock: StopClock,
    /// The session cookies of each client that has logged in.
    pub cookies: Vec<String>,
    ours: Option<ours::Handles>,
    on_loopback: bool,
}

impl App {
    /// An application with no sessions but one, which shows that it tells users apart.
    pub async fn new(layer: Layer, place: Place, size: &Size) -> Result<Self> {
        let (clock, mut ours) = (StopClock::new(), None);
        let router = match layer {
            Layer::Bare => floor::bare(),
            Layer::Floor => floor::least_layer(),
            Layer::Ours | Layer::OursKeys | Layer::OursCached => {
                ours::router(&ours.insert(ours::open(layer, &place, &clock, size).await?).sessions)
            }
            Layer::TowerSessions | Layer::TowerSessionsReadOnly | Layer::AxumLogin => {
                tower_sessions::router(layer, &place, size).await?
            }
            Layer::AxumSession | Layer::AxumSessionCached => {
                axum_session::router(layer, &place, size).await?
            }
        };
        // With its state given, a router builds its routes once instead of for each request.
        let router = router.with_state(());
        let (cookies, on_loopback) = (Vec::new(), size.on_loopback);
        let app = Self { layer, place, router, clock, cookies, ours, on_loopback };
        app.check().await?;
        Ok(app)
    }

    /// An application in the steady state: its sessions' activity comes due for writing evenly.
    pub async fn busy(layer: Layer, place: Place, size: &Size) -> Result<Self> {
        let mut app = Self::new(layer, place, size).await?;
        let step = TOUCH_GAP / u32::try_from(size.sessions)?;
        let users = (0..size.sessions).inspect(|_| app.clock.advance(step));
        app.cookies = app.log_in_all(users).await?;
        if app.ours.is_some() {
            // A record that has had activity is not quite what a new one is.
            let browser = Browser::new(&app.cookies);
            let visits = (0..size.sessions).inspect(|_| app.clock.advance(step)).map(|client| {
                let (mut router, request) =
                    (app.router.clone(), app.placed(browser.request(Job::Read, client)));
                async move { send(&mut router, request).await.map(drop) }
            });
            stream::iter(visits).buffered(CONNECTIONS).try_collect::<()>().await?;
        }
        Ok(app)
    }

    pub fn ours(&self) -> Result<&ours::Handles> {
        Ok(self.ours.as_ref().ok_or("this application does not use session-policy")?)
    }

    pub fn sessions(&self) -> Result<&Sessions> {
        Ok(&self.ours()?.sessions)
    }

    pub async fn log_in(&self, user: usize) -> Result<String> {
        cookies_from(&self.router, self.placed(Browser::login(user))).await
    }

    fn placed(&self, mut request: Request) -> Request {
        if self.on_loopback {
            request
                .extensions_mut()
                .insert(ConnectInfo(SocketAddr::from((Ipv4Addr::LOCALHOST, 1))));
        }
        request
    }

    pub async fn log_in_all(&self, users: impl Iterator<Item = usize>) -> Result<Vec<String>> {
        stream::iter(users).map(|user| self.log_in(user)).buffered(CONNECTIONS).try_collect().await
    }

    /// Adds sessions whose cookies are not kept.
    pub async fn fill(&self, users: impl Iterator<Item = usize>) -> Result {
        let logins =
            stream::iter(users).map(|user| async move { self.log_in(user).await.map(drop) });
        logins.buffer_unordered(CONNECTIONS).try_collect().await
    }

    async fn check(&self) -> Result {
        const USER: usize = 9_999_999;
        let browser = Browser::new(&[self.log_in(USER).await?, "other=1".to_owned()]);
        let mut router = self.router.clone();
        let known = send(&mut router, browser.request(Job::Read, 0)).await?;
        let name = axum::body::to_bytes(known.into_body(), 100).await?;
        let stranger = tower::Service::call(&mut router, browser.request(Job::Read, 1)).await?;
        let sound = name == user_name(USER) && stranger.status() == StatusCode::UNAUTHORIZED;
        if sound || matches!(self.layer, Layer::Bare | Layer::Floor) {
            return Ok(());
        }
        Err(format!("{} does not tell a user from a stranger", self.layer.label()).into())
    }
}

/// Starts a session, and returns its cookies as a browser would send them.
pub async fn log_in(router: &Router, user: usize) -> Result<String> {
    cookies_from(router, Browser::login(user)).await
}

async fn cookies_from(router: &Router, login: Request) -> Result<String> {
    let response = send(&mut router.clone(), login).await?;
    let mut pairs = Vec::new();
    for cookie in response.headers().get_all(SET_COOKIE) {
        pairs.extend(cookie.to_str()?.split(';').next().filter(|pair| !pair.ends_with('=')));
    }
    Ok(pairs.join("; "))
}
