//! Statements and transactions on MySQL and MariaDB.
//!
//! Every transaction is `READ COMMITTED`, in which InnoDB locks rows and not the gaps between them. No
//! setting is local to a transaction here, so each one saves those that it changes, and puts them back.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::TryStreamExt;
use sqlx::mysql::{MySqlArguments, MySqlDatabaseError, MySqlRow};
use sqlx::{Arguments, AssertSqlSafe, Either, Executor, MySqlConnection, Row};

use crate::database::{Columns, Database, Dialect, Lock};
use crate::schema::MIGRATION_TIME;
use crate::server::{Connections, Fault, Reply, Request, Server, Work};

type Lease = crate::server::Lease<sqlx::MySql>;

/// A replica may not have heard of a logout yet, and an administrator's account may write even there.
/// Outside a stored program, a subquery with a row too many is the way to fail on a condition.
const ONLY_ON_THE_PRIMARY: &str = "SET @session_policy_primary = (SELECT 1 UNION ALL SELECT 1 FROM DUAL \
    WHERE CAST(@@global.read_only AS CHAR) NOT IN ('0', 'OFF') \
    OR CAST(@@global.innodb_read_only AS CHAR) NOT IN ('0', 'OFF'));";
const START: &str = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; START TRANSACTION;";
/// Whatever `completion_type` says.
const COMMIT: &str = "COMMIT AND NO CHAIN NO RELEASE";

const SAVE_LIMITS: &str = "SET @session_policy_idle = @@session.wait_timeout, \
    @session_policy_rows = @@session.innodb_lock_wait_timeout, \
    @session_policy_tables = @@session.lock_wait_timeout;";
macro_rules! restore_limits {
    () => {
        "SET SESSION wait_timeout = @session_policy_idle, \
         SESSION innodb_lock_wait_timeout = @session_policy_rows, \
         SESSION lock_wait_timeout = @session_policy_tables"
    };
}
/// A change of the schema commits by itself, so this lock has to outlast transactions.
macro_rules! release_schema {
    () => {
        "DO RELEASE_LOCK('session_policy_schema')"
    };
}

/// How many rows `session_policy_locks` can come to.
const SLOTS: i64 = 65_536;

// The server's numbers for errors.
const SHUTTING_DOWN: u16 = 1053;
const DUPLICATE_KEY: u16 = 1062;
const LOCK_TIMEOUT: u16 = 1205;
const DEADLOCK: u16 = 1213;
const TOO_MANY_ROWS: u16 = 1242;
const KILLED: u16 = 1927;
const IDLE_TOO_LONG: u16 = 4031;

#[derive(Clone)]
pub(crate) struct MySql {
    pub(super) connections: Connections<sqlx::MySql>,
}

pub(crate) struct Transaction {
    lease: Lease,
    migrates: bool,
}

impl MySql {
    async fn start(
        &self,
        kept: Option<Lease>,
        work: Work,
        sql: String,
    ) -> sqlx::Result<(Lease, Reply<sqlx::MySql>)> {
        let started = self.connections.start(kept, work, || Ok(Request::Text(sql.clone()))).await;
        started.map_err(|error| match number(&error) {
            Some(TOO_MANY_ROWS) => sqlx::Error::InvalidArgument(
                "the server is read-only, as a replica is: the URL must lead to the primary".into(),
            ),
            _ => error,
        })
    }

    /// A whole transaction in one message. The server stops at an error, and leaves it open.
    async fn run(&self, sql: &str) -> sqlx::Result<Reply<sqlx::MySql>> {
        let start = start(self.connections.timeout);
        let sql = format!("{start}{}{COMMIT}; {}", ended(sql), restore_limits!());
        let (lease, reply) = self.start(None, Work::Transaction, sql).await?;
        lease.committed();
        Ok(reply)
    }
}

