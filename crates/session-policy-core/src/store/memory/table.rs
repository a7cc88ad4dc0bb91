//! The records by id: all that a read touches.

use std::borrow::Borrow;
use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use parking_lot::{RwLock, RwLockUpgradableReadGuard};

use crate::prehashed::Prehashed;
use crate::store::Record;
use crate::token::SessionId;

/// Records in one shard for each first byte of an id. A shard thus has about 4,000 of a million
/// records, so growing, shrinking or scanning one is brief.
pub(super) struct Table([Shard; 256]);

/// Aligned to a pair of cache lines, which processors fetch together. Stored ids are random or digests: a
/// client chooses only the ids that are looked up, and those crowd no bucket.
#[derive(Default)]
#[repr(align(128))]
struct Shard(RwLock<HashSet<ById, Prehashed>>);

/// A record before and after a write.
pub(super) struct Change {
    pub(super) old: Arc<Record>,
    pub(super) new: Arc<Record>,
}

impl Table {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|_| Shard::default()))
    }

    #[inline]
    fn shard(&self, id: SessionId) -> &Shard {
        &self.0[usize::from(id.as_bytes()[0])]
    }

    #[inline]
    pub(super) fn get(&self, id: SessionId) -> Option<Arc<Record>> {
        self.shard(id).0.read().get(&id).map(|entry| Arc::clone(&entry.0))
    }

    pub(super) fn insert(&self, record: Arc<Record>) {
        self.shard(record.id).0.write().insert(ById(record));
    }

    pub(super) fn remove(&self, id: SessionId) -> Option<Arc<Record>> {
        let mut records = self.shard(id).0.write();
        let removed = records.take(&id)?;
        let left = records.len();
        if left <= records.capacity() / 8 {
            records.shrink_to(left * 2);
        }
        Some(removed.0)
    }

    /// Atomically puts an edited copy in a record's place, if `edit` returns true. Readers wait only
    /// for the swap.
    pub(super) fn change(
        &self,
        id: SessionId,
        edit: impl FnOnce(&mut Record) -> bool,
    ) -> Option<Change> {
        let records = self.shard(id).0.upgradable_read();
        let mut record = Record::clone(&records.get(&id)?.0);
        let new = edit(&mut record).then(|| Arc::new(record))?;
        let old = RwLockUpgradableReadGuard::upgrade(records).replace(ById(Arc::clone(&new)))?;
        Some(Change { old: old.0, new })
    }

    /// Visits the records whose ids begin with `first_byte`, in no order.
    pub(super) fn scan(&self, first_byte: u8, mut visit: impl FnMut(&Record)) {
        self.0[usize::from(first_byte)].0.read().iter().for_each(|entry| visit(&entry.0));
    }

    pub(super) fn len(&self) -> usize {
        self.0.iter().map(|shard| shard.0.read().len()).sum()
    }

    #[cfg(test)]
    pub(super) fn capacity(&self) -> usize {
        self.0.iter().map(|shard| shard.0.read().capacity()).sum()
    }
}

/// A record as its own key, which makes a slot 8 bytes instead of 24.
struct ById(Arc<Record>);

impl Borrow<SessionId> for ById {
    fn borrow(&self) -> &SessionId {
        &self.0.id
    }
}

impl Hash for ById {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.id.hash(state);
    }
}

impl PartialEq for ById {
    fn eq(&self, other: &Self) -> bool {
        self.0.id == other.0.id
    }
}

impl Eq for ById {}
