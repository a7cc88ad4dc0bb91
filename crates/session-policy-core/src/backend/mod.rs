//! The store as the life cycle uses it: under a deadline, behind a circuit breaker and the cache.

mod breaker;
mod cache;
mod pages;
mod usage;

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::{Either, select};
use tokio::task::unconstrained;
use tokio::time::sleep;

use crate::clock::{Clock, Timestamp};
use crate::config::Config;
use crate::failure::Failure;
use crate::reason::Reason;
use crate::record::Record;
use crate::store::{
    Call, Create, Cursor, Diagnosis, Merge, MergeOutcome, Page, Selection, Store, StoreError,
    Swept, Update, WriteOutcome,
};
use crate::telemetry::meters;
use crate::token::SessionId;

use breaker::Access;
use usage::Usage;

pub(crate) use cache::RecordCache;
pub(crate) use pages::{BATCH, Pages};

pub struct Backend {
    clock: Arc<dyn Clock>,
    retention: Duration,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) cache: Option<Arc<RecordCache>>,
    /// For the sweeper: something was written that may expire.
    pub(crate) written: Usage,
    /// For the push channel: the cache or a stream would like notices.
    pub(crate) wants_notices: Usage,
    breaker: breaker::Breaker,
    timeout: Duration,
    pub(crate) cache_ttl: Option<Duration>,
}

impl Backend {
    pub(crate) fn new(store: Arc<dyn Store>, clock: Arc<dyn Clock>, config: &Config) -> Self {
        let cache =
            config.cache_ttl.map(|ttl| Arc::new(RecordCache::new(config.cache_capacity, ttl)));
        let (retention, timeout) = (config.retention, config.store_timeout);
        Self {
            clock,
            retention,
            store,
            cache,
            written: Usage::default(),
            wants_notices: Usage::default(),
            breaker: breaker::Breaker::default(),
            timeout,
            cache_ttl: config.cache_ttl,
        }
    }

    #[inline]
    pub(crate) fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub(crate) fn call(&self) -> Call {
        Call::new(self.now(), self.retention)
    }

