//! Protection against requests that another site makes a browser send.

mod form;
mod layer;
mod origin;
mod original;

pub use layer::{CsrfTokenLayer, CsrfTokenService};
pub(crate) use origin::{CrossOrigin, FETCH_SITE, OriginCheck, can_act};

pub(crate) use original::original_can_act;

use http::Method;

/// Whether a request with this method may change state.
fn is_unsafe(method: &Method) -> bool {
    !matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
}
