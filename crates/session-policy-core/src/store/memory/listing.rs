//! Listing and counting, in steps of bounded length.

use super::Shared;
use crate::clock::Timestamp;
use crate::store::{Cursor, Page, Record, Selection, StoreError};
use crate::token::SessionId;

/// The most ids that one step reads from an index.
const STEP: usize = 1000;

impl Shared {
    /// Records come in the order of their ids, and a cursor is the last id that a page covered.
    pub(super) fn list(
        &self,
        selection: Selection,
        after: Option<&Cursor>,
        size: usize,
    ) -> Result<Page, StoreError> {
        let after = after.map(|cursor| cursor.0.parse()).transpose();
        let after = after.map_err(|_| StoreError::invalid("the cursor is not from this store"))?;
        let (ids, next) = self.step(selection, after, size.clamp(1, STEP));
        let records = ids.into_iter().filter_map(|id| self.table.get(id));
        let records = records.filter(|record| record.ending.is_none() && selection.matches(record));
        Ok(Page::new(records.collect(), next.map(|id| Cursor(id.to_string()))))
    }

    pub(super) async fn count(&self, now: Timestamp, selection: Selection) -> u64 {
        let counts = |record: &Record| {
            record.header.is_session() && record.is_live(now) && selection.matches(record)
        };
        let mut count = 0;
        if selection == Selection::All {
            let mut scanned = 0;
            for first_byte in 0..=u8::MAX {
                self.table.scan(first_byte, |record| {
                    scanned += 1;
                    count += u64::from(counts(record));
                });
                if scanned >= STEP {
                    scanned = 0;
                    tokio::task::yield_now().await;
                }
            }
            return count;
        }
        let mut after = None;
        loop {
            let (ids, next) = self.step(selection, after, STEP);
            let records = ids.into_iter().filter_map(|id| self.table.get(id));
            count += records.filter(|record| counts(record)).count() as u64;
            if next.is_none() {
                return count;
            }
            after = next;
            tokio::task::yield_now().await;
        }
    }

    /// Up to `size` ids that may be selected, and the id to go on after.
    fn step(
        &self,
        selection: Selection,
        after: Option<SessionId>,
        size: usize,
    ) -> (Vec<SessionId>, Option<SessionId>) {
        let (mut ids, next) = match selection {
            Selection::All => self.open_ids(after, size),
            Selection::Key(index, key) => {
                (self.catalog.lock().candidates(index, key, after, size + 1), None)
            }
        };
        if ids.len() <= size {
            return (ids, next);
        }
        ids.truncate(size);
        let next = ids.last().copied();
        (ids, next)
    }

    /// Scans whole shards until it has more than `size` ids or has done a step's work. An index of
    /// all ids would spare the scan, but cost 30 bytes a session.
    fn open_ids(
        &self,
        after: Option<SessionId>,
        size: usize,
    ) -> (Vec<SessionId>, Option<SessionId>) {
        let (mut ids, mut scanned, mut next) = (Vec::new(), 0, None);
        let resumed = after.map(|id| id.as_bytes()[0]);
        for first_byte in resumed.unwrap_or(0)..=u8::MAX {
            self.table.scan(first_byte, |record| {
                scanned += 1;
                if record.ending.is_none() && Some(record.id) > after {
                    ids.push(record.id);
                }
            });
            let mut last = [u8::MAX; 16];
            last[0] = first_byte;
            let last = Some(SessionId::from_bytes(last));
            if first_byte < u8::MAX && last > after && (ids.len() > size || scanned >= 4 * STEP) {
                next = last;
                break;
            }
        }
        ids.sort_unstable();
        (ids, next)
    }
}