#[async_trait]
impl Database for MySql {
    const DIALECT: Dialect = Dialect {
        name: "MySQL",
        parameters: ["?", "?"],
        among: None,
        is_open: "is_open = 1",
        has_ended: "is_open = 0",
        names_indexes: true,
        for_update: " FOR UPDATE",
        skip_locked: " FOR UPDATE SKIP LOCKED",
        unless_present: "",
        find_versions: "SELECT 1 FROM information_schema.tables \
                        WHERE table_schema = DATABASE() AND table_name = 'session_policy_schema'",
        create_versions: "\
CREATE TABLE IF NOT EXISTS session_policy_schema (
    component varbinary(64) NOT NULL,
    version bigint NOT NULL,
    PRIMARY KEY (component, version)
) ENGINE = InnoDB;
",
        migrates_atomically: false,
        ..Dialect::USUAL
    };

    type Row = MySqlRow;
    type Reader = Option<Lease>;
    type Transaction = Transaction;

    async fn read(&self, reader: &mut Option<Lease>, sql: &str) -> sqlx::Result<Vec<MySqlRow>> {
        let sql = format!("{ONLY_ON_THE_PRIMARY}{START}{}{COMMIT}", ended(sql));
        let (lease, reply) = self.start(reader.take(), Work::Read, sql).await?;
        *reader = Some(lease);
        Ok(reply.rows)
    }

    async fn write(&self, sql: &str) -> sqlx::Result<Vec<MySqlRow>> {
        Ok(self.run(sql).await?.rows)
    }

    async fn change(&self, sql: &str) -> sqlx::Result<u64> {
        Ok(self.run(sql).await?.changed)
    }

    async fn begin(&self, lock: Lock, sql: &str) -> sqlx::Result<(Transaction, Vec<MySqlRow>)> {
        let migrates = matches!(lock, Lock::Schema);
        let limit = if migrates { MIGRATION_TIME } else { self.connections.timeout };
        let lock = match lock {
            Lock::None => String::new(),
            Lock::Subject(key) => format!(
                "INSERT INTO session_policy_locks VALUES ({}) ON DUPLICATE KEY UPDATE slot = slot;",
                key.rem_euclid(SLOTS)
            ),
            // It does not fail when its time is up, so it must wait for longer than the caller.
            Lock::Schema => {
                format!("DO GET_LOCK('session_policy_schema', {});", limit.as_secs() * 2)
            }
        };
        let sql = format!("{}{lock}{}", start(limit), ended(sql));
        let (lease, reply) = self.start(None, Work::Transaction, sql).await?;
        Ok((Transaction { lease, migrates }, reply.rows))
    }

    async fn fetch(transaction: &mut Transaction, sql: &str) -> sqlx::Result<Vec<MySqlRow>> {
        Ok(transaction.lease.send(Request::Text(sql.into())).await?.rows)
    }

    /// A key that is taken fails only the statement. `INSERT IGNORE` would hide other errors too.
    async fn bind(transaction: &mut Transaction, sql: &str, values: &[&[u8]]) -> sqlx::Result<u64> {
        let mut arguments = MySqlArguments::default();
        values.iter().try_for_each(|value| arguments.add(*value)).map_err(sqlx::Error::Encode)?;
        match transaction.lease.send(Request::Bound(sql.into(), arguments)).await {
            Err(error) if number(&error) == Some(DUPLICATE_KEY) => Ok(0),
            result => Ok(result?.changed),
        }
    }

    async fn commit(mut transaction: Transaction, sql: &str) -> sqlx::Result<()> {
        let release = if transaction.migrates { concat!("; ", release_schema!()) } else { "" };
        let sql = format!("{}{COMMIT}; {}{release}", ended(sql), restore_limits!());
        transaction.lease.send(Request::Text(sql)).await?;
        transaction.lease.committed();
        Ok(())
    }

    fn is_deadlock(error: &sqlx::Error) -> bool {
        number(error) == Some(DEADLOCK)
    }
}

impl Server for sqlx::MySql {
    const FEATURE: &str = "mysql";
    const ROOT_OPTION: &'static str = "ssl-ca";
    const ROLLBACK: &str =
        concat!("ROLLBACK AND NO CHAIN NO RELEASE; ", restore_limits!(), "; ", release_schema!());
    const STALLED: &str = "SELECT 1 FROM information_schema.processlist \
                           WHERE db = DATABASE() AND (state LIKE '%semi-sync%' OR state LIKE '%commit%')";

    async fn send(
        connection: &mut MySqlConnection,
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
        match number(error) {
            _ if matches!(error, sqlx::Error::Io(_)) => Fault::Closed,
            // MySQL's last word to an idle connection comes out of sequence.
            _ if matches!(error, sqlx::Error::Protocol(_)) => Fault::Closed,
            Some(SHUTTING_DOWN | KILLED | IDLE_TOO_LONG) => Fault::Closed,
            Some(DUPLICATE_KEY | LOCK_TIMEOUT | DEADLOCK) => Fault::Contention,
            _ => Fault::Unknown,
        }
    }
}

impl Columns for MySqlRow {
    fn number(&self, column: usize) -> sqlx::Result<Option<i64>> {
        self.try_get_unchecked(column)
    }

    fn text(&self, column: usize) -> sqlx::Result<Option<String>> {
        self.try_get_unchecked(column)
    }

    fn bytes(&self, column: usize) -> sqlx::Result<Option<Vec<u8>>> {
        self.try_get_unchecked(column)
    }
}

/// With `wait_timeout` the server takes the locks back from a client that stops sending. It counts in
/// whole seconds, and on Windows to no more than this.
fn start(limit: Duration) -> String {
    let seconds = limit.as_millis().div_ceil(1000).clamp(1, 2_147_483);
    format!(
        "{ONLY_ON_THE_PRIMARY}{SAVE_LIMITS}SET SESSION wait_timeout = {seconds}, \
         SESSION innodb_lock_wait_timeout = {seconds}, SESSION lock_wait_timeout = {seconds};{START}"
    )
}

/// Any number of statements, such that another can follow. An empty statement is an error.
fn ended(sql: &str) -> String {
    match sql.trim_end().trim_end_matches(';') {
        "" => String::new(),
        sql => format!("{sql};"),
    }
}

fn number(error: &sqlx::Error) -> Option<u16> {
    Some(error.as_database_error()?.try_downcast_ref::<MySqlDatabaseError>()?.number())
}
