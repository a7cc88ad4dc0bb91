//! A create without a limit as one script, where one node has every key.

use session_policy_core::SessionId;
use session_policy_core::store::{Call, Record, StoreError, WriteOutcome};

use crate::index::entry::Entry;
use crate::index::{selections, stale};
use crate::keys::time_to_live;
use crate::records::{Cause, Records, Status};
use crate::stored::{self, Stored, Tag};

/// `None` if the create must be made in steps.
pub(super) async fn insert(
    records: &Records,
    call: &Call,
    record: &Record,
    predecessor: Option<SessionId>,
) -> Result<Option<WriteOutcome>, StoreError> {
    if record.ending.is_some() || !records.link.is_one_node() {
        return Ok(None);
    }
    let (tag, selections) = (Tag::random(), selections(record));
    let sets = selections.iter().map(|selection| records.keys.set_of(*selection, record.id));
    let keys: Vec<_> = sets.chain(predecessor.map(|id| records.keys.record(id))).collect();

    let Entry { member, score } = Entry::new(record, tag);
    let ttl = time_to_live(call, record.purge_at(call.retention));
    let written = (stored::encode(record, tag), ttl, score, member);
    let set_ttl = time_to_live(call, record.expires_at.max(call.now).plus(call.retention));
    let band = Entry::band_of(record);
    let stale = selections.iter().map(|selection| match stale(call, *selection, tag) {
        0 => String::new(),
        expiry => (band + expiry).to_string(),
    });
    let stale: Vec<_> = stale.collect();
    let ending = predecessor.map(|_| Cause::Replaced.arguments(call, &records.keys));
    let args = (written, set_ttl, band, selections.len(), stale, ending);

    Ok(match records.change_with(&records.inserts, call, record.id, &keys, args).await? {
        Some((Status::Done, value)) => {
            let ended = match predecessor.and_then(|id| Stored::from_reply(id, &value)) {
                Some(tombstone) => Box::pin(records.bury(call, vec![tombstone])).await?,
                None => Vec::new(),
            };
            Some(WriteOutcome::Written { ended })
        }
        Some(_) => Some(WriteOutcome::Conflict),
        None => None,
    })
}
