//! Reading records, and the changes to one that need no claim on it.

mod merge;
pub(crate) mod patience;
pub(crate) mod read;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use redis::ToRedisArgs;
use session_policy_core::store::{Call, Merge, MergeOutcome, Record, StoreError};
use session_policy_core::{Reason, SessionId};

use patience::Patience;

use crate::index::{Indexes, Removals};
use crate::keys::{CLOCK_MARGIN, Keys, millis};
use crate::link::{IN_FLIGHT, Link};
use crate::scripts::shared::{Part, Reply, Shared};
use crate::scripts::{self, Script};
use crate::stored::{Stored, Tag};

/// What a script on a record answers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Status {
    Done,
    Refused,
    TooLarge,
}

/// Why a record is to end, and on what condition.
#[derive(Clone, Copy)]
pub(crate) enum Cause<'a> {
    Asked(&'a Reason),
    Replaced,
    /// Only if it has expired.
    Expired,
    /// Only if it still has this tag, and no other holder than this one.
    Evicted {
        tag: Tag,
        holder: Option<Tag>,
    },
}

impl Cause<'_> {
    /// What `finish` in `scripts/ending.lua` takes.
    pub(crate) fn arguments(self, call: &Call, keys: &Keys) -> Vec<String> {
        let (reason, mode, condition) = match self {
            Self::Asked(reason) => (reason.clone(), "asked", [None; 2]),
            Self::Replaced => (Reason::SESSION_ROTATED, "replace", [None; 2]),
            Self::Expired => (Reason::IDLE_TIMEOUT, "expired", [None; 2]),
            Self::Evicted { tag, holder } => {
                (Reason::CONCURRENT_LIMIT, "evict", [Some(tag), holder])
            }
        };
        let mut arguments = vec![
            call.now.as_millis().to_string(),
            call.nonce.to_string(),
            reason.as_str().to_owned(),
            millis(call.retention).to_string(),
            millis(CLOCK_MARGIN).to_string(),
            keys.channel().to_owned(),
            mode.to_owned(),
        ];
        arguments.extend(condition.iter().flatten().map(Tag::to_string));
        arguments
    }
}

pub(crate) struct Records {
    pub(crate) link: Arc<Link>,
    pub(crate) keys: Arc<Keys>,
    pub(crate) indexes: Indexes,
    /// The caller's deadline for each call.
    pub(crate) timeout: Duration,
    pub(crate) inserts: Shared,
    pub(crate) touches: Shared,
    merges: Shared,
}

impl Records {
    pub(crate) fn new(link: Arc<Link>, keys: Arc<Keys>, timeout: Duration) -> Self {
        let [inserts, touches, merges] = [&scripts::INSERT, &scripts::TOUCH, &scripts::MERGE]
            .map(|script| Shared::start(script, &link, timeout));
        let indexes = Indexes { link: link.clone(), keys: keys.clone() };
        Self { link, keys, indexes, timeout, inserts, touches, merges }
    }

    pub(crate) async fn read(&self, id: SessionId) -> Result<Option<Stored>, StoreError> {
        Ok(read::read(&self.link, &self.keys, &[id]).await?.pop())
    }

    pub(crate) async fn read_many(
        &self,
        ids: &[SessionId],
    ) -> Result<HashMap<SessionId, Stored>, StoreError> {
        let mut found = HashMap::new();
        for ids in ids.chunks(IN_FLIGHT) {
            let records = read::read(&self.link, &self.keys, ids).await?;
            found.extend(records.into_iter().map(|stored| (stored.record.id, stored)));
        }
        Ok(found)
    }

    /// Runs a script on a record, as soon as no other write holds it. Some scripts give the record.
    pub(crate) async fn change(
        &self,
        script: &Script,
        call: &Call,
        id: SessionId,
        args: impl ToRedisArgs + Sync,
    ) -> Result<(Status, Option<Stored>), StoreError> {
        let key = self.keys.record(id);
        let run = || async { script.run(&self.link, &key, &args).await.map(Some) };
        let (status, value) = self.when_free(call, id, run).await?.ok_or_else(wrong_slot)?;
        Ok((status, Stored::from_reply(id, &value)))
    }