    async fn guarded<T>(
        &self,
        access: Access,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, Failure> {
        let attempt = async {
            let pass = self.breaker.enter(access)?;
            // The timer is only set once the call has to wait, which one in memory never does.
            let deadline = async { unconstrained(sleep(self.timeout)).await };
            let result = match select(pin!(call), pin!(deadline)).await {
                Either::Left((result, _)) => result,
                Either::Right(_) => Err(StoreError::new(format_args!(
                    "the store did not answer within {:?}",
                    self.timeout
                ))),
            };
            pass.leave(result.as_ref().err().is_none_or(StoreError::is_invalid));
            result
        };
        attempt.await.map_err(Failure::from).inspect_err(|failure| {
            if failure.is_fault() {
                meters::store_error();
            }
        })
    }

    /// A write. The cache forgets `ids` once it is over, however it ends.
    async fn write<T>(
        &self,
        access: Access,
        ids: &[SessionId],
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, Failure> {
        let _stale = self.cache.as_ref().map(|cache| cache.invalidate_on_drop(ids));
        self.written.note();
        self.guarded(access, call).await
    }

    fn forget(&self, records: &[Arc<Record>]) {
        if let Some(cache) = &self.cache {
            records.iter().for_each(|record| cache.invalidate(record.id));
        }
    }

    fn forget_victims(&self, outcome: &WriteOutcome) {
        if let WriteOutcome::Written { ended } = outcome {
            self.forget(ended);
        }
    }

    /// A record that is at hand: in the memory store, or in the cache.
    #[inline]
    pub(crate) fn load_now(&self, id: SessionId, now: Timestamp) -> Option<Arc<Record>> {
        self.store.load_now(id).or_else(|| self.cache.as_ref()?.get(id, now))
    }

    #[inline]
    pub(crate) fn count_local_lookup(&self) {
        meters::lookup();
        if self.cache.is_some() {
            meters::cache_hit();
        }
    }

    /// Reads from the store, never from the cache.
    pub(crate) async fn load(&self, id: SessionId) -> Result<Option<Arc<Record>>, Failure> {
        let read = self.cache.as_ref().and_then(|cache| {
            self.wants_notices.note();
            cache.begin_read(id, self.now())
        });
        let started = Instant::now();
        let record = self.guarded(Access::Read, self.store.load(id)).await?;
        meters::read_took(started.elapsed());
        if let (Some(cache), Some(read), Some(record)) = (&self.cache, read, &record) {
            cache.insert(read, record);
        }
        Ok(record)
    }

    /// Reads a record from the store. If it is over, its reason is the failure.
    pub(crate) async fn load_live(&self, id: SessionId) -> Result<Arc<Record>, Failure> {
        let now = self.now();
        let record = self.load(id).await?.filter(|record| record.header.is_readable());
        let record = record.ok_or(Failure::Over(Reason::UNKNOWN_SESSION))?;
        if record.is_live(now) {
            return Ok(record);
        }
        Err(Failure::Over(record.end_reason().unwrap_or_else(|| record.timeout_reason())))
    }

    pub(crate) async fn load_many(&self, ids: &[SessionId]) -> Result<Vec<Arc<Record>>, Failure> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        self.guarded(Access::Read, self.store.load_many(ids)).await
    }

    pub(crate) async fn create(
        &self,
        call: &Call,
        create: &Create,
    ) -> Result<WriteOutcome, Failure> {
        let outcome = self
            .write(Access::Write, create.replaces.as_slice(), self.store.create(call, create))
            .await;
        outcome.inspect(|outcome| self.forget_victims(outcome))
    }

    pub(crate) async fn update(
        &self,
        call: &Call,
        update: &Update,
    ) -> Result<WriteOutcome, Failure> {
        let outcome =
            self.write(Access::Write, &[update.base.id], self.store.update(call, update)).await;
        outcome.inspect(|outcome| self.forget_victims(outcome))
    }

    pub(crate) async fn touch(
        &self,
        call: &Call,
        seen: &Record,
        gap: Duration,
    ) -> Result<(), Failure> {
        meters::touch();
        self.written.note();
        let ids = [seen.id];
        let stale = self.cache.as_ref().map(|cache| cache.invalidate_on_drop(&ids));
        if self.guarded(Access::Write, self.store.touch(call, seen, gap)).await?
            && let Some(stale) = stale
        {
            stale.touched(call, gap);
        }
        Ok(())
    }

    pub(crate) async fn merge(&self, call: &Call, merge: &Merge) -> Result<MergeOutcome, Failure> {
        self.write(Access::Write, &[merge.id], self.store.merge(call, merge)).await
    }

    pub(crate) async fn end(
        &self,
        call: &Call,
        ids: &[SessionId],
        reason: &Reason,
    ) -> Result<Vec<Arc<Record>>, Failure> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        self.write(Access::End, ids, self.store.end(call, ids, reason)).await
    }

    pub(crate) async fn list(
        &self,
        call: &Call,
        selection: Selection,
        after: Option<&Cursor>,
        size: usize,
    ) -> Result<Page, Failure> {
        self.guarded(Access::Read, self.store.list(call, selection, after, size)).await
    }

    pub(crate) async fn count(&self, call: &Call, selection: Selection) -> Result<u64, Failure> {
        self.guarded(Access::Read, self.store.count(call, selection)).await
    }

    pub(crate) async fn sweep(&self, call: &Call, size: usize) -> Result<Swept, Failure> {
        self.guarded(Access::End, self.store.sweep(call, size))
            .await
            .inspect(|swept| self.forget(&swept.ended))
    }

    pub async fn ping(&self) -> Result<(), Failure> {
        self.guarded(Access::Read, self.store.ping()).await
    }

    pub async fn diagnose(&self) -> Result<Diagnosis, Failure> {
        self.guarded(Access::Read, self.store.diagnose(&self.call())).await
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::task::coop;

    use super::*;
    use crate::clock::SystemClock;
    use crate::store::MemoryStore;

    #[tokio::test]
    async fn a_call_in_memory_does_not_wait_even_when_the_task_has_had_its_share() {
        let store = Arc::new(MemoryStore::new());
        let backend = Backend::new(store, Arc::new(SystemClock), &Config::default());
        while coop::has_budget_remaining() {
            coop::consume_budget().await;
        }
        assert!(matches!(backend.ping().now_or_never(), Some(Ok(()))));
    }
}
