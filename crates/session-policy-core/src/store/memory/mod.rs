//! The store in this process's memory.
//!
//! A read or a merge locks one shard of the table. Every other write first takes the catalog's
//! lock, for one record and its victims at a time; no lock is held across an await.

mod catalog;
mod index;
mod listing;
mod sweep;
mod table;
#[cfg(test)]
mod tests;
mod watchers;
mod writer;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{
    Call, Create, Cursor, Merge, MergeOutcome, Page, Record, Selection, Store, StoreError, Swept,
    Update, Watcher, WriteOutcome, async_trait,
};
use crate::reason::Reason;
use crate::token::SessionId;
use catalog::Catalog;
use table::Table;
use watchers::Watchers;
use writer::Writer;

/// Keeps sessions in this process's memory, so they end with the process.
///
/// Clones share their sessions; separate stores share nothing, and so need no namespace. Only a
/// listing with a cursor from elsewhere can fail.
#[derive(Clone)]
pub struct MemoryStore(Arc<Shared>);

struct Shared {
    table: Table,
    catalog: Mutex<Catalog>,
    watchers: Watchers,
    anonymous_capacity: usize,
}

impl MemoryStore {
    /// An empty store with room for 100,000 anonymous sessions and any number of others.
    pub fn new() -> Self {
        Self::with_anonymous_capacity(100_000)
    }

    /// An empty store that keeps at most `capacity` anonymous sessions (at least one), counting
    /// those that have ended. Each can hold data up to the configured size.
    ///
    /// One more pushes out one that has ended, or else the one that was active longest ago, whose
    /// token is then unknown. One that a login has replaced takes no room for five minutes. Nothing
    /// else is ever pushed out.
    pub fn with_anonymous_capacity(capacity: usize) -> Self {
        Self(Arc::new(Shared {
            table: Table::new(),
            catalog: Mutex::default(),
            watchers: Watchers::default(),
            anonymous_capacity: capacity.max(1),
        }))
    }
}

impl Default for MemoryStore {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore")
            .field("records", &self.0.table.len())
            .field("anonymous_capacity", &self.0.anonymous_capacity)
            .finish()
    }
}

impl Shared {
    fn writer(&self) -> Writer<'_> {
        Writer { shared: self, catalog: self.catalog.lock() }
    }
}

#[async_trait]
impl Store for MemoryStore {
    async fn load(&self, id: SessionId) -> Result<Option<Arc<Record>>, StoreError> {
        Ok(self.0.table.get(id))
    }

    #[inline]
    fn load_now(&self, id: SessionId) -> Option<Arc<Record>> {
        self.0.table.get(id)
    }

    async fn load_many(&self, ids: &[SessionId]) -> Result<Vec<Arc<Record>>, StoreError> {
        Ok(ids.iter().filter_map(|id| self.0.table.get(*id)).collect())
    }

    async fn create(&self, call: &Call, create: &Create) -> Result<WriteOutcome, StoreError> {
        Ok(self.0.writer().create(call, create))
    }

    async fn update(&self, call: &Call, update: &Update) -> Result<WriteOutcome, StoreError> {
        Ok(self.0.writer().update(call, update))
    }

    async fn touch(&self, call: &Call, seen: &Record, gap: Duration) -> Result<bool, StoreError> {
        Ok(self.0.writer().change(seen.id, |record| record.apply_touch(call, gap)).is_some())
    }

    async fn merge(&self, _call: &Call, merge: &Merge) -> Result<MergeOutcome, StoreError> {
        let mut outcome = MergeOutcome::Gone;
        let change = self.0.table.change(merge.id, |record| {
            outcome = record.apply_merge(merge);
            outcome == MergeOutcome::Merged
        });
        if change.is_some() {
            self.0.watchers.notify(merge.id);
        }
        Ok(outcome)
    }

    async fn end(
        &self,
        call: &Call,
        ids: &[SessionId],
        reason: &Reason,
    ) -> Result<Vec<Arc<Record>>, StoreError> {
        Ok(ids.iter().filter_map(|id| self.0.writer().end(call, *id, reason)).collect())
    }

    async fn list(
        &self,
        _call: &Call,
        selection: Selection,
        after: Option<&Cursor>,
        size: usize,
    ) -> Result<Page, StoreError> {
        self.0.list(selection, after, size)
    }

    async fn count(&self, call: &Call, selection: Selection) -> Result<u64, StoreError> {
        Ok(self.0.count(call.now, selection).await)
    }

    async fn sweep(&self, call: &Call, size: usize) -> Result<Swept, StoreError> {
        Ok(self.0.sweep(call, size))
    }

    async fn ping(&self) -> Result<(), StoreError> {
        Ok(())
    }

    async fn watch(&self, watcher: Arc<dyn Watcher>) -> Result<(), StoreError> {
        let _subscription = self.0.watchers.subscribe(watcher);
        std::future::pending().await
    }
}
