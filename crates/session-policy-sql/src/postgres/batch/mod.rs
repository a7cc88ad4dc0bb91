//! The common writes, each in one round trip. Those of parallel requests share a statement and a commit.
//!
//! A shared statement waits for no row, and writes only where it finds what the caller expects. All that
//! it passes over takes the table's own way, which locks the row and decides from what it holds.

mod create;
mod merge;
mod touch;
mod values;

use std::sync::Arc;
use std::time::Duration;

use session_policy_core::SessionId;
use session_policy_core::store::batch::{Batch, Queue};
use session_policy_core::store::{Call, Create, Merge, MergeOutcome, StoreError, WriteOutcome};
use tokio::time::{Instant, sleep};

use super::driver::Postgres;
use crate::table::Table;
use create::{Created, Creates};
use merge::Merges;
use touch::{Touch, Touched, Touches};
use values::Statements;

/// Larger data would hold up the other writes of its batch.
const MAX_DATA_BYTES: usize = 128 * 1024;
const MAX_PAUSE: Duration = Duration::from_millis(32);

/// A kind of write.
trait Statement: Send + Sync + 'static {
    type Write: Send + Sync + 'static;
    type Answer: Send + 'static;

    /// Gives an answer for each write, in their order.
    fn run(
        &self,
        writes: &[Self::Write],
    ) -> impl Future<Output = sqlx::Result<Vec<Self::Answer>>> + Send;
}

struct Runs<S>(S);

impl<S: Statement> Batch for Runs<S> {
    const SIZE: usize = 256;
    const LANES: usize = 2;
    type Call = S::Write;
    type Answer = S::Answer;
    /// No connection: on a small pool, the other kinds of write would have to wait for it.
    type Kept = ();

    async fn run(&self, _: &mut (), writes: &[S::Write]) -> Result<Vec<S::Answer>, StoreError> {
        self.0.run(writes).await.map_err(StoreError::new)
    }
}

struct Shared<S: Statement>(Queue<Runs<S>>);

impl<S: Statement> Shared<S> {
    fn start(statement: S) -> Self {
        Self(Queue::start(Runs(statement), Duration::ZERO))
    }

    async fn submit(&self, write: S::Write) -> sqlx::Result<S::Answer> {
        self.0.submit(write).await.map_err(as_text)
    }
}

pub(super) struct Batches {
    table: Arc<Table<Postgres>>,
    creates: Shared<Creates>,
    merges: Shared<Merges>,
    touches: Shared<Touches>,
}

impl Batches {
    pub(super) fn start(table: Arc<Table<Postgres>>) -> Self {
        let statements = Arc::new(Statements::new(table.database.clone(), table.namespace()));
        Self {
            creates: Shared::start(Creates(statements.clone())),
            merges: Shared::start(Merges(statements)),
            touches: Shared::start(Touches(table.clone())),
            table,
        }
    }

    pub(super) async fn create(&self, call: &Call, create: &Create) -> sqlx::Result<WriteOutcome> {
        let record = &create.record;
        if create.limit.is_some() || record.ending.is_some() || record.data.bytes() > MAX_DATA_BYTES
        {
            return self.table.create(call, create).await;
        }
        match self.creates.submit((*call, create.clone())).await? {
            Created::Yes(ended) => Ok(WriteOutcome::Written { ended: Vec::from_iter(ended) }),
            Created::Perhaps => match self.table.create(call, create).await? {
                WriteOutcome::Conflict => Err(lost_reply()),
                outcome => Ok(outcome),
            },
            Created::No => self.table.create(call, create).await,
        }
    }

    pub(super) async fn merge(&self, merge: &Merge) -> sqlx::Result<MergeOutcome> {
        let base = merge.base.as_ref().filter(|base| base.id == merge.id);
        if base.is_some_and(|base| base.data.bytes() <= MAX_DATA_BYTES)
            && self.merges.submit(merge.clone()).await?
        {
            return Ok(MergeOutcome::Merged);
        }
        self.table.merge(merge).await
    }

    /// A row can stay locked for as long as a standby is away. Its session is read all the same, and
    /// a later request notes the activity.
    pub(super) async fn touch(
        &self,
        call: &Call,
        id: SessionId,
        gap: Duration,
    ) -> sqlx::Result<bool> {
        let (started, mut pause) = (Instant::now(), Duration::from_millis(1));
        while started.elapsed() < self.table.database.connections.timeout / 2 {
            match self.touches.submit(Touch { id, now: call.now, gap }).await? {
                Touched::Yes => return Ok(true),
                Touched::No => return Ok(false),
                Touched::PassedOver => {}
            }
            // A shared read, since writes that are stuck may have left few connections.
            let stored = self.table.load(id).await.map_err(as_text)?.map(Arc::unwrap_or_clone);
            if !stored.is_some_and(|mut record| record.apply_touch(call, gap)) {
                return Ok(false);
            }
            sleep(pause).await;
            pause = (pause * 2).min(MAX_PAUSE);
        }
        Ok(false)
    }
}

/// That variant shows its text and nothing more.
fn as_text(error: StoreError) -> sqlx::Error {
    sqlx::Error::InvalidArgument(error.to_string())
}

fn lost_reply() -> sqlx::Error {
    std::io::Error::other("the connection closed before the server said what it had written").into()
}
