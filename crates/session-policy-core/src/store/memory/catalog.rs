//! The ways to find records other than by id.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use super::index::Entries;
use crate::clock::Timestamp;
use crate::store::{Ending, Index, IndexKey, Record};
use crate::token::SessionId;

/// How long the tombstone of a session that a login replaced is kept at any cost in room. Without it, a
/// request still on its way would start a new session, whose cookie would overwrite the login's.
const IN_FLIGHT: Duration = Duration::from_mins(5);

/// Ids by time, earliest first.
pub(super) type Queue = BTreeSet<(Timestamp, SessionId)>;

/// Indexes and queues. Both grow and shrink in small steps, with no pause and little spare capacity.
#[derive(Default)]
pub(super) struct Catalog {
    /// For each index, the records that have not ended, under 32 bits of their key.
    indexes: [Entries; Index::ALL.len()],
    /// Keeps anyone from choosing a name whose 32 bits are those of a crowded key.
    shortener: RandomState,
    /// The records that have not ended, by expiry.
    pub(super) open: Queue,
    /// Tombstones by the time they ended, apart from those in `held`.
    pub(super) ended: Queue,
    /// Tombstones that a sweep found to be past their retention but on hold, by the hold's end.
    pub(super) held: Queue,
    pub(super) anonymous: Anonymous,
}

/// The records of visitors who have not logged in, each in one queue.
#[derive(Default)]
pub(super) struct Anonymous {
    /// Sessions by their last activity.
    open: Queue,
    /// Tombstones by the time they ended, apart from those in `replaced`.
    ended: Queue,
    /// Tombstones by the time a login replaced them.
    replaced: Queue,
}

impl Anonymous {
    /// What must go for the rest to fit `capacity`: tombstones first, and never `spared`.
    pub(super) fn surplus(
        &self,
        capacity: usize,
        now: Timestamp,
        spared: SessionId,
    ) -> Option<SessionId> {
        if self.len() <= capacity {
            return None;
        }
        let settled = self.replaced.first().filter(|entry| entry.0.plus(IN_FLIGHT) <= now);
        let idlest = self.open.iter().find(|entry| entry.1 != spared);
        let tombstone = self.ended.first().or(settled);
        tombstone.or(idlest.filter(|_| self.open.len() > capacity)).map(|entry| entry.1)
    }

    fn len(&self) -> usize {
        self.open.len() + self.ended.len() + self.replaced.len()
    }
}

impl Catalog {
    pub(super) fn add(&mut self, record: &Record) {
        self.index(record, true);
        self.queue(record, true);
    }

    pub(super) fn remove(&mut self, record: &Record) {
        self.index(record, false);
        self.queue(record, false);
    }

    pub(super) fn replace(&mut self, old: &Record, new: &Record) {
        // Keys cost a digest each, and a touch changes none.
        if old.revision != new.revision || old.ending.is_some() != new.ending.is_some() {
            self.index(old, false);
            self.index(new, true);
        }
        self.queue(old, false);
        self.queue(new, true);
    }

    /// The first `count` ids under `key`, ascending, and rarely those of another key as well.
    pub(super) fn candidates(
        &self,
        index: Index,
        key: IndexKey,
        after: Option<SessionId>,
        count: usize,
    ) -> Vec<SessionId> {
        self.indexes[index as usize].under(self.shorten(key), after, count)
    }

    #[cfg(test)]
    pub(super) fn entries(&self) -> usize {
        let queues = [self.open.len(), self.ended.len(), self.held.len(), self.anonymous.len()];
        self.indexes.iter().map(Entries::len).chain(queues).sum()
    }

    pub(super) fn shorten(&self, key: IndexKey) -> u32 {
        self.shortener.hash_one(key) as u32
    }

    fn index(&mut self, record: &Record, present: bool) {
        if record.ending.is_some() {
            return;
        }
        // All keys first: the processor can then wait for the memory of several indexes at once.
        let keys = Index::ALL.map(|index| Some(self.shorten(record.header.index_key(index)?)));
        for (entries, key) in self.indexes.iter_mut().zip(keys) {
            match key {
                Some(key) if present => entries.insert((key, record.id)),
                Some(key) => entries.remove((key, record.id)),
                None => {}
            }
        }
    }

    fn queue(&mut self, record: &Record, present: bool) {
        let id = record.id;
        match &record.ending {
            None => set(&mut self.open, (record.expires_at, id), present),
            Some(ending) => {
                set(&mut self.ended, (ending.at, id), present);
                self.held.remove(&(record.header.term().hold_until, id));
            }
        }
        if record.header.is_anonymous() {
            let Anonymous { open, ended, replaced } = &mut self.anonymous;
            let (queue, at) = match record.ending.as_deref() {
                None => (open, record.last_seen),
                Some(Ending { replaced_at: Some(at), .. }) => (replaced, *at),
                Some(ending) => (ended, ending.at),
            };
            set(queue, (at, id), present);
        }
    }
}

fn set<T: Ord>(entries: &mut BTreeSet<T>, entry: T, present: bool) {
    if present {
        entries.insert(entry);
    } else {
        entries.remove(&entry);
    }
}
