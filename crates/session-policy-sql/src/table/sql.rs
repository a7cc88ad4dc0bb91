//! The statements. What they spell out is a number, an id, a hash, the namespace or a [`Reason`],
//! none of which can hold a quote. Headers and data are bound, which also keeps them out of logs.

use std::fmt::Display;
use std::time::Duration;

use session_policy_core::store::{
    Call, Index, IndexKey, Record, Selection, StoreError, StoreOptions,
};
use session_policy_core::{Reason, SessionId, Timestamp};

use super::row::COLUMNS;
use crate::database::{Dialect, Lock};

pub(crate) const TABLE: &str = "session_policy_records";

/// Writes the statements for one namespace.
#[derive(Clone)]
pub(crate) struct Sql {
    dialect: Dialect,
    pub(super) namespace: String,
    /// The condition that picks the namespace's rows.
    pub(crate) ours: String,
    /// The table, for finding rows by their ids.
    by_id: String,
}

impl Sql {
    pub(super) fn new(dialect: Dialect, options: &StoreOptions) -> Result<Self, StoreError> {
        options.check()?;
        let namespace = options.namespace.clone();
        // A namespace that is newer than the statistics would look empty, and so cheap to scan whole.
        let (open, close) = dialect.opaque;
        let ours = format!("namespace = {open}'{namespace}'{close}");
        Ok(Self { dialect, ours, by_id: through(&dialect, "PRIMARY"), namespace })
    }

    pub(super) fn load(&self, ids: &[SessionId]) -> String {
        format!("SELECT {COLUMNS}, data FROM {} WHERE {}", self.by_id, self.with_ids(ids))
    }

    pub(super) fn lock(&self, id: SessionId) -> String {
        self.load(&[id]) + self.dialect.for_update
    }

    /// Locks the records `ids`, and reads them without their data.
    pub(super) fn lock_many(&self, ids: &[SessionId]) -> String {
        self.lock_where(&self.with_ids(ids))
    }

    /// The same with a subject's open records besides, where one statement can do that.
    pub(super) fn lock_with_rivals(&self, ids: &[SessionId], subject: IndexKey) -> Option<String> {
        let named = ids.iter().map(|id| format!("SELECT {}", self.bytes(id.as_bytes())));
        let wanted: Vec<_> = named.chain([self.rivals(subject)]).collect();
        Some(self.lock_where(&self.among(&wanted.join(" UNION ALL "))?))
    }

    /// Reads the ids of a subject's open records.
    pub(super) fn rivals(&self, subject: IndexKey) -> String {
        format!("SELECT id FROM {}", self.open(Selection::Key(Index::Subject, subject)))
    }

    fn lock_where(&self, rows: &str) -> String {
        let (table, lock) = (&self.by_id, self.dialect.for_update);
        format!("SELECT {COLUMNS}, NULL FROM {table} WHERE {rows} ORDER BY id{lock}")
    }

    pub(super) fn subject_lock(&self, subject: IndexKey) -> Lock {
        let key = Index::Subject.key(&[&self.namespace, &subject.to_string()]);
        Lock::Subject((u128::from_be_bytes(*key.as_bytes()) >> 65) as i64)
    }

    /// Takes the header and the data as its values.
    pub(super) fn insert(&self, call: &Call, record: &Record) -> String {
        let mut columns = self.columns(record);
        columns.extend([
            ("namespace".into(), format!("'{}'", self.namespace)),
            ("id".into(), self.bytes(record.id.as_bytes())),
            ("data".into(), self.dialect.parameters[1].into()),
            number("last_seen", record.last_seen.as_millis()),
        ]);
        if let Some(ending) = &record.ending {
            let held = record.header.term().hold_until.as_millis() - millis(call.retention);
            columns.extend([
                number("sweep_at", held.max(ending.at.as_millis())),
                number("ended_at", ending.at.as_millis()),
                ("end_reason".into(), format!("'{}'", ending.reason)),
                number("end_nonce", ending.nonce),
            ]);
            columns.extend(ending.replaced_at.map(|at| number("replaced_at", at.as_millis())));
        } else {
            columns.push(number("sweep_at", record.expires_at.as_millis()));
        }
        let (names, values): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let (names, values) = (names.join(", "), values.join(", "));
        format!("INSERT INTO {TABLE} ({names}) VALUES ({values}){}", self.dialect.unless_present)
    }

