//! The indexes. An entry is made before its record can be seen and removed after that has ended, so
//! an index always holds at least the records that have not ended. Readers check each entry.

pub(crate) mod entry;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use session_policy_core::Timestamp;
use session_policy_core::store::{Call, Index, Record, Selection, StoreError};

use entry::Entry;

use crate::keys::{CLOCK_MARGIN, Keys, millis, shards};
use crate::link::line::To;
use crate::link::{Link, all};
use crate::scripts;
use crate::stored::{Stored, Tag};

/// The most entries that one script reads or removes.
pub(crate) const BATCH: usize = 1000;

/// How long after its record's retention any writer may drop an entry unseen, whatever its clock.
const PRUNE_AFTER: Duration = Duration::from_secs(60);
/// The same in the index of all records, where the sweeper should get to it first.
const PRUNE_UNSWEPT_AFTER: Duration = Duration::from_secs(24 * 3600);

/// What a subject's index held when a record entered it.
pub(crate) struct Entered {
    /// False if the script ran twice: `earlier` may then hold later entries too.
    pub(crate) once: bool,
    /// The first [`BATCH`] entries.
    pub(crate) earlier: Vec<Entry>,
}

/// Members to remove, by sorted set.
#[derive(Default)]
pub(crate) struct Removals(HashMap<String, Vec<Vec<u8>>>);

impl Removals {
    /// The entries that the attempt `tag` made for a record.
    pub(crate) fn of(keys: &Keys, record: &Record, tag: Tag) -> Self {
        let mut removals = Self::default();
        removals.add_record(keys, record, &entry::member(record.id, tag));
        removals
    }

    pub(crate) fn add(&mut self, set: &str, entry: &Entry) {
        self.0.entry(set.to_owned()).or_default().push(entry.member.clone());
    }

    /// Adds a record's entries if `call` ended it.
    pub(crate) fn add_ended(&mut self, keys: &Keys, call: &Call, stored: &Stored) {
        let record = &stored.record;
        if let Some(tag) = stored.tag.filter(|_| record.was_ended_by(call)) {
            self.add_record(keys, record, &entry::member(record.id, tag));
            self.add_record(keys, record, record.id.to_string().as_bytes());
        }
    }

    fn add_record(&mut self, keys: &Keys, record: &Record, member: &[u8]) {
        for selection in selections(record) {
            self.0.entry(keys.set_of(selection, record.id)).or_default().push(member.to_vec());
        }
    }
}

pub(crate) fn selections(record: &Record) -> Vec<Selection> {
    let selection = |index| Some(Selection::Key(index, record.header.index_key(index)?));
    Index::ALL.into_iter().filter_map(selection).chain([Selection::All]).collect()
}

/// The call's time, and how long a set outlives its last expiry.
pub(crate) fn times(call: &Call) -> (i64, i64) {
    (call.now.as_millis(), millis(call.retention.saturating_add(CLOCK_MARGIN)))
}

/// The expiry before which the attempt `tag` drops a set's entries, or zero for none. A set that many
/// share is written so often that one attempt in eight keeps up.
pub(crate) fn stale(call: &Call, selection: Selection, tag: Tag) -> i64 {
    if shards(selection) > 1 && !tag.as_bytes()[0].is_multiple_of(8) {
        return 0;
    }
    let leeway = if selection == Selection::All { PRUNE_UNSWEPT_AFTER } else { PRUNE_AFTER };
    call.now.minus(call.retention).minus(leeway).as_millis()
}

pub(crate) struct Indexes {
    pub(crate) link: Arc<Link>,
    pub(crate) keys: Arc<Keys>,
}

impl Indexes {
    /// Enters a record in its indexes. `previous` is the tag whose entries these take over from. With
    /// `look`, reads the subject's index in the same step.
    pub(crate) async fn enter(
        &self,
        call: &Call,
        record: &Record,
        tag: Tag,
        previous: Option<Tag>,
        look: bool,
    ) -> Result<Option<Entered>, StoreError> {
        let entry = &Entry::new(record, tag);
        let previous = &previous.map(|tag| entry::member(record.id, tag)).unwrap_or_default();
        let enter = |selection| async move {
            let look = look && matches!(selection, Selection::Key(Index::Subject, _));
            let stale = stale(call, selection, tag);
            let size = if look { BATCH } else { 0 };
            let args = (times(call), stale, entry.score, &entry.member, previous, size);
            let set = self.keys.set_of(selection, record.id);
            let (once, earlier) = scripts::ENTER.run(&self.link, &set, &args).await?;
            Ok(look.then(|| Entered { once, earlier: Entry::from_reply(earlier) }))
        };
        let entered = all(selections(record).into_iter().map(enter).collect()).await?;
        Ok(entered.into_iter().flatten().next())
    }

