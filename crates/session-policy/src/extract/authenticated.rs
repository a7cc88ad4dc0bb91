use std::fmt;
use std::pin::pin;
use std::sync::Arc;

use axum::extract::{FromRequestParts, OptionalFromRequestParts};
use futures_util::future::select;
use http::request::Parts;
use serde::de::DeserializeOwned;
use session_policy_core::lifecycle::{Actor, Admitted, Context, Failure};
use session_policy_core::{
    Assurance, Claims, Reason, Scope, SessionId, SessionInfo, Subject, Transport,
};

use super::{reject, state_of};
use crate::error::Error;
use crate::request::RequestState;
use crate::sessions::Revocation;

/// Proof that the request has a logged-in session.
///
/// As an extractor it refuses any other request as the layer would. `Option<Authenticated>` gives `None`
/// instead, but still answers 503 when the store cannot say.
#[derive(Clone)]
pub struct Authenticated {
    pub(super) state: Arc<RequestState>,
    /// `None` stands for the session that the request arrived in, which the state keeps.
    later: Option<Box<Admitted>>,
}

impl Authenticated {
    #[inline(always)]
    pub(crate) fn of(state: &Arc<RequestState>) -> Result<Self, Failure> {
        let later = if state.is_first_user() { None } else { Some(Box::new(state.user()?)) };
        Ok(Self { later, state: state.clone() })
    }

    #[inline]
    pub(super) fn admitted(&self) -> &Admitted {
        self.later.as_deref().or(self.state.first_session()).expect("it was made from one of these")
    }

    /// The same, with `None` if it is known that nobody is logged in.
    pub(crate) fn if_any(state: &Arc<RequestState>) -> Result<Option<Self>, Failure> {
        Self::of(state)
            .map(Some)
            .or_else(|failure| if failure.is_fault() { Err(failure) } else { Ok(None) })
    }

    /// Who is logged in.
    pub fn subject(&self) -> &Subject {
        self.admitted().subject().expect("only a session with a subject is authenticated")
    }

    /// The claims of the login.
    pub fn claims(&self) -> &Claims {
        self.admitted().record().header.claims()
    }

    /// One claim's value, or `None` if the login has no such claim.
    ///
    /// # Errors
    /// `misconfigured` if the value is not a `T`.
    pub fn claim<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Error> {
        Ok(self.claims().get(name)?)
    }

    /// The session's id. It grants nothing, and can be shown and logged.
    pub fn session_id(&self) -> SessionId {
        self.admitted().id()
    }

    /// The session's assurance level now.
    pub fn assurance(&self) -> Assurance {
        self.session().assurance()
    }

    /// The session's clocks, device and so on.
    pub fn session(&self) -> SessionInfo {
        let lifecycle = self.state.lifecycle();
        lifecycle
            .policies
            .info(self.admitted().record().clone(), lifecycle.now())
            .seen_from(self.session_id())
    }

    /// The device list: the subject's live sessions and [dormant](SessionInfo::is_dormant) devices, the most
    /// recently active first, with this one marked.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn sessions(&self) -> Result<Vec<SessionInfo>, Error> {
        let sessions = &self.state.site.sessions;
        let all = sessions
            .list(&sessions.settings.subject_ids().scope(self.subject()).with_dormant())
            .await?;
        Ok(all
            .into_iter()
            .filter(|it| it.transport() != Transport::ApiToken)
            .map(|session| session.seen_from(self.session_id()))
            .collect())
    }

    /// As [`Sessions::revoke`](crate::Sessions::revoke), with this subject as the actor and this request's
    /// id in the events. It does not check that the subject may do so.
    ///
    /// Where [ids overlap](crate::SubjectIds::PerTenant), a scope with a user id and no tenant means the
    /// user in the caller's tenant. From a caller in no tenant, another's id means that id in every tenant.
    pub fn revoke(&self, scope: Scope, reason: impl Into<Reason>) -> Revocation {
        let actor = Some(Actor::User(self.actor().unwrap_or(self.subject()).clone().into()));
        Revocation::new(
            self.state.site.sessions.clone(),
            scope.as_meant_by(self.subject(), self.state.settings().subject_ids()),
            reason.into(),
            Context { actor, ..self.state.context() },
        )
    }

    /// Ends the subject's other sessions. Unless the reason is `logout-all-devices`, it ends the API tokens too.
    pub fn revoke_others(&self, reason: impl Into<Reason>) -> Revocation {
        self.revoke(Scope::subject(self.subject()).except(self.session_id()), reason)
    }

    /// Resolves, with the reason, when the session ends on any instance: to close a WebSocket or an event
    /// stream. Waiting is no activity.
    ///
    /// It survives periodic rotation. When a step-up or the like cuts off the request's token it gives
    /// `session-rotated`, and the client should connect again. If the store is away when the session was
    /// due to expire, it gives `store-unavailable`.
    pub fn ended(&self) -> impl Future<Output = Reason> + Send + use<> {
        let (lifecycle, admitted) = (self.state.lifecycle().clone(), self.admitted().clone());
        let actors = self.state.session_behind(&admitted);
        async move {
            let ended = pin!(lifecycle.waiting.ended(&admitted));
            let Some(actors) = actors else { return ended.await };
            // Whoever ends the actor's session may not get as far as the impersonation.
            select(ended, pin!(lifecycle.waiting.ended(&actors))).await.factor_first().0
        }
    }
}

impl<S: Sync> FromRequestParts<S> for Authenticated {
    type Rejection = Error;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Error> {
        let state = state_of(request)?;
        Self::of(state).map_err(|failure| reject(state, request, failure))
    }
}

impl<S: Sync> OptionalFromRequestParts<S> for Authenticated {
    type Rejection = Error;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Option<Self>, Error> {
        let state = state_of(request)?;
        Self::if_any(state).map_err(|failure| reject(state, request, failure))
    }
}

impl fmt::Debug for Authenticated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authenticated")
            .field("subject", self.subject())
            .field("session_id", &self.session_id())
            .finish()
    }
}