    /// Takes the header, and then the data if that is replaced.
    pub(super) fn update(&self, record: &Record, with_data: bool) -> String {
        let mut columns = self.columns(record);
        columns.push(("sweep_at".into(), least("sweep_at", record.expires_at.as_millis())));
        columns.extend(with_data.then(|| ("data".into(), self.dialect.parameters[1].into())));
        let set: Vec<_> = columns.iter().map(|(name, value)| format!("{name} = {value}")).collect();
        format!(
            "UPDATE {} SET {} WHERE {}",
            self.by_id,
            set.join(", "),
            self.with_ids(&[record.id])
        )
    }

    /// Takes the data.
    pub(super) fn set_data(&self, record: &Record) -> String {
        let (revision, row) = (record.data_revision, self.with_ids(&[record.id]));
        let (table, data) = (&self.by_id, self.dialect.parameters[0]);
        format!("UPDATE {table} SET data = {data}, data_revision = {revision} WHERE {row}")
    }

    /// Changes no indexed column. `sweep_at` stays behind, and the sweeper moves it when it is due.
    pub(super) fn touch(&self, call: &Call, id: SessionId, gap: Duration) -> String {
        let (now, row) = (call.now.as_millis(), self.with_ids(&[id]));
        let (expiry, due) = (least("deadline", format_args!("{now} + idle")), now - millis(gap));
        format!(
            "UPDATE {} SET last_seen = {now}, expires_at = {expiry} \
             WHERE {row} AND end_reason IS NULL AND expires_at > {now} AND last_seen <= {due}",
            self.by_id
        )
    }

    /// A tombstone's `sweep_at` is the moment from which its retention counts.
    pub(super) fn end(&self, call: &Call, ids: &[SessionId], reason: &Reason) -> String {
        if ids.is_empty() {
            return String::new();
        }
        let (now, nonce, retention) = (call.now.as_millis(), call.nonce, millis(call.retention));
        // Not `ended_at`, which would offer the planner the indexes of all open records.
        let open = format!("{} AND end_reason IS NULL", self.with_ids(ids));
        // Where there is no subquery, an update goes by the primary key, and so in id order too.
        let ordered =
            format!("SELECT id FROM {TABLE} WHERE {open} ORDER BY id{}", self.dialect.for_update);
        let rows = self.among(&ordered).unwrap_or(open);
        let sweep_at = greatest(format_args!("hold_until - {retention}"), now);
        format!(
            "UPDATE {} SET ended_at = {now}, end_reason = '{reason}', end_nonce = {nonce}, \
             data = {}, sweep_at = {sweep_at} WHERE {rows};",
            self.by_id,
            self.bytes(&[])
        )
    }

    pub(super) fn mark_replaced(&self, call: &Call, id: SessionId) -> String {
        let (at, row) = (greatest("replaced_at", call.now.as_millis()), self.with_ids(&[id]));
        format!("UPDATE {} SET replaced_at = {at} WHERE {row};", self.by_id)
    }

    pub(super) fn list(
        &self,
        selection: Selection,
        after: Option<SessionId>,
        size: usize,
    ) -> String {
        let after = after.map(|id| format!(" AND id > {}", self.bytes(id.as_bytes())));
        let rows = self.open(selection) + &after.unwrap_or_default();
        format!("SELECT {COLUMNS}, NULL FROM {rows} ORDER BY id LIMIT {size}")
    }

    pub(super) fn count(&self, call: &Call, selection: Selection) -> String {
        let (rows, now) = (self.open(selection), call.now.as_millis());
        format!("SELECT count(*) FROM {rows} AND is_session AND expires_at > {now}")
    }

    /// Locks tombstones that are past their retention, and reads their ids.
    pub(super) fn lock_old(&self, call: &Call, size: usize) -> String {
        let now = call.now.as_millis();
        let tombstones = format!("{} AND hold_until <= {now}", self.dialect.has_ended);
        self.due("id", &tombstones, now - millis(call.retention), size)
    }

    pub(super) fn delete(&self, ids: &[SessionId]) -> String {
        if ids.is_empty() {
            return String::new();
        }
        // MySQL lets only its form for several tables name an index.
        let target = if self.dialect.names_indexes { TABLE } else { "" };
        format!("DELETE {target} FROM {} WHERE {};", self.by_id, self.with_ids(ids))
    }

    /// Locks open records that have expired unless they were touched.
    pub(super) fn lock_due(&self, call: &Call, size: usize) -> String {
        self.due(&format!("{COLUMNS}, NULL"), self.dialect.is_open, call.now.as_millis(), size)
    }

