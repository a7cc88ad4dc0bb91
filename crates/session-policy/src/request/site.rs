//! What a layer was told that its requests need.

use std::collections::HashMap;
use std::sync::Arc;

use http::request::Parts;
use serde_json::Value;
use session_policy_core::{BoxError, SessionDecision, Subject};

use crate::refusal::Refusals;
use crate::sessions::Sessions;
use crate::transport::Cookies;

pub(crate) type Values = HashMap<String, Value>;
pub(super) type SubjectFn = dyn Fn(&Values) -> Option<Subject> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Site {
    pub(crate) sessions: Sessions,
    pub(crate) cookies: Cookies,
    pub(crate) refusals: Arc<Refusals>,
    pub(crate) subject_from_data: Option<Arc<SubjectFn>>,
    pub(crate) accounts: Option<Arc<dyn Accounts>>,
}

impl Site {
    pub(crate) fn new(sessions: Sessions) -> Self {
        let refusals =
            Refusals { settings: sessions.settings.clone(), amend: None, has_resolver: false };
        Self {
            cookies: Cookies::new(&sessions.settings),
            refusals: Arc::new(refusals),
            sessions,
            subject_from_data: None,
            accounts: None,
        }
    }
}

/// The library that keeps the user in session data, and has its own view of whether that login holds.
#[async_trait::async_trait]
pub(crate) trait Accounts: Send + Sync + 'static {
    /// Asks the library about a session's data, before it has seen the request.
    async fn check(&self, data: &Values) -> Result<SessionDecision, BoxError>;

    /// Whether the library has seen the request, and found no user.
    fn found_nobody(&self, request: &Parts) -> bool;
}
