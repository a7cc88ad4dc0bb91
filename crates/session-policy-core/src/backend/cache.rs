//! The opt-in cache of records.
//!
//! An invalidation does not remove an entry: it advances a counter that the entry's id maps to. An entry
//! carries the counter's value from before its read began, and counts only while that value stands. So
//! an invalidation that overtakes a read voids the entry, whenever that is inserted.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use crate::clock::Timestamp;
use crate::recent::Recent;
use crate::record::Record;
use crate::store::Call;
use crate::token::SessionId;

const STRIPES: usize = 1 << 16;

pub(crate) struct RecordCache {
    entries: Recent<SessionId, (Ticket, Arc<Record>)>,
    stripes: Box<[AtomicU32]>,
    /// Advances whenever the push channel comes up or goes down. Odd while it is up.
    channel: AtomicU64,
}

/// The state of things before a read began.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Ticket {
    channel: u64,
    stripe: u32,
}

/// Voids the entries of some ids when it is dropped.
pub(super) struct Stale<'a>(&'a RecordCache, &'a [SessionId]);

impl Stale<'_> {
    /// Repeats a touch that the store took on the copy, which spares the next request a read. The copy keeps
    /// its ticket and its age. Nothing is voided: a copy that lacks a touch, as those of other instances do,
    /// can only seem due for another or idle, and is then read again.
    pub(super) fn touched(mut self, call: &Call, gap: Duration) {
        for id in std::mem::take(&mut self.1) {
            if let Some(((ticket, mut record), at)) = self.0.entries.get(id, call.now) {
                Arc::make_mut(&mut record).apply_touch(call, gap);
                self.0.insert(ticket, &record, at);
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
        let stripes = (0..STRIPES).map(|_| AtomicU32::new(0)).collect();
        let entries = Recent::new(capacity.try_into().unwrap_or(usize::MAX), ttl);
        Self { entries, stripes, channel: AtomicU64::new(0) }
    }

    fn stripe(&self, id: SessionId) -> &AtomicU32 {
        let [high, low, ..] = *id.as_bytes();
        &self.stripes[usize::from(u16::from_be_bytes([high, low]))]
    }

    /// `None` while the push channel is down.
    pub(super) fn ticket(&self, id: SessionId) -> Option<Ticket> {
        let channel = self.channel.load(SeqCst);
        (channel % 2 == 1).then(|| Ticket { channel, stripe: self.stripe(id).load(SeqCst) })
    }

    pub(super) fn insert(&self, ticket: Ticket, record: &Arc<Record>, at: Timestamp) {
        if record.header.is_session() && record.ending.is_none() {
            self.entries.insert(record.id, (ticket, record.clone()), at);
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
