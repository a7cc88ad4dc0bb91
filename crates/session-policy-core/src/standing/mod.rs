//! What a token is to a record, and what follows from that.
//!
//! ```text
//!  Offered ──comes back──► Current ──its successor comes back──► Late ──time passes──► Reused
//!     └───────────────────────┴─────── a change of rights ────────┘
//!                                      │
//!                                      ▼
//!  Repeating ◄──the same request── Unheard ──the new token comes back──► JustCutOff ──grace time──► CutOff
//!
//!  Offered ──another is offered──► Displaced ──comes back first──► Current, or else Late
//!  any but a cut-off one ──the record ends──► Ended ──a login takes its place──► Replaced
//! ```

mod handover;
mod line;
mod outcome;
#[cfg(test)]
mod tests;

use crate::clock::Timestamp;
use crate::reason::Reason;
use crate::record::Record;
use crate::token::Stamp;

pub(crate) use handover::Change;
pub(crate) use line::Tokens;
pub(crate) use outcome::Proof;
pub use outcome::{Admitted, Denied};

/// What a token is to a record. `Tokens::standing` works it out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Current,
    /// The successor that was sent to the client, and has not come back before.
    Offered,
    /// A remember-me token that was sent to the client, and has given way to another that has not come back
    /// either. The request that asked for that one may only have been late.
    Displaced,
    /// Its successor came back within the grace time, or within half an hour and from the same client.
    Late,
    /// Its successor came back longer ago than a request can be late.
    Reused,
    /// A change of rights replaced it at this time, and the new token has not come back.
    Unheard(Timestamp),
    /// The same within the grace time, on the request that made the change. It has the old rights.
    Repeating(Timestamp),
    /// A change of rights replaced it at this time, within the grace time.
    JustCutOff(Timestamp),
    /// The same, longer ago.
    CutOff(Timestamp),
    /// It would be admitted or taken for stolen, but its record is bound to a device that the request has
    /// no proof of. A copy must neither get in nor end the session, and the browser may be about to refresh.
    Unproven,
    /// Its record has ended.
    Ended,
    /// A login took its record's place at this time.
    Replaced(Timestamp),
    /// It never was this record's, or there is no record.
    Stranger,
}

/// A row of the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Consequences {
    pub request: OnRequest,
    /// Whether a request that was admitted may still write data or change rights.
    pub may_act: bool,
    pub login: OnLogin,
    /// Whether a logout ends the record.
    pub logs_out: bool,
    pub cookie: OnCookie,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnRequest {
    Admit,
    /// Admit it, and make it the current token.
    Promote,
    Refuse,
    EndAsStolen,
    /// Refuse it, and count a failed look-up.
    Miss,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnLogin {
    /// The new session takes the record's place and may keep its data.
    Continue,
    /// It takes the record's place, and nothing else.
    Replace,
    Ignore,
}

/// What a response may do to the cookie that holds the token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnCookie {
    /// Send the token again, or its successor.
    Send,
    /// A refusal leaves it: the client may have a newer one, or the secret is wrong and must change nothing.
    Leave,
    /// A refusal removes it, unless the request is [late](Denied::is_late).
    Remove,
}

impl Standing {
    /// The table.
    #[rustfmt::skip]
    #[inline]
    pub const fn then(self) -> Consequences {
        use {OnCookie::*, OnLogin::*, OnRequest::*};
        let (request, may_act, login, logs_out, cookie) = match self {
            Self::Current       => (Admit,       true,  Continue, true,  Send),
            Self::Offered       => (Promote,     true,  Continue, true,  Leave),
            Self::Displaced     => (Promote,     true,  Continue, true,  Leave),
            Self::Late          => (Admit,       true,  Continue, true,  Leave),
            Self::Reused        => (EndAsStolen, false, Replace,  true,  Remove),
            Self::Unheard(_)    => (Refuse,      false, Replace,  true,  Leave),
            Self::Repeating(_)  => (Admit,       false, Replace,  true,  Leave),
            Self::JustCutOff(_) => (Refuse,      false, Replace,  true,  Leave),
            Self::CutOff(_)     => (Refuse,      false, Ignore,   true,  Leave),
            Self::Unproven      => (Refuse,      false, Replace,  true,  Leave),
            Self::Ended         => (Refuse,      false, Replace,  true,  Remove),
            Self::Replaced(_)   => (Refuse,      false, Replace,  false, Remove),
            Self::Stranger      => (Miss,        false, Ignore,   false, Leave),
        };
        Consequences { request, may_act, login, logs_out, cookie }
    }

    /// What is left of it where the record may be bound to a device. This comes before every rule that could
    /// end the session.
    #[inline]
    pub(crate) fn with_proof(self, record: &Record, cookies: &[Stamp], now: Timestamp) -> Self {
        let has_a_say = !matches!(self.then().request, OnRequest::Refuse | OnRequest::Miss);
        let unproven = has_a_say && record.header.lacks_proof(cookies, now) && record.is_live(now);
        if unproven { Self::Unproven } else { self }
    }

    /// When a change of rights replaced the token, if one did.
    pub fn cut_off_at(self) -> Option<Timestamp> {
        match self {
            Self::Unheard(at) | Self::Repeating(at) | Self::JustCutOff(at) | Self::CutOff(at) => {
                Some(at)
            }
            _ => None,
        }
    }

    /// Of several tokens for one record in a request the highest counts. Whoever has the current one has
    /// not fallen behind, so a stale twin beside it shows no theft.
    pub(crate) fn rank(self) -> u8 {
        match self {
            Self::Offered => 8,
            Self::Displaced => 7,
            Self::Current => 6,
            Self::Late => 5,
            Self::Unheard(_) | Self::Repeating(_) => 4,
            Self::Unproven | Self::Reused | Self::Ended | Self::Replaced(_) => 3,
            Self::JustCutOff(_) => 2,
            Self::CutOff(_) => 1,
            Self::Stranger => 0,
        }
    }

    /// The standing of a tombstone's own tokens, if `record` is one.
    #[inline]
    pub(crate) fn in_tombstone(record: &Record) -> Option<Self> {
        let ending = record.ending.as_ref()?;
        // A store marks one predecessor. A login retires whatever else its client had by ending it.
        let retired = record.end_reason() == Some(Reason::SESSION_ROTATED);
        Some(
            ending.replaced_at.or(retired.then_some(ending.at)).map_or(Self::Ended, Self::Replaced),
        )
    }
}
