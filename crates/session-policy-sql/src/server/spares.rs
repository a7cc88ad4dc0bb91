//! Connections that were in use a moment ago.
//!
//! sqlx pings each connection that goes back to its pool, which would double the messages of a server that
//! gets one call at a time. So they go back only now and then, for the pool to retire those that are old.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use tokio::runtime::Handle;

/// How long a round lasts once it has a spare.
const ROUND: Duration = Duration::from_millis(200);

/// Only for a pool that has no other user, since nobody else could ask for a spare.
pub(super) struct Spares<C> {
    shelf: Mutex<Shelf<C>>,
    /// For those that are left when this is dropped, perhaps outside a runtime.
    close: fn(C),
}

struct Shelf<C> {
    connections: Vec<C>,
    /// The calls that have found no spare, and wait for the pool.
    waiting: usize,
    round: Round,
    has_timer: bool,
}

/// The round in which a connection left the pool.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Round(u64);

impl<C: Send + 'static> Spares<C> {
    pub(super) fn new(close: fn(C)) -> Arc<Self> {
        let shelf =
            Shelf { connections: Vec::new(), waiting: 0, round: Round(0), has_timer: false };
        Arc::new(Self { shelf: Mutex::new(shelf), close })
    }

    /// The latest spare, or else a connection from the pool.
    pub(super) async fn take_or<E>(
        &self,
        from_pool: impl Future<Output = Result<C, E>>,
    ) -> Result<(C, Round), E> {
        let _waiting = {
            let mut shelf = self.shelf();
            if let Some(connection) = shelf.connections.pop() {
                return Ok((connection, shelf.round));
            }
            shelf.waiting += 1;
            Waiting(self)
        };
        let connection = from_pool.await?;
        let round = self.shelf().round;
        Ok((connection, round))
    }

    /// Drops the connection instead if its round is over, or if a call is waiting for the pool.
    pub(super) fn keep(self: &Arc<Self>, connection: C, round: Round) {
        let Ok(runtime) = Handle::try_current() else { return };
        let mut shelf = self.shelf();
        if shelf.waiting > 0 || shelf.round != round {
            return;
        }
        shelf.connections.push(connection);
        if !std::mem::replace(&mut shelf.has_timer, true) {
            drop(shelf);
            let end = EndOfRound(Arc::downgrade(self));
            runtime.spawn(async move {
                tokio::time::sleep(ROUND).await;
                drop(end);
            });
        }
    }
}

impl<C> Spares<C> {
    fn shelf(&self) -> MutexGuard<'_, Shelf<C>> {
        self.shelf.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<C> Drop for Spares<C> {
    fn drop(&mut self) {
        self.shelf().connections.drain(..).for_each(self.close);
    }
}

struct Waiting<'a, C>(&'a Spares<C>);

impl<C> Drop for Waiting<'_, C> {
    fn drop(&mut self) {
        self.0.shelf().waiting -= 1;
    }
}

/// Also ends the round when the runtime goes, outside of which sqlx cannot drop a connection.
struct EndOfRound<C>(Weak<Spares<C>>);

impl<C> Drop for EndOfRound<C> {
    fn drop(&mut self) {
        let Some(spares) = self.0.upgrade() else { return };
        let _connections = {
            let mut shelf = spares.shelf();
            (shelf.round, shelf.has_timer) = (Round(shelf.round.0 + 1), false);
            std::mem::take(&mut shelf.connections)
        };
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::{OwnedSemaphorePermit, Semaphore};
    use tokio::time::{sleep, timeout};

    use super::*;

    /// A pool of one connection.
    struct Pool(Arc<Semaphore>, Arc<Spares<OwnedSemaphorePermit>>);

    impl Pool {
        fn new() -> Self {
            Self(Arc::new(Semaphore::new(1)), Spares::new(OwnedSemaphorePermit::forget))
        }

        async fn take(&self) -> (OwnedSemaphorePermit, Round) {
            self.1.take_or(self.0.clone().acquire_owned()).await.unwrap()
        }

        /// Whether the connection has become a spare.
        fn keep(&self, (connection, round): (OwnedSemaphorePermit, Round)) -> bool {
            self.1.keep(connection, round);
            !self.1.shelf().connections.is_empty()
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_connection_goes_back_after_its_round_whether_idle_or_in_use() {
        let pool = Pool::new();
        for _ in 0..3 {
            assert!(pool.keep(pool.take().await));
        }
        sleep(ROUND * 2).await;
        assert_eq!(pool.0.available_permits(), 1);

        assert!(pool.keep(pool.take().await));
        let busy = pool.take().await;
        sleep(ROUND * 2).await;
        assert!(!pool.keep(busy));
    }

    #[tokio::test(start_paused = true)]
    async fn nothing_is_kept_from_a_call_that_waits() {
        let pool = Pool::new();
        let (busy, mut next) = (pool.take().await, Box::pin(pool.take()));
        assert!(timeout(ROUND, &mut next).await.is_err());
        assert!(!pool.keep(busy));

        let busy = next.await;
        assert!(timeout(ROUND, pool.take()).await.is_err());
        assert!(pool.keep(busy), "the last call has given up");
    }

    #[tokio::test]
    async fn spares_are_closed_with_their_store() {
        let pool = Pool::new();
        assert!(pool.keep(pool.take().await));
        let Pool(connections, spares) = pool;
        drop(spares);
        assert_eq!((Arc::strong_count(&connections), connections.available_permits()), (1, 0));
    }

    #[test]
    fn no_spare_outlives_its_runtime() {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let pool = Pool::new();
        assert!(runtime.block_on(async { pool.keep(pool.take().await) }));
        drop(runtime);
        assert_eq!(pool.0.available_permits(), 1);
    }
}
