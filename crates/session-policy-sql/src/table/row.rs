//! From a row to a record.

use std::sync::Arc;

use session_policy_core::store::{Data, Ending, Header, Record};
use session_policy_core::{Reason, SessionId, Timestamp};

use crate::database::Columns;

/// What [`record`] reads, in its order. The data follows, or `NULL` in its place.
pub(super) const COLUMNS: &str = "id, header, revision, data_revision, last_seen, expires_at, \
                                  ended_at, end_reason, end_nonce, replaced_at";

pub(crate) fn record(row: &impl Columns) -> sqlx::Result<Record> {
    let number = |column| row.number(column).map(Option::unwrap_or_default);
    let bytes = |column| row.bytes(column).map(Option::unwrap_or_default);
    let time = |column| row.number(column).map(|millis| millis.map(Timestamp::from_millis));

    let (header, data) = match Data::decode(&bytes(10)?) {
        Some(data) => (Header::decode(&bytes(1)?), data),
        None => (Header::damaged(), Data::default()),
    };
    let mut record = Record::new(id(row)?, header, time(4)?.unwrap_or_default());
    record.data = data;
    record.revision = number(2)? as u32;
    record.data_revision = number(3)? as u32;
    record.expires_at = time(5)?.unwrap_or_default();
    if let Some(at) = time(6)? {
        let reason = row.text(7).ok().flatten().unwrap_or_default();
        let mut ending = Ending::new(Reason::new(reason), at, number(8)?);
        ending.replaced_at = time(9)?;
        record.ending = Some(Box::new(ending));
    }
    Ok(record)
}

fn id(row: &impl Columns) -> sqlx::Result<SessionId> {
    let bytes = row.bytes(0)?.unwrap_or_default();
    bytes.as_slice().try_into().map(SessionId::from_bytes).map_err(sqlx::Error::decode)
}

pub(crate) fn ids(rows: Vec<impl Columns>) -> sqlx::Result<Vec<SessionId>> {
    rows.iter().map(id).collect()
}

pub(super) fn records(rows: Vec<impl Columns>) -> sqlx::Result<Vec<Record>> {
    rows.iter().map(record).collect()
}

pub(super) fn shared(rows: Vec<impl Columns>) -> sqlx::Result<Vec<Arc<Record>>> {
    rows.iter().map(|row| record(row).map(Arc::new)).collect()
}
