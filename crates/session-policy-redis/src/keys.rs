//! The names of keys and channels, and how long keys live. The names are part of the stored format.
//!
//! No name has a hash tag, so a cluster can put each key anywhere.

use std::fmt::{self, Display, Write};
use std::time::Duration;

use session_policy_core::store::{Call, Index, Selection};
use session_policy_core::{SessionId, Timestamp};

/// Keys outlive their purpose by this much, for an instance whose clock is behind the writer's.
pub(crate) const CLOCK_MARGIN: Duration = Duration::from_secs(3);

pub(crate) struct Keys {
    namespace: String,
    channel: String,
}

impl Keys {
    pub(crate) fn new(namespace: &str) -> Self {
        Self { namespace: namespace.to_owned(), channel: format!("{namespace}:changed") }
    }

    pub(crate) fn namespace(&self) -> &str {
        &self.namespace
    }

    pub(crate) fn record(&self, id: SessionId) -> String {
        // `to_string` would grow it twice.
        let mut key = String::with_capacity(self.namespace.len() + 32);
        let _ = write!(key, "{}", self.record_name(id));
        key
    }

    /// The same for writing into a command.
    pub(crate) fn record_name(&self, id: SessionId) -> impl Display {
        fmt::from_fn(move |f| write!(f, "{}:r:{id}", self.namespace))
    }

    /// A key that is never written.
    pub(crate) fn absent(&self) -> String {
        format!("{}:absent", self.namespace)
    }

    pub(crate) fn channel(&self) -> &str {
        &self.channel
    }

    /// A channel for one subscription's heartbeats.
    pub(crate) fn new_heartbeat(&self) -> String {
        format!("{}:{}", self.channel, SessionId::random())
    }

    /// One of the [`shards`] sorted sets of a selection.
    pub(crate) fn set(&self, selection: Selection, shard: u8) -> String {
        let namespace = &self.namespace;
        match selection {
            Selection::All => format!("{namespace}:a:{shard}"),
            Selection::Key(Index::Tenant, key) => format!("{namespace}:t:{key}:{shard}"),
            Selection::Key(Index::Subject, key) => format!("{namespace}:s:{key}"),
            Selection::Key(Index::Device, key) => format!("{namespace}:d:{key}"),
            Selection::Key(Index::ProviderSession, key) => format!("{namespace}:p:{key}"),
            Selection::Key(Index::ProviderSubject, key) => format!("{namespace}:q:{key}"),
        }
    }

    /// The sorted set of a selection that holds the record `id`.
    pub(crate) fn set_of(&self, selection: Selection, id: SessionId) -> String {
        self.set(selection, id.as_bytes()[0] % shards(selection))
    }
}

/// Over how many sorted sets a selection is spread.
pub(crate) fn shards(selection: Selection) -> u8 {
    match selection {
        Selection::All => 64,
        Selection::Key(Index::Tenant, _) => 16,
        Selection::Key(..) => 1,
    }
}

/// The milliseconds to live of a key that is needed `until` then, or zero for ever. It is relative,
/// so the server's clock does not matter.
pub(crate) fn time_to_live(call: &Call, until: Timestamp) -> i64 {
    if until == Timestamp::NEVER { 0 } else { millis(until.since(call.now) + CLOCK_MARGIN) }
}

/// A duration in milliseconds, small enough for exact sums in Lua's doubles.
pub(crate) fn millis(duration: Duration) -> i64 {
    Timestamp::default().plus(duration).as_millis()
}
