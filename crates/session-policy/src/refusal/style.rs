//! What kind of client sent a request, and so what it can do with a refusal.

use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderMap, HeaderName};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    /// A browser loads a page or submits a form, or Turbo, Unpoly or a service worker does it in its place.
    Page,
    /// Turbo loads a part of the page.
    Frame,
    Htmx,
    Inertia,
    Grpc,
    /// fetch, XHR, or no browser at all.
    Program,
}

impl Style {
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        // Every handler that takes `Auth` comes here, and a name that is a constant needs no parsing.
        macro_rules! name {
            ($name:literal) => {
                const { HeaderName::from_static($name) }
            };
        }
        let text = |name: HeaderName| headers.get(name).and_then(|value| value.to_str().ok());
        let has = |name: HeaderName| headers.contains_key(name);
        let accept = text(ACCEPT).unwrap_or_default();
        let accepts = |first| accept.starts_with(first);
        match text(name!("sec-fetch-mode")) {
            _ if is_grpc(headers) => Self::Grpc,
            _ if text(name!("hx-request")) == Some("true") => Self::Htmx,
            Some("navigate") => Self::Page,
            _ if has(name!("x-inertia")) => Self::Inertia,
            _ if has(name!("turbo-frame")) => Self::Frame,
            _ if has(name!("x-up-version")) || accepts("text/vnd.turbo-stream.html") => Self::Page,
            // `Turbo.fetch` puts the id on an application's own calls too.
            _ if accepts("text/html") && has(name!("x-turbo-request-id")) => Self::Page,
            // Browsers send Fetch Metadata only to secure origins. A page load that a service worker
            // repeats with options of its own has become `same-origin`.
            None | Some("same-origin")
                if accepts("text/html")
                    && !has(name!("x-requested-with"))
                    && !has(AUTHORIZATION) =>
            {
                Self::Page
            }
            _ => Self::Program,
        }
    }
}

fn is_grpc(headers: &HeaderMap) -> bool {
    headers.get(CONTENT_TYPE).is_some_and(|value| value.as_bytes().starts_with(b"application/grpc"))
}
