use std::time::Duration;

use cookie::Cookie;
use http::header::SET_COOKIE;
use http::{HeaderMap, HeaderValue};
use memchr::memmem::Finder;
use session_policy_core::Token;

use super::sensitive;
use crate::settings::{SameSite, Settings};

/// Browsers keep no cookie for longer.
const MAX_AGE: Duration = Duration::from_hours(400 * 24);

/// Visits the name and value of each cookie whose name starts with `prefix`, without allocating.
///
/// Neighbours may be nameless or hold anything but `;`, so nothing is decoded or validated.
#[inline]
pub(crate) fn each_cookie<'a>(
    header: &'a HeaderValue,
    prefix: &Finder<'_>,
    mut visit: impl FnMut(&'a [u8], &'a [u8]),
) {
    let (text, mut from) = (header.as_bytes(), 0);
    while let Some(found) = text.get(from..).and_then(|rest| prefix.find(rest)) {
        let start = from + found;
        let end = memchr::memchr(b';', &text[start..]).map_or(text.len(), |at| start + at);
        from = end + 1;
        // It may also be a part of a neighbour's name or value.
        if text[..start].trim_ascii_end().last().is_some_and(|byte| *byte != b';') {
            continue;
        }
        let (pair, prefix) = (&text[start..end], prefix.needle());
        let rest = pair.get(prefix.len()..).unwrap_or_default();
        let Some(equals) = rest.iter().position(|byte| *byte == b'=') else {
            continue;
        };
        let (name, value) = pair.split_at(prefix.len() + equals);
        let value = value[1..].trim_ascii();
        let unquoted = value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\""));
        visit(name.trim_ascii_end(), unquoted.unwrap_or(value));
    }
}

/// Our cookies. Setting and removing go through one template, so their attributes cannot differ.
#[derive(Clone)]
pub(crate) struct Cookies {
    template: Cookie<'static>,
    /// What follows the value, worked out once: in a cookie that is set, and in one that is removed.
    pub(super) attributes: String,
    removal: String,
    session_name: String,
    /// Finds that name, with which those of our other cookies begin.
    pub(super) finder: Finder<'static>,
    remember_name: String,
    /// Each login from a browser sends this, so it is made once.
    remember_removal: Option<HeaderValue>,
    side_name: String,
    /// The name and attributes of the cookie of the application's former session layer.
    former: Option<(Finder<'static>, Cookie<'static>)>,
}

impl Cookies {
    pub(crate) fn new(settings: &Settings) -> Self {
        let settings = &settings.cookie;
        let mut template = Cookie::build(("", ""))
            .secure(settings.secure)
            .http_only(settings.http_only)
            .partitioned(settings.partitioned)
            .path(settings.path.clone())
            .same_site(match settings.same_site {
                SameSite::Strict => cookie::SameSite::Strict,
                SameSite::Lax => cookie::SameSite::Lax,
                SameSite::None => cookie::SameSite::None,
            });
        if let Some(domain) = &settings.domain {
            template = template.domain(domain.clone());
        }
        let template = template.build();
        let after_value = |cookie: &Cookie<'_>| cookie.to_string().split_off("=".len());
        let remember_name = format!("{}-remember", settings.name);
        let removal = after_value(&expired(template.clone()));
        Self {
            attributes: after_value(&template),
            remember_removal: sensitive([&remember_name, "=", &removal].concat()),
            removal,
            template,
            session_name: settings.name.clone(),
            finder: Finder::new(&settings.name).into_owned(),
            remember_name,
            side_name: format!("{}-visitor", settings.name),
            former: None,
        }
    }

    pub(crate) fn session_name(&self) -> &str {
        &self.session_name
    }

    pub(crate) fn remember_name(&self) -> &str {
        &self.remember_name
    }

    /// The cookie for an anonymous session whose client may have a better one that must not be overwritten.
    pub(crate) fn side_name(&self) -> &str {
        &self.side_name
    }