    /// The same for a shared script, with further keys and the value as it came. `None` if the keys are not
    /// on one node.
    pub(crate) async fn change_with(
        &self,
        script: &Shared,
        call: &Call,
        id: SessionId,
        others: &[String],
        args: impl ToRedisArgs,
    ) -> Result<Option<(Status, Vec<u8>)>, StoreError> {
        let part = Part::new(self.keys.record_name(id), others, args);
        self.when_free(call, id, || script.run(&part)).await
    }

    async fn when_free<F: Future<Output = Result<Option<Reply>, StoreError>>>(
        &self,
        call: &Call,
        id: SessionId,
        run: impl Fn() -> F,
    ) -> Result<Option<(Status, Vec<u8>)>, StoreError> {
        let mut patience = Patience::new(self.timeout);
        loop {
            let Some((word, value)) = run().await? else { return Ok(None) };
            let status = match (word.as_str(), Tag::parse(&value)) {
                ("held", Some(holder)) => {
                    Box::pin(self.wait_for(call, &[(id, holder)], &mut patience)).await?;
                    continue;
                }
                ("done", _) => Status::Done,
                ("large", _) => Status::TooLarge,
                _ => Status::Refused,
            };
            return Ok(Some((status, value)));
        }
    }

    /// Pauses for the attempts in a call's way, and releases those that it has long waited for.
    pub(crate) async fn wait_for(
        &self,
        call: &Call,
        holders: &[(SessionId, Tag)],
        patience: &mut Patience,
    ) -> Result<(), StoreError> {
        for (id, tag) in holders {
            if patience.has_run_out(*tag) {
                self.release(call, *id, *tag).await?;
            }
        }
        patience.pause().await;
        Ok(())
    }

    /// Undoes an attempt, if it still holds the record.
    pub(crate) async fn release(
        &self,
        call: &Call,
        id: SessionId,
        tag: Tag,
    ) -> Result<(), StoreError> {
        let key = self.keys.record(id);
        let (word, value): (String, Vec<u8>) =
            scripts::RELEASE.run(&self.link, &key, &tag.as_bytes()).await?;
        if word == "done" {
            let proposal = Stored::decode(id, &value).proposal();
            self.indexes.leave(call, Removals::of(&self.keys, &proposal, tag)).await?;
        }
        Ok(())
    }

    pub(crate) async fn merge_data(
        &self,
        call: &Call,
        merge: &Merge,
    ) -> Result<MergeOutcome, StoreError> {
        let args = merge::Arguments { channel: self.keys.channel(), merge };
        let answer = self.change_with(&self.merges, call, merge.id, &[], args).await?;
        Ok(match answer.ok_or_else(wrong_slot)?.0 {
            Status::Done => MergeOutcome::Merged,
            Status::Refused => MergeOutcome::Gone,
            Status::TooLarge => MergeOutcome::TooLarge,
        })
    }

    /// Gives the record as it is afterwards. Tombstones then go to [`Records::bury`].
    pub(crate) async fn end_record(
        &self,
        call: &Call,
        id: SessionId,
        cause: Cause<'_>,
    ) -> Result<Option<Stored>, StoreError> {
        Ok(self.change(&scripts::END, call, id, cause.arguments(call, &self.keys)).await?.1)
    }

    /// Takes the records that `call` ended out of their indexes, and gives all the tombstones.
    pub(crate) async fn bury(
        &self,
        call: &Call,
        records: Vec<Stored>,
    ) -> Result<Vec<Arc<Record>>, StoreError> {
        let mut removals = Removals::default();
        for stored in &records {
            removals.add_ended(&self.keys, call, stored);
        }
        self.indexes.leave(call, removals).await?;
        Ok(records.into_iter().filter(Stored::has_ended).map(|stored| stored.record).collect())
    }
}

fn wrong_slot() -> StoreError {
    StoreError::new("Redis refused a key's slot")
}
