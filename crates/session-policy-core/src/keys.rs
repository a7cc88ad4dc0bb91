//! Keyed digests and encryption at rest.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use chacha20poly1305::XChaCha20Poly1305;
use chacha20poly1305::aead::{Aead, Payload};
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest as _, Sha256};
use zeroize::Zeroizing;

use crate::record::KeyId;
use crate::token::{Digest, hash_parts, random};
use crate::token::{SessionId, Token};

const MIN_KEY_BYTES: usize = 32;
const NONCE_BYTES: usize = 24;
/// Starts a sealed value. No JSON text starts with it.
const SEALED: char = '!';
/// As the first entry of a list: read with the keys that follow, but do not write with them yet.
const WRITE_PLAIN: &str = "none";

/// The keys for token digests (HMAC-SHA-256) and for data at rest (XChaCha20-Poly1305).
///
/// The first key writes and all of them read. The text form is `id:base64,id:base64`; a first entry
/// `none` makes the keys read-only, for the first step of a rolling deploy. `Debug` shows ids only.
#[derive(Clone, Default)]
pub struct Keys {
    keys: Vec<Arc<Key>>,
    read_only: bool,
}

/// The keys in use, which a [`KeySource`] can replace.
pub(crate) type KeyRing = Arc<parking_lot::RwLock<Keys>>;

struct Key {
    id: KeyId,
    digest: Hmac<Sha256>,
    pseudonym: Hmac<Sha256>,
    cipher: XChaCha20Poly1305,
}

impl Keys {
    /// Adds a key after those already there.
    ///
    /// # Errors
    /// If `id` is taken or is not 1 to 23 ASCII letters, digits, `-` and `_`, or if `material` has
    /// fewer than 32 bytes.
    pub fn with_key(mut self, id: &str, material: &[u8]) -> Result<Self, KeyError> {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if !(1..=23).contains(&id.len()) || !id.bytes().all(plain) || id == WRITE_PLAIN {
            return Err(KeyError::new(
                "a key id is 1 to 23 ASCII letters, digits, `-` and `_`, and not `none`",
            ));
        }
        if self.ids().any(|taken| taken == id) {
            return Err(KeyError::new(format_args!("the key id `{id}` is used twice")));
        }
        if material.len() < MIN_KEY_BYTES {
            return Err(KeyError::new(format_args!(
                "key `{id}` has {} bytes and needs at least {MIN_KEY_BYTES}",
                material.len()
            )));
        }
        let subkey = |purpose: &str| -> Zeroizing<[u8; 32]> {
            Zeroizing::new(hmac(material).chain_update(purpose).finalize().into_bytes().into())
        };
        self.keys.push(Arc::new(Key {
            id: KeyId::new(id),
            digest: hmac(&*subkey("session-policy digest")),
            pseudonym: hmac(&*subkey("session-policy pseudonym")),
            cipher: XChaCha20Poly1305::new((&*subkey("session-policy data")).into()),
        }));
        Ok(self)
    }

    /// A new random key in the form `id:base64`.
    ///
    /// # Errors
    /// If `id` is not a valid key id.
    pub fn generate(id: &str) -> Result<String, KeyError> {
        let material = Zeroizing::new(random::<MIN_KEY_BYTES>());
        Self::default().with_key(id, &*material)?;
        Ok(format!("{id}:{}", URL_SAFE_NO_PAD.encode(*material)))
    }

    /// The ids, newest first.
    pub fn ids(&self) -> impl Iterator<Item = &str> {
        self.keys.iter().map(|key| &*key.id)
    }

    /// The id of the key that writes, if one does.
    pub fn writing_id(&self) -> Option<&str> {
        self.writing().map(|key| &*key.id)
    }

    /// Whether there is neither a key nor the word `none`.
    #[doc(hidden)]
    pub fn is_blank(&self) -> bool {
        self.keys.is_empty() && !self.read_only
    }

    fn writing(&self) -> Option<&Key> {
        self.keys.first().filter(|_| !self.read_only).map(Arc::as_ref)
    }

    fn find(&self, id: &str) -> Result<&Key, KeyError> {
        self.keys.iter().find(|key| *key.id == *id).map(Arc::as_ref).ok_or_else(|| {
            KeyError::new(format_args!(
                "a session needs the key {id:?}; add it to SECURITY_SESSION_KEYS"
            ))
        })
    }

    /// The digest of `token` under the key that a record names.
    #[inline]
    pub(crate) fn digest(&self, key: Option<&str>, token: &Token) -> Result<Digest, KeyError> {
        Ok(digest(key.map(|id| self.find(id)).transpose()?, token))
    }

    /// The digest to store for `token`, and the id of its key.
    pub(crate) fn new_digest(&self, token: &Token) -> (Digest, Option<KeyId>) {
        (digest(self.writing(), token), self.writing().map(|key| key.id.clone()))
    }

    /// A one-way name for `value`, keyed by the writing key if there is one.
    #[doc(hidden)]
    pub fn pseudonym(&self, value: &str) -> String {
        pseudonym(self.writing(), value)
    }

