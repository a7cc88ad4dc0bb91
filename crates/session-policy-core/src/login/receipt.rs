//! Undoing a login whose token was never sent.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use crate::client::Context;
use crate::failure::Failure;
use crate::reason::Reason;
use crate::record::Record;
use crate::token::SessionId;
use crate::writer::Writer;

/// The pauses between attempts double from the first to the last.
const PAUSES: [Duration; 2] = [Duration::from_millis(50), Duration::from_secs(60)];
/// A browser drops the first request of a double click. The second follows within this time, however
/// long the grace time is.
const SECOND_CLICK: Duration = Duration::from_secs(30);

/// Ends a new session unless its token reaches a response, so that a login that fails late, or whose
/// client goes away, holds no slot.
pub struct Receipt {
    writer: Arc<Writer>,
    session: Option<(SessionId, Arc<Context>)>,
    repeatable: bool,
    patience: Duration,
}

impl Receipt {
    pub(super) fn new(writer: &Arc<Writer>, session: &Record, cx: &Arc<Context>) -> Self {
        let repeatable = session.header.origin.is_some();
        Self {
            writer: writer.clone(),
            session: Some((session.id, cx.clone())),
            repeatable,
            patience: Duration::ZERO,
        }
    }

    /// If the client goes away now, its repeat gets the time to claim the data that moved into `session`.
    pub(super) fn awaiting_repeat(mut self, session: &Record, grace: Duration) -> Self {
        if self.repeatable && !session.data.is_empty() {
            self.patience = SECOND_CLICK.min(grace);
        }
        self
    }

    pub fn delivered(mut self) {
        self.session = None;
    }

    /// The client is being told that the login failed.
    pub fn withheld(mut self) {
        self.patience = Duration::ZERO;
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        let (Some((id, cx)), Ok(runtime)) =
            (self.session.take(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        let (writer, repeatable, patience) = (self.writer.clone(), self.repeatable, self.patience);
        runtime.spawn(async move {
            if !patience.is_zero() {
                sleep(patience).await;
            }
            let mut pause = PAUSES[0];
            // If the store stays away, the session idles out: nobody has its token.
            while abort(&writer, id, repeatable, &cx).await.is_err_and(|it| it.is_fault())
                && pause < PAUSES[1]
            {
                sleep(pause).await;
                pause *= 2;
            }
        });
    }
}

async fn abort(
    writer: &Writer,
    id: SessionId,
    repeatable: bool,
    cx: &Context,
) -> Result<(), Failure> {
    if repeatable {
        // Either a repeat claims the session first, or none can any more.
        let revised = writer.revise(writer.backend.load_live(id).await?, cx, |update, _| {
            Ok(!update.header.extras.repeated && update.header.origin.take().is_some())
        });
        if revised.await?.record.header.extras.repeated {
            return Ok(());
        }
    }
    writer.endings.end(&[id], &Reason::LOGIN_ABORTED, cx).await.map(drop)
}
