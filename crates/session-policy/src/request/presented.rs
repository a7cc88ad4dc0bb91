//! What a request came with. Once the layer has read it, nothing changes it.

use std::net::IpAddr;
use std::time::Duration;

use http::uri::PathAndQuery;
use http::{HeaderValue, Method};
use session_policy_core::lifecycle::{Context, Text};
use session_policy_core::{Config, Timestamp};

use crate::routes::Route;
use crate::transport::SentTokens;

#[derive(Default)]
pub(crate) struct Presented {
    pub(crate) started: Timestamp,
    pub(crate) route: Route,
    pub(crate) client: Client,
    pub(crate) tokens: SentTokens,
    pub(crate) preflight: bool,
    /// It may come from a browser, and so may not show all the cookies that its client has.
    pub(crate) from_browser: bool,
    /// It comes from another site, so its browser may have a session cookie that it did not send.
    pub(crate) hides_cookie: bool,
    /// For `on_refusal`, and false without it.
    pub(crate) page_load: bool,
    /// Authenticated responses are not to be stored.
    pub(crate) no_store: bool,
}

impl Presented {
    pub(crate) fn context(&self) -> Context {
        Context { bound_cookies: self.tokens.bound_cookies().to_vec(), ..self.client.context() }
    }

    /// For how long after its cookie was replaced this request may just be late. A client that is not known
    /// at all is no browser, and gets only the grace time.
    pub(crate) fn late_for(&self, config: &Config) -> Duration {
        let known = self.client.address.is_some() || self.client.user_agent.is_some();
        if known { config.late_for } else { config.rotation_grace }
    }
}

/// What is kept of a request to describe its client. It is decoded only when something is written.
#[derive(Default)]
pub(crate) struct Client {
    pub(crate) address: Option<IpAddr>,
    pub(crate) user_agent: Option<HeaderValue>,
    pub(crate) request_id: Option<HeaderValue>,
    pub(crate) signal: Option<Text>,
    pub(crate) method: Method,
    pub(crate) target: Option<PathAndQuery>,
}

impl Client {
    pub(crate) fn context(&self) -> Context {
        let text = |value: &Option<HeaderValue>, max| {
            value.as_ref().map(|value| Context::text(value.as_bytes(), max))
        };
        Context {
            address: self.address,
            user_agent: text(&self.user_agent, 256),
            request_id: text(&self.request_id, 128),
            signal: self.signal.clone(),
            actor: None,
            bound_cookies: Vec::new(),
            target: self
                .target
                .as_ref()
                .map(|it| [self.method.as_str(), " ", it.as_str()].concat().into()),
        }
    }
}
