//! Making API tokens. They are admitted, listed and revoked as sessions are.

use std::sync::Arc;
use std::time::Duration;

use super::{check_label, grantor, invalid, without_authentication};
use crate::atomic::Turns;
use crate::backend::{Backend, Pages};
use crate::client::Context;
use crate::config::Config;
use crate::ending::Endings;
use crate::event::EventKind;
use crate::failure::Failure;
use crate::keys::KeyRing;
use crate::opening::Opening;
use crate::reason::Reason;
use crate::record::{Kind, Lifetime, Record, TokenTerms};
use crate::session::{MAX_TOUCH_GAP, NewApiToken};
use crate::standing::Admitted;
use crate::store::Create;
use crate::subject::Subject;
use crate::tasks::to_completion;
use crate::telemetry::Telemetry;
use crate::token::{SessionId, Token, random};
use crate::writer::Writer;

const DEFAULT_LIFETIME: Duration = Duration::from_hours(30 * 24);
const MAX_SCOPES: usize = 32;
/// How often a call tries again after it has met another instance's at the cap.
const MAX_RACES: u32 = 5;

pub struct ApiTokens {
    pub(crate) config: Arc<Config>,
    pub(crate) backend: Arc<Backend>,
    pub(crate) keys: KeyRing,
    pub(crate) opening: Arc<Opening>,
    pub(crate) telemetry: Arc<Telemetry>,
    pub(crate) endings: Arc<Endings>,
    pub(crate) writer: Arc<Writer>,
    pub(crate) turns: Turns,
}

impl ApiTokens {
    /// Makes a token for the user of `session`, and gives it with its record.
    pub async fn issue(
        self: &Arc<Self>,
        session: &Admitted,
        wanted: NewApiToken,
        cx: &Context,
    ) -> Result<(Token, Arc<Record>), Failure> {
        let (subject, mut issuer) = (grantor(session)?.clone(), session.clone());
        let (terms, lifetime) = self.checked(wanted)?;
        let turn = self.turns.take(SessionId::derive("tokens", &[subject.id().as_bytes()])).await?;
        let issued = to_completion(self, cx, |this, cx| async move {
            for race in 1..=MAX_RACES {
                this.check_room(&subject, 1).await?;
                let (token, record) = this.record(&issuer, terms.clone(), lifetime, &cx);
                let Err(failure) = this.store(&mut issuer, &subject, &record, &cx).await else {
                    return Ok((token, record));
                };
                // If this fails too, nobody has the token, and its user can see and revoke it.
                let _ = this.endings.end(&[record.id], &Reason::LOGIN_ABORTED, &cx).await;
                if failure.reason() != Reason::TOKEN_LIMIT {
                    return Err(failure);
                }
                // The rival may have given way too.
                let [jitter] = random();
                tokio::time::sleep(Duration::from_micros(u64::from(jitter) * 50) * (1 << race))
                    .await;
            }
            Err(Failure::Refused(Reason::TOKEN_LIMIT))
        });
        turn.noting(issued.await)
    }

    fn checked(&self, wanted: NewApiToken) -> Result<(TokenTerms, Duration), Failure> {
        let NewApiToken { name, mut scopes, expires_in } = wanted;
        check_label("a token's name", &name, 100)?;
        scopes.sort_unstable();
        scopes.dedup();
        if scopes.len() > MAX_SCOPES || !scopes.iter().all(|it| NewApiToken::is_scope(it)) {
            return Err(invalid(format!(
                "a token has at most {MAX_SCOPES} scopes, each of 1 to 64 printable ASCII characters other than a space, a quote and a backslash"
            )));
        }
        let longest = self.config.api_token_max_lifetime;
        let lifetime = expires_in.unwrap_or(DEFAULT_LIFETIME.min(longest));
        if lifetime < Duration::from_secs(1) || lifetime > longest {
            return Err(invalid(format!(
                "a token lasts 1 to {} seconds (SECURITY_SESSION_API_TOKEN_MAX_LIFETIME)",
                longest.as_secs()
            )));
        }
        Ok((TokenTerms { name, scopes }, lifetime))
    }

    fn record(
        &self,
        session: &Admitted,
        terms: TokenTerms,
        lifetime: Duration,
        cx: &Context,
    ) -> (Token, Arc<Record>) {
        let (now, token) = (self.backend.now(), Token::random());
        let mut header = self.opening.header(Kind::ApiToken, session.subject(), now, cx);
        header.lifetime = Lifetime::new(Duration::MAX, lifetime);
        without_authentication(&mut header);
        header.set_claims(session.record.header.claims());
        header.set_token(&self.keys.read(), &token);
        let (extras, issuer) = (&mut *header.extras, &session.record.header.extras);
        // The session's own, so that one which is out of date makes a token that is too.
        extras.credential_version = issuer.credential_version.clone();
        extras.authority_version = issuer.authority_version.clone();
        extras.fingerprint = None;
        extras.api_token = Some(terms.into());
        // Activity from before its creation stands for none, and has the first use written at once.
        let record = Record::new(token.id, header, now.minus(MAX_TOUCH_GAP));
        (token, record.into())
    }

    /// The token is written first. Of this call and a rival for the last place, one therefore sees the other.
    /// A revocation either ends the session before it has noted the token, or learns of it from the tombstone.
    async fn store(
        &self,
        issuer: &mut Admitted,
        subject: &Subject,
        record: &Arc<Record>,
        cx: &Context,
    ) -> Result<(), Failure> {
        self.writer.insert(&Create::new(record.clone()), cx).await?;
        self.check_room(subject, 0).await?;
        let noted = self.writer.revise_session(issuer, cx, |update, _| {
            update.header.extras.issued_tokens = true;
            Ok(true)
        });
        noted.await?;
        let event = self.telemetry.event(EventKind::Created, "api-token".into(), Some(record), cx);
        self.telemetry.publish_login(&event, cx).await
    }

    async fn check_room(&self, subject: &Subject, wanted: usize) -> Result<(), Failure> {
        let scope = self.config.subject_ids.scope(subject).api_tokens();
        let (mut pages, mut ids) = (Pages::new(&self.backend, &scope), Vec::new());
        while let Some(records) = pages.next().await? {
            let now = self.backend.now();
            let live = |it: &&Arc<Record>| {
                let expires_at = self.opening.policies.term(&it.header).expires_at(it.last_seen);
                it.header.is_readable() && it.ending.is_none() && now < expires_at
            };
            ids.extend(records.iter().filter(live).map(|record| record.id));
        }
        ids.sort_unstable();
        ids.dedup();
        if ids.len() + wanted > self.config.max_api_tokens {
            return Err(Failure::Refused(Reason::TOKEN_LIMIT));
        }
        Ok(())
    }
}
