//! A record's line of tokens: the current one, a successor on offer, and those retired.

use std::sync::Arc;
use std::time::Duration;

use super::Standing;
use crate::client::{Clients, Context};
use crate::clock::Timestamp;
use crate::keys::{KeyError, KeyRing, Keys, plain_digest};
use crate::record::{Header, Holder, KeyId, Kind, Next, Record, Retired, Retirement};
use crate::token::{Digest, Salt, Token, random};

/// As many as the default absolute timeout and rotation period can make.
const MAX_RETIRED: usize = 32;

/// Places tokens in their records' lines.
#[derive(Clone)]
pub(crate) struct Tokens {
    pub(crate) keys: KeyRing,
    pub(crate) clients: Arc<Clients>,
    pub(crate) grace: Duration,
    /// The grace time of a token that comes from the client which has its successor.
    pub(crate) late_for: Duration,
}

impl Tokens {
    /// The standing that a token has whoever sends it.
    #[inline]
    pub(crate) fn standing(
        &self,
        record: &Record,
        kind: Kind,
        token: &Token,
        now: Timestamp,
    ) -> Result<Standing, KeyError> {
        self.standing_from(None, record, kind, token, now)
    }

    /// A wrong secret, a wrong transport and a missing record all look the same. The error is a live
    /// record's missing key.
    #[inline(always)]
    pub(crate) fn standing_from(
        &self,
        sender: Option<&Context>,
        record: &Record,
        kind: Kind,
        token: &Token,
        now: Timestamp,
    ) -> Result<Standing, KeyError> {
        if record.header.kind != kind {
            return Ok(Standing::Stranger);
        }
        Ok(match self.place(sender, record, token, now) {
            Err(missing_key) if record.is_live(now) => return Err(missing_key),
            Err(_) => Standing::Stranger,
            Ok(apart) if apart == Standing::Stranger || apart.cut_off_at().is_some() => apart,
            Ok(own) => Standing::in_tombstone(record).unwrap_or(own),
        })
    }

    #[inline(always)]
    fn place(
        &self,
        sender: Option<&Context>,
        record: &Record,
        token: &Token,
        now: Timestamp,
    ) -> Result<Standing, KeyError> {
        match self.digest(&record.header.key, token) {
            Ok(digest) if digest == record.header.digest => Ok(Standing::Current),
            current => self.place_another(sender, record, token, current.err(), now),
        }
    }

    #[inline(always)]
    fn digest(&self, key: &Option<KeyId>, token: &Token) -> Result<Digest, KeyError> {
        match key {
            // Without a key there is no need for the lock, which all threads share.
            None => Ok(plain_digest(token)),
            Some(key) => self.keys.read().digest(Some(key), token),
        }
    }

    /// For a token that is not known to be the current one. It may be, if the key of that is missing.
    #[cold]
    fn place_another(
        &self,
        sender: Option<&Context>,
        record: &Record,
        token: &Token,
        missing_key: Option<KeyError>,
        now: Timestamp,
    ) -> Result<Standing, KeyError> {
        let (header, digest) = (&record.header, |key: &Option<KeyId>| self.digest(key, token));
        if let Some(next) = &header.extras.next
            && digest(&next.key)? == next.digest
        {
            return Ok(Standing::Offered);
        }
        missing_key.map_or(Ok(()), Err)?;
        if let Some(handover) = header.handover_from(token).filter(|_| record.is_live(now)) {
            let repeats = now < handover.at.plus(self.grace)
                && sender.is_some_and(|cx| handover.is_repeated_by(token, cx));
            return Ok(if repeats {
                Standing::Repeating(handover.at)
            } else {
                Standing::Unheard(handover.at)
            });
        }
        // A retired token may be older than the oldest key. It is then just unknown.
        let is_it =
            |retired: &&Retired| digest(&retired.key).is_ok_and(|it| it.short() == retired.digest);
        let Some(&Retired { by, at, standby, .. }) = header.extras.retired.iter().find(is_it)
        else {
            return Ok(Standing::Stranger);
        };
        match (by, header.handover()) {
            (Retirement::Succession, _) if standby => return Ok(Standing::Displaced),
            (Retirement::CutOff, Some(handover)) if standby && record.is_live(now) => {
                return Ok(Standing::Unheard(handover.at));
            }
            _ => {}
        }
        let holder = || {
            sender
                .and_then(|cx| self.holder_if(header, cx))
                .filter(|_| now < at.plus(self.late_for))
        };
        Ok(match (by, now < at.plus(self.grace)) {
            (Retirement::CutOff, true) => Standing::JustCutOff(at),
            (Retirement::CutOff, false) => Standing::CutOff(at),
            (_, true) => Standing::Late,
            (_, false) => match holder() {
                Some(holder) if holder.epoch == header.epoch && holder.since <= at => {
                    Standing::Late
                }
                None if by == Retirement::Succession => Standing::Reused,
                _ => Standing::CutOff(at),
            },
        })
    }

