//! Statements and transactions on PostgreSQL.
//!
//! Each call brings its own settings, local to its transaction, in the same message as its first
//! statement. So nothing depends on the server's defaults or on the state of a connection.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::TryStreamExt;
use sqlx::postgres::{PgArguments, PgRow, PgValueFormat};
use sqlx::{Arguments, AssertSqlSafe, Either, Executor, PgConnection, PgPool, Row, ValueRef};

use super::tunnel::Tunnel;
use crate::database::{Columns, Database, Dialect, Lock};
use crate::schema::MIGRATION_TIME;
use crate::server::{Connections, Fault, Reply, Request, Server, Work};

pub(super) type Lease = crate::server::Lease<sqlx::Postgres>;

const SCHEMA_LOCK: i64 = i64::from_be_bytes(*b"sesspoli");

/// Each statement must see what was committed while an earlier one waited for a lock.
const ISOLATION: &str = "ISOLATION LEVEL READ COMMITTED";

#[derive(Clone)]
pub(crate) struct Postgres {
    pub(super) connections: Connections<sqlx::Postgres>,
    /// Whether a statement that is prepared may be expected to stay so.
    pub(super) prepares: bool,
    pub(super) listens: bool,
    /// Open for as long as anything can connect through it.
    pub(super) _tunnel: Option<Arc<Tunnel>>,
}

impl Postgres {
    pub(super) fn new(pool: PgPool, timeout: Duration) -> Self {
        let prepares = caches_statements(&pool);
        Self {
            connections: Connections::shared(pool, timeout),
            prepares,
            listens: true,
            _tunnel: None,
        }
    }

    async fn start(
        &self,
        kept: Option<Lease>,
        work: Work,
        sql: String,
    ) -> sqlx::Result<(Lease, Reply<sqlx::Postgres>)> {
        self.connections.start(kept, work, || Ok(Request::Text(sql.clone()))).await
    }

    async fn run(&self, sql: &str) -> sqlx::Result<Reply<sqlx::Postgres>> {
        let settings = lock_settings(self.connections.timeout);
        let sql = format!("SET TRANSACTION {ISOLATION}; {settings}{sql}");
        Ok(self.start(None, Work::Write, sql).await?.1)
    }
}

#[async_trait]
impl Database for Postgres {
    const DIALECT: Dialect = Dialect {
        name: "PostgreSQL",
        bytes: (r"E'\\x", "'::bytea"),
        among: Some(("= ANY (ARRAY(", "))")),
        has_arrays: true,
        opaque: ("(SELECT ", "::text)"),
        for_update: " FOR UPDATE",
        skip_locked: " FOR UPDATE SKIP LOCKED",
        find_versions: "SELECT 1 WHERE to_regclass('session_policy_schema') IS NOT NULL",
        ..Dialect::USUAL
    };

    type Row = PgRow;
    type Reader = Option<Lease>;
    type Transaction = Lease;

    /// A standby may not have heard of a logout yet. It refuses `READ WRITE`, and so every read.
    async fn read(&self, reader: &mut Option<Lease>, sql: &str) -> sqlx::Result<Vec<PgRow>> {
        let settings = settings(self.connections.timeout);
        let sql = format!("SET TRANSACTION {ISOLATION}, READ WRITE; {settings}{sql}");
        let (lease, reply) = self.start(reader.take(), Work::Read, sql).await?;
        *reader = Some(lease);
        Ok(reply.rows)
    }

    async fn write(&self, sql: &str) -> sqlx::Result<Vec<PgRow>> {
        Ok(self.run(sql).await?.rows)
    }

    async fn change(&self, sql: &str) -> sqlx::Result<u64> {
        Ok(self.run(sql).await?.changed)
    }

    async fn begin(&self, lock: Lock, sql: &str) -> sqlx::Result<(Lease, Vec<PgRow>)> {
        let (key, limit) = match lock {
            Lock::None => (None, self.connections.timeout),
            Lock::Subject(key) => (Some(key), self.connections.timeout),
            Lock::Schema => (Some(SCHEMA_LOCK), MIGRATION_TIME),
        };
        let lock = key.map(|key| format!("SELECT FROM pg_advisory_xact_lock({key}); "));
        let lock = lock.unwrap_or_default();
        let sql = format!("BEGIN {ISOLATION}; {}{lock}{sql}", lock_settings(limit));
        let (lease, Reply { mut rows, .. }) = self.start(None, Work::Transaction, sql).await?;
        // Taking the lock gave a row without columns.
        rows.retain(|row| !row.is_empty());
        Ok((lease, rows))
    }

    async fn fetch(lease: &mut Lease, sql: &str) -> sqlx::Result<Vec<PgRow>> {
        Ok(lease.send(Request::Text(sql.into())).await?.rows)
    }

