//! A member of an index's sorted set, and its score.
//!
//! Scores lie in three bands, so that one set serves counting, sweeping and listing:
//!
//! | Member | Score |
//! |---|---|
//! | a session's id and tag | its expiry |
//! | another record's id and tag | [`BAND`] + its expiry |
//! | a bare id: a bookmark | 2 × [`BAND`] + when it was made |
//!
//! A listing goes by score, and a member's score never falls. An update that brings an expiry forward
//! makes a new member, possibly behind a listing, so it also leaves a bookmark at the very end.

use session_policy_core::SessionId;
use session_policy_core::store::Record;

use crate::stored::{Stored, Tag};

/// Above every timestamp, and small enough for three bands to be exact in a double.
const BAND: i64 = 1 << 48;

pub(crate) struct Entry {
    pub(crate) member: Vec<u8>,
    pub(crate) score: i64,
}

impl Entry {
    pub(crate) fn new(record: &Record, tag: Tag) -> Self {
        Self { member: member(record.id, tag), score: Self::score_of(record) }
    }

    pub(crate) fn score_of(record: &Record) -> i64 {
        Self::band_of(record) + record.expires_at.as_millis()
    }

    pub(crate) fn band_of(record: &Record) -> i64 {
        if record.header.is_session() { 0 } else { BAND }
    }

    /// Reads members and scores in turn.
    pub(crate) fn from_reply(reply: Vec<Vec<u8>>) -> Vec<Self> {
        let score = |text: &[u8]| str::from_utf8(text).ok()?.parse::<f64>().ok();
        let entry = |[member, text]: &[Vec<u8>; 2]| Self {
            member: member.clone(),
            score: score(text).unwrap_or(0.0) as i64,
        };
        reply.as_chunks().0.iter().map(entry).collect()
    }

    /// `None` for a member that is not ours.
    pub(crate) fn id(&self) -> Option<SessionId> {
        str::from_utf8(self.member.get(..22)?).ok()?.parse().ok()
    }

    /// `None` for a bookmark.
    pub(crate) fn tag(&self) -> Option<Tag> {
        Tag::parse(self.member.get(22..)?)
    }

    pub(crate) fn may_be_session(&self) -> bool {
        !(BAND..2 * BAND).contains(&self.score)
    }

    /// Whether the entry can go, given its record as read after it. An attempt marks the record before
    /// it makes entries, so a tag that the record no longer has will never come back.
    pub(crate) fn is_dead(&self, record: Option<&Stored>) -> bool {
        let Some(stored) = record.filter(|stored| !stored.has_ended()) else { return true };
        let tag = self.tag();
        tag.is_some() && stored.tag.is_some() && tag != stored.tag && tag != stored.holder()
    }
}

pub(crate) fn member(id: SessionId, tag: Tag) -> Vec<u8> {
    [id.to_string().as_bytes(), tag.as_bytes()].concat()
}

/// The distinct ids of some entries, in their order.
pub(crate) fn ids<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Vec<SessionId> {
    let mut seen = std::collections::HashSet::new();
    entries.into_iter().filter_map(Entry::id).filter(|id| seen.insert(*id)).collect()
}
