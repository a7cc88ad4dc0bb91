use std::cmp::Ordering;
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::secret::{first_half, hash_each};
use super::{base64_array, random};

/// A session's name in the store, in device lists and in events. It grants nothing.
///
/// As text it is 22 URL-safe characters.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SessionId(#[serde(with = "base64_array")] pub(super) [u8; 16]);

impl SessionId {
    /// A new random id.
    pub fn random() -> Self {
        Self(random())
    }

    /// The id with these bytes.
    pub const fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    /// The id's bytes, which are uniformly distributed.
    pub const fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }

    pub(crate) fn derive(purpose: &str, parts: &[&[u8]]) -> Self {
        Self::derive_from(purpose, parts.iter().copied())
    }

    pub(crate) fn derive_from<'a>(purpose: &'a str, parts: impl Iterator<Item = &'a [u8]>) -> Self {
        Self(first_half(&hash_each(purpose, parts)))
    }

    /// A new name for what is no secret, without a system call. `occasion` tells apart the clones of one process.
    pub(crate) fn unique_name(occasion: impl Hash) -> SmolStr {
        let mut hasher = RandomState::new().build_hasher();
        occasion.hash(&mut hasher);
        let [high, low] = [0, 1].map(|half| {
            hasher.write_u8(half);
            u128::from(hasher.finish())
        });
        let (bytes, text) = ((high << 64 | low).to_be_bytes(), &mut [0; super::ID_CHARS]);
        SmolStr::new_inline(base64_array::encode_into(&bytes, text).unwrap_or_default())
    }
}

/// By bytes, and without a call to `memcmp`: the memory store's trees compare little else.
impl Ord for SessionId {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        u128::from_be_bytes(self.0).cmp(&u128::from_be_bytes(other.0))
    }
}

impl PartialOrd for SessionId {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(base64_array::encode_into(&self.0, &mut [0; super::ID_CHARS]).ok_or(fmt::Error)?)
    }
}

impl fmt::Debug for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for SessionId {
    type Err = InvalidSessionId;

    fn from_str(text: &str) -> Result<Self, InvalidSessionId> {
        base64_array::decode(text.as_bytes()).map(Self).ok_or(InvalidSessionId)
    }
}

/// The text is not a session id. The error leaves the text out, since it might be a token.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct InvalidSessionId;

impl fmt::Display for InvalidSessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a session id is 22 characters of URL-safe base64")
    }
}

impl std::error::Error for InvalidSessionId {}
