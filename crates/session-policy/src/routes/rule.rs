//! A route as it was declared, and how sure we can be that a request is for it.

use std::fmt;

use http::Method;

use super::spelling::{decoded, has_one_reading, is_parameter, normalised, segments};
use super::target::Target;

#[derive(Clone, Debug)]
pub(super) struct Rule {
    method: Option<Method>,
    /// For a subtree, with its closing `/`.
    pub(super) path: String,
    subtree: bool,
}

impl Rule {
    #[track_caller]
    pub(super) fn new(route: &str) -> Self {
        let (method, path) = match route.split_once(' ') {
            Some((method, path)) if !method.starts_with('/') => (Some(method), path.trim_start()),
            _ => (None, route),
        };
        let method = method
            .map(|method| Method::from_bytes(method.to_ascii_uppercase().as_bytes()))
            .transpose();
        let subtree = path.ends_with("/*");
        let path = if subtree { &path[..path.len() - 1] } else { path };
        let well_formed =
            path.starts_with('/') && !path.contains('?') && !path.replace("{*", "").contains('*');
        let (Ok(method), true) = (method, well_formed) else {
            panic!(
                "{route:?} is not a route; write \"/login\", \"GET /items/{{id}}\" or \"/assets/*\""
            );
        };
        Self { method, path: path.to_owned(), subtree }
    }

    pub(super) fn at(&self, path: String) -> Self {
        Self { path, ..self.clone() }
    }

    #[inline]
    pub(super) fn certainly_names(&self, target: &Target<'_>) -> bool {
        self.names(target) && self.takes(&target.request.method)
    }

    pub(super) fn possibly_names(&self, target: &Target<'_>) -> bool {
        self.may_take(&target.request.method) && (self.names(target) || self.may_name(target))
    }

    /// Possibly, unless the router has picked a route of another shape.
    pub(super) fn probably_names(&self, target: &Target<'_>) -> bool {
        let Some(pattern) = target.pattern.filter(|pattern| !pattern.contains("{*")) else {
            return self.possibly_names(target);
        };
        self.may_take(&target.request.method)
            && (self.path == target.path
                || target.tails(pattern).any(|tail| self.has_shape_of(tail)))
    }

    pub(super) fn takes(&self, method: &Method) -> bool {
        let fits = |only| only == method || (only == Method::GET && method == Method::HEAD);
        self.method.as_ref().is_none_or(fits)
    }

    /// Over HTTP/2, a WebSocket's `GET` is a `CONNECT`.
    fn may_take(&self, method: &Method) -> bool {
        let fits = |only: &Method| {
            only.as_str().eq_ignore_ascii_case(method.as_str())
                || (only == Method::GET && method == Method::CONNECT)
        };
        self.takes(method) || self.method.as_ref().is_some_and(fits)
    }

    /// Where the router has picked a route, its pattern is what counts, so no spelling of a URL can make
    /// one route pass for another. Elsewhere the path must match to the letter.
    fn names(&self, target: &Target<'_>) -> bool {
        let covers = |path: &str| match self.subtree {
            true => path.starts_with(&self.path),
            false => path == self.path,
        };
        match target.pattern {
            Some(pattern) => covers(pattern),
            // A URL can spell `{id}` too, and nobody knows which route will get that.
            None => {
                covers(target.path)
                    && !self.path.contains('{')
                    && (!self.subtree || has_one_reading(target.path))
            }
        }
    }

    /// Whether a router or a service further in could take the URL for one that the rule names.
    fn may_name(&self, target: &Target<'_>) -> bool {
        let rewritten = Some(target.request.uri.path()).filter(|path| *path != target.path);
        target.tails(target.path).chain(rewritten).any(|path| {
            self.fits(segments(path))
                || !has_one_reading(path)
                    && normalised(path).is_none_or(|path| self.fits(segments(&path)))
        })
    }

    /// Compares with a URL's segments, whatever their case and escapes. A subtree includes its root.
    pub(super) fn fits<'a>(&self, mut given: impl Iterator<Item = &'a str>) -> bool {
        let folded = |text| decoded(text).map(|byte| byte.to_ascii_lowercase());
        for wanted in segments(&self.path) {
            let fitting = |given| {
                is_parameter(wanted)
                    || decoded(wanted).map(|byte| byte.to_ascii_lowercase()).eq(folded(given))
            };
            if wanted.contains("{*") {
                return true;
            } else if !given.next().is_some_and(fitting) {
                return false;
            }
        }
        self.subtree || given.next().is_none()
    }

    /// Compares with a route's pattern, whatever its parameters are called, its case and its closing `/`.
    pub(super) fn has_shape_of(&self, pattern: &str) -> bool {
        let mut given = segments(pattern);
        for wanted in segments(&self.path) {
            let alike = |given: &str| {
                wanted.eq_ignore_ascii_case(given) || (is_parameter(wanted) && is_parameter(given))
            };
            if !given.next().is_some_and(alike) {
                return false;
            }
        }
        match self.subtree {
            true => given.next().is_some() || pattern.ends_with('/'),
            false => given.next().is_none(),
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(method) = &self.method {
            write!(f, "{method} ")?;
        }
        write!(f, "{}{}", self.path, if self.subtree { "*" } else { "" })
    }
}
