use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use pin_project_lite::pin_project;
use session_policy_core::BoxError;

use crate::request::InFlight;

pin_project! {
    /// The future of [`SessionPolicyService`](super::SessionPolicyService). It can be dropped at any
    /// point: data that was not committed is discarded, and a login whose token was not sent is undone.
    pub struct ResponseFuture<F, E> {
        // Not an enum, into which the handler's large future would be copied once more.
        #[pin]
        handler: Option<F>,
        in_flight: Option<InFlight>,
        // What is left to do once there is no handler to wait for.
        rest: Option<BoxFuture<'static, Result<Response, E>>>,
    }
}

impl<F, E> ResponseFuture<F, E> {
    #[inline(always)]
    pub(super) fn running(handler: F, in_flight: InFlight) -> Self {
        Self { handler: Some(handler), in_flight: Some(in_flight), rest: None }
    }

    pub(super) fn boxed(rest: impl Future<Output = Result<Response, E>> + Send + 'static) -> Self {
        Self { handler: None, in_flight: None, rest: Some(Box::pin(rest)) }
    }
}

impl<F, E, Out> Future for ResponseFuture<F, E>
where
    F: Future<Output = Result<Response<Out>, E>>,
    E: 'static,
    Out: http_body::Body<Data = Bytes> + Send + 'static,
    Out::Error: Into<BoxError>,
{
    type Output = Result<Response, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        const READY: &str = "a future is not polled after it is ready";
        let mut this = self.project();
        if let Some(handler) = this.handler.as_mut().as_pin_mut() {
            let mut response = ready!(handler.poll(cx))?.map(Body::new);
            let mut in_flight = this.in_flight.take().expect(READY);
            if in_flight.finish_now(&mut response) {
                return Poll::Ready(Ok(response));
            }
            this.handler.set(None);
            *this.rest = Some(Box::pin(in_flight.finish(response).map(Ok)));
        }
        this.rest.as_mut().expect(READY).as_mut().poll(cx)
    }
}

impl<F, E> fmt::Debug for ResponseFuture<F, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
