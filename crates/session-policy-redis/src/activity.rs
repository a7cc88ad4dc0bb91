//! Noting activity, which is most of what a store is asked to write.
//!
//! A touch moves a record's expiry, and its score in each index. Each index's set must also outlive
//! the record, which would cost two more commands a set. But a set is made to last for the retention
//! time beyond the expiry, so its life is extended only once a part of that margin is used up. The
//! record notes until when its sets last.
//!
//! The same note bounds how far an entry's score can lag, to less than anybody would drop it for. So
//! where the keys are on several nodes the record can go first, which saves reading it, unless the
//! sets are due to be extended.

use std::sync::Arc;
use std::time::Duration;

use session_policy_core::Timestamp;
use session_policy_core::store::{Call, Record, StoreError};

use crate::index::entry::Entry;
use crate::index::{Removals, selections, times};
use crate::keys::{CLOCK_MARGIN, millis, time_to_live};
use crate::records::{Records, Status};
use crate::scripts;
use crate::stored::{self, Stored, Tag};

/// A record as a touch would leave it.
struct Touched {
    record: Record,
    ttl: i64,
    /// Until when its sets last if they are extended now.
    indexed_until: Timestamp,
    /// If they last until then, they are not.
    enough: Timestamp,
}

impl Touched {
    /// `None` if no touch is due.
    fn new(call: &Call, mut record: Record, gap: Duration) -> Option<Self> {
        record.apply_touch(call, gap).then(|| Self {
            ttl: time_to_live(call, record.purge_at(call.retention)),
            indexed_until: record.expires_at.plus(call.retention),
            enough: record.expires_at.plus(call.retention - call.retention / 4),
            record,
        })
    }

    /// By a copy's header alone. Its times may be outdated, so the script judges those.
    fn if_due(call: &Call, mut copy: Record) -> Option<Self> {
        (copy.last_seen, copy.expires_at) = (Timestamp::default(), Timestamp::NEVER);
        Self::new(call, copy, Duration::ZERO)
    }
}

pub(crate) async fn touch(
    records: &Records,
    call: &Call,
    seen: &Record,
    gap: Duration,
) -> Result<bool, StoreError> {
    let (mut copy, mut known_tag) = (seen.clone(), None);
    loop {
        let Some(touched) = Touched::if_due(call, copy.clone()) else { return Ok(false) };
        let with_sets = records.link.is_one_node();
        let Some((status, value)) =
            write(records, call, &touched, known_tag, gap, with_sets).await?
        else {
            continue;
        };
        let Some(found @ Stored { tag: Some(tag), .. }) = Stored::from_reply(seen.id, &value)
        else {
            return Ok(status == Status::Done);
        };
        if status == Status::Done {
            let has_moved = touched.record.expires_at != found.record.expires_at;
            if !Box::pin(records.indexes.raise(&touched.record, tag, has_moved)).await? {
                Box::pin(write_after_sets(records, call, &touched, tag)).await?;
            }
            return Ok(true);
        }
        (copy, known_tag) = (Arc::unwrap_or_clone(found.record), Some(tag));
        if !with_sets {
            let Some(touched) = Touched::new(call, copy.clone(), gap) else { return Ok(false) };
            if Box::pin(write_after_sets(records, call, &touched, tag)).await? {
                return Ok(true);
            }
        }
    }
}

/// Runs `scripts/touch.lua`. `None` if the server turns out to shard.
async fn write(
    records: &Records,
    call: &Call,
    Touched { record, ttl, indexed_until, enough }: &Touched,
    tag: Option<Tag>,
    gap: Duration,
    with_sets: bool,
) -> Result<Option<(Status, Vec<u8>)>, StoreError> {
    let selections = if with_sets { selections(record) } else { Vec::new() };
    let sets: Vec<_> =
        selections.into_iter().map(|it| records.keys.set_of(it, record.id)).collect();
    let header = (record.header.encode(), tag.as_ref().map_or(&[][..], Tag::as_bytes));
    let new = (stored::activity(record), ttl, indexed_until.as_millis(), Entry::score_of(record));
    let lives = (enough.as_millis(), record.header.created_at().as_millis(), millis(CLOCK_MARGIN));
    let args = (header, new, times(call), millis(gap), lives);
    records.change_with(&records.touches, call, record.id, &sets, args).await
}

/// The sets come first, so that they outlive the record wherever this call stops. The gap is not
/// checked again: of parallel touches the latest wins in both. False if the record has changed.
async fn write_after_sets(
    records: &Records,
    call: &Call,
    Touched { record, ttl, indexed_until, .. }: &Touched,
    tag: Tag,
) -> Result<bool, StoreError> {
    records.indexes.extend(call, record, tag).await?;
    let args = (tag.as_bytes(), stored::activity(record), ttl, indexed_until.as_millis());
    if records.change(&scripts::EXTENDED, call, record.id, args).await?.0 == Status::Done {
        return Ok(true);
    }
    records.indexes.leave(call, Removals::of(&records.keys, record, tag)).await.map(|()| false)
}