    /// Sets a cookie for `max_age`, or until the browser closes.
    pub(crate) fn set(
        &self,
        headers: &mut HeaderMap,
        name: &str,
        token: &Token,
        max_age: Option<Duration>,
    ) {
        // Rounded up, so that the server and not the browser ends the session, and can say why.
        let seconds = max_age.map(|age| age.min(MAX_AGE).as_millis().div_ceil(1000));
        let max_age = seconds.map(|seconds| format!("; Max-Age={seconds}")).unwrap_or_default();
        let length = name.len() + 1 + Token::LENGTH + self.attributes.len() + max_age.len();
        let mut text = String::with_capacity(length) + name + "=";
        token.append_as(Token::PREFIX, &mut text);
        append_text(headers, text + &self.attributes + &max_age);
    }

    pub(crate) fn remove(&self, headers: &mut HeaderMap, name: &str) {
        append_text(headers, [name, "=", &self.removal].concat());
    }

    pub(crate) fn remove_remember(&self, headers: &mut HeaderMap) {
        append_value(headers, self.remember_removal.clone());
    }

    /// Names the cookie of the application's former session layer.
    #[cfg(feature = "takeover")]
    pub(crate) fn take_over(&mut self, cookie: Cookie<'static>) {
        self.former = Some((Finder::new(cookie.name()).into_owned(), cookie));
    }

    #[inline]
    pub(super) fn each_former<'a>(&self, header: &'a HeaderValue, mut visit: impl FnMut(&'a [u8])) {
        let Some((finder, cookie)) = &self.former else { return };
        each_cookie(header, finder, |name, value| {
            // The application may have given our cookie the old name.
            if name == cookie.name().as_bytes()
                && !value.is_empty()
                && Token::parse(value).is_none()
            {
                visit(value);
            }
        });
    }

    #[cfg(feature = "takeover")]
    pub(crate) fn former_values<'a>(&self, headers: &'a HeaderMap) -> Vec<&'a [u8]> {
        let mut values = Vec::new();
        for header in headers.get_all(http::header::COOKIE) {
            self.each_former(header, |value| values.push(value));
        }
        values.truncate(super::MAX_CANDIDATES);
        values
    }

    pub(crate) fn remove_former(&self, headers: &mut HeaderMap) {
        let former = self.former.as_ref().map(|(_, cookie)| cookie);
        if let Some(mut cookie) = former.filter(|it| it.name() != self.session_name).cloned() {
            // Only a prefixed name needs it, and over plain HTTP a browser would ignore the removal.
            cookie.set_secure(cookie.name().starts_with("__"));
            append(headers, &expired(cookie));
        }
    }

    pub(super) fn named<'a>(&self, name: &'a str) -> Cookie<'a> {
        let mut cookie: Cookie<'a> = self.template.clone();
        cookie.set_name(name);
        cookie
    }
}

fn expired(mut cookie: Cookie<'_>) -> Cookie<'_> {
    cookie.set_max_age(time::Duration::ZERO);
    cookie.set_expires(time::OffsetDateTime::UNIX_EPOCH);
    cookie
}

pub(super) fn append(headers: &mut HeaderMap, cookie: &Cookie<'_>) {
    append_text(headers, cookie.to_string());
}

fn append_text(headers: &mut HeaderMap, cookie: String) {
    append_value(headers, sensitive(cookie));
}

/// The settings allow no name, domain or path that would leave us without a value.
fn append_value(headers: &mut HeaderMap, cookie: Option<HeaderValue>) {
    if let Some(value) = cookie {
        headers.append(SET_COOKIE, value);
    }
    super::forbid_shared_caching(headers);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_counts_only_at_the_start_of_a_cookie() {
        for (header, expected) in [
            ("id=1", &[("id", "1")][..]),
            (" \tid = \"1\" ;id-more=2;", &[("id", "1"), ("id-more", "2")]),
            ("a=id=1; xid=2; x id=3; id; id=4", &[("id", "4")]),
            ("a=\"id=1\"; =id=2;; id=id=3", &[("id", "id=3")]),
            ("i", &[]),
        ] {
            let value = HeaderValue::from_static(header);
            let (mut found, text) = (Vec::new(), |bytes| str::from_utf8(bytes).unwrap());
            each_cookie(&value, &Finder::new("id"), |name, it| found.push((text(name), text(it))));
            assert_eq!(found, expected, "{header}");
        }
    }
}
