//! Which routes an API token may use.

use http::request::Parts;
use session_policy_core::lifecycle::Failure;
use session_policy_core::{NewApiToken, SessionInfo};

use super::SessionPolicyLayer;
use crate::routes::{Route, Routes, original_uri};

/// A route, and the scope that it asks for if it asks for one.
#[derive(Clone)]
struct Rule {
    route: Routes,
    scope: Option<Box<str>>,
}

/// A rule lets tokens in only where it certainly names a request, as `public` does.
const CERTAINLY: Route = Route::PUBLIC;
/// It demands its scope wherever it may name one, as a version check does.
const POSSIBLY: Route = Route::VERSIONS;

#[derive(Clone, Default)]
pub(super) struct Scopes(Vec<Rule>);

impl Scopes {
    pub(super) fn check(&self, request: &Parts, token: &SessionInfo) -> Result<(), Failure> {
        let (mut open, mut demanded) = (false, Vec::new());
        for rule in &self.0 {
            let named = rule.route.of(request, original_uri(request));
            open |= named.is(CERTAINLY);
            demanded.extend(rule.scope.as_deref().filter(|_| named.is(POSSIBLY)));
        }
        if open && demanded.iter().all(|scope| token.scopes().any(|held| held == *scope)) {
            return Ok(());
        }
        Err(Failure::LacksScope(demanded.join(" ").into()))
    }
}

impl SessionPolicyLayer {
    /// Opens a route to the API tokens that have `scope`. Others get a 403 `insufficient-scope`. Sessions
    /// need no scope. Where several calls name a route, a token needs all their scopes.
    ///
    /// # Panics
    /// If `route` is not a route, or `scope` is not a [scope](NewApiToken::scope).
    #[track_caller]
    pub fn require_scope(self, route: &str, scope: &str) -> Self {
        assert!(NewApiToken::is_scope(scope), "{scope:?} is not a scope; write \"reports:read\"");
        self.open_to_tokens(route, Some(scope.into()))
    }

    /// Opens a route to every API token; `/*` opens them all. A route that neither this nor
    /// [`require_scope`](Self::require_scope) names refuses API tokens.
    #[track_caller]
    pub fn allow_api_tokens(self, route: &str) -> Self {
        self.open_to_tokens(route, None)
    }

    #[track_caller]
    fn open_to_tokens(self, written: &str, scope: Option<Box<str>>) -> Self {
        let mut route = Routes::default();
        route.declare(written, CERTAINLY);
        route.declare(written, POSSIBLY);
        self.with(|rules| rules.scopes.0.push(Rule { route, scope }))
    }
}
