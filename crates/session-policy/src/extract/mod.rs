//! What handlers extract.

mod atomic;
mod auth;
mod authenticated;
pub(crate) mod csrf_token;
mod flash;
mod grants;
mod scoped;

use std::sync::Arc;

use axum::extract::FromRequestParts;
use http::request::Parts;
use session_policy_core::lifecycle::Failure;
use tower_sessions::Session;

use crate::error::Error;
use crate::refusal::{Audience, Refusal};
use crate::request::RequestState;
use crate::sessions::Sessions;

pub use atomic::Atomic;
pub use auth::{Auth, IssuedToken};
pub use authenticated::Authenticated;
pub use csrf_token::CsrfToken;
pub use flash::{Flash, FlashMessage};
pub use grants::IssuedApiToken;
pub use scoped::{Scoped, SessionScoped};

pub(crate) const FOREIGN_LAYER: &str = "tower-sessions' SessionManagerLayer runs beside SessionPolicyLayer, which replaces it; remove it (axum-login's AuthManagerLayer brings one too: use AxumLoginLayer)";
const NO_LAYER: &str = "this route is not behind a SessionPolicyLayer; add `.layer(SessionPolicyLayer::new(sessions))` after the route and after any layer that needs a session";

/// The request's state, if the layers are put together rightly.
pub(crate) fn state_of(request: &Parts) -> Result<&Arc<RequestState>, Error> {
    #[cold]
    fn mistake(fix: &'static str) -> Error {
        Error::plain(Failure::misconfigured(fix))
    }
    let state = request.extensions.get::<Arc<RequestState>>().ok_or_else(|| mistake(NO_LAYER))?;
    let intact = request.extensions.get::<Session>().is_some_and(|session| state.owns(session));
    if !intact {
        return Err(mistake(FOREIGN_LAYER));
    }
    if state.site.accounts.as_ref().is_some_and(|accounts| accounts.found_nobody(request)) {
        state.disown_user_in_data();
    }
    Ok(state)
}

/// A refusal that suits the client of `request`.
pub(crate) fn reject(state: &RequestState, request: &Parts, refusal: impl Into<Refusal>) -> Error {
    Error::new(refusal, Some(Audience::of(&state.site.refusals, request)))
}

impl<S: Sync> FromRequestParts<S> for Sessions {
    type Rejection = Error;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Error> {
        Ok(state_of(request)?.site.sessions.clone())
    }
}
