//! What has been declared about routes, and which declarations a request meets.
//!
//! A rule that lifts a check holds only where it certainly names the request. One that takes something
//! from the client (a version check, a poll that keeps nothing alive) holds wherever it may.

mod hint;
mod rule;
mod spelling;
mod target;

use std::sync::{Arc, Once};

use http::Uri;
use http::request::Parts;

use rule::Rule;
use target::Target;
pub(crate) use target::original_uri;

/// The declarations that hold for a request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Route(u16);

impl Route {
    pub(crate) const PUBLIC: Self = Self(1);
    pub(crate) const PASSIVE: Self = Self(1 << 1);
    pub(crate) const CSRF_EXEMPT: Self = Self(1 << 2);
    pub(crate) const STEP_UP: Self = Self(1 << 3);
    pub(crate) const VERSIONS: Self = Self(1 << 4);
    pub(crate) const PLAIN_HTTP: Self = Self(1 << 5);
    pub(crate) const GATEWAY: Self = Self(1 << 6);
    pub(crate) const RESUME: Self = Self(1 << 7);

    pub(crate) fn is(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    /// The layer's method that declares this, if it lifts a check.
    fn lifted_by(self) -> Option<&'static str> {
        match self {
            Self::PUBLIC => Some("public"),
            Self::CSRF_EXEMPT => Some("csrf_exempt"),
            Self::STEP_UP => Some("step_up_route"),
            Self::PLAIN_HTTP => Some("allow_plain_http"),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
struct Declaration {
    rule: Rule,
    flag: Route,
    /// Shared by the layer's clones.
    hinted: Arc<Once>,
}

impl Declaration {
    #[inline]
    fn holds(&self, target: &Target<'_>) -> bool {
        match self.flag {
            Route::VERSIONS => self.rule.possibly_names(target),
            // A wrong guess here costs a user activity.
            Route::PASSIVE => self.rule.probably_names(target),
            _ => self.rule.certainly_names(target),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Routes(Vec<Declaration>);

impl Routes {
    #[track_caller]
    pub(crate) fn declare(&mut self, route: &str, flag: Route) {
        self.0.push(Declaration { rule: Rule::new(route), flag, hinted: Arc::new(Once::new()) });
    }

    /// `uri` is the request's [`original_uri`].
    #[inline]
    pub(crate) fn of(&self, request: &Parts, uri: &Uri) -> Route {
        if self.0.is_empty() {
            return Route::default();
        }
        let target = Target::of(request, uri);
        let holding = self.0.iter().filter(|declared| declared.holds(&target));
        Route(holding.fold(0, |flags, declared| flags | declared.flag.0))
    }

    /// For a request that has been turned away: warns, once for each, of the rules that were probably
    /// meant to let it in. A layer cannot list its router's routes, so this is the first chance to tell.
    pub(crate) fn warn_of_near_misses(&self, request: &Parts) {
        let uri = original_uri(request);
        let (target, route) = (Target::of(request, uri), self.of(request, uri));
        for Declaration { rule, flag, hinted } in &self.0 {
            let Some(method) = flag.lifted_by() else { continue };
            if !route.is(*flag)
                && !hinted.is_completed()
                && let Some(hint) = hint::near_miss(rule, &target)
            {
                hinted.call_once(|| {
                    tracing::warn!("{method}(\"{rule}\") did not apply to a request: {hint}")
                });
            }
        }
    }
}
