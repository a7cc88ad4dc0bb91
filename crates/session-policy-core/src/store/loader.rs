//! Reads the records of parallel requests together. Not part of the stable API.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::batch::{Batch, Queue};
use super::{Record, StoreError};
use crate::token::SessionId;

/// Where a [`Loader`] reads.
pub trait Source: Send + Sync + 'static {
    /// The most ids in a batch.
    const BATCH: usize;
    /// How many batches are under way at a time, not counting those that have stalled.
    const LANES: usize;
    /// See [`Batch::WORTH_SPLITTING`].
    const WORTH_SPLITTING: usize = usize::MAX;

    /// Whatever is worth keeping from one batch to the next.
    type Reader: Default + Send;

    /// Reads the records that exist, in any order. An id can be given twice.
    fn read(
        &self,
        reader: &mut Self::Reader,
        ids: &[SessionId],
    ) -> impl Future<Output = Result<Vec<Arc<Record>>, StoreError>> + Send;
}

/// The handle of tasks that end when this is dropped.
#[allow(missing_debug_implementations)]
pub struct Loader<S: Source>(Queue<Reads<S>>);

impl<S: Source> Loader<S> {
    /// Starts on the current runtime. A batch that takes longer than `limit` fails.
    pub fn start(source: S, limit: Duration) -> Self {
        Self(Queue::start(Reads { source, limit }, limit))
    }

    /// The read starts after this call does.
    pub async fn load(&self, id: SessionId) -> Result<Option<Arc<Record>>, StoreError> {
        self.0.submit(id).await
    }
}

struct Reads<S> {
    source: S,
    limit: Duration,
}

impl<S: Source> Batch for Reads<S> {
    const SIZE: usize = S::BATCH;
    const LANES: usize = S::LANES;
    const WORTH_SPLITTING: usize = S::WORTH_SPLITTING;
    type Call = SessionId;
    type Answer = Option<Arc<Record>>;
    type Kept = S::Reader;

    async fn run(
        &self,
        reader: &mut S::Reader,
        ids: &[SessionId],
    ) -> Result<Vec<Self::Answer>, StoreError> {
        let read = timeout(self.limit, self.source.read(reader, ids)).await;
        let mut found = read.map_err(|_| StoreError::new("a read got no answer in time"))??;
        found.sort_unstable_by_key(|record| record.id);
        let own = |id| Some(found[found.binary_search_by_key(id, |it| it.id).ok()?].clone());
        Ok(ids.iter().map(own).collect())
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use futures_util::future::join_all;
    use tokio::runtime::{Builder, Runtime};

    use super::*;
    use crate::clock::Timestamp;
    use crate::store::Header;
    use crate::store::batch::STALL;

    /// Has every record with an even id. A read of the id 0 hangs.
    #[derive(Default)]
    struct Even(parking_lot::Mutex<Vec<Vec<u8>>>);

    impl Source for Even {
        const BATCH: usize = 4;
        const LANES: usize = 1;
        type Reader = ();

        async fn read(
            &self,
            _: &mut (),
            ids: &[SessionId],
        ) -> Result<Vec<Arc<Record>>, StoreError> {
            self.0.lock().push(ids.iter().map(|id| id.as_bytes()[0]).collect());
            if ids.contains(&id(0)) {
                std::future::pending::<()>().await;
            }
            let even = ids.iter().filter(|id| id.as_bytes()[0] % 2 == 0);
            Ok(even
                .map(|id| Arc::new(Record::new(*id, Header::damaged(), Timestamp::NEVER)))
                .collect())
        }
    }

    fn id(number: u8) -> SessionId {
        SessionId::from_bytes([number; 16])
    }

    fn start() -> Loader<Even> {
        Loader::start(Even::default(), Duration::from_secs(2))
    }

    async fn found(loader: &Loader<Even>, number: u8) -> Option<u8> {
        loader.load(id(number)).await.unwrap().map(|record| record.id.as_bytes()[0])
    }

    #[tokio::test]
    async fn parallel_requests_share_a_read_and_each_gets_its_own_record() {
        let loader = start();
        assert!(loader.load(id(9)).now_or_never().is_none(), "this caller goes away");
        let answers = join_all([8, 3, 2, 6, 6].map(|number| found(&loader, number))).await;
        assert_eq!(answers, [Some(8), None, Some(2), Some(6), Some(6)]);
        assert_eq!(*loader.0.batch.source.0.lock(), [vec![8, 3, 2], vec![6, 6]]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_read_that_hangs_fails_alone_and_nobody_joins_it() {
        let (loader, started) = (start(), tokio::time::Instant::now());
        let later = async {
            tokio::time::sleep(Duration::from_millis(1)).await;
            (found(&loader, 2).await, started.elapsed())
        };
        let (hung, beside, later) = tokio::join!(loader.load(id(0)), loader.load(id(2)), later);
        assert!(hung.is_err() && beside.is_err());
        assert_eq!(later, (Some(2), STALL));
    }

    #[test]
    fn it_outlives_the_runtime_that_started_it() {
        let runtime =
            || -> Runtime { Builder::new_current_thread().enable_time().build().unwrap() };
        let loader = runtime().block_on(async { start() });
        assert_eq!(runtime().block_on(found(&loader, 2)), Some(2));
    }
}
