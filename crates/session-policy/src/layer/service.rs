//! The path of a request.

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use http::Request;
use session_policy_core::BoxError;
use tower::Service;

use super::future::ResponseFuture;
use super::rules::Rules;
use super::screen::Screening;
use crate::refusal::Upload;
use crate::request::InFlight;

/// The service that [`SessionPolicyLayer`](super::SessionPolicyLayer) makes.
#[derive(Clone)]
pub struct SessionPolicyService<S> {
    pub(super) inner: S,
    pub(super) rules: Arc<Rules>,
}

impl<S, In, Out> Service<Request<In>> for SessionPolicyService<S>
where
    S: Service<Request<In>, Response = Response<Out>> + Clone + Send + 'static,
    S::Future: Send,
    S::Error: 'static,
    In: Send + 'static,
    Out: http_body::Body<Data = Bytes> + Send + 'static,
    Out::Error: Into<BoxError>,
{
    type Response = Response;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future, S::Error>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    // Inlined into Axum's wrappers, it has its large future copied more often.
    #[inline(never)]
    fn call(&mut self, request: Request<In>) -> Self::Future {
        let (mut head, mut body) = request.into_parts();
        Upload::watch(&mut head, &mut body);

        // 1. Check what needs no session (wiring, HTTPS, preflights, origin), and read the credentials.
        let mut in_flight = InFlight::begin(&self.rules.site);
        let (presented, caller) = in_flight.blanks();
        let cross_origin = match self.rules.screen(&head, presented) {
            Screening::Pass(cross_origin) => cross_origin,
            Screening::Answer(response) => {
                self.rules.routes.warn_of_near_misses(&head);
                // Whatever the inner service reserved when it became ready is given back.
                drop(self.take_ready());
                return ResponseFuture::boxed(async { Ok(*response) });
            }
            #[cfg(feature = "device-bound")]
            Screening::Device(call) => {
                drop(self.take_ready());
                let answer = call.answer(self.rules.site.clone());
                return ResponseFuture::boxed(async { Ok(answer.await) });
            }
            Screening::Preflight => {
                let answer = self.inner.call(Request::from_parts(head, body));
                return ResponseFuture::boxed(async { Ok(answer.await?.map(|_| Body::empty())) });
            }
        };

        // 2. An ordinary request whose record is at hand is admitted here, and nothing is boxed.
        if cross_origin.is_none() && self.rules.identify_at_hand(presented, caller) {
            in_flight.attach(&mut head);
            return ResponseFuture::running(
                self.inner.call(Request::from_parts(head, body)),
                in_flight,
            );
        }

        let (rules, mut inner) = (self.rules.clone(), self.take_ready());
        ResponseFuture::boxed(async move {
            // 3. Load the record, verify the secret, ask the policies, and end the session if one says so.
            rules.identify(&head, &mut in_flight).await;
            let state = in_flight.state();
            let refusal =
                state.caller(|it| rules.refusal(&head, &state.presented, cross_origin, it));

            // 4. Refuse without running the handler, or run it.
            if let Some(refusal) = refusal {
                rules.routes.warn_of_near_misses(&head);
                return Ok(Box::pin(in_flight.refuse(refusal, &head)).await);
            }
            in_flight.attach(&mut head);
            let mut response = inner.call(Request::from_parts(head, body)).await?.map(Body::new);

            // 5. Commit what changed, then set the headers.
            if in_flight.finish_now(&mut response) {
                return Ok(response);
            }
            Ok(Box::pin(in_flight.finish(response)).await)
        })
    }
}

impl<S: Clone> SessionPolicyService<S> {
    /// Takes the inner service that `poll_ready` was called on, and leaves a clone.
    fn take_ready(&mut self) -> S {
        let clone = self.inner.clone();
        std::mem::replace(&mut self.inner, clone)
    }
}

impl<S: fmt::Debug> fmt::Debug for SessionPolicyService<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SessionPolicyService").field("inner", &self.inner).finish_non_exhaustive()
    }
}
