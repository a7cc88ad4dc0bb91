//! What a store keeps.

mod claims;
mod data;
mod device_key;
mod grants;
mod header;
mod index;
mod key_id;
mod lifetime;
mod parts;
mod sparse;

use std::time::Duration;

use crate::clock::Timestamp;
use crate::reason::Reason;
use crate::token::SessionId;

pub use data::{Changes, Data};
pub(crate) use device_key::DeviceKey;
pub use device_key::Endpoint;
pub(crate) use grants::{Actor, Lease, TokenTerms};
pub use header::{Header, Kind};
pub use index::{Index, IndexKey};
pub(crate) use key_id::KeyId;
pub(crate) use lifetime::StoredLifetime;
pub use lifetime::{Lifetime, Term};
pub use parts::Expiry;
pub(crate) use parts::{
    Extras, Fingerprint, Handover, Holder, Next, Provider, Raised, Repeat, Retired, Retirement,
};

/// One stored session, or one of the few other things that are stored like a session: a remember-me
/// credential, or the note of a bulk revocation.
///
/// A store must give back every field as it was written. The `apply_*` methods define what each
/// write does; a store that changes records on its server must do the same there.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
// What every request reads comes first, next to the reference count: each further cache line is a miss.
#[repr(C)]
pub struct Record {
    /// The key.
    pub id: SessionId,
    /// The last activity that was written. It only moves forward.
    pub last_seen: Timestamp,
    /// Set once, when the record becomes a tombstone.
    pub ending: Option<Box<Ending>>,
    /// Everything that only [`Store::update`](crate::store::Store::update) changes.
    pub header: Header,
    /// [`Term::expires_at`] for `last_seen`, stored so that it is known for an unreadable header too.
    pub expires_at: Timestamp,
    /// Counts updates.
    pub revision: u32,
    /// Counts writes of data.
    pub data_revision: u32,
    /// The application's data. Empty once the record has ended.
    pub data: Data,
}

/// How a record ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ending {
    /// The reason that the call gave. [`Record::end_reason`] is the one to show.
    pub reason: Reason,
    /// The time of the call.
    pub at: Timestamp,
    /// The call's [`nonce`](crate::store::Call::nonce).
    pub nonce: i64,
    /// When a login last replaced the record. The only part of a tombstone that can change.
    pub replaced_at: Option<Timestamp>,
}

impl Ending {
    /// An ending that no login has replaced.
    pub fn new(reason: Reason, at: Timestamp, nonce: i64) -> Self {
        Self { reason, at, nonce, replaced_at: None }
    }
}

impl Record {
    /// A record with no data and both revisions at zero.
    pub fn new(id: SessionId, header: Header, last_seen: Timestamp) -> Self {
        Self {
            id,
            expires_at: header.term().expires_at(last_seen),
            header,
            revision: 0,
            data: Data::default(),
            data_revision: 0,
            last_seen,
            ending: None,
        }
    }

    /// Whether the record has neither ended nor expired.
    pub fn is_live(&self, now: Timestamp) -> bool {
        self.ending.is_none() && now < self.expires_at
    }

    /// Why the record ended. If it had already expired by then, that is the timeout that passed.
    pub fn end_reason(&self) -> Option<Reason> {
        let ending = self.ending.as_ref()?;
        Some(if ending.at < self.expires_at {
            ending.reason.clone()
        } else {
            self.timeout_reason()
        })
    }

    pub(crate) fn timeout_reason(&self) -> Reason {
        self.header.term().timeout_reason(self.expires_at)
    }

    /// When the store may forget the record, and before which it must not.
    pub fn purge_at(&self, retention: Duration) -> Timestamp {
        let over = self.ending.as_ref().map_or(self.expires_at, |ending| ending.at);
        over.plus(retention).max(self.header.term().hold_until)
    }
}
