//! A pooled connection that never goes back in the middle of something, and keeps its place in the pool
//! for as long as the server is at work on it.

use std::pin::{Pin, pin};
use std::time::Duration;

use sqlx::pool::PoolConnection;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout};

use super::spares::Round;
use super::{Connections, Fault, Reply, Request, Server, Work};

/// How long an abandoned call has to end by itself, beyond the limit that the server sets it.
const TIDY_TIME: Duration = Duration::from_millis(500);
const ASK_EVERY: Duration = Duration::from_secs(1);
/// How long a call is held on to when the server does not say whether it still has it.
const DOUBT_TIME: Duration = Duration::from_secs(60);

/// Owns the connection, so that it can be finished when its caller has gone. Not every driver survives
/// being stopped in the middle of a message.
type Call<S> = Pin<Box<dyn Future<Output = (Doubtful<S>, sqlx::Result<Reply<S>>)> + Send>>;

enum State<S: Server> {
    Ready(Doubtful<S>),
    Busy(Call<S>),
    Closed,
}

pub(crate) struct Lease<S: Server> {
    home: Connections<S>,
    state: State<S>,
    /// `None` for a read.
    turn: Option<OwnedSemaphorePermit>,
    in_transaction: bool,
    round: Round,
    /// Whether the first message went to a connection before this one, where it may have had its effect.
    pub(crate) repeated: bool,
}

impl<S: Server> Lease<S> {
    pub(super) async fn acquire(home: &Connections<S>, work: Work) -> sqlx::Result<Self> {
        let turn = match work {
            Work::Read => None,
            _ => home.writers.clone().acquire_owned().await.ok(),
        };
        let (connection, round) = match &home.spares {
            Some(spares) => spares.take_or(home.pool.acquire()).await?,
            None => (home.pool.acquire().await?, Round::default()),
        };
        let state = State::Ready(Doubtful(Some(connection)));
        let in_transaction = work == Work::Transaction;
        Ok(Self { home: home.clone(), state, turn, in_transaction, round, repeated: false })
    }

    pub(crate) async fn send(&mut self, request: Request<S>) -> sqlx::Result<Reply<S>> {
        if let State::Ready(mut connection) = std::mem::replace(&mut self.state, State::Closed) {
            self.state = State::Busy(Box::pin(async move {
                let result = connection.send(request).await;
                (connection, result)
            }));
        }
        let State::Busy(call) = &mut self.state else { return Err(sqlx::Error::PoolClosed) };
        let (connection, result) = call.await;
        let sound = is_sound(&result, self.turn.is_some());
        self.state = if sound { State::Ready(connection) } else { State::Closed };
        result
    }

    /// Notes that the last message has ended the transaction.
    pub(crate) fn committed(mut self) {
        self.in_transaction = false;
    }
}

fn is_sound<S: Server>(result: &sqlx::Result<Reply<S>>, writes: bool) -> bool {
    result.as_ref().err().is_none_or(|error| writes && S::judge(error) == Fault::Contention)
}

impl<S: Server> Drop for Lease<S> {
    fn drop(&mut self) {
        let state = match std::mem::replace(&mut self.state, State::Closed) {
            State::Ready(mut connection) if !self.in_transaction => {
                if let (Some(connection), Some(spares)) = (connection.0.take(), &self.home.spares) {
                    spares.keep(connection, self.round);
                }
                return;
            }
            State::Closed => return,
            state => state,
        };
        // Just closing it would let clients that hang up force a new connection each time.
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        let tidying = tidy(state, self.turn.is_some(), self.in_transaction);
        match self.turn.take() {
            Some(turn) => drop(runtime.spawn(outwait(self.home.clone(), turn, tidying))),
            None => drop(runtime.spawn(timeout(TIDY_TIME, tidying))),
        }
    }
}

async fn tidy<S: Server>(state: State<S>, writes: bool, in_transaction: bool) {
    let mut connection = match state {
        State::Ready(connection) => connection,
        State::Busy(call) => match call.await {
            (connection, result) if is_sound(&result, writes) => connection,
            _ => return,
        },
        State::Closed => return,
    };
    if !in_transaction || connection.send(Request::Text(S::ROLLBACK.into())).await.is_ok() {
        connection.release();
    }
}

/// A server that waits for a replica does not notice a closed socket, so each write that was given up
/// would leave a process behind. Cancelling it is no better: the server would show a change that the
/// replica lacks. So the connection is kept, unless the server turns out to know nothing of the wait.
async fn outwait<S: Server>(
    home: Connections<S>,
    _turn: OwnedSemaphorePermit,
    tidying: impl Future<Output = ()>,
) {
    let mut tidying = pin!(tidying);
    let (mut pause, mut confirmed) = (home.timeout.saturating_add(TIDY_TIME), Instant::now());
    while timeout(pause, &mut tidying).await.is_err() {
        let stalled = tokio::select! {
            () = &mut tidying => return,
            stalled = home.is_stalled() => stalled,
        };
        match stalled {
            Some(true) => confirmed = Instant::now(),
            None if confirmed.elapsed() < DOUBT_TIME => {}
            _ => return,
        }
        pause = ASK_EVERY;
    }
}

/// Closes its socket when dropped, upon which the server rolls back.
struct Doubtful<S: Server>(Option<PoolConnection<S>>);

impl<S: Server> Doubtful<S> {
    async fn send(&mut self, request: Request<S>) -> sqlx::Result<Reply<S>> {
        S::send(self.0.as_deref_mut().ok_or(sqlx::Error::PoolClosed)?, request).await
    }

    fn release(mut self) {
        self.0 = None;
    }
}

impl<S: Server> Drop for Doubtful<S> {
    fn drop(&mut self) {
        drop(self.0.take().map(PoolConnection::detach));
    }
}
