//! Tokens and their parts. The id names a session; only the secret grants anything.

mod base64_array;
mod id;
mod secret;
mod stamp;

use std::fmt;

use zeroize::Zeroizing;

pub use id::{InvalidSessionId, SessionId};
pub(crate) use secret::{Digest, Salt, Secret, ShortDigest, hash_parts, random};
pub use stamp::Stamp;

const ID_CHARS: usize = 22;
const SECRET_CHARS: usize = 43;

/// A credential for one session: `sp1_`, the session id and a 256-bit secret.
///
/// It has no `Display`, and its `Debug` shows the id alone. [`Token::expose`] is the only way to the
/// text.
#[derive(Clone)]
// Moved at odd offsets, as in an enum, it would make the processor wait for its own writes.
#[repr(align(8))]
pub struct Token {
    pub(crate) id: SessionId,
    pub(crate) secret: Secret,
}

impl Token {
    /// What every token starts with.
    pub const PREFIX: &str = "sp1_";
    /// What an API token starts with instead.
    pub const API_PREFIX: &str = "spa1_";
    /// What a refresh token starts with instead.
    pub const REFRESH_PREFIX: &str = "spr1_";
    #[doc(hidden)]
    pub const LENGTH: usize = Self::PREFIX.len() + ID_CHARS + SECRET_CHARS;

    pub(crate) fn generate(id: SessionId) -> Self {
        Self { id, secret: Secret(random()) }
    }

    /// With a random id, in one call to the system.
    pub(crate) fn random() -> Self {
        let bytes = Zeroizing::new(random::<48>());
        let id = SessionId::from_bytes(std::array::from_fn(|at| bytes[32 + at]));
        Self { id, secret: Secret(std::array::from_fn(|at| bytes[at])) }
    }

    /// Reads a token, or returns `None` if `text` is anything but the one spelling of one.
    pub fn parse(text: impl AsRef<[u8]>) -> Option<Self> {
        Self::parse_as(Self::PREFIX, text.as_ref())
    }

    /// The same under any prefix.
    #[doc(hidden)]
    #[inline(always)]
    pub fn parse_as(prefix: &str, text: &[u8]) -> Option<Self> {
        let rest = text.strip_prefix(prefix.as_bytes())?;
        let (id, secret) = rest.split_at_checked(ID_CHARS)?;
        let mut token = Self { id: SessionId([0; 16]), secret: Secret([0; 32]) };
        let decoded = base64_array::decode_into(id, &mut token.id.0)
            && base64_array::decode_into(secret, &mut token.secret.0);
        decoded.then_some(token)
    }

    /// The session that the token claims.
    pub fn session_id(&self) -> SessionId {
        self.id
    }

    /// Whether this is the same token as `other`, compared in constant time.
    pub fn is(&self, other: &Self) -> bool {
        self.id == other.id && Digest(self.secret.0) == Digest(other.secret.0)
    }

    /// The text to hand to the client. Keep it out of logs and URLs.
    pub fn expose(&self) -> String {
        self.expose_as(Self::PREFIX)
    }

    /// The same under any prefix.
    #[doc(hidden)]
    pub fn expose_as(&self, prefix: &str) -> String {
        let mut text = String::with_capacity(prefix.len() + ID_CHARS + SECRET_CHARS);
        self.append_as(prefix, &mut text);
        text
    }

    #[doc(hidden)]
    pub fn append_as(&self, prefix: &str, text: &mut String) {
        text.push_str(prefix);
        base64_array::append(self.id.as_bytes(), text);
        base64_array::append(&self.secret.0, text);
    }

    /// The token that follows this one in the same session.
    ///
    /// Every holder of this token computes the same successor from the stored salt, so parallel
    /// requests agree on it although the store never sees it.
    pub(crate) fn successor(&self, salt: &Salt) -> Self {
        Self { id: self.id, secret: self.secret.derive("successor", salt) }
    }

    /// What stands for this remember-me token in the session `id`, which it has joined.
    pub(crate) fn within(&self, id: SessionId) -> Self {
        Self { id, secret: self.secret.derive("joined", &Salt(*id.as_bytes())) }
    }

    /// The token of the session that this remember-me token opens.
    pub(crate) fn offspring(&self, salt: &Salt) -> Self {
        Self {
            id: SessionId::derive("offspring", &[&self.secret.derive("id", salt).0]),
            secret: self.secret.derive("offspring", salt),
        }
    }

    /// The id of the session that the `nth` login with this token in a period begins.
    pub(crate) fn login_id(&self, period: i64, nth: u8) -> SessionId {
        SessionId::derive(
            "login",
            &[self.id.as_bytes(), &self.secret.0, &period.to_be_bytes(), &[nth]],
        )
    }

    /// A token for the record `id`, which a repeat of the login that came with this one can compute too.
    pub(crate) fn issued_by_login(&self, id: SessionId, salt: &Salt) -> Self {
        Self { id, secret: self.secret.derive(&format!("login {id}"), salt) }
    }

    /// A digest of `text` that only a holder of this token can make.
    pub(crate) fn seal_of(&self, purpose: &str, text: &str) -> ShortDigest {
        Digest(hash_parts(purpose, &[&self.secret.0, text.as_bytes()])).short()
    }

    /// An order in which to look at a request's tokens, whatever order they came in.
    pub fn sort_key(&self) -> impl Ord + use<> {
        (self.id, self.login_id(0, 0))
    }

    /// The token that stands for a secret session id of another library. With that library's cookie
    /// `key` mixed in, the id alone stays as useless as it was there.
    #[doc(hidden)]
    pub fn standing_for(foreign_id: &[u8], key: &[u8]) -> Self {
        Self {
            id: SessionId::derive("takeover-id", &[foreign_id]),
            secret: Secret(hash_parts("takeover-secret", &[foreign_id, key])),
        }
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token").field("id", &self.id).finish_non_exhaustive()
    }
}
