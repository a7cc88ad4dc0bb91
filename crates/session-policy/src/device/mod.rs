//! The endpoints of Device Bound Session Credentials: registration and refresh.
//!
//! What a browser does with the answer to a refresh decides its status:
//!
//! | Status | The browser |
//! |---|---|
//! | 200 | takes the cookie, or drops its key if the body says `"continue": false` |
//! | 403 | signs the challenge in the answer, and asks again |
//! | 5xx | keeps its key, and asks again later |
//! | any other, 429 too in some versions | drops its key, and with it the login |

mod proof;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::response::{IntoResponse, Response};
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use serde_json::{Value, json};
use session_policy_core::lifecycle::{BindingId, Context, Endpoint, Failure, Kind, Proven, Stamp};
use session_policy_core::{Reason, SessionId};

use crate::refusal::Refusal;
use crate::request::Site;
use crate::transport::SentTokens;
use crate::transport::bound::{LOGIN_QUERY, OWN_PATH};
use proof::Proof;

/// A browser's request to either endpoint. The URL that takes a registration takes its refreshes too.
pub(crate) struct Call {
    id: Option<HeaderValue>,
    proof: Option<HeaderValue>,
    /// The sessions that its cookies name. One that another site set off has no cookies.
    sessions: Vec<SessionId>,
    /// `None` for a login at `/`. A browser refreshes for no request at or below the endpoint's path.
    endpoint: Option<Endpoint>,
    cx: Context,
}

impl Call {
    #[inline]
    pub(crate) fn of(request: &Parts, site: &Site, address: Option<IpAddr>) -> Option<Self> {
        if request.method == Method::POST { Self::of_post(request, site, address) } else { None }
    }

    fn of_post(request: &Parts, site: &Site, address: Option<IpAddr>) -> Option<Self> {
        let endpoint = match (request.uri.path(), request.uri.query()) {
            (path, _) if path.ends_with(OWN_PATH) => Some(Endpoint::Own),
            ("/", Some(LOGIN_QUERY)) => None,
            (_, Some(LOGIN_QUERY)) => Some(Endpoint::Login),
            _ => return None,
        };
        let [id, proof] = ["sec-secure-session-id", "secure-session-response"]
            .map(|name| request.headers.get(name).cloned());
        if id.is_none() && proof.is_none() {
            return None;
        }
        let mut tokens = SentTokens::default();
        tokens.read(&request.headers, &site.cookies, None, []);
        let cookies = tokens.candidates().filter(|(kind, _)| *kind == Kind::Cookie);
        let sessions = cookies.map(|(_, token)| token.session_id()).collect();
        let request_id =
            request.headers.get("x-request-id").map(|it| Context::text(it.as_bytes(), 128));
        let cx = Context { address, request_id, ..Context::default() };
        Some(Self { id, proof, sessions, endpoint, cx })
    }

    pub(crate) async fn answer(self, site: Arc<Site>) -> Response {
        let answer = match &self.id {
            Some(id) => self.refresh(id, &site).await,
            None => self.register(&site).await,
        };
        answer.unwrap_or_else(|failure| {
            let outage = Failure::unavailable(failure);
            site.sessions.lifecycle.telemetry.report(&outage, &self.cx);
            Refusal::from(outage).respond(None)
        })
    }

    async fn register(&self, site: &Site) -> Result<Response, Failure> {
        let (keys, cx) = (&site.sessions.lifecycle.device_keys, &self.cx);
        let proof = self.proof();
        let signed = proof.as_ref().and_then(|proof| {
            let key = proof.own_key()?;
            Some((proof.challenge_signed_by(&key)?, key))
        });
        let Some((challenge, key)) = signed else {
            keys.report_bad_proof(None, cx);
            return Ok(refusal());
        };
        let Some(endpoint) = self.endpoint else { return Ok(refusal()) };
        let proven = keys.register(challenge, endpoint, &key, cx).await?;
        Ok(proven.map_or_else(refusal, |it| instructions(site, &it)))
    }

    async fn refresh(&self, id: &HeaderValue, site: &Site) -> Result<Response, Failure> {
        let (keys, cx) = (&site.sessions.lifecycle.device_keys, &self.cx);
        let Some(id) = unquoted(id).and_then(BindingId::parse) else { return Ok(refusal()) };
        let Some(bound) = keys.find(&id, &self.sessions).await? else {
            return Ok(document(
                json!({ "session_identifier": id.to_string(), "continue": false }),
            ));
        };
        if self.proof.is_some() {
            let proof = self.proof();
            let signed =
                bound.public_keys().find_map(|key| proof.as_ref()?.challenge_signed_by(key));
            let Some(challenge) = signed else {
                // Anybody can send this, so it ends nothing.
                keys.report_bad_proof(Some(&bound), cx);
                return Ok(refusal());
            };
            if let Some(challenge) = Stamp::parse(challenge.as_bytes())
                && let Some(proven) = keys.renew(&bound, &challenge, cx).await?
            {
                return Ok(instructions(site, &proven));
            }
        }
        // A challenge is given only when it is needed. One given ahead would be stale by then, and cost
        // a second of the few signatures that a browser allows a site.
        let challenge = format!(r#""{}";id="{id}""#, keys.challenge(&bound).expose());
        let headers = [("secure-session-challenge", &*challenge), ("cache-control", "no-store")];
        Ok((StatusCode::FORBIDDEN, headers).into_response())
    }

    fn proof(&self) -> Option<Proof<'_>> {
        Proof::parse(unquoted(self.proof.as_ref()?)?)
    }
}

/// The specification has a structured string, perhaps with parameters. Chromium sends the bare text.
fn unquoted(value: &HeaderValue) -> Option<&str> {
    let text = value.to_str().ok()?.trim();
    text.strip_prefix('"').map_or(Some(text), |rest| Some(rest.split_once('"')?.0))
}

/// They go with every refresh, because they also make Chromium forget the challenge that it has spent.
fn instructions(site: &Site, proven: &Proven) -> Response {
    let name = site.cookies.bound_name(proven.id.tag());
    let mut body = json!({
        "session_identifier": proven.id.to_string(),
        "scope": { "include_site": false },
        "credentials": [{ "type": "cookie", "name": name, "attributes": site.cookies.attributes() }],
        // Otherwise a link from another site would arrive without the bound cookie.
        "allowed_refresh_initiators": ["*"],
    });
    // Otherwise the browser stays at the login's URL, and refreshes for no request at or below its path.
    if proven.own_path_works {
        body["refresh_url"] = site.cookies.own_path().into();
    }
    let mut response = document(body);
    if let Some((cookie, life)) = &proven.cookie {
        site.cookies.set_bound(response.headers_mut(), &name, cookie, max_age(*life));
    }
    response
}

/// The browser drops the cookie a little early, so that a request which leaves with it arrives in time.
fn max_age(life: Duration) -> u64 {
    (life - life / 5).as_secs().max(1)
}

fn document(body: Value) -> Response {
    let headers = HeaderMap::from_iter([
        (CONTENT_TYPE, HeaderValue::from_static("application/json")),
        (CACHE_CONTROL, HeaderValue::from_static("no-store")),
    ]);
    (headers, body.to_string()).into_response()
}

fn refusal() -> Response {
    Refusal::from(Failure::Refused(Reason::DEVICE_PROOF_REQUIRED)).respond(None)
}
