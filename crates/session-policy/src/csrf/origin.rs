//! The check of Fetch Metadata and `Origin`.

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::task::{Context, Poll};

use futures_util::FutureExt;
use http::header::{HOST, ORIGIN};
use http::request::Parts;
use http::{HeaderName, HeaderValue, Method, Request, Response};
use tower::{Layer, Service};
use tower_http::csrf::{Csrf, CsrfLayer, ProtectionError, ProtectionErrorKind};

use crate::settings::Settings;

pub(crate) const FETCH_SITE: &str = "sec-fetch-site";

/// Whether a request can do anything with the cookie's rights. A WebSocket can, though it is a `GET`.
pub(crate) fn can_act(method: &Method, upgrade: Option<&HeaderValue>) -> bool {
    super::is_unsafe(method) || upgrade.is_some()
}

/// The check that a request failed.
#[derive(Clone, Copy)]
pub(crate) enum CrossOrigin {
    FetchSite,
    Origin,
}

impl CrossOrigin {
    pub(crate) fn log(self, request: &Parts) {
        let check = match self {
            Self::FetchSite => "Sec-Fetch-Site is not same-origin",
            Self::Origin => "Origin does not match the host",
        };
        tracing::warn!(
            check,
            origin = ?request.headers.get(ORIGIN),
            fetch_site = ?request.headers.get(FETCH_SITE),
            host = ?request.headers.get(HOST),
            "refused a cross-origin request; if the origin is yours, add it to SECURITY_SESSION_TRUSTED_ORIGINS"
        );
    }
}

/// tower-http's check, asked as a function so that its verdict can wait for the authentication.
#[derive(Clone)]
pub(crate) struct OriginCheck {
    same_origin: Csrf<Accept>,
    /// Kept here, since tower-http trusts only `http` and `https`.
    trusted: Vec<String>,
}

impl OriginCheck {
    pub(crate) fn new(settings: &Settings) -> Self {
        let trusted = settings.trusted_origins.clone();
        Self { same_origin: CsrfLayer::new().layer(Accept), trusted }
    }

    pub(crate) fn check<'a>(
        &self,
        request: &Parts,
        fetch_site: Option<&HeaderValue>,
        host: impl FnOnce() -> Option<&'a str>,
        https: impl FnOnce() -> bool,
    ) -> Result<(), CrossOrigin> {
        // What every current browser says of the site's own requests, and tower-http accepts as well.
        if fetch_site.is_some_and(|site| site == "same-origin") {
            return Ok(());
        }
        // The settings are in lower case, and an extension's id need not be.
        let origin = request.headers.get(ORIGIN).map_or(&[][..], HeaderValue::as_bytes);
        if self.trusted.iter().any(|trusted| origin.eq_ignore_ascii_case(trusted.as_bytes())) {
            return Ok(());
        }
        let mut probe = Request::new(());
        *probe.method_mut() = Method::POST;
        for name in ["origin", FETCH_SITE] {
            probe.headers_mut().extend(
                request
                    .headers
                    .get(name)
                    .map(|value| (HeaderName::from_static(name), value.clone())),
            );
        }
        // tower-http compares hosts alone. A plain-HTTP page is not the HTTPS site of the same name.
        let downgraded = https()
            && request
                .headers
                .get(ORIGIN)
                .is_some_and(|origin| !origin.as_bytes().starts_with(b"https:"));
        let host = host().filter(|_| !downgraded).and_then(|host| HeaderValue::try_from(host).ok());
        probe.headers_mut().extend(host.map(|host| (HOST, host)));
        let Some(Ok(verdict)) = self.same_origin.clone().call(probe).now_or_never() else {
            return Err(CrossOrigin::Origin);
        };
        match verdict.extensions().get().map(ProtectionError::kind) {
            _ if verdict.status().is_success() => Ok(()),
            Some(ProtectionErrorKind::CrossOriginRequest) => Err(CrossOrigin::FetchSite),
            _ => Err(CrossOrigin::Origin),
        }
    }
}

#[derive(Clone)]
struct Accept;

impl Service<Request<()>> for Accept {
    type Response = Response<()>;
    type Error = Infallible;
    type Future = Ready<Result<Response<()>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Request<()>) -> Self::Future {
        ready(Ok(Response::new(())))
    }
}
