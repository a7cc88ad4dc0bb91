//! The store contract on the table `session_policy_records`, for every database.

mod contract;
pub(crate) mod row;
mod sql;
mod write;

use std::sync::Arc;
use std::time::Duration;

use session_policy_core::store::loader::{Loader, Source};
use session_policy_core::store::{Call, Cursor, Page, Record, Selection, StoreError, StoreOptions};
use session_policy_core::{Reason, SessionId};

pub(crate) use contract::implement_store;
use sql::Sql;
pub(crate) use sql::{TABLE, millis};

use crate::database::{Database, first_number, persist};
use crate::schema::Schema;

/// The most rows that one page, sweep or batch of loads takes on.
const BATCH: usize = 1000;

/// One namespace's records.
pub(crate) struct Table<D: Database> {
    pub(crate) database: D,
    pub(crate) sql: Sql,
    loader: Loader<Rows<D>>,
}

/// Reads the records of parallel requests with one query.
struct Rows<D>(D, Sql);

impl<D: Database> Source for Rows<D> {
    const BATCH: usize = BATCH;
    const LANES: usize = 1;
    type Reader = D::Reader;

    async fn read(
        &self,
        reader: &mut D::Reader,
        ids: &[SessionId],
    ) -> Result<Vec<Arc<Record>>, StoreError> {
        let rows = self.0.read(reader, &self.1.load(ids)).await;
        rows.and_then(row::shared).map_err(|error| D::DIALECT.error(error))
    }
}

impl<D: Database> Table<D> {
    pub(crate) async fn open(
        database: D,
        schema: &Schema,
        options: &StoreOptions,
    ) -> Result<Self, StoreError> {
        let sql = Sql::new(D::DIALECT, options)?;
        schema.ensure(&database, options.migrate).await?;
        let loader = Loader::start(Rows(database.clone(), sql.clone()), options.timeout);
        Ok(Self { database, sql, loader })
    }

    pub(crate) fn namespace(&self) -> &str {
        &self.sql.namespace
    }

    pub(crate) async fn load(&self, id: SessionId) -> Result<Option<Arc<Record>>, StoreError> {
        self.loader.load(id).await
    }

    pub(crate) async fn load_many(&self, ids: &[SessionId]) -> sqlx::Result<Vec<Arc<Record>>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        row::shared(self.database.query(&self.sql.load(ids)).await?)
    }

    pub(crate) async fn touch(
        &self,
        call: &Call,
        id: SessionId,
        gap: Duration,
    ) -> sqlx::Result<bool> {
        Ok(self.database.change(&self.sql.touch(call, id, gap)).await? > 0)
    }

    pub(crate) async fn end(
        &self,
        call: &Call,
        ids: &[SessionId],
        reason: &Reason,
    ) -> sqlx::Result<Vec<Arc<Record>>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let sql = self.sql.end(call, ids, reason) + &self.sql.load(ids);
        let mut records = row::shared(self.database.write(&sql).await?)?;
        // One that is still open was created between the two statements, and so after this call.
        records.retain(|record| record.ending.is_some());
        Ok(records)
    }

    pub(crate) async fn list(
        &self,
        selection: Selection,
        after: Option<&Cursor>,
        size: usize,
    ) -> Result<Page, StoreError> {
        let after = after.map(|cursor| cursor.0.parse()).transpose();
        let after =
            after.map_err(|_| StoreError::invalid("the cursor is not one of this store's"))?;
        let size = size.clamp(1, BATCH);
        let rows = self.database.query(&self.sql.list(selection, after, size + 1)).await;
        let mut records = rows.and_then(row::shared).map_err(|error| D::DIALECT.error(error))?;
        let next = (records.len() > size).then(|| Cursor(records[size - 1].id.to_string()));
        records.truncate(size);
        Ok(Page::new(records, next))
    }

    pub(crate) async fn count(&self, call: &Call, selection: Selection) -> sqlx::Result<u64> {
        let rows = self.database.query(&self.sql.count(call, selection)).await?;
        first_number(&rows).map(i64::unsigned_abs)
    }

    pub(crate) async fn ping(&self) -> sqlx::Result<()> {
        self.database.query(&self.sql.ping()).await.map(drop)
    }

    pub(crate) async fn persist<T, F>(&self, call: impl Fn() -> F) -> Result<T, StoreError>
    where
        F: Future<Output = sqlx::Result<T>>,
    {
        persist::<D, _, _>(call).await
    }

    pub(crate) fn report<T>(&self, result: sqlx::Result<T>) -> Result<T, StoreError> {
        result.map_err(|error| D::DIALECT.error(error))
    }
}
