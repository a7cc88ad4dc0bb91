use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::clock::Timestamp;
use crate::clock::millis;
use crate::reason::Reason;

const ENDLESS: i64 = Timestamp::NEVER.as_millis();

/// A session's two timeouts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lifetime {
    idle: i64,
    absolute: i64,
}

/// A lifetime's stored form, which is not for applications to rely on.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Lifetime")]
pub(super) struct Millis {
    idle: i64,
    absolute: i64,
}

/// A lifetime in that form.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct StoredLifetime(#[serde(with = "Millis")] pub(crate) Lifetime);

impl Lifetime {
    /// No timeouts.
    pub const UNLIMITED: Self = Self { idle: ENDLESS, absolute: ENDLESS };

    /// A session ends `idle` after its last activity or `absolute` after its login.
    pub fn new(idle: Duration, absolute: Duration) -> Self {
        Self { idle: millis(idle).min(ENDLESS), absolute: millis(absolute).min(ENDLESS) }
    }

    /// The idle timeout, if there is one.
    #[inline]
    pub fn idle(&self) -> Option<Duration> {
        finite(self.idle)
    }

    /// The absolute timeout, if there is one.
    #[inline]
    pub fn absolute(&self) -> Option<Duration> {
        finite(self.absolute)
    }

    /// When the absolute timeout passes.
    #[inline]
    pub(super) fn deadline(&self, start: Timestamp) -> Timestamp {
        Timestamp::from_millis(start.as_millis().saturating_add(self.absolute.max(0)))
    }

    /// The shorter of each timeout.
    #[must_use]
    #[inline]
    pub fn min(self, other: Self) -> Self {
        Self { idle: self.idle.min(other.idle), absolute: self.absolute.min(other.absolute) }
    }
}

#[inline]
fn finite(millis: i64) -> Option<Duration> {
    (millis < ENDLESS).then(|| Duration::from_millis(u64::try_from(millis).unwrap_or(0)))
}

/// What a store needs to work out on its server when a record expires and when it may be forgotten.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Term {
    /// The idle timeout, if there is one.
    pub idle: Option<Duration>,
    /// The moment that no activity postpones.
    pub deadline: Timestamp,
    /// The record must be remembered until then, even after it has ended. No update changes this.
    pub hold_until: Timestamp,
}

impl Term {
    /// The earlier of the deadline and the end of the idle time after `last_seen`.
    #[inline]
    pub fn expires_at(&self, last_seen: Timestamp) -> Timestamp {
        self.idle.map_or(self.deadline, |idle| last_seen.plus(idle).min(self.deadline))
    }

    /// Which timeout it is that passes at `expires_at`.
    pub(crate) fn timeout_reason(&self, expires_at: Timestamp) -> Reason {
        if expires_at < self.deadline { Reason::IDLE_TIMEOUT } else { Reason::ABSOLUTE_TIMEOUT }
    }
}
