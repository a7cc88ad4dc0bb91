//! Reading several headers at once.

use http::{HeaderMap, HeaderValue};

/// The first value under each of these lower-case names, in one pass. A look-up of each would hash its name.
#[inline(always)]
pub(crate) fn first_values<'a, const N: usize>(
    headers: &'a HeaderMap,
    names: [&str; N],
) -> [Option<&'a HeaderValue>; N] {
    first_values_and(headers, names, |_, _| {})
}

/// The same, while `visit` sees every header.
#[inline(always)]
pub(crate) fn first_values_and<'a, const N: usize>(
    headers: &'a HeaderMap,
    names: [&str; N],
    mut visit: impl FnMut(&str, &HeaderValue),
) -> [Option<&'a HeaderValue>; N] {
    let mut found = [None; N];
    for (name, value) in headers {
        let name = name.as_str();
        for (first, wanted) in found.iter_mut().zip(names) {
            if name == wanted {
                first.get_or_insert(value);
            }
        }
        visit(name, value);
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_look_up_would() {
        let mut headers = HeaderMap::new();
        for (name, value) in [("x-a", "1"), ("accept", "2"), ("x-a", "3"), ("accept", "4")] {
            headers.append(name, HeaderValue::from_static(value));
        }
        let names = ["accept", "x-b", "x-a", "x-"];
        assert_eq!(first_values(&headers, names), names.map(|name| headers.get(name)));
    }
}