    /// Every name that [`Keys::pseudonym`] may have given `value`, under any of these keys or none.
    #[doc(hidden)]
    pub fn pseudonyms(&self, value: &str) -> Vec<String> {
        let keys = self.keys.iter().map(|key| Some(key.as_ref())).chain([None]);
        keys.map(|key| pseudonym(key, value)).collect()
    }

    /// The stored form of a JSON value, which opens only in this session under this name.
    pub(crate) fn seal(&self, session: SessionId, name: &str, json: String) -> String {
        let Some(key) = self.writing() else { return json };
        let nonce = random::<NONCE_BYTES>();
        let payload = Payload { msg: json.as_bytes(), aad: &bound_to(session, name) };
        let sealed = key
            .cipher
            .encrypt(&nonce.into(), payload)
            .expect("a value is far below the cipher's limit");
        format!("{SEALED}{}.{}", &*key.id, URL_SAFE_NO_PAD.encode([&nonce[..], &sealed].concat()))
    }

    /// The JSON of a stored value.
    pub(crate) fn open<'a>(
        &self,
        session: SessionId,
        name: &str,
        stored: &'a str,
    ) -> Result<Cow<'a, [u8]>, KeyError> {
        let Some(id) = sealed_with(stored) else { return Ok(stored.as_bytes().into()) };
        let key = self.find(id)?;
        let open = || {
            let bytes = URL_SAFE_NO_PAD.decode(stored.split_once('.')?.1).ok()?;
            let (nonce, msg) = bytes.split_first_chunk::<NONCE_BYTES>()?;
            key.cipher.decrypt(nonce.into(), Payload { msg, aad: &bound_to(session, name) }).ok()
        };
        open().map(Cow::Owned).ok_or_else(|| {
            KeyError::new(format_args!(
                "data of session {session} is damaged, or key {id:?} is not the one that sealed it"
            ))
        })
    }
}

/// The id of the key that sealed a stored value.
pub(crate) fn sealed_with(stored: &str) -> Option<&str> {
    stored.strip_prefix(SEALED)?.split('.').next()
}

fn hmac(key: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(key).expect("HMAC takes a key of any length")
}

fn digest(key: Option<&Key>, token: &Token) -> Digest {
    let Some(key) = key else { return plain_digest(token) };
    let mac =
        key.digest.clone().chain_update(token.id.as_bytes()).chain_update(&token.secret.0[..]);
    Digest(mac.finalize().into_bytes().into())
}

/// The digest of a token where there is no key.
#[inline]
pub(crate) fn plain_digest(token: &Token) -> Digest {
    Digest(
        Sha256::new()
            .chain_update(token.id.as_bytes())
            .chain_update(&token.secret.0[..])
            .finalize()
            .into(),
    )
}

fn pseudonym(key: Option<&Key>, value: &str) -> String {
    let hash: [u8; 32] = match key {
        Some(key) => key.pseudonym.clone().chain_update(value).finalize().into_bytes().into(),
        None => hash_parts("pseudonym", &[value.as_bytes()]),
    };
    format!("#{}", URL_SAFE_NO_PAD.encode(&hash[..15]))
}

fn bound_to(session: SessionId, name: &str) -> Vec<u8> {
    [session.as_bytes(), name.as_bytes()].concat()
}

/// Entries are separated by commas or line breaks; either base64 alphabet works, padded or not.
impl FromStr for Keys {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let entries = text.split([',', '\n']).map(str::trim).filter(|entry| !entry.is_empty());
        let mut keys = Self::default();
        for (position, entry) in (1..).zip(entries) {
            if position == 1 && entry == WRITE_PLAIN {
                keys.read_only = true;
                continue;
            }
            let malformed =
                || KeyError::new(format_args!("entry {position} is not of the form `id:base64`"));
            let (id, encoded) = entry.split_once(':').ok_or_else(malformed)?;
            let encoded = encoded.trim().trim_end_matches('=');
            let material =
                URL_SAFE_NO_PAD.decode(encoded).or_else(|_| STANDARD_NO_PAD.decode(encoded));
            keys = keys.with_key(id.trim(), &Zeroizing::new(material.map_err(|_| malformed())?))?;
        }
        Ok(keys)
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plain = self.read_only.then_some(WRITE_PLAIN);
        f.debug_list().entries(plain.into_iter().chain(self.ids())).finish()
    }
}

/// A key is malformed or missing. The message never holds key material.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyError(String);

impl KeyError {
    fn new(message: impl fmt::Display) -> Self {
        Self(message.to_string())
    }
}

impl fmt::Display for KeyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for KeyError {}

/// Supplies keys from outside the settings, such as a key management service.
#[async_trait::async_trait]
pub trait KeySource: Send + Sync + 'static {
    /// The keys now. Asked at start-up, where an error stops it, and then once a minute, where an
    /// error is logged and the last keys stay in use. No key at all counts as an error, unless the list
    /// was parsed from the word `none`.
    async fn keys(&self) -> Result<Keys, Box<dyn std::error::Error + Send + Sync>>;
}
