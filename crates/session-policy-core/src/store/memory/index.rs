//! The ids under each key of one index.
//!
//! A B-tree alone would miss the processor's cache on several levels for each new session. So entries go
//! into short unsorted buckets, and only what a crowded key has no room for there goes into a tree. The
//! buckets are split and joined one at a time (linear hashing), so no write pauses for the whole index.

use std::collections::BTreeSet;
use std::ops::Bound;

use crate::token::SessionId;

/// The average length of a bucket, at most. It is at least half of that.
const LOAD: usize = 24;
/// A longer bucket would be too slow to search.
const FULL: usize = 128;
/// The room by which a bucket grows. Doubling would waste a third of the index.
const STEP: usize = 16;

/// A key, whose bits must be evenly spread, and an id.
type Entry = (u32, SessionId);

#[derive(Default)]
pub(super) struct Entries {
    buckets: Vec<Vec<Entry>>,
    in_buckets: usize,
    overflow: BTreeSet<Entry>,
}

impl Entries {
    /// The entry must not be there yet.
    pub(super) fn insert(&mut self, entry: Entry) {
        if self.in_buckets >= self.buckets.len() * LOAD {
            self.split();
        }
        let at = place(entry.0, self.buckets.len());
        let bucket = &mut self.buckets[at];
        if bucket.len() >= FULL {
            self.overflow.insert(entry);
            return;
        }
        push(bucket, entry);
        self.in_buckets += 1;
    }

    pub(super) fn remove(&mut self, entry: Entry) {
        let Some(found) = self.bucket(entry.0).iter().position(|it| *it == entry) else {
            self.overflow.remove(&entry);
            return;
        };
        let at = place(entry.0, self.buckets.len());
        self.buckets[at].swap_remove(found);
        trim(&mut self.buckets[at], STEP);
        self.in_buckets -= 1;
        if self.in_buckets <= (self.buckets.len() - 1) * LOAD / 2 {
            self.join();
        }
    }

    /// The first `count` ids under `key` that follow `after`, ascending.
    pub(super) fn under(&self, key: u32, after: Option<SessionId>, count: usize) -> Vec<SessionId> {
        let first = Bound::Included((key, SessionId::from_bytes([0; 16])));
        let start = after.map_or(first, |id| Bound::Excluded((key, id)));
        let overflow = self.overflow.range((start, Bound::Unbounded)).take_while(|it| it.0 == key);
        let in_bucket = self.bucket(key).iter().filter(|it| it.0 == key && Some(it.1) > after);
        let mut ids: Vec<_> = in_bucket.chain(overflow.take(count)).map(|it| it.1).collect();
        ids.sort();
        ids.truncate(count);
        ids
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> usize {
        self.in_buckets + self.overflow.len()
    }

    fn bucket(&self, key: u32) -> &[Entry] {
        self.buckets.get(place(key, self.buckets.len())).map_or(&[], Vec::as_slice)
    }

    /// Adds a bucket, which takes its entries from the one that stood in for it.
    fn split(&mut self) {
        let new = self.buckets.len();
        let moved = self.buckets.get_mut(stand_in(new)).map(|old| {
            let mut moved = Vec::new();
            old.extract_if(.., |it| place(it.0, new + 1) == new)
                .for_each(|it| push(&mut moved, it));
            old.shrink_to(old.len().next_multiple_of(STEP));
            moved
        });
        self.buckets.push(moved.unwrap_or_default());
    }

    fn join(&mut self) {
        let (last, at) = (self.buckets.pop().unwrap_or_default(), stand_in(self.buckets.len()));
        if let Some(bucket) = self.buckets.get_mut(at) {
            bucket.reserve_exact(last.len());
            bucket.extend(last);
        }
        let spare = self.buckets.len();
        trim(&mut self.buckets, spare);
    }
}

/// Which of so many buckets holds `key`.
fn place(key: u32, buckets: usize) -> usize {
    let at = key as usize & (buckets.next_power_of_two() - 1);
    if at < buckets { at } else { stand_in(at) }
}

/// The bucket that holds the entries of one that does not exist: its number without the highest bit.
fn stand_in(bucket: usize) -> usize {
    bucket.checked_ilog2().map_or(0, |highest| bucket ^ (1 << highest))
}

fn push(bucket: &mut Vec<Entry>, entry: Entry) {
    if bucket.len() == bucket.capacity() {
        bucket.reserve_exact(STEP);
    }
    bucket.push(entry);
}

/// Gives back unused room, once that is well over `spare`.
fn trim<T>(items: &mut Vec<T>, spare: usize) {
    if items.capacity() - items.len() > 2 * spare + STEP {
        items.shrink_to(items.len() + spare);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every third entry has one of two crowded keys.
    fn entry(number: u32) -> Entry {
        let id = SessionId::derive("test", &[&number.to_be_bytes()]);
        let own = u32::from_be_bytes(*id.as_bytes().last_chunk().unwrap());
        (if number.is_multiple_of(3) { number % 2 } else { own }, id)
    }

    #[test]
    fn it_holds_what_a_tree_would_as_it_grows_and_shrinks_to_nothing() {
        let (mut entries, mut tree) = (Entries::default(), BTreeSet::new());
        let steps = [(true, 0..3000), (false, 500..2990), (true, 3000..4000), (false, 0..4000)];
        for (present, numbers) in steps {
            for changed in numbers.map(entry) {
                if present {
                    entries.insert(changed);
                    tree.insert(changed);
                } else {
                    entries.remove(changed);
                    tree.remove(&changed);
                }
                assert_eq!(entries.under(changed.0, None, 9999).contains(&changed.1), present);
            }
            assert_eq!(entries.len(), tree.len());
            assert!(entries.buckets.iter().all(|bucket| bucket.len() < 2 * FULL));
            for key in tree.iter().map(|it| it.0).collect::<BTreeSet<_>>() {
                let mut listed: Vec<SessionId> = Vec::new();
                while let page @ [_, ..] = &entries.under(key, listed.last().copied(), 50)[..] {
                    listed.extend(page);
                }
                let wanted = tree.iter().filter(|it| it.0 == key).map(|it| it.1);
                assert_eq!(listed, Vec::from_iter(wanted));
            }
        }
        assert!(entries.buckets.is_empty() && entries.buckets.capacity() <= STEP);
    }
}
