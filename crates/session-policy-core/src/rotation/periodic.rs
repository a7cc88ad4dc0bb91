//! Periodic rotation, and whether a token may still be sent.
//!
//! Both read the store again just before the response, so that a slow request cannot overwrite a cookie
//! that a login or a later rotation has set meanwhile.

use std::sync::Arc;

use super::Rotation;
use crate::client::Context;
use crate::clock::Timestamp;
use crate::config::Config;
use crate::failure::Failure;
use crate::record::{Kind, Record};
use crate::standing::{Admitted, OnCookie, Standing};
use crate::tasks::to_completion;
use crate::token::Token;

impl Rotation {
    /// Whether [`Rotation::successor`] has something to send.
    #[inline]
    pub fn is_due(&self, session: &Admitted, now: Timestamp) -> bool {
        let header = &session.record.header;
        let aged =
            self.config.rotate_every.is_some_and(|every| header.issued_at.plus(every) <= now);
        header.kind == Kind::Cookie
            && (aged || header.extras.taken_over || header.extras.next.is_some())
            && session.sent().is_some_and(|standing| standing.then().cookie == OnCookie::Send)
    }

    /// Whether rotation has been put off for a whole further period, and so may wait no longer.
    pub fn is_overdue(&self, session: &Admitted, now: Timestamp) -> bool {
        let every = self.config.rotate_every.or(Config::default().rotate_every).unwrap_or_default();
        session.record.header.issued_at.plus(every).plus(every) <= now
    }

    /// The token that is to follow the request's own, or `None` if the client no longer needs it.
    pub async fn successor(
        self: &Arc<Self>,
        session: &Admitted,
        cx: &Context,
    ) -> Result<Option<Token>, Failure> {
        let (Some(token), Some(mut session)) =
            (session.token().cloned(), self.writer.reload(session).await?)
        else {
            return Ok(None);
        };
        to_completion(self, cx, |this, cx| async move {
            let (keys, mut salt) = (this.tokens.keys.read().clone(), None);
            let revised = this.writer.revise_session(&mut session, &cx, |update, now| {
                salt = None;
                if !this.may_send(&update.base, &token, now)? {
                    return Ok(false);
                }
                let offered = update.header.extras.next.as_ref().map(|next| next.salt);
                salt = offered.or_else(|| Some(update.header.offer_successor(&keys, &token, now)));
                Ok(offered.is_none())
            });
            if revised.await? {
                this.publish("periodic".into(), &session, &cx);
            }
            Ok(salt.map(|salt| token.successor(&salt)))
        })
        .await
    }

    /// Whether the request's token is the one that its client should have now.
    pub async fn may_still_send(&self, session: &Admitted) -> Result<bool, Failure> {
        let (Some(token), Some(fresh)) = (session.token(), self.writer.reload(session).await?)
        else {
            return Ok(false);
        };
        self.may_send(&fresh.record, token, self.writer.backend.now())
    }

    /// Whether the client of a login has been given a later token meanwhile: by another login with the same
    /// cookie, or after a repeat of this one. In doubt it has not.
    pub async fn is_overtaken(&self, login: &Admitted) -> bool {
        let Some(token) = login.token().filter(|_| login.record.header.origin.is_some()) else {
            return false;
        };
        let Ok(Some(record)) = Box::pin(self.writer.backend.load(login.id())).await else {
            return false;
        };
        let standing =
            self.tokens.standing(&record, Kind::Cookie, token, self.writer.backend.now());
        standing.is_ok_and(|it| it != Standing::Ended && it.then().cookie != OnCookie::Send)
    }

    fn may_send(&self, record: &Record, token: &Token, now: Timestamp) -> Result<bool, Failure> {
        Ok(self.tokens.standing(record, record.header.kind, token, now)?.then().cookie
            == OnCookie::Send)
    }
}
