//! The opt-in cache of records.
//!
//! An invalidation does not remove an entry: it advances a counter that the entry's id maps to. An entry
//! carries the counter's value from before its read began, and counts only while that value stands. So
//! an invalidation that overtakes a read voids the entry, whenever that is inserted.
//!
//! That also voids the entries of other ids on the same counter, which would be too dear for the touch that
//! each session has every minute. Touches have counters of their own, which only reads under way heed.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use crate::clock::Timestamp;
use crate::recent::Recent;
use crate::record::Record;
use crate::store::Call;
use crate::token::SessionId;

const STRIPES: usize = 1 << 16;
const TOUCH_STRIPES: usize = 1 << 12;

pub(crate) struct RecordCache {
    entries: Recent<SessionId, (Ticket, Arc<Record>)>,
    stripes: Box<[AtomicU32]>,
    touches: Box<[AtomicU32]>,
    /// Advances whenever the push channel comes up or goes down. Odd while it is up.
    channel: AtomicU64,
}

/// The state of things before a read began.
#[derive(Clone, Copy, PartialEq)]
struct Ticket {
    channel: u64,
    stripe: u32,
}

/// A read that is under way.
pub(super) struct Reading {
    ticket: Ticket,
    touches: u32,
    at: Timestamp,
}

/// Voids the entries of some ids when it is dropped.
pub(super) struct Stale<'a>(&'a RecordCache, &'a [SessionId]);

impl Stale<'_> {
    /// Repeats a touch that the store took on the copy, which spares the next request a read. The copy keeps
    /// its ticket and its age.
    pub(super) fn touched(mut self, call: &Call, gap: Duration) {
        for id in std::mem::take(&mut self.1) {
            self.0.touches(*id).fetch_add(1, SeqCst);
            if let Some(((ticket, mut record), at)) = self.0.entries.get(id, call.now) {
                Arc::make_mut(&mut record).apply_touch(call, gap);
                self.0.entries.insert(*id, (ticket, record), at);
            }
        }
    }
}

impl Drop for Stale<'_> {
    fn drop(&mut self) {
        self.1.iter().for_each(|id| self.0.invalidate(*id));
    }
}

impl RecordCache {
    pub(super) fn new(capacity: u64, ttl: Duration) -> Self {
        let [stripes, touches] =
            [STRIPES, TOUCH_STRIPES].map(|count| (0..count).map(|_| AtomicU32::new(0)).collect());
        let entries = Recent::new(capacity.try_into().unwrap_or(usize::MAX), ttl);
        Self { entries, stripes, touches, channel: AtomicU64::new(0) }
    }

    fn stripe(&self, id: SessionId) -> &AtomicU32 {
        &self.stripes[stripe_of(id)]
    }

    fn touches(&self, id: SessionId) -> &AtomicU32 {
        &self.touches[stripe_of(id) % TOUCH_STRIPES]
    }

    /// `None` while the push channel is down.
    fn ticket(&self, id: SessionId) -> Option<Ticket> {
        let channel = self.channel.load(SeqCst);
        (channel % 2 == 1).then(|| Ticket { channel, stripe: self.stripe(id).load(SeqCst) })
    }

    /// `None` if what is read must not be kept.
    pub(super) fn begin_read(&self, id: SessionId, at: Timestamp) -> Option<Reading> {
        Some(Reading { ticket: self.ticket(id)?, touches: self.touches(id).load(SeqCst), at })
    }

    pub(super) fn insert(&self, read: Reading, record: &Arc<Record>) {
        let overtaken = || self.touches(record.id).load(SeqCst) != read.touches;
        if record.header.is_session() && record.ending.is_none() && !overtaken() {
            self.entries.insert(record.id, (read.ticket, record.clone()), read.at);
            // A touch that is counted any later finds the entry.
            if overtaken() {
                self.invalidate(record.id);
            }
        }
    }

    pub(super) fn get(&self, id: SessionId, now: Timestamp) -> Option<Arc<Record>> {
        let ((ticket, record), _) = self.entries.get(&id, now)?;
        (self.ticket(id) == Some(ticket)).then_some(record)
    }

    pub(crate) fn invalidate(&self, id: SessionId) {
        self.stripe(id).fetch_add(1, SeqCst);
    }

    pub(super) fn invalidate_on_drop<'a>(&'a self, ids: &'a [SessionId]) -> Stale<'a> {
        Stale(self, ids)
    }

    /// Voids every entry, and says whether notices arrive from now on.
    pub(crate) fn set_channel(&self, up: bool) {
        let advance = |channel: u64| Some((channel | 1) + 1 + u64::from(up));
        let _ = self.channel.fetch_update(SeqCst, SeqCst, advance);
        self.entries.clear();
    }

    pub(crate) fn tidy(&self, now: Timestamp) {
        self.entries.tidy(now);
    }
}

fn stripe_of(id: SessionId) -> usize {
    let [high, low, ..] = *id.as_bytes();
    u16::from_be_bytes([high, low]).into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::{Header, Kind, Lifetime};

    #[test]
    fn a_touch_leaves_the_other_entries_of_its_stripe() {
        let (minute, at) = (Duration::from_secs(60), Timestamp::from_secs);
        let cache = RecordCache::new(10, 5 * minute);
        cache.set_channel(true);
        let ids = [1, 2].map(|last: u128| SessionId::from_bytes(last.to_be_bytes()));
        for id in ids {
            let header = Header::new(Kind::Cookie, at(0), Lifetime::UNLIMITED);
            let record = Arc::new(Record::new(id, header, at(0)));
            cache.insert(cache.begin_read(id, at(0)).unwrap(), &record);
        }
        cache.invalidate_on_drop(&ids[..1]).touched(&Call::new(at(90), minute), minute);
        let seen = ids.map(|id| cache.get(id, at(90)).map(|record| record.last_seen));
        assert_eq!(seen, [Some(at(90)), Some(at(0))]);
    }
}
