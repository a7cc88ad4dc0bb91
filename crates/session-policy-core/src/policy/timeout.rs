use std::time::Duration;

use super::{SessionDecision, SessionMetadata, SessionPolicy};
use crate::clock::Timestamp;
use crate::reason::Reason;
use crate::record::Lifetime;
use crate::subject::Subject;

/// Ends a session with `idle-timeout` or `absolute-timeout`, whichever passed first.
///
/// One with the configured timeouts is in force unless it is dropped explicitly. It gives new sessions
/// its timeouts, and judges each session by the timeouts in its [metadata](SessionMetadata).
#[derive(Clone, Copy, Debug)]
pub struct TimeoutSessionPolicy {
    lifetime: Lifetime,
}

impl TimeoutSessionPolicy {
    /// A policy that allows sessions at most these timeouts.
    pub fn new(idle: Duration, absolute: Duration) -> Self {
        Self { lifetime: Lifetime::new(idle, absolute) }
    }

    fn judge(session: &SessionMetadata<'_>) -> SessionDecision {
        let end = |from: Timestamp, timeout: Option<Duration>| {
            timeout.map_or(Timestamp::NEVER, |timeout| from.plus(timeout))
        };
        let idle = end(session.last_activity, session.idle_timeout);
        let absolute = end(session.created_at, session.absolute_timeout);
        if session.now < idle.min(absolute) {
            SessionDecision::Continue
        } else if idle < absolute {
            SessionDecision::Invalidate(Reason::IDLE_TIMEOUT)
        } else {
            SessionDecision::Invalidate(Reason::ABSOLUTE_TIMEOUT)
        }
    }
}

impl SessionPolicy for TimeoutSessionPolicy {
    /// Where the metadata has neither timeout, this policy's own apply.
    fn evaluate(&self, session: &SessionMetadata<'_>) -> SessionDecision {
        match (session.idle_timeout, session.absolute_timeout) {
            (None, None) => Self::judge(&session.with_lifetime(self.lifetime)),
            _ => Self::judge(session),
        }
    }

    fn lifetime(&self, _subject: Option<&Subject>) -> Lifetime {
        self.lifetime
    }
}
