//! The header's optional fields.
//!
//! A later release may add fields to [`Extras`] only: unknown fields are kept at that level, and not
//! inside the nested objects.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use smol_str::SmolStr;

use super::claims::StoredClaims;
use super::grants::{Actor, Lease, TokenTerms};
use super::{KeyId, StoredLifetime};
use crate::clock::Timestamp;
use crate::reason::Reason;
use crate::subject::Subject;
use crate::token::SessionId;
use crate::token::{Digest, Salt, ShortDigest};

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Declares a struct whose fields are left out of the JSON while they have their initial value.
macro_rules! extras {
    ($($(#[$doc:meta])* $name:ident: $type:ty = $none:expr,)*) => {
        #[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
        pub(crate) struct Extras {
            $($(#[$doc])* #[serde(default, skip_serializing_if = "is_default")] pub(crate) $name: $type,)*
            #[serde(flatten)]
            unknown: BTreeMap<String, Value>,
        }

        pub(super) static NO_EXTRAS: Extras = Extras { $($name: $none,)* unknown: BTreeMap::new() };
    };
}

extras! {
    next: Option<Next> = None,
    /// Oldest first.
    retired: Vec<Retired> = Vec::new(),
    handover: Option<Box<Handover>> = None,
    holder: Option<Box<Holder>> = None,
    /// A repeat of its login has been given its token too.
    repeated: bool = false,
    /// Under a limit that refuses logins, the records whose tokens its login came with.
    follows: Vec<SessionId> = Vec::new(),
    expiry: Option<Expiry> = None,
    hold_until: Option<Timestamp> = None,
    /// The latest address, if it is not the first.
    last_address: Option<SmolStr> = None,
    methods: Vec<SmolStr> = Vec::new(),
    raised: Option<Raised> = None,
    /// The binding to a client is broken, and the session is refused until it steps up.
    challenged: bool = false,
    fingerprint: Option<Fingerprint> = None,
    credential_version: Option<SmolStr> = None,
    authority_version: Option<SmolStr> = None,
    provider: Option<Provider> = None,
    claims: Option<Box<StoredClaims>> = None,
    /// In a remember-me credential, whom its data names.
    data_for: Option<Box<Subject>> = None,
    #[serde(flatten)]
    remember: RememberLink = RememberLink::NONE,
    /// Adopted from elsewhere, and not yet compared with the notes of bulk revocations.
    unchecked: bool = false,
    /// The current token stands for another library's cookie, and is due for replacement.
    taken_over: bool = false,
    /// The application's name for a credential that was issued elsewhere.
    reference: Option<SmolStr> = None,
    csrf: Option<Salt> = None,
    /// In the note of a bulk revocation, its reason.
    revoked: Option<Reason> = None,
    api_token: Option<Box<TokenTerms>> = None,
    /// The session has made API tokens, which a revocation that ends it must look for once more.
    issued_tokens: bool = false,
    /// In an impersonation.
    actor: Option<Box<Actor>> = None,
    /// In an actor's session, the impersonation that its requests act in.
    acting_in: Option<SessionId> = None,
    /// The remember-me credential is a refresh token.
    refresh: bool = false,
    /// In a refresh token, the salt under which the current token followed from the one before.
    promoted_salt: Option<Salt> = None,
    leases: Vec<Lease> = Vec::new(),
    /// The nonces of the latest atomic updates, the newest first.
    updates: Vec<u32> = Vec::new(),
    /// In the note of a shared rate limit, when its count is back at zero, in Unix microseconds.
    rested_at: Option<u64> = None,
    /// The challenge with which its login offered to register a key.
    key_offer: Option<Salt> = None,
    device_key: Option<Box<super::DeviceKey>> = None,
}

/// What ties a remember-me credential and its session to each other.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RememberLink {
    /// A session's credential, or a credential's latest session.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) partner: Option<SessionId>,
    /// In a credential with a successor on offer, the session before the latest.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) former_partner: Option<SessionId>,
    /// In a credential, when it last put a successor on offer.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) offered_at: Option<Timestamp>,
    /// In a credential, the timeouts that its login asked for.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) session_lifetime: Option<StoredLifetime>,
    /// In a session: it was opened by a credential or taken over, with no authentication since.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) remembered: bool,
    /// In a session: the latest token of its credential has not come back yet.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) unconfirmed: bool,
}

impl RememberLink {
    const NONE: Self = Self {
        partner: None,
        former_partner: None,
        offered_at: None,
        session_lifetime: None,
        remembered: false,
        unconfirmed: false,
    };

    /// The sessions that a credential answers for.
    pub(crate) fn sessions(&self) -> impl Iterator<Item = SessionId> + use<> {
        [self.partner, self.former_partner].into_iter().flatten()
    }
}

/// A successor that has been offered to the client and has not come back yet.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Next {
    pub(crate) salt: Salt,
    pub(crate) digest: Digest,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) key: Option<KeyId>,
}

/// A change of rights whose new token has not come back yet.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Handover {
    /// The header's epoch and `issued_at` after the change. An older release leaves this member as it is
    /// when it moves those on.
    pub(crate) epoch: u32,
    pub(crate) at: Timestamp,
    /// Shows which token the client had. The new one is its successor under `salt`.
    pub(crate) from: ShortDigest,
    pub(crate) salt: Salt,
    /// The encoded header as it was, if the old token may still use those rights.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) before: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) repeat: Option<Repeat>,
    /// In a remember-me credential, the salt under which the old token had opened the session.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) opened: Option<Salt>,
}

/// What a request must match to count as a repeat of the one that changed the rights.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Repeat {
    pub(crate) target: ShortDigest,
    pub(crate) change: ShortDigest,
    /// The stored values that the change overwrote.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) undo: super::Changes,
    pub(crate) data_revision: u32,
}

/// The client that last brought a successor back.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holder {
    pub(crate) client: SmolStr,
    /// Tokens that were retired before `since`, or in another epoch, had other rights.
    pub(crate) epoch: u32,
    pub(crate) since: Timestamp,
}

/// A former token of the session.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Retired {
    pub(crate) digest: ShortDigest,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) key: Option<KeyId>,
    pub(crate) at: Timestamp,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) by: Retirement,
    /// No later token has come back, so this one may still be the newest that the client has.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) standby: bool,
}

/// How a token was retired.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Retirement {
    /// Its successor came back. It works for the grace time, and is a sign of theft after that.
    #[default]
    Succession,
    /// A change of rights replaced it. It is refused at once, and is never a sign of theft.
    CutOff,
    /// It stood for another library's cookie. It works for the grace time, and is refused after that.
    Takeover,
}

/// An expiry that a handler chose in place of the idle timeout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Expiry {
    /// The usual timeouts, in a cookie that the browser drops when it closes.
    BrowserClose,
    /// After this many milliseconds without activity.
    Inactivity(u64),
    /// At this moment.
    At(Timestamp),
}

/// An assurance level above that of a plain login.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Raised {
    pub(crate) level: u8,
    pub(crate) at: Timestamp,
}

/// Hashes of what a session is bound to. A part that was unknown at login is not compared.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    pub(crate) network: Option<SmolStr>,
    pub(crate) browser: Option<SmolStr>,
    pub(crate) signal: Option<SmolStr>,
}

/// The login at an identity provider that a session came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Provider {
    pub(crate) issuer: SmolStr,
    pub(crate) subject: SmolStr,
    pub(crate) sid: Option<SmolStr>,
}
