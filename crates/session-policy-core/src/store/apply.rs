//! What each write does to a record.

use std::time::Duration;

use super::calls::{Call, Merge, MergeOutcome, Update};
use crate::reason::Reason;
use crate::record::{Data, Ending, Header, Record};

impl Record {
    /// Whether `call` is the one that ended the record.
    pub fn was_ended_by(&self, call: &Call) -> bool {
        self.ending.as_ref().is_some_and(|ending| ending.nonce == call.nonce)
    }

    /// Moves `last_seen` to the call's time if the record is readable and live, and at least `gap` has passed.
    /// Returns whether it moved.
    pub fn apply_touch(&mut self, call: &Call, gap: Duration) -> bool {
        let due = self.header.is_readable()
            && self.is_live(call.now)
            && self.last_seen.plus(gap) <= call.now;
        if due {
            self.last_seen = call.now;
            self.expires_at = self.header.term().expires_at(call.now);
        }
        due
    }

    /// Applies the changed keys, or changes nothing and says why.
    pub fn apply_merge(&mut self, merge: &Merge) -> MergeOutcome {
        match self.data_after(merge) {
            Ok(data) => {
                (self.data, self.data_revision) = (data, self.data_revision.wrapping_add(1))
            }
            Err(refusal) => return refusal,
        }
        MergeOutcome::Merged
    }

    /// The data as [`Record::apply_merge`] would leave it.
    #[doc(hidden)]
    pub fn data_after(&self, merge: &Merge) -> Result<Data, MergeOutcome> {
        if self.ending.is_some() || !self.header.is_readable() || self.header.epoch() != merge.epoch
        {
            return Err(MergeOutcome::Gone);
        }
        self.data.merged(&merge.changes, merge.max_bytes).ok_or(MergeOutcome::TooLarge)
    }

    /// Replaces the header, and the data if the update has any, unless the record is not live or has
    /// changed since the update's base was read. Returns whether it did.
    pub fn apply_update(&mut self, call: &Call, update: &Update) -> bool {
        let current = self.header.is_readable()
            && self.is_live(call.now)
            && self.revision == update.base.revision
            && (update.data.is_none() || self.data_revision == update.base.data_revision);
        if current {
            self.set(update.header.clone(), update.data.clone());
        }
        current
    }

    pub(crate) fn set(&mut self, header: Header, data: Option<Data>) {
        self.expires_at = header.term().expires_at(self.last_seen);
        self.header = header;
        self.revision = self.revision.wrapping_add(1);
        if let Some(data) = data {
            self.data = data;
            self.data_revision = self.data_revision.wrapping_add(1);
        }
    }

    /// Makes the record a tombstone unless it is one. Returns whether it did.
    pub fn apply_end(&mut self, call: &Call, reason: &Reason) -> bool {
        let open = self.ending.is_none();
        if open {
            self.ending = Some(Box::new(Ending::new(reason.clone(), call.now, call.nonce)));
            self.data = Data::default();
        }
        open
    }

    /// Ends the record as `session-rotated` unless it has ended, and in either case notes that a
    /// login replaced it now.
    pub fn apply_replace(&mut self, call: &Call) {
        self.apply_end(call, &Reason::SESSION_ROTATED);
        if let Some(ending) = &mut self.ending {
            ending.replaced_at = ending.replaced_at.max(Some(call.now));
        }
    }
}
