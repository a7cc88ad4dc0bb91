//! Activity. It is flushed to the primary's disk, but waits for no standby: reads depend on it.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use session_policy_core::{SessionId, Timestamp};

use super::Statement;
use crate::database::Database;
use crate::postgres::driver::Postgres;
use crate::table::{TABLE, Table, millis, row};

pub(super) struct Touch {
    pub(super) id: SessionId,
    pub(super) now: Timestamp,
    pub(super) gap: Duration,
}

impl Touch {
    /// The latest `last_seen` that it moves.
    fn due(&self) -> i64 {
        self.now.as_millis() - millis(self.gap)
    }
}

pub(super) enum Touched {
    Yes,
    /// Another touch of its batch was.
    No,
    /// It is not due, or another write has the row.
    PassedOver,
}

pub(super) struct Touches(pub(super) Arc<Table<Postgres>>);

impl Statement for Touches {
    type Write = Touch;
    type Answer = Touched;

    async fn run(&self, touches: &[Touch]) -> sqlx::Result<Vec<Touched>> {
        // Once a record's latest touch is written, its others have nothing to do.
        let mut latest = BTreeMap::<SessionId, &Touch>::new();
        for touch in touches {
            let so_far = latest.entry(touch.id).or_insert(touch);
            if touch.now > so_far.now {
                *so_far = touch;
            }
        }
        let update = match Vec::from_iter(latest.values())[..] {
            [touch] => self.update_one(touch),
            _ => self.update_many(&latest),
        };
        let sql = format!("SET LOCAL synchronous_commit = local; {update} RETURNING id");
        let rows = self.0.database.query(&sql).await?;
        let touched = HashSet::<SessionId>::from_iter(row::ids(rows)?);
        let answer = |touch: &Touch| match latest.get(&touch.id) {
            _ if !touched.contains(&touch.id) => Touched::PassedOver,
            Some(latest) if std::ptr::eq(*latest, touch) => Touched::Yes,
            _ => Touched::No,
        };
        Ok(touches.iter().map(answer).collect())
    }
}

/// Neither statement changes an indexed column.
impl Touches {
    /// Most batches are of one, and planning is much of their cost. This needs no join.
    fn update_one(&self, touch: &Touch) -> String {
        let (row, now, due) =
            (self.0.sql.with_ids(&[touch.id]), touch.now.as_millis(), touch.due());
        format!(
            "UPDATE {TABLE} SET last_seen = {now}, expires_at = least(deadline, {now} + idle) \
             WHERE {row} AND EXISTS (SELECT FROM {TABLE} WHERE {row} \
             AND end_reason IS NULL AND expires_at > {now} AND last_seen <= {due} FOR UPDATE SKIP LOCKED)"
        )
    }

    fn update_many(&self, touches: &BTreeMap<SessionId, &Touch>) -> String {
        let sql = &self.0.sql;
        let value = |touch: &&Touch| {
            format!(
                "({}, {}, {})",
                sql.bytes(touch.id.as_bytes()),
                touch.now.as_millis(),
                touch.due()
            )
        };
        let values = touches.values().map(value).collect::<Vec<_>>().join(", ");
        let rows = sql.with_ids(&touches.keys().copied().collect::<Vec<_>>());
        format!(
            "UPDATE {TABLE} SET last_seen = now, expires_at = least(deadline, now + idle) \
             FROM (VALUES {values}) AS wanted (wanted_id, now, due) \
             WHERE {} AND id = ANY (ARRAY(SELECT id FROM {TABLE} WHERE {rows} FOR UPDATE SKIP LOCKED)) \
             AND id = wanted_id AND end_reason IS NULL AND expires_at > now AND last_seen <= due",
            sql.ours
        )
    }
}
