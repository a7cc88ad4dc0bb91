//! What kind of client sent a request, and so what it can do with a refusal.

use http::{HeaderMap, HeaderValue};

use crate::transport::first_values;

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
        let names = [
            "sec-fetch-mode",
            "accept",
            "content-type",
            "hx-request",
            "x-inertia",
            "turbo-frame",
            "x-up-version",
        ];
        let [mode, accept, content_type, htmx, inertia, frame, unpoly] =
            first_values(headers, names);
        let accepts = |first: &str| text(accept).is_some_and(|accept| accept.starts_with(first));
        let has = |name: &str| headers.contains_key(name);
        match text(mode) {
            _ if content_type.is_some_and(is_grpc) => Self::Grpc,
            _ if text(htmx) == Some("true") => Self::Htmx,
            Some("navigate") => Self::Page,
            _ if inertia.is_some() => Self::Inertia,
            _ if frame.is_some() => Self::Frame,
            _ if unpoly.is_some() || accepts("text/vnd.turbo-stream.html") => Self::Page,
            // `Turbo.fetch` puts the id on an application's own calls too.
            _ if accepts("text/html") && has("x-turbo-request-id") => Self::Page,
            // Browsers send Fetch Metadata only to secure origins. A page load that a service worker
            // repeats with options of its own has become `same-origin`.
            None | Some("same-origin")
                if accepts("text/html") && !has("x-requested-with") && !has("authorization") =>
            {
                Self::Page
            }
            _ => Self::Program,
        }
    }
}

fn text(value: Option<&HeaderValue>) -> Option<&str> {
    value?.to_str().ok()
}

fn is_grpc(content_type: &HeaderValue) -> bool {
    content_type.as_bytes().starts_with(b"application/grpc")
}
