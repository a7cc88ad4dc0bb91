//! Hashing for keys that are as good as hashes already.

use std::hash::{BuildHasherDefault, Hasher};

/// Takes a key's last eight bytes as its hash. Nobody may be able to choose those of a key that is kept.
pub(crate) type Prehashed = BuildHasherDefault<LastBytes>;

#[derive(Default)]
pub(crate) struct LastBytes(u64);

impl Hasher for LastBytes {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        if let Some(last) = bytes.last_chunk() {
            self.0 ^= u64::from_ne_bytes(*last);
        }
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