    /// The client that brought the latest successor back, if it is the one behind `cx`. Comparing with the
    /// login's client would let a thief who rotates pass the owner off as late.
    fn holder_if<'a>(&self, header: &'a Header, cx: &Context) -> Option<&'a Holder> {
        let (holder, client) = (header.extras.holder.as_deref()?, self.clients.outline(cx)?);
        self.keys
            .read()
            .pseudonyms(&client)
            .iter()
            .any(|name| *name == holder.client)
            .then_some(holder)
    }

    /// Makes the successor the current token, now that the client behind `cx` has brought it back.
    pub(crate) fn promote(&self, header: &mut Header, now: Timestamp, cx: &Context) {
        let earlier = header.extras.holder.take().filter(|holder| holder.epoch == header.epoch);
        let (epoch, since) = (header.epoch, earlier.map_or(now, |holder| holder.since));
        let client = self.clients.outline(cx).filter(|_| self.late_for > self.grace);
        header.extras.holder = client.map(|it| {
            Holder { client: self.keys.read().pseudonym(&it).into(), epoch, since }.into()
        });
        header.promote_successor(now);
    }

    /// Puts a displaced `token` on offer again, in place of the one that displaced it.
    pub(crate) fn reinstate(&self, header: &mut Header, token: &Token, now: Timestamp) {
        self.unretire(header, token);
        header.retire_next(now, Retirement::Succession, false);
        // It is promoted at once, so nothing is ever derived from the salt.
        let (digest, key) = self.keys.read().new_digest(token);
        header.extras.next = Some(Next { salt: Salt(random()), digest, key });
    }

    pub(super) fn unretire(&self, header: &mut Header, token: &Token) {
        let keys = self.keys.read();
        let is_it = |it: &Retired| {
            keys.digest(it.key.as_deref(), token).is_ok_and(|digest| digest.short() == it.digest)
        };
        header.extras.retired.retain(|retired| !is_it(retired));
    }

    /// Of a request's tokens for `record`, the one that counts.
    pub(crate) fn best<'a>(
        &self,
        record: &Record,
        kind: Kind,
        tokens: impl IntoIterator<Item = &'a Token>,
        now: Timestamp,
        cx: &Context,
    ) -> Option<(&'a Token, Standing)> {
        let own = tokens.into_iter().filter(|token| token.id == record.id);
        let placed = own
            .filter_map(|it| Some((it, self.standing_from(Some(cx), record, kind, it, now).ok()?)));
        placed.max_by_key(|(_, standing)| standing.rank())
    }
}

impl Header {
    pub(crate) fn set_token(&mut self, keys: &Keys, token: &Token) {
        (self.digest, self.key) = keys.new_digest(token);
    }

    /// Puts a successor of the current `token` on offer, in place of any other.
    pub(crate) fn offer_successor(&mut self, keys: &Keys, token: &Token, now: Timestamp) -> Salt {
        self.retire_next(now, Retirement::Succession, self.is_remember_cookie());
        let salt = Salt(random());
        let (digest, key) = keys.new_digest(&token.successor(&salt));
        self.extras.next = Some(Next { salt, digest, key });
        salt
    }

    /// Makes the successor the current token. The grace time of the old one starts now.
    pub(super) fn promote_successor(&mut self, now: Timestamp) {
        let Some(next) = self.extras.next.take() else { return };
        for retired in &mut self.extras.retired {
            if std::mem::take(&mut retired.standby) && retired.by == Retirement::Succession {
                retired.at = now;
            }
        }
        let taken_over = std::mem::take(&mut self.extras.taken_over);
        let by = if taken_over { Retirement::Takeover } else { Retirement::Succession };
        self.retire_current(now, by, false);
        (self.digest, self.key, self.issued_at) = (next.digest, next.key, now);
        self.extras.remember.former_partner = None;
    }

    /// Makes `token` the only one that works, and starts a new epoch. If that is `undoable`, each token that
    /// may be the client's newest stands by.
    pub(super) fn cut_over(
        &mut self,
        keys: &Keys,
        token: &Token,
        undoable: bool,
        now: Timestamp,
        grace: Duration,
    ) {
        let unheard = self.handover().is_some();
        for retired in &mut self.extras.retired {
            if retired.by == Retirement::CutOff {
                retired.standby &= unheard;
            } else if retired.standby || now < retired.at.plus(grace) {
                (retired.at, retired.by) = (now, Retirement::CutOff);
            }
            retired.standby &= undoable;
        }
        self.retire_next(now, Retirement::CutOff, undoable);
        self.retire_current(now, Retirement::CutOff, undoable);
        self.set_token(keys, token);
        self.issued_at = now;
        self.next_epoch();
        self.extras.taken_over = false;
        (self.origin, self.extras.handover) = (None, None);
    }

    /// Only a browser has parallel requests that each replace a credential's token.
    pub(super) fn is_remember_cookie(&self) -> bool {
        self.kind == Kind::Remember && !self.extras.refresh
    }

    pub(super) fn retire_current(&mut self, at: Timestamp, by: Retirement, standby: bool) {
        self.retire(Retired {
            digest: self.digest.short(),
            key: self.key.clone(),
            at,
            by,
            standby,
        });
    }

    fn retire_next(&mut self, at: Timestamp, by: Retirement, standby: bool) {
        if let Some(next) = self.extras.next.take() {
            self.retire(Retired { digest: next.digest.short(), key: next.key, at, by, standby });
        }
    }

    /// When the list is full, tokens that cannot show a theft go first, so that a thief cannot push
    /// the owner's token out by asking for rotations.
    fn retire(&mut self, retired: Retired) {
        let list = &mut self.extras.retired;
        if list.len() >= MAX_RETIRED {
            list.remove(list.iter().position(|old| old.by != Retirement::Succession).unwrap_or(0));
        }
        list.push(retired);
    }
}
