use axum::extract::{MatchedPath, NestedPath, OriginalUri};
use http::request::Parts;

/// What is known of where a request is going.
pub(super) struct Target<'a> {
    pub(super) request: &'a Parts,
    /// The route that a router has picked, if one has.
    pub(super) pattern: Option<&'a str>,
    /// As the client sent it.
    pub(super) path: &'a str,
}

impl<'a> Target<'a> {
    #[inline]
    pub(super) fn of(request: &'a Parts, original: &'a http::Uri) -> Self {
        let pattern = request.extensions.get::<MatchedPath>().map(MatchedPath::as_str);
        Self { request, pattern, path: original.path() }
    }

    /// The segments that routers outside the layer have taken off the path.
    pub(super) fn nesting(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let prefix = self.request.extensions.get::<NestedPath>().map_or("", NestedPath::as_str);
        prefix.split('/').filter(|segment| !segment.is_empty())
    }

    /// `whole`, and what is left of it inside each router that the layer is nested in.
    pub(super) fn tails(&self, whole: &'a str) -> impl Iterator<Item = &'a str> {
        let next =
            |path: &&'a str| Some(path.get(1..)?.find('/').map_or("/", |at| &path[at + 1..]));
        std::iter::successors(Some(whole), next).take(self.nesting().count() + 1)
    }
}

/// The URI as the client sent it, before a nested router took its prefix off.
#[inline]
pub(crate) fn original_uri(request: &Parts) -> &http::Uri {
    request.extensions.get::<OriginalUri>().map_or(&request.uri, |original| &original.0)
}
