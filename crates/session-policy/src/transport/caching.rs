//! Keeping tokens out of shared caches.

use http::header::CACHE_CONTROL;
use http::{HeaderMap, HeaderName, HeaderValue};

fn has_directive(headers: &HeaderMap, name: &HeaderName, wanted: impl Fn(&[u8]) -> bool) -> bool {
    let values = headers.get_all(name).into_iter();
    // A quoted argument, as in `no-cache="a, private, b"`, holds field names and no directives.
    let unquoted = values.flat_map(|value| value.as_bytes().split(|byte| *byte == b'"').step_by(2));
    unquoted.flat_map(|part| part.split(|byte| *byte == b',')).map(<[u8]>::trim_ascii).any(
        |directive| match directive.iter().any(u8::is_ascii_uppercase) {
            true => wanted(&directive.to_ascii_lowercase()),
            false => wanted(directive),
        },
    )
}

/// Headers that a CDN or proxy obeys in preference to `Cache-Control`.
fn overrides_cache_control(name: &HeaderName) -> bool {
    let name = name.as_str();
    name.ends_with("-cache-control")
        || matches!(name, "surrogate-control" | "edge-control" | "x-accel-expires")
}

fn bars_storing(directive: &[u8]) -> bool {
    matches!(directive, b"private" | b"no-store")
}

fn allows_sharing(directive: &[u8]) -> bool {
    directive == b"public" || directive.starts_with(b"s-maxage")
}

/// Whether a directive gives a response time in a cache. nginx's header is a bare number or `@time`.
fn grants_time(directive: &[u8]) -> bool {
    let names = [&b"max-age="[..], b"s-maxage=", b"cache-maxage=", b"@"];
    let time = names.iter().find_map(|name| directive.strip_prefix(*name)).unwrap_or(directive);
    time.iter().take_while(|byte| byte.is_ascii_digit()).any(|digit| *digit != b'0')
}

/// Whether the handler asked for this response to be kept in shared caches.
pub(crate) fn invites_shared_caching(headers: &HeaderMap) -> bool {
    headers.keys().any(|name| {
        let says = |wanted: fn(&[u8]) -> bool| has_directive(headers, name, wanted);
        let invites = match name {
            _ if name == CACHE_CONTROL => {
                says(|it| it == b"public" || (allows_sharing(it) && grants_time(it)))
            }
            _ if overrides_cache_control(name) => says(|it| it == b"public" || grants_time(it)),
            _ => false,
        };
        invites && !says(bars_storing)
    })
}

/// Makes sure that no shared cache keeps this response. Caches differ in how they read a header that
/// contradicts itself, so only what plainly forbids storing is left.
pub(crate) fn forbid_shared_caching(headers: &mut HeaderMap) {
    let forbids = |headers: &HeaderMap, name: &HeaderName| {
        let is_standard = name == CACHE_CONTROL;
        has_directive(headers, name, |it| it == b"no-store" || (is_standard && bars_storing(it)))
            && !has_directive(headers, name, |it| {
                allows_sharing(it) || (!is_standard && grants_time(it))
            })
    };
    // What an earlier cookie of this response has left needs no parsing.
    let mut values = headers.get_all(CACHE_CONTROL).iter();
    let mut plain = values.next().is_some_and(|first| {
        (first == "no-store" && values.next().is_none()) || forbids(headers, &CACHE_CONTROL)
    });
    while let Some(name) = headers
        .keys()
        .find(|name| overrides_cache_control(name) && !forbids(headers, name))
        .cloned()
    {
        headers.remove(name);
        plain = false;
    }
    if !plain {
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caching_header_is_read_for_what_it_says() {
        for (name, value, invites, stays) in [
            ("cache-control", "public, max-age=60", true, false),
            ("cache-control", "S-MaxAge=60", true, false),
            ("cache-control", "s-maxage=0", false, false),
            ("cache-control", "public, no-store", false, false),
            ("cache-control", "private, max-age=60", false, true),
            ("surrogate-control", "max-age=60+30", true, false),
            ("surrogate-control", "no-store", false, true),
            ("surrogate-control", "no-store, max-age=60", false, false),
            ("surrogate-control", "max-age=0", false, false),
            ("surrogate-control", r#"content="ESI/1.0""#, false, false),
            ("cdn-cache-control", "private", false, false),
            ("cdn-cache-control", "max-age=600", true, false),
            ("edge-control", "!no-store, cache-maxage=1h", true, false),
            ("edge-control", "bypass-cache", false, false),
            ("x-accel-expires", "60", true, false),
            ("x-accel-expires", "@1900000000", true, false),
            ("x-accel-expires", "0", false, false),
            ("content-length", "60", false, true),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert(name, HeaderValue::from_static(value));
            assert_eq!(invites_shared_caching(&headers), invites, "{name}: {value}");
            forbid_shared_caching(&mut headers);
            assert_eq!(headers.get(name).is_some_and(|it| it == value), stays, "{name}: {value}");
            assert!(has_directive(&headers, &CACHE_CONTROL, bars_storing));
        }
    }
}