    pub(super) fn postpone(&self, ids: &[SessionId]) -> String {
        if ids.is_empty() {
            return String::new();
        }
        format!("UPDATE {} SET sweep_at = expires_at WHERE {};", self.by_id, self.with_ids(ids))
    }

    pub(super) fn ping(&self) -> String {
        self.load(&[SessionId::from_bytes([0; 16])])
    }

    /// `sweep_at >= 0` always holds. PostgreSQL's sweep indexes demand it, so only this can use them.
    fn due(&self, columns: &str, kind: &str, until: i64, size: usize) -> String {
        format!(
            "SELECT {columns} FROM {} WHERE {} AND {kind} AND sweep_at >= 0 \
             AND sweep_at <= {until} ORDER BY sweep_at LIMIT {size}{}",
            through(&self.dialect, "session_policy_sweep"),
            self.ours,
            self.dialect.skip_locked
        )
    }

    /// The columns that both an insert and an update set.
    fn columns(&self, record: &Record) -> Vec<(String, String)> {
        let term = record.header.term();
        let mut columns = vec![
            ("header".into(), self.dialect.parameters[0].into()),
            ("is_session".into(), record.header.is_session().to_string()),
            number("revision", record.revision),
            number("data_revision", record.data_revision),
            number("expires_at", record.expires_at.as_millis()),
            number("idle", millis(term.idle.unwrap_or(Duration::MAX))),
            number("deadline", term.deadline.as_millis()),
            number("hold_until", term.hold_until.as_millis()),
        ];
        columns.extend(Index::ALL.map(|index| {
            let key = record.header.index_key(index).map(|key| self.bytes(key.as_bytes()));
            (format!("{}_key", index.name()), key.unwrap_or_else(|| "NULL".into()))
        }));
        columns
    }

    /// The table, and the condition for the selected open records.
    fn open(&self, selection: Selection) -> String {
        let (index, key) = match selection {
            Selection::All => ("open", String::new()),
            Selection::Key(index, key) => (
                index.name(),
                format!(" AND {}_key = {}", index.name(), self.bytes(key.as_bytes())),
            ),
        };
        let table = through(&self.dialect, &format!("session_policy_{index}"));
        format!("{table} WHERE {} AND {}{key}", self.ours, self.dialect.is_open)
    }

    pub(crate) fn with_ids(&self, ids: &[SessionId]) -> String {
        // No statistics can lead a planner away from one whole key, so the namespace need not be hidden.
        if let [id] = ids {
            return format!(
                "namespace = '{}' AND id = {}",
                self.namespace,
                self.bytes(id.as_bytes())
            );
        }
        if self.dialect.has_arrays {
            let hex = ids.iter().map(|id| base16ct::lower::encode_string(id.as_bytes()));
            let array = hex.collect::<Vec<_>>().join(r",\\\\x");
            return format!(
                r"{} AND id = ANY ((SELECT E'{{\\\\x{array}}}'::bytea[])::bytea[])",
                self.ours
            );
        }
        let ids: Vec<_> = ids.iter().map(|id| self.bytes(id.as_bytes())).collect();
        format!("{} AND id IN ({})", self.ours, ids.join(","))
    }

    fn among(&self, subquery: &str) -> Option<String> {
        let (open, close) = self.dialect.among?;
        Some(format!("{} AND id {open}{subquery}{close}", self.ours))
    }

    pub(crate) fn bytes(&self, bytes: &[u8]) -> String {
        let (open, close) = self.dialect.bytes;
        [open, &base16ct::lower::encode_string(bytes), close].concat()
    }
}

fn through(dialect: &Dialect, index: &str) -> String {
    if dialect.names_indexes { format!("{TABLE} FORCE INDEX ({index})") } else { TABLE.to_owned() }
}

fn number(column: &str, value: impl Into<i64>) -> (String, String) {
    (column.to_owned(), value.into().to_string())
}

/// Capped, so that no sum of a time and a duration overflows.
pub(crate) fn millis(duration: Duration) -> i64 {
    Timestamp::default().plus(duration).as_millis()
}

fn least(a: impl Display, b: impl Display) -> String {
    format!("CASE WHEN {a} < {b} THEN {a} ELSE {b} END")
}

/// Gives `b` if `a` is null.
fn greatest(a: impl Display, b: impl Display) -> String {
    format!("CASE WHEN {a} > {b} THEN {a} ELSE {b} END")
}
