//! Work that runs apart from a request.

use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, poll_immediate};
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tracing::Instrument;

use crate::client::Context;
use crate::failure::Failure;

/// Runs a change of state to its end, so that a caller who goes away cannot separate a store write from its
/// event, its listeners or the writes that must follow it. As soon as it has to wait, it is a task of its own.
pub(crate) fn to_completion<P, T, F, W>(
    part: &Arc<P>,
    cx: &Context,
    work: W,
) -> impl Future<Output = Result<T, Failure>> + use<P, T, F, W>
where
    T: Send + 'static,
    F: Future<Output = Result<T, Failure>> + Send + 'static,
    W: FnOnce(Arc<P>, Context) -> F,
{
    complete(pin_in_place(|| work(part.clone(), cx.clone())))
}

/// The same for work that owns all it needs.
pub(crate) async fn complete<T: Send + 'static>(
    work: BoxFuture<'static, Result<T, Failure>>,
) -> Result<T, Failure> {
    let mut work = AssertUnwindSafe(work).catch_unwind();
    let lost = || Failure::unavailable("a hook or the store panicked, or the runtime is stopping");
    if let Some(outcome) = poll_immediate(&mut work).await {
        return outcome.map_err(|_| lost())?;
    }
    tokio::spawn(work.in_current_span()).await.ok().and_then(Result::ok).ok_or_else(lost)?
}

/// `Box::pin` makes a future on the stack and then copies all of it, although little of it is in use yet.
#[inline(always)]
pub(crate) fn pin_in_place<F>(make: impl FnOnce() -> F) -> Pin<Box<F>> {
    Box::into_pin(Box::write(Box::new_uninit(), make()))
}

/// Background tasks, which stop when this is dropped.
#[derive(Default)]
pub(crate) struct Tasks(Mutex<JoinSet<()>>);

impl Tasks {
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.lock().spawn(task);
    }

    /// Has `part` do `work` again and again, without keeping it alive.
    pub(crate) fn every<P: Send + Sync + 'static, F: Future<Output = ()> + Send>(
        &self,
        period: Duration,
        part: &Arc<P>,
        work: impl Fn(Arc<P>) -> F + Send + 'static,
    ) {
        let part = Arc::downgrade(part);
        self.spawn(async move {
            loop {
                tokio::time::sleep(period).await;
                let Some(part) = part.upgrade() else { return };
                survive(work(part)).await;
            }
        });
    }
}

/// Runs one round of a task. It calls an application's code, whose panic must not end the rounds.
pub(crate) async fn survive(round: impl Future<Output = ()>) {
    if AssertUnwindSafe(round).catch_unwind().await.is_err() {
        tracing::error!("a policy, a hook or the store panicked in a background task");
    }
}
