//! Sends the calls of parallel requests to a server together. Not part of the stable API.
//!
//! No call waits for company: a batch is whatever has arrived while the others were under way. And none
//! joins a batch that has left, since a read could then miss a revocation.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{Either, select};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::{sleep, timeout};

use super::StoreError;

/// After this long a batch is left to itself, and the next one starts beside it.
pub(super) const STALL: Duration = Duration::from_millis(25);
/// What a lane keeps waits this long for the next batch, since a pool may ping each connection that comes back.
const LINGER: Duration = Duration::from_millis(2);
/// It is dropped after this many batches all the same, for others who may be waiting for it.
const TURN: usize = 64;

/// A kind of call that a server can take many of at once.
pub trait Batch: Send + Sync + 'static {
    /// The most calls in a batch.
    const SIZE: usize;
    /// How many batches are under way at a time, not counting those that have stalled.
    const LANES: usize;
    /// The size from which a batch keeps its callers busy for longer than a second one would cost the server.
    const WORTH_SPLITTING: usize = usize::MAX;

    /// One caller's part.
    type Call: Send + Sync + 'static;
    /// What that caller gets.
    type Answer: Send + 'static;
    /// Whatever is worth keeping from one batch to the next.
    type Kept: Default + Send;

    /// Gives an answer for each call, in their order.
    fn run(
        &self,
        kept: &mut Self::Kept,
        calls: &[Self::Call],
    ) -> impl Future<Output = Result<Vec<Self::Answer>, StoreError>> + Send;
}

type Caller<A> = oneshot::Sender<Result<A, StoreError>>;
type Waiting<B> = (<B as Batch>::Call, Caller<<B as Batch>::Answer>);

/// The handle of tasks that end when this is dropped.
#[derive(Debug)]
pub struct Queue<B: Batch> {
    pub(super) batch: Arc<B>,
    sender: mpsc::Sender<Waiting<B>>,
}

impl<B: Batch> Queue<B> {
    /// Starts on the current runtime. A batch that has stalled is given up once it has had `patience`
    /// and all its callers have gone.
    pub fn start(batch: B, patience: Duration) -> Self {
        let (batch, (sender, receiver)) = (Arc::new(batch), mpsc::channel(4096));
        let lanes = Arc::new(Lanes { batch: batch.clone(), queue: Mutex::new(receiver), patience });
        for _ in 0..B::LANES {
            tokio::spawn(lanes.clone().serve());
        }
        Self { batch, sender }
    }

    /// A call that is dropped before its batch leaves is not made.
    pub async fn submit(&self, call: B::Call) -> Result<B::Answer, StoreError> {
        let (caller, answer) = oneshot::channel();
        let answer = match self.sender.send((call, caller)).await {
            Ok(()) => answer.await.ok(),
            // The tasks have gone with the runtime that opened the store.
            Err(mpsc::error::SendError((call, _))) => {
                let alone = async { self.batch.run(&mut B::Kept::default(), &[call]).await };
                Box::pin(alone).await?.pop().map(Ok)
            }
        };
        answer.unwrap_or_else(|| Err(StoreError::new("a call was left without an answer")))
    }
}

struct Lanes<B: Batch> {
    batch: Arc<B>,
    queue: Mutex<mpsc::Receiver<Waiting<B>>>,
    patience: Duration,
}

impl<B: Batch> Lanes<B> {
    async fn serve(self: Arc<Self>) {
        let mut waiting = Vec::new();
        while self.gather(&mut waiting).await {
            let mut kept = B::Kept::default();
            for _ in 0..TURN {
                if waiting.is_empty()
                    && timeout(LINGER, self.gather(&mut waiting)).await != Ok(true)
                {
                    break;
                }
                waiting.retain(|(_, caller)| !caller.is_closed());
                if !waiting.is_empty() {
                    let (calls, callers) = waiting.drain(..).unzip();
                    kept = self.answer(calls, callers, kept).await;
                }
            }
        }
    }

    /// Waits for calls. False means that no more will come.
    async fn gather(&self, waiting: &mut Vec<Waiting<B>>) -> bool {
        self.queue.lock().await.recv_many(waiting, B::SIZE).await > 0
    }

