use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::parts::is_default;
use super::sparse::Sparse;
use super::{Expiry, Index, IndexKey, KeyId, Lifetime, Term};
use crate::clock::Timestamp;
use crate::subject::Subject;
use crate::token::{Digest, Salt};

/// The stored format's versions: the first byte of an encoded header, as an ASCII digit.
const VERSION_1: u8 = b'1';
const VERSION_2: u8 = b'2';

/// What a record is, and so on which transport its token works.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
pub enum Kind {
    Cookie,
    Bearer,
    /// A token in a header that the application names.
    Header,
    /// Tracks a credential that was issued elsewhere.
    External,
    ApiToken,
    Remember,
    /// Notes a bulk revocation or a used nonce.
    Mark,
    #[serde(skip)]
    Unreadable,
}

/// Everything about a session but its data, its activity and its end. Opaque to a store, which keeps
/// it as it is or as [encoded](Header::encode) bytes. `docs/format.md` describes the fields.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub(crate) kind: Kind,
    pub(crate) digest: Digest,
    /// The key under which `digest` was made.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) key: Option<KeyId>,
    /// Counts the rotations that cut off the old token at once.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) epoch: u32,
    pub(crate) created_at: Timestamp,
    /// When the current token was issued.
    pub(crate) issued_at: Timestamp,
    pub(crate) authenticated_at: Timestamp,
    #[serde(with = "super::lifetime::Millis")]
    pub(crate) lifetime: Lifetime,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) subject: Option<Subject>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) device: Option<SmolStr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) address: Option<SmolStr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) user_agent: Option<SmolStr>,
    /// With the cookie that its login came with, this gives the first token again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) origin: Option<Salt>,
    #[serde(flatten)]
    pub(crate) extras: Sparse,
}

impl Header {
    pub(crate) fn new(kind: Kind, now: Timestamp, lifetime: Lifetime) -> Self {
        Self {
            kind,
            digest: Digest::default(),
            key: None,
            epoch: 0,
            created_at: now,
            issued_at: now,
            authenticated_at: now,
            lifetime,
            subject: None,
            device: None,
            address: None,
            user_agent: None,
            origin: None,
            extras: Sparse::default(),
        }
    }

    /// Whether a reader of version 1 would give the record more rights than it has.
    fn needs_version_2(&self) -> bool {
        self.has_grant_members() || self.extras.device_key.is_some()
    }

    /// The header as UTF-8: a version digit, then a JSON object.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(512);
        bytes.push(if self.needs_version_2() { VERSION_2 } else { VERSION_1 });
        // Only the stand-in for an unreadable header fails, and what it leaves is unreadable too.
        let _ = serde_json::to_writer(&mut bytes, self);
        bytes
    }

    /// Reads what [`Header::encode`] wrote, keeping any fields that this release does not know.
    ///
    /// Damage and unknown versions give [`Header::damaged`], so one bad record never fails a call.
    pub fn decode(bytes: &[u8]) -> Self {
        let read = |json| serde_json::from_str::<Self>(str::from_utf8(json).ok()?).ok();
        let header = match bytes.split_first() {
            Some((&VERSION_1, json)) => read(json),
            // If no member that we know calls for this version, one that we do not know restricts it.
            Some((&VERSION_2, json)) => read(json).filter(Self::needs_version_2),
            _ => None,
        };
        header.unwrap_or_else(Self::damaged)
    }

    /// The stand-in for a header that cannot be read. No token matches it. Never write it over the
    /// stored bytes: a newer release may be able to read those.
    pub fn damaged() -> Self {
        Self::new(Kind::Unreadable, Timestamp::default(), Lifetime::UNLIMITED)
    }

    #[doc(hidden)]
    pub fn is_of(&self, kind: Kind) -> bool {
        self.kind == kind
    }

    /// False for [`Header::damaged`].
    pub fn is_readable(&self) -> bool {
        self.kind != Kind::Unreadable
    }

    /// Whether the record is a session. Only sessions are counted and hold slots under a limit. An API token or
    /// an impersonation is none.
    pub fn is_session(&self) -> bool {
        matches!(self.kind, Kind::Cookie | Kind::Bearer | Kind::Header | Kind::External)
            && self.extras.actor.is_none()
    }

    /// Whether the record is a session without a login: the only kind that a full store may drop.
    pub fn is_anonymous(&self) -> bool {
        self.is_session() && self.subject.is_none()
    }

    /// Whose record it is.
    pub fn subject(&self) -> Option<&Subject> {
        self.subject.as_ref()
    }

    /// When the session began.
    pub fn created_at(&self) -> Timestamp {
        self.created_at
    }

    /// The generation of tokens that may write data. See [`Merge::epoch`](crate::store::Merge::epoch).
    pub fn epoch(&self) -> u32 {
        self.epoch
    }

    /// The record's key in `index`, if it has one.
    pub fn index_key(&self, index: Index) -> Option<IndexKey> {
        let provider = self.extras.provider.as_ref();
        Some(match index {
            Index::Subject => index.key(&[self.subject()?.id()]),
            Index::Tenant => index.key(&[self.subject()?.tenant_id()?]),
            Index::Device => index.key(&[self.device.as_deref()?]),
            Index::ProviderSession => index.key(&[&provider?.issuer, provider?.sid.as_deref()?]),
            Index::ProviderSubject => index.key(&[&provider?.issuer, &provider?.subject]),
        })
    }

    /// The record's timeouts as they were stored.
    pub fn term(&self) -> Term {
        self.term_within(Lifetime::UNLIMITED)
    }

    /// The record's timeouts under today's configuration, which can only shorten them.
    #[inline]
    pub(crate) fn term_within(&self, ceiling: Lifetime) -> Term {
        let lifetime = self.lifetime.min(ceiling);
        let limit = lifetime.deadline(self.created_at);
        let (idle, deadline) = match self.extras.expiry {
            Some(Expiry::Inactivity(millis)) => (Some(Duration::from_millis(millis)), limit),
            Some(Expiry::At(date)) => (None, limit.min(date)),
            Some(Expiry::BrowserClose) | None => (lifetime.idle(), limit),
        };
        Term { idle, deadline, hold_until: self.extras.hold_until.unwrap_or_default() }
    }
}

impl fmt::Debug for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Header")
            .field("kind", &self.kind)
            .field("subject", &self.subject)
            .field("epoch", &self.epoch)
            .field("created_at", &self.created_at)
            .finish_non_exhaustive()
    }
}
