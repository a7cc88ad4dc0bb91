//! Work that runs apart from a request.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::poll_immediate;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tracing::Instrument;

use crate::client::Context;
use crate::failure::Failure;

/// Runs a change of state to its end, so that a caller who goes away cannot separate a store write from its
/// event, its listeners or the writes that must follow it. As soon as it has to wait, it is a task of its own.
pub(crate) async fn to_completion<P, T, F>(
    part: &Arc<P>,
    cx: &Context,
    work: impl FnOnce(Arc<P>, Context) -> F,
) -> Result<T, Failure>
where
    T: Send + 'static,
    F: Future<Output = Result<T, Failure>> + Send + 'static,
{
    let mut work = AssertUnwindSafe(Box::pin(work(part.clone(), cx.clone()))).catch_unwind();
    let outcome = match poll_immediate(&mut work).await {
        Some(outcome) => outcome.ok(),
        None => tokio::spawn(work.in_current_span()).await.ok().and_then(Result::ok),
    };
    outcome.unwrap_or_else(|| {
        Err(Failure::unavailable("a hook or the store panicked, or the runtime is stopping"))
    })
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
