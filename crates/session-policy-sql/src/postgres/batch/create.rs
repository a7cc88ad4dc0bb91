//! New records that are under no limit, each with the end of its predecessor.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use session_policy_core::store::{Call, Create, Index, Record};

use super::Statement;
use super::values::{Statements, Values, planned_each_time};
use crate::database::Columns;
use crate::table::{millis, row};

/// Passes over a record whose id is taken, or whose predecessor is missing or locked. It returns the
/// predecessor's columns, if there is one, and then the new id.
const SQL: &str = concat!(include_str!("create.sql"), "WHERE ", planned_each_time!());
const NEW_ID: usize = 11;

type Write = (Call, Create);

pub(super) enum Created {
    /// With the predecessor's tombstone.
    Yes(Option<Arc<Record>>),
    No,
    /// Not now, but perhaps in an attempt whose answer was lost.
    Perhaps,
}

pub(super) struct Creates(pub(super) Arc<Statements>);

impl Statement for Creates {
    type Write = Write;
    type Answer = Created;

    async fn run(&self, writes: &[Write]) -> sqlx::Result<Vec<Created>> {
        // One statement can write a row only once.
        let mut taken = HashSet::new();
        let is_first = |(_, create): &Write| {
            taken.insert(create.record.id) && create.replaces.is_none_or(|id| taken.insert(id))
        };
        let first: Vec<bool> = writes.iter().map(is_first).collect();
        let sent: Vec<&Write> =
            writes.iter().zip(&first).filter(|it| *it.1).map(|it| it.0).collect();
        let written = self.0.run(SQL, self.values(&sent)?).await?;

        let mut created = HashMap::new();
        for row in &written.rows {
            let replaced = row.bytes(0)?.map(|_| row::record(row).map(Arc::new)).transpose()?;
            created.insert(row.bytes(NEW_ID)?.unwrap_or_default(), replaced);
        }
        let answer = |((_, create), first): (&Write, bool)| match first
            .then(|| created.remove(&create.record.id.as_bytes()[..]))
        {
            Some(Some(replaced)) => Created::Yes(replaced),
            Some(None) if written.repeated => Created::Perhaps,
            _ => Created::No,
        };
        Ok(writes.iter().zip(first).map(answer).collect())
    }
}

impl Creates {
    fn values(&self, writes: &[&Write]) -> sqlx::Result<Values> {
        let records = || writes.iter().map(|(_, create)| &*create.record);
        let numbers: [fn(&Call, &Record) -> i64; 10] = [
            |_, record| record.revision.into(),
            |_, record| record.data_revision.into(),
            |_, record| record.last_seen.as_millis(),
            |_, record| record.expires_at.as_millis(),
            |_, record| millis(record.header.term().idle.unwrap_or(Duration::MAX)),
            |_, record| record.header.term().deadline.as_millis(),
            |_, record| record.header.term().hold_until.as_millis(),
            |call, _| call.now.as_millis(),
            |call, _| call.nonce,
            |call, _| millis(call.retention),
        ];
        let mut values = self.0.values()?;
        values.column(records().map(|record| *record.id.as_bytes()))?;
        values.column(writes.iter().map(|(_, create)| create.replaces.map(|id| *id.as_bytes())))?;
        values.column(records().map(|record| record.header.encode()))?;
        values.column(records().map(|record| record.data.encode()))?;
        values.column(records().map(|record| record.header.is_session()))?;
        for number in numbers {
            values.column(writes.iter().map(|(call, create)| number(call, &create.record)))?;
        }
        for index in Index::ALL {
            values.column(
                records().map(|it| it.header.index_key(index).map(|key| *key.as_bytes())),
            )?;
        }
        Ok(values)
    }
}
