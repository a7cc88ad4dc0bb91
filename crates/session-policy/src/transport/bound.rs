//! The cookie and the offer of a device-bound session. Every build reads the cookie, since it may share
//! a store with one that binds.

use http::{HeaderMap, HeaderName};
use session_policy_core::lifecycle::{BindingId, Endpoint, KeyOffer, Stamp};

use super::cookies::Cookies;
use super::{forbid_shared_caching, sensitive};

/// The endpoint's path below the cookie's.
pub(crate) const OWN_PATH: &str = "/_session/key";
/// Makes the login's own URL the endpoint, for a layer that sees no unknown path.
pub(crate) const LOGIN_QUERY: &str = "secure-session";

const INFIX: &str = "-bound-";
/// More than a browser's quota of signatures lets it have at once.
const MAX_COOKIES: usize = 16;

/// The bound cookies in a request. Each binding has one of its own name, so that the refresh of an earlier
/// login cannot overwrite that of the latest.
#[derive(Default)]
pub(crate) struct BoundCookies {
    pub(super) stamps: Vec<Stamp>,
    tags: Vec<[u8; 8]>,
}

impl BoundCookies {
    /// Takes in a cookie if it is one. `suffix` is what follows the session cookie's name in its own.
    pub(super) fn add(all: &mut Option<Box<Self>>, suffix: &[u8], value: &[u8]) {
        let tag = suffix.strip_prefix(INFIX.as_bytes()).filter(|tag| BindingId::is_tag(tag));
        let Some(tag) = tag.and_then(|tag| tag.try_into().ok()) else { return };
        let all = all.get_or_insert_default();
        if all.tags.len() < MAX_COOKIES {
            all.tags.push(tag);
            all.stamps.extend(Stamp::parse(value));
        }
    }
}

impl Cookies {
    pub(crate) fn bound_name(&self, tag: &str) -> String {
        [self.session_name(), INFIX, tag].concat()
    }

    /// A browser that misses a bound cookie refreshes before its next request, and so learns of an end.
    pub(crate) fn remove_bound(&self, headers: &mut HeaderMap, sent: &BoundCookies) {
        for tag in &sent.tags {
            self.remove(headers, &self.bound_name(&String::from_utf8_lossy(tag)));
        }
    }

    pub(crate) fn own_path(&self) -> String {
        [self.named("").path().unwrap_or_default().trim_end_matches('/'), OWN_PATH].concat()
    }

    /// Offers registration at both URLs. The browser tries both, each with a key of its own.
    pub(crate) fn offer_registration(&self, headers: &mut HeaderMap, offer: &KeyOffer) {
        let urls = [(Endpoint::Own, self.own_path()), (Endpoint::Login, format!("?{LOGIN_QUERY}"))];
        let offers = urls.map(|(endpoint, url)| {
            format!(r#"(ES256 RS256);path={url:?};challenge="{}""#, offer.challenge(endpoint))
        });
        let name = HeaderName::from_static("secure-session-registration");
        headers.extend(sensitive(offers.join(", ")).map(|value| (name, value)));
        forbid_shared_caching(headers);
    }
}

#[cfg(feature = "device-bound")]
impl Cookies {
    /// The attributes of our cookies, as a browser is told to expect them.
    pub(crate) fn attributes(&self) -> &str {
        self.attributes.strip_prefix("; ").unwrap_or_default()
    }

    pub(crate) fn set_bound(
        &self,
        headers: &mut HeaderMap,
        name: &str,
        stamp: &Stamp,
        seconds: u64,
    ) {
        let mut cookie = self.named(name);
        cookie.set_value(stamp.expose());
        cookie.set_max_age(time::Duration::seconds(seconds.try_into().unwrap_or(i64::MAX)));
        super::cookies::append(headers, &cookie);
    }
}

/// Whether the browser says that it has a key, and could not refresh just now.
pub(crate) fn refresh_was_skipped(headers: &HeaderMap) -> bool {
    headers.contains_key("secure-session-skipped")
}
