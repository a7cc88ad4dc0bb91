//! Login rate limits, counted by each instance or, if they are shared, in the store.
//!
//! A shared count is one number: the time at which it will be back at zero. A note that is over cannot be
//! revived, so the number moves to a new note with each window, and is the latest in the nearby ones.

use std::sync::Arc;
use std::time::Duration;

use crate::atomic::Turns;
use crate::backend::Backend;
use crate::client::Context;
use crate::config::{Config, Rate};
use crate::failure::Failure;
use crate::record::{Header, Kind, Lifetime, Record};
use crate::store::{Create, Update, WriteOutcome};
use crate::subject::Subject;
use crate::throttle::{Pace, Throttles, source};
use crate::token::{SessionId, hash_parts};
use crate::writer::Writer;

const MAX_ROUNDS: usize = 64;

pub struct LoginLimits {
    pub(crate) config: Arc<Config>,
    pub(crate) backend: Arc<Backend>,
    pub(crate) throttles: Arc<Throttles>,
    pub(crate) writer: Arc<Writer>,
    pub(crate) turns: Turns,
}

impl LoginLimits {
    /// Counts a login attempt against the limits on its address and account.
    pub async fn count(&self, subject: &Subject, cx: &Context) -> Result<(), Failure> {
        if !self.config.share_login_limits {
            return self.throttles.login(subject, cx);
        }
        // Boxed, so that the future of every login stays small.
        Box::pin(self.count_in_store(subject, cx)).await
    }

    async fn count_in_store(&self, subject: &Subject, cx: &Context) -> Result<(), Failure> {
        if let Some((rate, network)) = self.config.logins_per_address.zip(source(cx)) {
            let key = SessionId::derive("logins-from", &[network.to_string().as_bytes()]);
            self.take(key, rate, cx).await?;
        }
        let Some(rate) = self.config.logins_per_account else { return Ok(()) };
        let (id, tenant) = self.config.subject_ids.identity(subject);
        let account =
            hash_parts("account", &[id.as_bytes(), tenant.unwrap_or_default().as_bytes()]);
        self.take(SessionId::derive("logins-to", &[&account]), rate, cx).await
    }

    async fn take(&self, key: SessionId, rate: Rate, cx: &Context) -> Result<(), Failure> {
        let turn = self.turns.take(key).await?;
        turn.noting(self.add_one(key, rate, cx).await)
    }

    /// An attempt that is refused costs one read, and writes nothing.
    async fn add_one(&self, key: SessionId, rate: Rate, cx: &Context) -> Result<(), Failure> {
        let (pace, period) = (Pace::new(rate), Pace::period(rate));
        let window = period.max(Duration::from_mins(1));
        for _ in 0..MAX_ROUNDS {
            let call = self.backend.call();
            let now = call.now.since(Default::default());
            let number = now.as_secs() / window.as_secs();
            // The next one too, for an instance whose clock is ahead.
            let ids = [number, number.wrapping_sub(1), number + 1].map(|number| {
                SessionId::derive("window", &[key.as_bytes(), &number.to_be_bytes()])
            });
            let notes = self.backend.load_many(&ids).await?;
            let rested = notes.iter().filter_map(|note| note.header.extras.rested_at).max();
            let rested = pace.book(rested.unwrap_or(0).saturating_mul(1000), call.now);

            let mut header =
                Header::new(Kind::Mark, call.now, Lifetime::new(Duration::MAX, window * 3));
            header.extras.rested_at = Some(rested.map_err(Failure::RateLimited)? / 1000);
            let written = match notes.into_iter().find(|note| note.id == ids[0]) {
                Some(note) => {
                    let outcome = self.backend.update(&call, &Update::new(note, header)).await?;
                    matches!(outcome, WriteOutcome::Written { .. })
                }
                None => {
                    let create = Create::new(Record::new(ids[0], header, call.now));
                    self.writer.insert(&create, cx).await?
                }
            };
            if written {
                return Ok(());
            }
        }
        // So many other attempts have won that this one is surely one too many.
        Err(Failure::RateLimited(period / rate.count.get()))
    }
}
