//! The checks that need no session.

use std::sync::Arc;
use std::sync::Once;

use axum::response::IntoResponse;
use axum::response::Response;
use http::HeaderValue;
use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN, REFERER};
use http::request::Parts;
use http::{HeaderMap, Method, StatusCode};
use session_policy_core::lifecycle::{Failure, Text};
use session_policy_core::{ClientBinding, Reason};
use tower_sessions::Session;

use super::https::Tls;
use super::rules::Rules;
use crate::csrf::{CrossOrigin, FETCH_SITE, can_act, original_can_act};
use crate::refusal::{Audience, Refusal, Style};
use crate::request::{Presented, RequestState};
use crate::routes::Route;
use crate::routes::original_uri;
use crate::settings::Creation;
use crate::settings::SameSite;
use crate::transport::{SentTokens, socket_address};

pub(super) enum Screening {
    /// If it failed the origin check, it stands only if a token in a header authenticates it.
    Pass(Option<CrossOrigin>),
    Answer(Box<Response>),
    /// A registration or a refresh of a device-bound session, which the layer answers itself.
    #[cfg(feature = "device-bound")]
    Device(Box<crate::device::Call>),
    /// A preflight for the CORS layer further in.
    Preflight,
}

impl Rules {
    /// A request that passes has what it came with in `presented`.
    pub(super) fn screen(&self, request: &Parts, presented: &mut Presented) -> Screening {
        let refuse = |failure| self.refuse_at_once(request, failure);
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

        let (settings, uri) = (&*self.site.sessions.settings, original_uri(request));
        let (route, socket) = (self.routes.of(request, uri), socket_address(request));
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

        let tokens = &mut presented.tokens;
        let (cookies, token_header) = (&self.site.cookies, settings.token_header.as_ref());
        let names = ["user-agent", "x-request-id", "upgrade", FETCH_SITE];
        let [agent, request_id, upgrade, fetch_site] =
            tokens.read(&request.headers, cookies, token_header, names);
        if preflight || settings.creation == Creation::Stateless {
            *tokens = SentTokens::default();
        }

        let checked = !route.is(Route::CSRF_EXEMPT)
            && (can_act(&request.method, upgrade)
                || (route.is(Route::GATEWAY) && original_can_act(&request.headers)));
        let cross_origin =
            checked.then(|| self.origins.check(request, fetch_site, host, https).err()).flatten();
        if let Some(failed) = cross_origin.filter(|_| !tokens.header) {
            failed.log(request);
            return refuse(Failure::Refused(Reason::CROSS_ORIGIN));
        }

        let signal =
            self.signal.as_ref().filter(|_| settings.core.client_binding != ClientBinding::Off);
        let client = &mut presented.client;
        client.address = peer.address;
        client.user_agent = agent.cloned();
        client.request_id = request_id.cloned();
        client.method = request.method.clone();
        client.target = uri.path_and_query().cloned();
        client.signal = signal.and_then(|read| read(request)).map(Text::from);
        presented.started = self.site.sessions.lifecycle.now();
        (presented.route, presented.preflight) = (route, preflight);
        presented.from_browser = route.is(Route::CSRF_EXEMPT)
            || fetch_site.is_some()
            || is_from_browser(&request.headers, agent);
        presented.hides_cookie = !presented.tokens.cookie
            && may_hide_cookie(request, fetch_site, route, settings.cookie.same_site);
        presented.page_load =
            self.site.refusals.amend.is_some() && Style::of(&request.headers) == Style::Page;
        #[cfg(feature = "hardening")]
        {
            presented.no_store = request.extensions.get::<crate::hardening::NoStore>().is_some();
        }
        Screening::Pass(cross_origin)
    }

    #[cold]
    fn refuse_at_once(&self, request: &Parts, failure: Failure) -> Screening {
        let audience = Audience::of(&self.site.refusals, request);
        Screening::Answer(Box::new(Refusal::from(failure).respond(Some(&audience))))
    }
}

/// A browser's request has Fetch Metadata or one of these. A program's has none, and leaves out no cookie.
fn is_from_browser(headers: &HeaderMap, agent: Option<&HeaderValue>) -> bool {
    agent.is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"))
        || [ORIGIN, REFERER].iter().any(|name| headers.contains_key(name))
}

/// Whether a browser would have left a cookie with this attribute out of the request.
fn may_hide_cookie(
    request: &Parts,
    fetch_site: Option<&HeaderValue>,
    route: Route,
    same_site: SameSite,
) -> bool {
    let cross_site = match fetch_site {
        Some(site) => site == "cross-site",
        // Browsers say so only to secure origins.
        None => route.is(Route::CSRF_EXEMPT),
    };
    let destination = || request.headers.get("sec-fetch-dest");
    let is_link = || request.method.is_safe() && destination().is_none_or(|it| it == "document");
    cross_site && (same_site == SameSite::Strict || (same_site == SameSite::Lax && !is_link()))
}

fn is_preflight(request: &Parts) -> bool {
    request.method == Method::OPTIONS
        && request.headers.contains_key(ORIGIN)
        && request.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD)
}

/// We cannot see whether a CORS layer or a guarded handler would get the preflight, so neither does.
#[cold]
fn unanswered_preflight() -> Screening {
    static HINT: Once = Once::new();
    HINT.call_once(|| {
        tracing::warn!(
            "a CORS preflight reached SessionPolicyLayer; to allow it, add the CorsLayer after (outside) this layer, or call forward_preflights() if it is inside"
        );
    });
    Screening::Answer(Box::new(StatusCode::NO_CONTENT.into_response()))
}
