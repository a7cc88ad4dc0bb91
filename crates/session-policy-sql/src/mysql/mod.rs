//! The store on a MySQL or MariaDB server.

mod driver;
pub(crate) mod pool;

use session_policy_core::Timestamp;
use session_policy_core::store::{Diagnosis, StoreError, StoreOptions};
use sqlx::MySqlPool;

pub(crate) use driver::MySql;

use crate::database::{Columns, Database};
use crate::schema::Schema;
use crate::server::Connections;
use crate::table::{Table, implement_store};

const SCHEMA: Schema = Schema { component: "records", steps: &[include_str!("records-1.sql")] };

/// Conditions on the server's settings, and what to say if they hold.
const RISKS: [(&str, &str); 3] = [
    (
        "@@log_bin AND @@binlog_format = 'STATEMENT'",
        "Every login fails: set the server's `binlog_format` to ROW or MIXED.",
    ),
    (
        "@@innodb_flush_log_at_trx_commit IN (0, 2)",
        "A crash can undo a logout: set the server's `innodb_flush_log_at_trx_commit` to 1.",
    ),
    (
        "@@log_bin AND @@sync_binlog <> 1",
        "A power cut can undo a logout: set the server's `sync_binlog` to 1.",
    ),
];

/// Keeps sessions in MySQL 8 or in MariaDB 10.6 or later.
///
/// ```no_run
/// # use session_policy_core::store::{StoreError, StoreOptions};
/// # use session_policy_sql::MySqlStore;
/// # async fn open() -> Result<(), StoreError> {
/// let url = "mysql://app@db.example/app?ssl-mode=VERIFY_IDENTITY";
/// let store = MySqlStore::connect(url, &StoreOptions::default()).await?;
/// # Ok(()) }
/// ```
pub struct MySqlStore(Table<MySql>);

impl MySqlStore {
    /// Connects to a `mysql://` or `mariadb://` URL. Besides sqlx's options it takes `pool-size`, 10 by
    /// default.
    ///
    /// # Errors
    /// If the URL is malformed or has an unknown option, if the server cannot be reached or refuses the
    /// connection, or as [`MySqlStore::from_pool`]. No error shows the password.
    pub async fn connect(url: &str, options: &StoreOptions) -> Result<Self, StoreError> {
        options.check()?;
        Table::open(pool::connect(url, options.timeout).await?, &SCHEMA, options).await.map(Self)
    }

    /// Uses a pool of the application's, and leaves the settings of its connections as they were.
    ///
    /// # Errors
    /// If the namespace is invalid, the server fails or is read-only, or the schema is newer than this
    /// release, or is missing or older and may not be migrated.
    pub async fn from_pool(pool: MySqlPool, options: &StoreOptions) -> Result<Self, StoreError> {
        let connections = Connections::shared(pool, options.timeout);
        Table::open(MySql { connections }, &SCHEMA, options).await.map(Self)
    }

    /// The SQL that migrating runs, for an administrator to apply instead.
    pub fn schema_sql() -> String {
        SCHEMA.sql(&MySql::DIALECT)
    }

    async fn diagnosis(&self) -> sqlx::Result<Diagnosis> {
        let database = &self.0.database;
        let sql = format!(
            "SELECT TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000, {}",
            RISKS.map(|(condition, _)| condition).join(", ")
        );
        let row = database.query(&sql).await?.pop().ok_or(sqlx::Error::RowNotFound)?;
        let mut diagnosis = Diagnosis::default();
        diagnosis.server_time = row.number(0)?.map(Timestamp::from_millis);
        for (column, (_, warning)) in (1..).zip(RISKS) {
            if row.number(column)? == Some(1) {
                diagnosis.warnings.push(warning.to_owned());
            }
        }
        if let Err(error) = database.query("SELECT 1 FROM session_policy_locks LIMIT 0").await {
            diagnosis.warnings.push(format!(
                "A login under a limit fails: grant SELECT, INSERT and UPDATE on \
                 `session_policy_locks` ({}).",
                error.to_string().escape_debug()
            ));
        }
        if database.connections.pool.connect_options().get_socket().is_none() {
            let rows =
                database.query("SHOW SESSION STATUS LIKE 'Ssl_cipher'").await.unwrap_or_default();
            diagnosis.tls = rows.first().and_then(|row| row.text(1).ok()?).map(|it| !it.is_empty());
        }
        Ok(diagnosis)
    }
}

implement_store! {
    MySqlStore, writes through 0,

    async fn diagnose(&self, _: &Call) -> Result<Diagnosis, StoreError> {
        self.0.report(self.diagnosis().await)
    }
}
