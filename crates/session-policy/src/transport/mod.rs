//! How tokens travel: the only code that knows cookies and credential headers.

pub(crate) mod bound;
mod caching;
mod cookies;
mod headers;

use std::net::{IpAddr, SocketAddr};

use axum::extract::ConnectInfo;
use axum::extract::connect_info::MockConnectInfo;
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue};
use session_policy_core::Token;
use session_policy_core::lifecycle::{Kind, Stamp};

use bound::BoundCookies;
pub(crate) use caching::{forbid_shared_caching, invites_shared_caching};
pub(crate) use cookies::Cookies;
use cookies::each_cookie;
pub(crate) use headers::first_values;
use headers::first_values_and;

/// Carries a bearer session's new token when a handler has no way to put it in the body.
pub(crate) const SESSION_TOKEN: HeaderName = HeaderName::from_static("session-token");

/// Carries the refresh token that goes with it.
pub(crate) const SESSION_REFRESH_TOKEN: HeaderName =
    HeaderName::from_static("session-refresh-token");

/// The most tokens that one request can make us look up.
pub(crate) const MAX_CANDIDATES: usize = 4;

/// The tokens in a request.
#[derive(Default)]
pub(crate) struct SentTokens {
    first: Option<(Kind, Token)>,
    others: Vec<(Kind, Token)>,
    remember: Vec<Token>,
    /// The tokens in the side cookie and its twins.
    pub(crate) side: Vec<Token>,
    pub(crate) bound: Option<Box<BoundCookies>>,
    /// It has our session cookie, well-formed or not.
    pub(crate) cookie: bool,
    /// It has a header that claims to be our token.
    pub(crate) header: bool,
    /// It has the cookie of the application's former session layer.
    pub(crate) former_cookie: bool,
    pub(crate) malformed_header: bool,
    pub(crate) too_many: bool,
}

impl SentTokens {
    /// Takes in those of a request, and in the same pass finds the first value under each of `others`.
    #[inline(always)]
    pub(crate) fn read<'a, const N: usize>(
        &mut self,
        headers: &'a HeaderMap,
        cookies: &Cookies,
        token_header: Option<&HeaderName>,
        others: [&str; N],
    ) -> [Option<&'a HeaderValue>; N] {
        let token_header = token_header.map(HeaderName::as_str);
        let found = first_values_and(headers, others, |name, value| {
            match name {
                "cookie" => self.add_cookies(cookies, value),
                "authorization" => self.add_authorization(value),
                _ => {}
            }
            if Some(name) == token_header && is_ours(value.as_bytes().trim_ascii()) {
                self.add_header(Kind::Header, value.as_bytes().trim_ascii());
            }
        });
        if !self.others.is_empty() || !self.remember.is_empty() {
            self.sort();
        }
        found
    }

    fn add_cookies(&mut self, cookies: &Cookies, header: &HeaderValue) {
        each_cookie(header, &cookies.finder, |name, it| self.add_cookie(cookies, name, it));
        cookies.each_former(header, |_| self.former_cookie = true);
    }

    fn add_authorization(&mut self, header: &HeaderValue) {
        if let Some(value) = our_bearer(header) {
            self.add_header(if is_ours(value) { Kind::Bearer } else { Kind::ApiToken }, value);
        }
    }

    /// Browsers order cookies by path and age, and proxies order headers as they like. That must decide nothing.
    #[inline(never)]
    fn sort(&mut self) {
        if let Some(first) = self.first.take_if(|_| !self.others.is_empty()) {
            self.others.push(first);
            self.others.sort_by_cached_key(|(kind, token)| {
                (*kind == Kind::Cookie, token.sort_key(), *kind == Kind::Header)
            });
            self.first = Some(self.others.remove(0));
        }
        self.remember.sort_by_cached_key(Token::sort_key);
    }

    /// For a cookie whose name begins with that of the session cookie.
    #[inline]
    fn add_cookie(&mut self, cookies: &Cookies, name: &[u8], value: &[u8]) {
        if name.len() != cookies.session_name().len() || value.is_empty() {
            return self.add_companion(cookies, name, value);
        }
        self.cookie = true;
        if let Some(token) = Token::parse_as(Token::PREFIX, value) {
            self.add(Kind::Cookie, token);
        }
    }

    /// For such a cookie that is not the session cookie.
    #[inline(never)]
    fn add_companion(&mut self, cookies: &Cookies, name: &[u8], value: &[u8]) {
        if let Some(token) = Token::parse(value) {
            if name == cookies.remember_name().as_bytes() {
                self.add_remember(token);
            } else if name == cookies.side_name().as_bytes() {
                self.add_side(token);
            }
        } else {
            BoundCookies::add(&mut self.bound, &name[cookies.session_name().len()..], value);
        }
    }

    /// It holds no login, so too many are no reason to refuse the request. The same ones count in any order.
    #[cold]
    fn add_side(&mut self, token: Token) {
        if !self.side.iter().any(|known| known.is(&token)) {
            self.side.push(token);
            self.side.sort_by_key(Token::session_id);
            self.side.truncate(MAX_CANDIDATES);
        }
    }

    #[inline(never)]
    fn add_remember(&mut self, token: Token) {
        if self.remember.iter().any(|known| known.is(&token)) {
        } else if self.remember.len() == MAX_CANDIDATES {
            self.too_many = true;
        } else {
            self.remember.push(token);
        }
    }

    /// The remember-me tokens. Those of one credential stand together.
    pub(crate) fn remember(&self) -> &[Token] {
        &self.remember
    }

    #[inline]
    pub(crate) fn bound_cookies(&self) -> &[Stamp] {
        self.bound.as_ref().map_or(&[], |it| &it.stamps)
    }

    /// Whether it has nothing that claims to name a session.
    #[inline]
    pub(crate) fn names_no_session(&self) -> bool {
        !self.cookie && !self.header && self.side.is_empty()
    }

    fn add_header(&mut self, kind: Kind, value: &[u8]) {
        self.header = true;
        let prefix = if kind == Kind::ApiToken { Token::API_PREFIX } else { Token::PREFIX };
        match Token::parse_as(prefix, value) {
            Some(token) => self.add(kind, token),
            None => self.malformed_header = true,
        }
    }

    #[inline]
    fn add(&mut self, kind: Kind, token: Token) {
        match self.first {
            None => self.first = Some((kind, token)),
            Some(_) => self.add_another(kind, token),
        }
    }

    #[cold]
    fn add_another(&mut self, kind: Kind, token: Token) {
        if self.candidates().any(|(known_kind, known)| *known_kind == kind && known.is(&token)) {
        } else if self.others.len() + 1 < MAX_CANDIDATES {
            self.others.push((kind, token));
        } else {
            self.too_many = true;
        }
    }

    pub(crate) fn candidates(&self) -> impl Iterator<Item = &(Kind, Token)> {
        self.first.iter().chain(&self.others)
    }

    /// The token, if there is exactly one and nothing else claims to be one in a header.
    #[inline]
    pub(crate) fn only(&self) -> Option<&(Kind, Token)> {
        let alone = self.others.is_empty() && self.side.is_empty();
        self.first.as_ref().filter(|_| alone && !self.malformed_header)
    }
}