    /// Moves a record's entries to its expiry, makes any that are missing, and extends the sets' lives.
    pub(crate) async fn extend(
        &self,
        call: &Call,
        record: &Record,
        tag: Tag,
    ) -> Result<(), StoreError> {
        let Entry { member, score } = Entry::new(record, tag);
        let args = &(times(call), 0, score, member, "", 0);
        let extend = |selection| async move {
            scripts::ENTER
                .run::<()>(&self.link, &self.keys.set_of(selection, record.id), args)
                .await
        };
        all(selections(record).into_iter().map(extend).collect()).await.map(drop)
    }

    /// Gives a record's entries the score of its expiry, by one command each, and leaves the sets' lives
    /// as they are. False if an entry is missing, or `has_moved` and it has that score already.
    pub(crate) async fn raise(
        &self,
        record: &Record,
        tag: Tag,
        has_moved: bool,
    ) -> Result<bool, StoreError> {
        let Entry { member, score } = &Entry::new(record, tag);
        let raise = |selection| async move {
            let set = self.keys.set_of(selection, record.id);
            let mut command = redis::Cmd::new();
            if has_moved {
                command.arg("ZADD").arg(&set).arg(&["XX", "GT", "CH"]).arg(score).arg(member);
                return self.link.query::<bool>(&command, To::Key(&set)).await;
            }
            command.arg("ZSCORE").arg(&set).arg(member);
            let found: Option<f64> = self.link.query(&command, To::Key(&set)).await?;
            Ok(found.is_some_and(|found| found >= *score as f64))
        };
        Ok(!all(selections(record).into_iter().map(raise).collect()).await?.contains(&false))
    }

    /// Whether there is no record at all, if one node can tell that in one command.
    async fn is_empty_at_once(&self) -> Result<Option<bool>, StoreError> {
        if !self.link.is_one_node() {
            return Ok(None);
        }
        let mut exists = redis::cmd("EXISTS");
        for shard in 0..shards(Selection::All) {
            exists.arg(self.keys.set(Selection::All, shard));
        }
        let reply = self.link.unless_sharded(self.link.send(&exists, To::Masters).await)?;
        Ok(reply.map(|sets| sets == redis::Value::Int(0)))
    }

    /// Whether there is no record at all, in the fewest commands: an idle store is asked nothing else.
    pub(crate) async fn is_empty(&self) -> Result<bool, StoreError> {
        if let Some(is_empty) = self.is_empty_at_once().await? {
            return Ok(is_empty);
        }
        let exists = |shard| async move {
            let set = self.keys.set(Selection::All, shard);
            self.link.query::<bool>(redis::cmd("EXISTS").arg(&set), To::Key(&set)).await
        };
        Ok(!all((0..shards(Selection::All)).map(exists).collect()).await?.contains(&true))
    }

    pub(crate) async fn leave(&self, call: &Call, removals: Removals) -> Result<(), StoreError> {
        let mut scripts = Vec::new();
        for (set, members) in &removals.0 {
            for members in members.chunks(BATCH) {
                let args = (times(call), members);
                scripts.push(async move { scripts::LEAVE.run::<()>(&self.link, set, &args).await });
            }
        }
        all(scripts).await.map(drop)
    }

    /// Up to `size` entries of a sorted set, in order.
    pub(crate) async fn entries(
        &self,
        set: &str,
        after: Option<&Entry>,
        size: usize,
    ) -> Result<Vec<Entry>, StoreError> {
        let args = (size, after.map(|entry| (entry.score, &entry.member)));
        scripts::PAGE.run(&self.link, set, &args).await.map(Entry::from_reply)
    }

    pub(crate) async fn count_live(
        &self,
        call: &Call,
        selection: Selection,
    ) -> Result<u64, StoreError> {
        if selection == Selection::All && self.is_empty_at_once().await? == Some(true) {
            return Ok(0);
        }
        let live = &(format!("({}", call.now.as_millis()), Timestamp::NEVER.as_millis());
        let count = |shard| async move {
            let set = self.keys.set(selection, shard);
            self.link.query::<u64>(redis::cmd("ZCOUNT").arg(&set).arg(live), To::Key(&set)).await
        };
        Ok(all((0..shards(selection)).map(count).collect()).await?.into_iter().sum())
    }
}
