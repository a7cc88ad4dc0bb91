use std::fmt;

use crate::token::SessionId;

/// A way to find records other than by id. A record has at most one key in each index.
///
/// The set is part of the stored format, so stores may match on it exhaustively.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Index {
    /// By user id.
    Subject,
    /// By tenant.
    Tenant,
    /// By device id.
    Device,
    /// By an identity provider's issuer and session id.
    ProviderSession,
    /// By an identity provider's issuer and subject.
    ProviderSubject,
}

impl Index {
    /// Every index.
    pub const ALL: [Self; 5] =
        [Self::Subject, Self::Tenant, Self::Device, Self::ProviderSession, Self::ProviderSubject];

    /// The index's stable name.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Subject => "subject",
            Self::Tenant => "tenant",
            Self::Device => "device",
            Self::ProviderSession => "provider_session",
            Self::ProviderSubject => "provider_subject",
        }
    }

    /// The key for a value, or for an issuer and a value.
    pub fn key(self, parts: &[&str]) -> IndexKey {
        IndexKey(SessionId::derive_from(self.name(), parts.iter().map(|part| part.as_bytes())))
    }
}

/// A hash of an indexed value, so that no store has to escape, collate or bound users' text.
///
/// Keys of different indexes differ. It displays as 22 URL-safe characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IndexKey(SessionId);

impl IndexKey {
    /// The key's bytes, which are uniformly distributed.
    pub const fn as_bytes(&self) -> &[u8; 16] {
        self.0.as_bytes()
    }
}

impl fmt::Display for IndexKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