    async fn answer(
        &self,
        calls: Vec<B::Call>,
        mut callers: Vec<Caller<B::Answer>>,
        mut kept: B::Kept,
    ) -> B::Kept {
        let (batch, patience) = (self.batch.clone(), self.patience);
        let mut run = Box::pin(async move { (batch.run(&mut kept, &calls).await, kept) });
        if let Ok((result, kept)) = timeout(STALL, &mut run).await {
            self.hand_out_in_halves(callers, result);
            return kept;
        }
        tokio::spawn(async move {
            let result = match select(run, pin!(abandoned(patience, &mut callers))).await {
                Either::Left(((result, _), _)) => result,
                Either::Right(_) => return,
            };
            hand_out(callers, result);
        });
        B::Kept::default()
    }

    /// Callers that all go on at once come back all at once, and the server is idle in between. So half of
    /// them get a head start, and from then on the server works for one half while we serve the other.
    fn hand_out_in_halves(
        &self,
        mut callers: Vec<Caller<B::Answer>>,
        mut result: Result<Vec<B::Answer>, StoreError>,
    ) {
        if let Ok(answers) = &mut result
            && callers.len() >= B::WORTH_SPLITTING
            && answers.len() == callers.len()
            // A lane that has the lock is waiting for a first call.
            && !self.queue.try_lock().is_ok_and(|queue| !queue.is_empty())
        {
            let half = callers.len() / 2;
            let (callers, answers) = (callers.split_off(half), answers.split_off(half));
            tokio::spawn(async move {
                tokio::task::yield_now().await;
                hand_out(callers, Ok(answers));
            });
        }
        hand_out(callers, result);
    }
}

fn hand_out<A>(callers: Vec<Caller<A>>, result: Result<Vec<A>, StoreError>) {
    match result {
        Ok(answers) => callers.into_iter().zip(answers).for_each(|(to, it)| drop(to.send(Ok(it)))),
        Err(error) => callers.into_iter().for_each(|to| drop(to.send(Err(error.clone())))),
    }
}

async fn abandoned<A>(patience: Duration, callers: &mut [Caller<A>]) {
    sleep(patience).await;
    for caller in callers {
        caller.closed().await;
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    /// Doubles numbers. A batch with a zero hangs, and holds on to the log meanwhile.
    #[derive(Default)]
    struct Double(Arc<parking_lot::Mutex<Vec<usize>>>);

    impl Batch for Double {
        const SIZE: usize = 100;
        const LANES: usize = 1;
        const WORTH_SPLITTING: usize = 32;
        type Call = u32;
        type Answer = u32;
        type Kept = ();

        async fn run(&self, _: &mut (), calls: &[u32]) -> Result<Vec<u32>, StoreError> {
            let sizes = self.0.clone();
            sizes.lock().push(calls.len());
            if calls.contains(&0) {
                std::future::pending::<()>().await;
            }
            Ok(calls.iter().map(|number| number * 2).collect())
        }
    }

    #[tokio::test]
    async fn callers_in_step_are_parted_into_halves_and_each_gets_its_own_answer() {
        let queue = Arc::new(Queue::start(Double::default(), Duration::ZERO));
        let twice = |number| {
            let queue = queue.clone();
            tokio::spawn(async move { queue.submit(queue.submit(number).await?).await })
        };
        let answers = join_all((1..=40).map(twice)).await.into_iter();
        let answers: Vec<u32> = answers.map(|it| it.unwrap().unwrap()).collect();
        assert_eq!(answers, Vec::from_iter((4..=160).step_by(4)));
        assert_eq!(*queue.batch.0.lock(), [40, 20, 20]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_batch_that_hangs_is_given_up_once_it_has_had_its_time_and_nobody_waits() {
        let second = Duration::from_secs(1);
        for (waited, given_up_after) in [(1, 2), (5, 5)] {
            let queue = Queue::start(Double::default(), second * 2);
            let is_running = || Arc::strong_count(&queue.batch.0) > 1;
            let look = async {
                sleep(second * given_up_after - STALL).await;
                let before = is_running();
                sleep(STALL * 3).await;
                (before, is_running())
            };
            let (answer, seen) = tokio::join!(timeout(second * waited, queue.submit(0)), look);
            assert_eq!((answer.is_err(), seen), (true, (true, false)));
        }
    }
}
