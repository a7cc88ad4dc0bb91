//! One request's dealings with its session, shared by the layer, the extractors and the `Session`.

mod actions;
mod caller;
mod grants;
mod in_flight;
mod plan;
mod presented;
mod removal;
mod respond;
mod site;
mod user_data;
mod view;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use parking_lot::{MappedMutexGuard, MutexGuard};
use session_policy_core::Reason;
use session_policy_core::lifecycle::{Admitted, Context, Failure, Lifecycle};
use tower_sessions::Session;

use crate::settings::Settings;
use view::View;

pub(crate) use caller::Caller;
pub(crate) use in_flight::InFlight;
pub(crate) use plan::{Plan, RememberCookie};
pub(crate) use presented::Presented;
pub(crate) use site::{Accounts, Site, Values};
pub(crate) use view::assert_known_behaviour;

/// Three things: what was presented, the handler's view of the data, and the plan for the response.
pub(crate) struct RequestState {
    pub(crate) site: Arc<Site>,
    pub(crate) presented: Presented,
    /// Who the request is for as long as it has no plan. That is at most one session, with nothing owed.
    arrived: Caller,
    /// The handler's, until the response is made. It points back at the request, so `InFlight` takes it out.
    /// Lock it before `changing`.
    session: Mutex<Option<Session>>,
    /// Made when first needed, which for most requests is never. Hold one part at a time.
    changing: OnceLock<Mutex<(View, Plan)>>,
}

impl RequestState {
    #[inline]
    fn changing(&self) -> MutexGuard<'_, (View, Plan)> {
        let begin =
            || Mutex::new((View::of(self.opening(&self.arrived)), Plan::of(self.arrived.clone())));
        self.changing.get_or_init(begin).lock()
    }

    #[inline]
    fn view(&self) -> MappedMutexGuard<'_, View> {
        MutexGuard::map(self.changing(), |(view, _)| view)
    }

    #[inline]
    fn plan(&self) -> MappedMutexGuard<'_, Plan> {
        MutexGuard::map(self.changing(), |(_, plan)| plan)
    }

    /// Looks at who the request is now.
    #[inline(always)]
    pub(crate) fn caller<T>(&self, read: impl FnOnce(&Caller) -> T) -> T {
        let changing = self.changing.get().map(Mutex::lock);
        read(changing.as_ref().map_or(&self.arrived, |it| &it.1.caller))
    }

    pub(crate) fn lifecycle(&self) -> &Arc<Lifecycle> {
        &self.site.sessions.lifecycle
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.site.sessions.settings
    }

    pub(crate) fn context(&self) -> Context {
        self.presented.context()
    }

    /// The session that the request acts in now, or why there is none.
    pub(crate) fn current(&self) -> Result<Admitted, Failure> {
        self.caller(|it| it.current.clone())
    }

    /// The same, if somebody is logged in to it.
    pub(crate) fn user(&self) -> Result<Admitted, Failure> {
        self.caller(|it| it.user().cloned())
    }

    /// The session that the request arrived in, if finding that took no search. It may have left it since.
    #[inline]
    pub(crate) fn first_session(&self) -> Option<&Admitted> {
        self.arrived.current.as_ref().ok()
    }

    /// Whether that is a user's, and the request is sure to be in it still.
    #[inline]
    pub(crate) fn is_first_user(&self) -> bool {
        self.changing.get().is_none()
            && self.first_session().is_some_and(|it| it.subject().is_some())
    }

    /// Why the cookie's session is over, if remember-me has admitted the request in its place.
    pub(crate) fn expiry_before_resumption(&self) -> Option<Reason> {
        let caller = &self.plan().caller;
        let resumed = !self.presented.tokens.remember().is_empty() && caller.user().is_ok();
        Some(caller.dead_cookie.as_ref()?.reason.clone()).filter(|it| resumed && it.is_timeout())
    }

    /// Stops acting in a session whose data names a user who does not exist. A logout still ends it.
    pub(crate) fn disown_user_in_data(&self) {
        let Some((session, read)) = self.user().ok().zip(self.site.subject_from_data.as_ref())
        else {
            return;
        };
        if self.lifecycle().data.read(&session).is_ok_and(|data| read(&data).is_some()) {
            let caller = &mut self.plan().caller;
            caller.current = Err(Failure::Over(Reason::ACCOUNT_DISABLED));
            caller.others.push(session);
        }
    }

    /// The grace time, and how late this request may be.
    fn lateness(&self) -> (Duration, Duration) {
        let config = &self.settings().core;
        (config.rotation_grace, self.presented.late_for(config))
    }

    /// Whether a request that acts in no session may still have a live token, which a logout must end.
    fn has_unusable_token(&self, caller: &Caller) -> bool {
        let unchecked =
            self.presented.tokens.too_many || !self.presented.tokens.remember().is_empty();
        caller.current.is_err()
            && (unchecked || !caller.others.is_empty() || !caller.behind.is_empty())
    }

    /// Publishes a failure for want of the store, unless it is the one that the request began with.
    fn reported<T>(&self, result: Result<T, Failure>) -> Result<T, Failure> {
        result.inspect_err(|failure| {
            if failure.is_fault() && self.plan().caller.fault().is_ok() {
                self.plan().faulted = true;
                self.lifecycle().telemetry.report(failure, &self.context());
            }
        })
    }
}
