//! The layer's side of a request: before the handler, and after it.

use std::sync::{Arc, OnceLock};

use axum::response::Response;
use http::header::CACHE_CONTROL;
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use parking_lot::Mutex;
use session_policy_core::lifecycle::{Edit, Failure};
use tower_sessions::Session;

use super::RequestState;
use super::caller::Caller;
use super::plan::{Plan, SessionCookie};
use super::presented::Presented;
use super::site::Site;
use super::view::{View, hint_at_version_mismatch};
use crate::refusal::{Audience, Refusal};
use crate::routes::Route;
use crate::settings::Creation;
use crate::transport::invites_shared_caching;

/// A request that is under way. Dropping it undoes any login whose token has not been sent.
pub(crate) struct InFlight {
    state: Arc<RequestState>,
    /// Nothing is left to undo, or to take out of the state.
    closed: bool,
}

impl InFlight {
    /// The state is large, so it is made where it stays, and filled in there.
    pub(crate) fn begin(site: &Arc<Site>) -> Self {
        let state = Arc::new_cyclic(|_| RequestState {
            site: site.clone(),
            presented: Presented::default(),
            arrived: const { Caller::nobody() },
            session: Mutex::new(None),
            changing: OnceLock::new(),
        });
        Self { state, closed: false }
    }

    /// What the layer fills in before it [attaches](Self::attach) the state.
    #[inline]
    pub(crate) fn blanks(&mut self) -> (&mut Presented, &mut Caller) {
        let state = Arc::get_mut(&mut self.state).expect("nothing else holds the state yet");
        (&mut state.presented, &mut state.arrived)
    }

    /// Takes in what a search has made of the request, in place of the blank caller.
    pub(crate) fn follow(&mut self, plan: Plan) {
        let view = View::of(self.state.opening(&plan.caller));
        self.state.changing.get_or_init(|| Mutex::new((view, plan)));
    }

    pub(crate) fn state(&self) -> &RequestState {
        &self.state
    }

    /// Gives the request its `Session`, and what the extractors need.
    pub(crate) fn attach(&self, request: &mut Parts) {
        request.extensions.insert(self.state.new_view());
        request.extensions.insert(self.state.clone());
    }

    /// Answers a request that may not reach its handler.
    pub(crate) async fn refuse(self, failure: Failure, request: &Parts) -> Response {
        let (state, refusal) = (&self.state, Refusal::from(failure));
        // An outage says nothing of the cookies, and another site may not change them.
        let keeps_cookies = refusal.failure.is_fault() || refusal.status() == StatusCode::FORBIDDEN;
        let mut response = refusal.respond(Some(&Audience::of(&state.site.refusals, request)));
        if !keeps_cookies {
            state.plan().remove_dead_cookie();
            // The refusal stands whether or not the cookies can be seen to.
            let _ = state.deliver(response.headers_mut(), false).await;
        }
        response
    }

    /// Completes a response if there is nothing to commit and no cookie to set, and says whether it did.
    pub(crate) fn finish_now(&mut self, response: &mut Response) -> bool {
        let (state, presented) = (&self.state, &self.state.presented);
        let (leftovers, logged_in) = {
            let mut session = state.session.lock();
            let mut changing = state.changing.get().map(Mutex::lock);
            let caller = changing.as_ref().map_or(&state.arrived, |it| &it.1.caller);
            let no_new_token = match &caller.current {
                Ok(session) => !state.lifecycle().rotation.is_due(session, presented.started),
                Err(_) => state.settings().creation != Creation::Always,
            };
            let logged_in = presented.no_store && caller.user().is_ok();
            let settled = no_new_token
                && !session.as_ref().is_some_and(Session::is_modified)
                && changing
                    .as_deref()
                    .is_none_or(|(view, plan)| plan.is_empty() && view.failed_access.is_none());
            (
                settled.then(|| leftovers(&mut session, changing.as_mut().map(|it| &mut it.1))),
                logged_in,
            )
        };
        self.closed = leftovers.is_some();
        if logged_in {
            response
                .headers_mut()
                .entry(CACHE_CONTROL)
                .or_insert(HeaderValue::from_static("no-store"));
        }
        if response.status() == StatusCode::INTERNAL_SERVER_ERROR {
            hint_at_version_mismatch(response);
        }
        if self.closed && !response.status().is_success() {
            Refusal::amend_late(&state.site.refusals, presented.page_load, response);
        }
        self.closed
    }

    /// Completes a response that [`InFlight::finish_now`] could not: commits what the handler changed, and
    /// only then sets the headers.
    pub(crate) async fn finish(self, mut response: Response) -> Response {
        let state = &self.state;
        let failed = response.status().is_server_error();
        let committed = self.commit(failed, invites_shared_caching(response.headers())).await;
        let logout = state.plan().failed_logout.take().map(|failure| *failure);
        let access = state.view().failed_access.take().map(|failure| *failure);
        let explained = access.filter(|_| response.status() == StatusCode::INTERNAL_SERVER_ERROR);

        match logout.or(committed.err()).or(explained) {
            Some(failure) if failure.is_fault() => return Box::pin(self.fail(failure)).await,
            Some(failure) => response = Refusal::from(failure).respond(None),
            None => {}
        }
        let aborted = response.status().is_server_error();
        Refusal::amend_late(&state.site.refusals, state.presented.page_load, &mut response);
        match state.deliver(response.headers_mut(), aborted).await {
            Ok(()) => response,
            Err(failure) => Box::pin(self.fail(failure)).await,
        }
    }

    /// The response that takes the place of the handler's.
    async fn fail(&self, failure: Failure) -> Response {
        let (state, mut response) = (&self.state, Refusal::from(failure).respond(None));
        Refusal::amend_late(&state.site.refusals, state.presented.page_load, &mut response);
        state.deliver_despite_failure(response.headers_mut()).await;
        response
    }

    async fn commit(&self, handler_failed: bool, cacheable: bool) -> Result<(), Failure> {
        let (state, presented) = (&self.state, &self.state.presented);
        if state.plan().failed_logout.is_some() {
            return Ok(());
        }
        // After a server error the data is discarded, but a logout or a rotation still counts.
        if handler_failed {
            state.discard_view().await?
        } else {
            state.commit_view().await?
        }
        state.reported(state.finish_resumption().await)?;
        if let Ok(session) = state.current() {
            state.lifecycle().policies.note_cut_expiry(&session.record().header);
        }
        let wanted = state.settings().creation == Creation::Always
            && !(handler_failed
                || cacheable
                || presented.preflight
                || presented.route.is(Route::PASSIVE)
                || presented.route.is(Route::GATEWAY));
        let lacking = {
            let plan = state.plan();
            plan.caller.live().next().is_none()
                && plan.caller.fault().is_ok()
                && matches!(plan.session_cookie, SessionCookie::Keep)
        };
        if wanted && lacking {
            state.reported(Box::pin(state.open_anonymous(&Edit::default())).await)?;
        }
        Ok(())
    }

    fn close(&self) {
        let _leftovers = {
            let mut session = self.state.session.lock();
            let mut changing = self.state.changing.get().map(Mutex::lock);
            leftovers(&mut session, changing.as_mut().map(|it| &mut it.1))
        };
    }
}

impl Drop for InFlight {
    #[inline]
    fn drop(&mut self) {
        if !self.closed {
            self.close();
        }
    }
}

/// What must not outlive the response. Drop it after the locks: the session may hold the last other reference.
#[inline]
fn leftovers(session: &mut Option<Session>, plan: Option<&mut Plan>) -> impl Sized + use<> {
    (session.take(), plan.map(|it| std::mem::take(&mut it.receipts)))
}
