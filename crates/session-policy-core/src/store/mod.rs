//! The store contract. A store keeps records and changes them atomically; it decides no policy.
//!
//! The `session-policy-conformance` crate tests an implementation against everything said here.

mod apply;
#[doc(hidden)]
pub mod batch;
mod calls;
mod error;
#[doc(hidden)]
pub mod fixture;
mod limit;
#[doc(hidden)]
pub mod loader;
mod memory;

use std::sync::Arc;
use std::time::Duration;

use crate::reason::Reason;
use crate::token::SessionId;

pub use async_trait::async_trait;

pub use crate::record::{Changes, Data, Ending, Header, Index, IndexKey, Record, Term};
pub use calls::{
    Call, Create, Cursor, Diagnosis, Merge, MergeOutcome, Page, Selection, StoreOptions, Swept,
    Update, WriteOutcome,
};
pub use error::StoreError;
pub use limit::{Eviction, Limit};
pub use memory::MemoryStore;

/// Keeps records.
///
/// These hold for every method:
///
/// - A write that has returned is seen by every later read, on every instance.
/// - A tombstone never becomes live again, and only `create` inserts.
/// - Time is [`Call::now`], never the store's own clock.
/// - The caller sets a deadline and may drop the future at any point. A dropped or failed call may or
///   may not have taken effect, and must not block later ones.
/// - A record that cannot be decoded is returned with a [`Header::damaged`]. It can be ended and
///   swept like any other, and its stored header is left as it is.
/// - A record stays until its [`purge_at`](Record::purge_at), and is then reclaimed.
#[async_trait]
pub trait Store: Send + Sync + 'static {
    /// Reads a record, live or not. The read must start after this call does.
    async fn load(&self, id: SessionId) -> Result<Option<Arc<Record>>, StoreError>;

    /// The same as `load`, for a store that can answer without waiting. `None` means "ask `load`".
    fn load_now(&self, _id: SessionId) -> Option<Arc<Record>> {
        None
    }

    /// Reads up to 1,000 records, in any order, leaving out those that do not exist.
    async fn load_many(&self, ids: &[SessionId]) -> Result<Vec<Arc<Record>>, StoreError> {
        let loads = futures_util::future::try_join_all(ids.iter().map(|id| self.load(*id))).await?;
        Ok(loads.into_iter().flatten().collect())
    }

    /// Inserts a record, ends the victims of its [`Limit`], and
    /// [replaces](Record::apply_replace) its predecessor.
    ///
    /// If a record with that id exists, even a tombstone, the outcome is `Conflict`; if the limit
    /// refuses, `Full`. Nothing changes in either case. Parallel calls must never leave more live
    /// sessions than the limit allows, nor none.
    async fn create(&self, call: &Call, create: &Create) -> Result<WriteOutcome, StoreError>;

    /// Compares and swaps as [`Record::apply_update`] does, and moves the record to its new index
    /// keys. A missing record is a `Conflict`. A limit works as in `create`.
    async fn update(&self, call: &Call, update: &Update) -> Result<WriteOutcome, StoreError>;

    /// Notes activity as [`Record::apply_touch`] does, on the stored record, of which `seen` is an
    /// earlier copy. Writes no data, and does nothing if the record is missing.
    ///
    /// Returns whether it did. It may only say so if `last_seen` is now the call's time or later.
    async fn touch(&self, call: &Call, seen: &Record, gap: Duration) -> Result<bool, StoreError>;

    /// Changes data keys as [`Record::apply_merge`] does. A missing record is `Gone`.
    async fn merge(&self, call: &Call, merge: &Merge) -> Result<MergeOutcome, StoreError>;

    /// Ends up to 1,000 records as [`Record::apply_end`] does, each one atomically, whatever other
    /// writes compete. Returns the tombstone of each one that exists, whoever ended it.
    async fn end(
        &self,
        call: &Call,
        ids: &[SessionId],
        reason: &Reason,
    ) -> Result<Vec<Arc<Record>>, StoreError>;

    /// Reads about `size` of the selected records that have not ended, expired ones and those that
    /// are not sessions included. Their data may be left out.
    ///
    /// Following the cursors yields, at least once, each record that was selected all along, also
    /// while other records are being ended. A page can be empty and still have a cursor.
    async fn list(
        &self,
        call: &Call,
        selection: Selection,
        after: Option<&Cursor>,
        size: usize,
    ) -> Result<Page, StoreError>;

    /// Counts the selected live [sessions](Header::is_session). Exact unless a write is under way or
    /// was abandoned, or a record is damaged.
    async fn count(&self, call: &Call, selection: Selection) -> Result<u64, StoreError>;

    /// Does about `size` records' worth of clean-up: ends expired records (with any reason), and
    /// forgets those past their [`purge_at`](Record::purge_at) that an earlier call has ended.
    async fn sweep(&self, call: &Call, size: usize) -> Result<Swept, StoreError>;

    /// Succeeds if the store is ready to serve.
    async fn ping(&self) -> Result<(), StoreError>;

    /// Reports on the server's set-up. A check that the server forbids is not an error.
    async fn diagnose(&self, _call: &Call) -> Result<Diagnosis, StoreError> {
        Ok(Diagnosis::default())
    }

    /// Tells `watcher` of every record that any instance ends, updates or merges into.
    ///
    /// Runs until it is dropped, or fails within about two seconds of the moment from which a notice
    /// could be lost. A store without such a channel returns `Ok` at once, and is polled instead.
    async fn watch(&self, _watcher: Arc<dyn Watcher>) -> Result<(), StoreError> {
        Ok(())
    }
}

/// Receives the notices of [`Store::watch`]. Its methods return at once.
pub trait Watcher: Send + Sync + 'static {
    /// From now on no change is missed until `watch` returns.
    fn ready(&self);

    /// A record has changed, and a read now sees the change.
    fn changed(&self, id: SessionId);
}
