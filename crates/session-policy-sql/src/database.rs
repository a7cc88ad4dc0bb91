//! What the shared code needs from each database.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use async_trait::async_trait;
use session_policy_core::store::StoreError;
use tokio::time::sleep;

/// The longest pause after each deadlock, in milliseconds. Rivals that came back at once would meet again.
const DEADLOCK_PAUSES: [u64; 9] = [2, 4, 8, 16, 32, 64, 128, 256, 256];

/// One database behind a pool.
///
/// SQL arrives as text, and may be several statements or none. It never holds users' text: only
/// numbers, ids, hashes and names of checked characters. All else goes through [`Database::bind`].
/// A statement that needs no preparing takes one round trip, also through a connection pooler.
#[async_trait]
pub(crate) trait Database: Clone + Send + Sync + 'static {
    const DIALECT: Dialect;

    type Row: Columns + Send;
    /// Whatever is worth keeping from one read to the next.
    type Reader: Default + Send;
    /// Rolls back when it is dropped.
    type Transaction: Send;

    async fn read(&self, reader: &mut Self::Reader, sql: &str) -> sqlx::Result<Vec<Self::Row>>;

    /// Runs `sql` as a transaction of its own. Running it twice must do no harm.
    async fn write(&self, sql: &str) -> sqlx::Result<Vec<Self::Row>>;

    /// The same for one statement, of which it returns how many rows it changed.
    async fn change(&self, sql: &str) -> sqlx::Result<u64>;

    /// Starts a transaction, takes `lock` and then runs `sql`.
    async fn begin(
        &self,
        lock: Lock,
        sql: &str,
    ) -> sqlx::Result<(Self::Transaction, Vec<Self::Row>)>;

    /// Runs `sql` in a transaction.
    async fn fetch(transaction: &mut Self::Transaction, sql: &str) -> sqlx::Result<Vec<Self::Row>>;

    /// Runs one statement with `values` as its [parameters](Dialect::parameters), and returns how many rows it changed.
    async fn bind(
        transaction: &mut Self::Transaction,
        sql: &str,
        values: &[&[u8]],
    ) -> sqlx::Result<u64>;

    /// Runs `sql` and commits.
    async fn commit(transaction: Self::Transaction, sql: &str) -> sqlx::Result<()>;

    /// Whether the server has rolled the transaction back to let another go on.
    fn is_deadlock(_: &sqlx::Error) -> bool {
        false
    }

    /// Reads once.
    async fn query(&self, sql: &str) -> sqlx::Result<Vec<Self::Row>> {
        self.read(&mut Self::Reader::default(), sql).await
    }
}

/// Makes a call, and again after a deadlock. InnoDB also locks index entries, in an order of its own.
pub(crate) async fn persist<D: Database, T, F>(call: impl Fn() -> F) -> Result<T, StoreError>
where
    F: Future<Output = sqlx::Result<T>>,
{
    let mut limits = DEADLOCK_PAUSES.into_iter();
    loop {
        match (call().await, limits.next()) {
            (Err(error), Some(limit)) if D::is_deadlock(&error) => {
                let micros = RandomState::new().hash_one(()) % (limit * 1000);
                sleep(Duration::from_micros(micros)).await;
            }
            (result, _) => return result.map_err(|error| D::DIALECT.error(error)),
        }
    }
}

/// What a transaction holds besides rows. It takes this first, and then all its rows in one statement,
/// in id order. That is the one lock order, so no two transactions can wait for each other.
#[derive(Clone, Copy)]
pub(crate) enum Lock {
    None,
    /// The right to add to one subject's sessions under a limit.
    Subject(i64),
    /// The right to migrate.
    Schema,
}

/// The few places where the SQL differs.
#[derive(Clone, Copy)]
pub(crate) struct Dialect {
    pub(crate) name: &'static str,
    /// Go around hexadecimal digits to make a binary value.
    pub(crate) bytes: (&'static str, &'static str),
    /// Stand for the first and the second bound value, which come in that order.
    pub(crate) parameters: [&'static str; 2],
    /// Go around a subquery to test for membership, such that it runs first and to its end. `None`
    /// where a statement that locks or changes a table cannot also select from it.
    pub(crate) among: Option<(&'static str, &'static str)>,
    /// Whether many ids go into one array, which the planner then does not weigh one by one.
    pub(crate) has_arrays: bool,
    /// Go around a constant to keep the planner from judging it by statistics.
    pub(crate) opaque: (&'static str, &'static str),
    /// The conditions by which the indexes tell open records from tombstones.
    pub(crate) is_open: &'static str,
    pub(crate) has_ended: &'static str,
    /// Whether a statement names its index, since it would lock whatever else it went through.
    pub(crate) names_indexes: bool,
    pub(crate) for_update: &'static str,
    pub(crate) skip_locked: &'static str,
    /// Follows a bound insert, so that it changes no row if the key is taken.
    pub(crate) unless_present: &'static str,
    /// Returns a row if the table of schema versions exists.
    pub(crate) find_versions: &'static str,
    pub(crate) create_versions: &'static str,
    /// Whether a transaction can hold changes of the schema.
    pub(crate) migrates_atomically: bool,
}

impl Dialect {
    /// What most of the databases have in common.
    pub(crate) const USUAL: Self = Self {
        name: "SQL",
        bytes: ("x'", "'"),
        parameters: ["$1", "$2"],
        among: Some(("IN (", ")")),
        has_arrays: false,
        opaque: ("", ""),
        is_open: "ended_at IS NULL",
        has_ended: "ended_at IS NOT NULL",
        names_indexes: false,
        for_update: "",
        skip_locked: "",
        unless_present: " ON CONFLICT DO NOTHING",
        find_versions: "",
        create_versions: "\
CREATE TABLE IF NOT EXISTS session_policy_schema (
    component text NOT NULL,
    version bigint NOT NULL,
    PRIMARY KEY (component, version)
);
",
        migrates_atomically: true,
    };

    /// sqlx's messages name neither a password nor a bound value.
    pub(crate) fn error(&self, error: impl std::fmt::Display) -> StoreError {
        StoreError::new(format_args!("{}: {error}", self.name))
    }
}

/// A row of either driver.
pub(crate) trait Columns {
    fn number(&self, column: usize) -> sqlx::Result<Option<i64>>;
    fn bytes(&self, column: usize) -> sqlx::Result<Option<Vec<u8>>>;
    fn text(&self, column: usize) -> sqlx::Result<Option<String>>;
}

/// The first column of the first row, or zero.
pub(crate) fn first_number(rows: &[impl Columns]) -> sqlx::Result<i64> {
    Ok(rows.first().map(|row| row.number(0)).transpose()?.flatten().unwrap_or(0))
}
