//! Data writes, worked out on the record as the request read it.

use std::collections::HashSet;
use std::collections::btree_map::{BTreeMap, Entry};
use std::sync::Arc;

use session_policy_core::SessionId;
use session_policy_core::store::{Merge, MergeOutcome, Record};

use super::Statement;
use super::values::{Statements, planned_each_time};
use crate::table::row;

/// Compares the bytes and not the revisions, so that it holds wherever the caller's copy came from.
const SQL: &str = concat!(
    "\
UPDATE session_policy_records AS stored
SET data = wanted.data, data_revision = (stored.data_revision + wanted.writes) % 4294967296
FROM unnest($2::bytea[], $3::bytea[], $4::bytea[], $5::bytea[], $6::bigint[])
    AS wanted (id, header, old_data, data, writes)
WHERE stored.namespace = (SELECT $1::text) AND stored.id = ANY (ARRAY(
        SELECT id FROM session_policy_records
        WHERE namespace = (SELECT $1::text) AND id = ANY ($2) FOR UPDATE SKIP LOCKED))
    AND stored.id = wanted.id AND stored.end_reason IS NULL
    AND stored.header = wanted.header AND stored.data = wanted.old_data AND ",
    planned_each_time!(),
    " RETURNING stored.id"
);

/// The writes of one batch to one record, one after another.
struct Change<'a> {
    base: &'a Record,
    record: Record,
    writes: i64,
}

pub(super) struct Merges(pub(super) Arc<Statements>);

impl Statement for Merges {
    type Write = Merge;
    /// Whether it was merged. A refusal could rest on an outdated copy, so none is given here.
    type Answer = bool;

    async fn run(&self, merges: &[Merge]) -> sqlx::Result<Vec<bool>> {
        let mut changes = BTreeMap::new();
        let applied: Vec<bool> = merges.iter().map(|merge| apply(&mut changes, merge)).collect();
        changes.retain(|_, change| change.writes > 0);
        if changes.is_empty() {
            return Ok(applied);
        }
        let mut values = self.0.values()?;
        values.column(changes.keys().map(|id| *id.as_bytes()))?;
        values.column(changes.values().map(|change| change.base.header.encode()))?;
        values.column(changes.values().map(|change| change.base.data.encode()))?;
        values.column(changes.values().map(|change| change.record.data.encode()))?;
        values.column(changes.values().map(|change| change.writes))?;
        let rows = self.0.run(SQL, values).await?.rows;

        let written = HashSet::<SessionId>::from_iter(row::ids(rows)?);
        let merged = |(merge, applied): (&Merge, bool)| applied && written.contains(&merge.id);
        Ok(merges.iter().zip(applied).map(merged).collect())
    }
}

fn apply<'a>(changes: &mut BTreeMap<SessionId, Change<'a>>, merge: &'a Merge) -> bool {
    let change = match (changes.entry(merge.id), merge.base.as_deref()) {
        (Entry::Occupied(change), _) => change.into_mut(),
        (Entry::Vacant(place), Some(base)) => {
            place.insert(Change { base, record: base.clone(), writes: 0 })
        }
        (Entry::Vacant(_), None) => return false,
    };
    let merged = change.record.apply_merge(merge) == MergeOutcome::Merged;
    change.writes += i64::from(merged);
    merged
}
