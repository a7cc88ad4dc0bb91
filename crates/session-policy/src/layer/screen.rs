//! The checks that need no session.

use std::sync::Arc;
use std::sync::Once;

use axum::response::IntoResponse;
use axum::response::Response;
use http::HeaderValue;
use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN, REFERER, USER_AGENT};
use http::request::Parts;
use http::{HeaderMap, HeaderName, Method, StatusCode};
use session_policy_core::lifecycle::{Failure, Text};
use session_policy_core::{ClientBinding, Reason};
use tower_sessions::Session;

use super::https::Tls;
use super::rules::Rules;
use crate::csrf::{CrossOrigin, can_act, original_can_act};
use crate::refusal::{Audience, Refusal, Style};
use crate::request::{Client, Presented, RequestState};
use crate::routes::Route;
use crate::routes::original_uri;
use crate::settings::Creation;
use crate::settings::SameSite;
use crate::transport::SentTokens;
use crate::transport::socket_address;

static FETCH_DEST: HeaderName = HeaderName::from_static("sec-fetch-dest");
static FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");
static REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

#[allow(
    clippy::large_enum_variant,
    reason = "the large one is the common one, and must not allocate"
)]
pub(super) enum Screening {
    /// If it failed the origin check, it stands only if a token in a header authenticates it.
    Pass(Presented, Option<CrossOrigin>),
    Answer(Box<Response>),
    /// A registration or a refresh of a device-bound session, which the layer answers itself.
    #[cfg(feature = "device-bound")]
    Device(Box<crate::device::Call>),
    /// A preflight for the CORS layer further in.
    Preflight,
}

impl Rules {
    #[inline]
    pub(super) fn screen(&self, request: &Parts) -> Screening {
        let refuse = |failure: Failure| {
            let response =
                Refusal::from(failure).respond(Some(&Audience::of(&self.site.refusals, request)));
            Screening::Answer(Box::new(response))
        };
        if request.extensions.get::<Session>().is_some() {
            return refuse(Failure::misconfigured(
                match request.extensions.get::<Arc<RequestState>>() {
                    Some(_) => {
                        "this request passed two SessionPolicyLayers; keep only the outer one"
                    }
                    None => crate::extract::FOREIGN_LAYER,
                },
            ));
        }

        let (settings, route, socket) =
            (&*self.site.sessions.settings, self.routes.of(request), socket_address(request));
        let peer = settings.proxies.resolve(&request.headers, socket);
        let host = || settings.proxies.host(&request.headers, &request.uri, socket);
        let https = || peer.https || request.extensions.get::<Tls>().is_some();
        if settings.require_https && !route.is(Route::PLAIN_HTTP) && !https() {
            let now = self.site.sessions.lifecycle.now();
            return match self.to_https.redirect(request, settings, now) {
                Some(response) => Screening::Answer(Box::new(response)),
                None => refuse(Failure::Refused(Reason::HTTPS_REQUIRED)),
            };
        }

        // These act on no cookie's authority, so the origin check has nothing to protect.
        #[cfg(feature = "device-bound")]
        if let Some(call) = crate::device::Call::of(request, &self.site, peer.address) {
            return Screening::Device(Box::new(call));
        }

        let preflight = is_preflight(request);
        if preflight && self.guards(route) {
            return if self.forward_preflights {
                Screening::Preflight
            } else {
                unanswered_preflight()
            };
        }

        let with_tokens = !preflight && settings.creation != Creation::Stateless;
        let tokens = match with_tokens {
            true => SentTokens::read(
                &request.headers,
                &self.site.cookies,
                settings.token_header.as_ref(),
            ),
            false => SentTokens::default(),
        };
        let checked = !route.is(Route::CSRF_EXEMPT)
            && (can_act(request)
                || (route.is(Route::GATEWAY) && original_can_act(&request.headers)));
        let cross_origin =
            checked.then(|| self.origins.check(request, host, https).err()).flatten();
        if let Some(failed) = cross_origin.filter(|_| !tokens.header) {
            failed.log(request);
            return refuse(Failure::Refused(Reason::CROSS_ORIGIN));
        }

        let signal =
            self.signal.as_ref().filter(|_| settings.core.client_binding != ClientBinding::Off);
        let client = Client {
            address: peer.address,
            user_agent: request.headers.get(USER_AGENT).cloned(),
            request_id: request.headers.get(&REQUEST_ID).cloned(),
            method: request.method.clone(),
            target: original_uri(request).path_and_query().cloned(),
            signal: signal.and_then(|read| read(request)).map(Text::from),
        };
        #[cfg(feature = "hardening")]
        let no_store = request.extensions.get::<crate::hardening::NoStore>().is_some();
        #[cfg(not(feature = "hardening"))]
        let no_store = false;

        let page_load =
            self.site.refusals.amend.is_some() && Style::of(&request.headers) == Style::Page;
        let started = self.site.sessions.lifecycle.now();
        Screening::Pass(
            Presented {
                hides_cookie: !tokens.cookie
                    && may_hide_cookie(request, route, settings.cookie.same_site),
                started,
                route,
                from_browser: route.is(Route::CSRF_EXEMPT)
                    || is_from_browser(&request.headers, client.user_agent.as_ref()),
                client,
                tokens,
                preflight,
                page_load,
                no_store,
            },
            cross_origin,
        )
    }
}

/// A browser's request has one of these. A program's has none, and leaves out no cookie.
fn is_from_browser(headers: &HeaderMap, agent: Option<&HeaderValue>) -> bool {
    agent.is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"))
        || [&FETCH_SITE, &ORIGIN, &REFERER].into_iter().any(|name| headers.contains_key(name))
}

/// Whether a browser would have left a cookie with this attribute out of the request.
fn may_hide_cookie(request: &Parts, route: Route, same_site: SameSite) -> bool {
    let header = |name: &HeaderName| request.headers.get(name).map(HeaderValue::as_bytes);
    let cross_site = match header(&FETCH_SITE) {
        Some(site) => site == b"cross-site",
        // Browsers say so only to secure origins.
        None => route.is(Route::CSRF_EXEMPT),
    };
    let is_link =
        || request.method.is_safe() && header(&FETCH_DEST).is_none_or(|it| it == b"document");
    cross_site && (same_site == SameSite::Strict || (same_site == SameSite::Lax && !is_link()))
}

fn is_preflight(request: &Parts) -> bool {
    request.method == Method::OPTIONS
        && request.headers.contains_key(ORIGIN)
        && request.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD)
}

/// We cannot see whether a CORS layer or a guarded handler would get the preflight, so neither does.
fn unanswered_preflight() -> Screening {
    static HINT: Once = Once::new();
    HINT.call_once(|| {
        tracing::warn!(
            "a CORS preflight reached SessionPolicyLayer; to allow it, add the CorsLayer after (outside) this layer, or call forward_preflights() if it is inside"
        );
    });
    Screening::Answer(Box::new(StatusCode::NO_CONTENT.into_response()))
}