pub(crate) fn is_sent_in_a_header(kind: Kind) -> bool {
    matches!(kind, Kind::Bearer | Kind::Header | Kind::ApiToken)
}

/// A value without our prefix belongs to someone else.
fn is_ours(value: &[u8]) -> bool {
    value.starts_with(Token::PREFIX.as_bytes())
}

fn our_bearer(value: &HeaderValue) -> Option<&[u8]> {
    let (scheme, token) = value.as_bytes().trim_ascii().split_at_checked("Bearer ".len())?;
    let known = |token: &[u8]| is_ours(token) || token.starts_with(Token::API_PREFIX.as_bytes());
    Some(token.trim_ascii()).filter(|token| scheme.eq_ignore_ascii_case(b"Bearer ") && known(token))
}

/// A header value that holds a token, marked so that `Debug` and HTTP/2 compression leave it alone.
pub(crate) fn sensitive(text: String) -> Option<HeaderValue> {
    let mut value = HeaderValue::try_from(text).ok()?;
    value.set_sensitive(true);
    Some(value)
}

#[inline]
pub(crate) fn socket_address(request: &Parts) -> Option<IpAddr> {
    let real = request.extensions.get::<ConnectInfo<SocketAddr>>().map(|info| info.0);
    real.or_else(|| request.extensions.get::<MockConnectInfo<SocketAddr>>().map(|info| info.0))
        .map(|socket| socket.ip())
}

#[cfg(test)]
mod tests {
    use http::header::{AUTHORIZATION, COOKIE};

    use super::*;
    use crate::settings::Settings;

    #[test]
    fn the_order_of_the_headers_decides_nothing() {
        let cookies =
            Cookies::new(&Settings::builder().environment([("", ""); 0]).build().unwrap());
        let (token, custom) =
            (format!("sp1_{}", "A".repeat(65)), HeaderName::from_static("x-token"));
        let mut headers = [
            (AUTHORIZATION, format!("Bearer {token}")),
            (custom.clone(), token.clone()),
            (COOKIE, format!("{}={token}", cookies.session_name())),
        ]
        .map(|(name, value)| (name, HeaderValue::try_from(value).unwrap()));
        for _ in 0..headers.len() {
            let mut sent = SentTokens::default();
            sent.read(&HeaderMap::from_iter(headers.clone()), &cookies, Some(&custom), []);
            let kinds = Vec::from_iter(sent.candidates().map(|it| it.0));
            assert_eq!(kinds, [Kind::Bearer, Kind::Header, Kind::Cookie]);
            headers.rotate_left(1);
        }
    }
}