    async fn bind(lease: &mut Lease, sql: &str, values: &[&[u8]]) -> sqlx::Result<u64> {
        let mut arguments = PgArguments::default();
        values.iter().try_for_each(|value| arguments.add(*value)).map_err(sqlx::Error::Encode)?;
        Ok(lease.send(Request::Bound(sql.into(), arguments)).await?.changed)
    }

    async fn commit(mut lease: Lease, sql: &str) -> sqlx::Result<()> {
        lease.send(Request::Text(format!("{sql}COMMIT"))).await?;
        lease.committed();
        Ok(())
    }
}

impl Server for sqlx::Postgres {
    const FEATURE: &str = "postgres";
    const ROOT_OPTION: &'static str = "sslrootcert";
    const ROLLBACK: &str = "ROLLBACK";
    /// A prepared statement takes its table's lock before it could set itself a limit.
    const STALLED: &str = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() \
                           AND usename = session_user AND wait_event IN ('SyncRep', 'relation')";

    async fn send(
        connection: &mut PgConnection,
        request: Request<Self>,
    ) -> sqlx::Result<Reply<Self>> {
        let mut steps = match request {
            Request::Text(sql) => connection.fetch_many(sqlx::raw_sql(AssertSqlSafe(sql))),
            Request::Bound(sql, values) => connection
                .fetch_many(sqlx::query_with(AssertSqlSafe(sql), values).persistent(false)),
            Request::Prepared(sql, values) => connection.fetch_many(sqlx::query_with(sql, values)),
        };
        let mut reply = Reply { rows: Vec::new(), changed: 0 };
        while let Some(step) = steps.try_next().await? {
            match step {
                Either::Left(done) => reply.changed += done.rows_affected(),
                Either::Right(row) => reply.rows.push(row),
            }
        }
        Ok(reply)
    }

    fn judge(error: &sqlx::Error) -> Fault {
        match code(error).as_str() {
            _ if matches!(error, sqlx::Error::Io(_)) => Fault::Closed,
            // The server's ways to say that it has ended the connection.
            code if code.starts_with("57P") => Fault::Closed,
            // A serialization failure, a deadlock, and the limits on waiting for a lock and on a statement.
            "40001" | "40P01" | "55P03" | "57014" => Fault::Contention,
            _ => Fault::Unknown,
        }
    }
}

impl Columns for PgRow {
    fn number(&self, column: usize) -> sqlx::Result<Option<i64>> {
        self.try_get_unchecked(column)
    }

    fn text(&self, column: usize) -> sqlx::Result<Option<String>> {
        self.try_get_unchecked(column)
    }

    /// Most rows arrive as text, for which sqlx's own decoder takes a fifth of a request's time.
    fn bytes(&self, column: usize) -> sqlx::Result<Option<Vec<u8>>> {
        let value = self.try_get_raw(column)?;
        if value.is_null() {
            return Ok(None);
        }
        let bytes = value.as_bytes().map_err(sqlx::Error::Decode)?;
        if value.format() == PgValueFormat::Binary {
            return Ok(Some(bytes.into()));
        }
        let bytes = bytes.strip_prefix(br"\x").map(from_hex);
        bytes.map(Some).ok_or_else(|| sqlx::Error::Decode("a binary value is not in hex".into()))
    }
}

/// For the server's own output, which needs no checking. Without a table or a branch, this is vectorised.
fn from_hex(text: &[u8]) -> Vec<u8> {
    let nibble = |digit: u8| (digit & 0xf) + 9 * (digit >> 6);
    text.as_chunks().0.iter().map(|&[high, low]| nibble(high) << 4 | nibble(low)).collect()
}

/// The server's code for the error, or nothing if the error is not the server's.
pub(super) fn code(error: &sqlx::Error) -> String {
    error.as_database_error().and_then(|error| error.code()).unwrap_or_default().into_owned()
}

fn settings(limit: Duration) -> String {
    format!("SET LOCAL bytea_output = hex; SET LOCAL statement_timeout = {}; ", millis(limit))
}

/// The server takes the locks back from a client that stops sending or stops reading.
fn lock_settings(limit: Duration) -> String {
    format!(
        "{}SET LOCAL idle_in_transaction_session_timeout = {1}; SET LOCAL tcp_user_timeout = {1}; ",
        settings(limit),
        millis(limit)
    )
}

/// Zero would turn a limit off.
fn millis(limit: Duration) -> u128 {
    limit.as_millis().clamp(1, i32::MAX as u128)
}

/// sqlx tells only by way of a URL, which it fails to make of some names.
fn caches_statements(pool: &PgPool) -> bool {
    use sqlx::ConnectOptions;

    let url = (*pool.connect_options()).clone().username("user").socket("/socket").to_url_lossy();
    !url.query_pairs().any(|(name, value)| name == "statement-cache-capacity" && value == "0")
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_byte_comes_back_from_hex() {
        let bytes = Vec::from_iter(0..=u8::MAX);
        assert_eq!(super::from_hex(base16ct::lower::encode_string(&bytes).as_bytes()), bytes);
    }
}
