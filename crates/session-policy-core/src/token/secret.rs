use std::fmt;

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use subtle::ConstantTimeEq;

use super::base64_array;

/// The part of a token that proves possession. Only the client keeps it.
#[derive(Clone)]
pub(crate) struct Secret(pub(crate) [u8; 32]);

impl Secret {
    pub(super) fn derive(&self, purpose: &str, salt: &Salt) -> Self {
        let mac = Hmac::<Sha256>::new_from_slice(&self.0).expect("HMAC takes a key of any length");
        Self(mac.chain_update(salt.0).chain_update(purpose).finalize().into_bytes().into())
    }
}

impl Drop for Secret {
    #[inline]
    fn drop(&mut self) {
        zeroize::zeroize_bytes(&mut self.0);
    }
}

/// What the store keeps of a secret. Equality takes constant time.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Digest(#[serde(with = "base64_array")] pub(crate) [u8; 32]);

impl Digest {
    pub(crate) fn short(&self) -> ShortDigest {
        ShortDigest(first_half(&self.0))
    }
}

impl PartialEq for Digest {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        // All differences in one word, since `subtle` puts a barrier after each comparison.
        let pairs = self.0.as_chunks().0.iter().zip(other.0.as_chunks().0);
        let differences =
            pairs.map(|(own, other)| u64::from_ne_bytes(*own) ^ u64::from_ne_bytes(*other));
        differences.fold(0, |all, it| all | it).ct_eq(&0).into()
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Digest(..)")
    }
}

/// Half a digest: enough to recognise a retired token, of which a record keeps many.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ShortDigest(#[serde(with = "base64_array")] [u8; 16]);

impl PartialEq for ShortDigest {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

/// Random bytes that are of no use without a token.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Salt(#[serde(with = "base64_array")] pub(crate) [u8; 16]);

/// Bytes from the operating system's generator.
///
/// Panics if there is none: no session can safely be made then.
pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system supplies random bytes");
    bytes
}

/// SHA-256 of length-prefixed parts, so that no two lists of parts share an input.
pub(crate) fn hash_parts(purpose: &str, parts: &[&[u8]]) -> [u8; 32] {
    hash_each(purpose, parts.iter().copied())
}

pub(super) fn hash_each<'a>(purpose: &'a str, parts: impl Iterator<Item = &'a [u8]>) -> [u8; 32] {
    let mut hash = Sha256::new();
    for part in [purpose.as_bytes()].into_iter().chain(parts) {
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    hash.finalize().into()
}

pub(super) fn first_half(bytes: &[u8; 32]) -> [u8; 16] {
    std::array::from_fn(|i| bytes[i])
}
