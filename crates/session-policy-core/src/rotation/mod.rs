//! New tokens within a session: at a change of rights here, and periodically in `periodic`.

mod periodic;
mod renewal;

use std::sync::Arc;

use crate::admission::Declared;
use crate::admission::VersionSource;
use crate::client::{Clients, Context};
use crate::clock::Timestamp;
use crate::config::Config;
use crate::data::{Edit, SessionData};
use crate::ending::Endings;
use crate::event::EventKind;
use crate::failure::Failure;
use crate::opening::{Opening, check_claims, check_subject, check_text};
use crate::reason::Reason;
use crate::record::Handover;
use crate::record::Kind;
use crate::remember::{RememberMe, RememberToken};
use crate::session::{Policies, Versions};
use crate::standing::{Admitted, Change, Proof, Tokens};
use crate::store::Limit;
use crate::store::Update;
use crate::subject::Subject;
use crate::tasks::to_completion;
use crate::telemetry::Telemetry;
use crate::token::Token;
use crate::writer::Writer;

pub(crate) use renewal::Fresh;
pub use renewal::Renewal;

pub struct Rotation {
    pub(crate) config: Arc<Config>,
    pub(crate) policies: Arc<Policies>,
    pub(crate) tokens: Tokens,
    pub(crate) clients: Arc<Clients>,
    pub(crate) opening: Arc<Opening>,
    pub(crate) remember_me: Arc<RememberMe>,
    pub(crate) versions: Arc<VersionSource>,
    pub(crate) data: Arc<SessionData>,
    pub(crate) telemetry: Arc<Telemetry>,
    pub(crate) endings: Arc<Endings>,
    pub(crate) writer: Arc<Writer>,
}

pub struct Renewed {
    pub session: Admitted,
    /// The new token of the session's remember-me credential. The session has its own even if this failed.
    pub remembered: Result<Option<RememberToken>, Failure>,
    /// An earlier request made the change.
    pub is_repeat: bool,
}

impl Rotation {
    /// Gives a session a new token, and applies `renewal` and `edit` in the same write, so that the old
    /// token never sees either.
    pub async fn renew(
        self: &Arc<Self>,
        session: &Admitted,
        renewal: Renewal,
        edit: Edit,
        remember: Vec<Token>,
        cx: &Context,
    ) -> Result<Renewed, Failure> {
        if session.is_grant() {
            return Err(Failure::Refused(Reason::RESTRICTED_SESSION));
        }
        if session.kind() == Kind::External {
            return Err(Failure::misconfigured(
                "a credential from a SubjectResolver cannot be rotated here; have its issuer replace it",
            ));
        }
        let session = session.clone();
        to_completion(self, cx, |this, cx| async move {
            let description = format!("{renewal:?} {:?}", edit.changes);
            let change = cx.target.as_deref().map(|target| Change {
                target,
                description: &description,
                keys: &edit.changes,
            });
            let first = match session.is_repeating() {
                true => Err(Failure::Over(Reason::SESSION_ROTATED)),
                false => this.change(session.clone(), &renewal, &edit, change.as_ref(), &cx).await,
            };
            let is_repeat = first.is_err();
            let (session, remembered) = match first {
                Ok(changed) if renewal.changes_account() && changed.kind() == Kind::Cookie => {
                    let undoable = session
                        .subject()
                        .is_some_and(|old| renewal.declares(old) == Declared::Neither);
                    let remembered =
                        this.remember_me.renew(&changed.record, &remember, undoable, &cx).await;
                    (changed, remembered)
                }
                Ok(changed) => (changed, Ok(None)),
                Err(over @ Failure::Over(_)) => {
                    let repeated =
                        this.repeat(&session, &renewal, change.as_ref()).await?.ok_or(over)?;
                    let renewed = renewal.changes_account();
                    let remembered =
                        this.remember_me.owed(&repeated.record, &remember, renewed, &cx).await;
                    (repeated, remembered)
                }
                Err(failure) => return Err(failure),
            };
            let remembered = match session.kind() == Kind::Bearer && renewal.changes_account() {
                true => this.remember_me.renew_refresh_token(&session, &cx).await,
                false => remembered,
            };
            Ok(Renewed { session, remembered, is_repeat })
        })
        .await
    }

    /// The session under the token that an earlier request got for the very same change, if that is unused.
    async fn repeat(
        &self,
        session: &Admitted,
        renewal: &Renewal,
        change: Option<&Change<'_>>,
    ) -> Result<Option<Admitted>, Failure> {
        let (Proof::Sent(had, _) | Proof::Issued(had) | Proof::Joined(had), Some(change)) =
            (&session.proof, change)
        else {
            return Ok(None);
        };
        let record = self.writer.backend.load_live(session.id()).await?;
        let Some(handover) = record.header.handover_from(had).filter(|it| it.matches(had, change))
        else {
            return Ok(None);
        };
        let token = had.successor(&handover.salt);
        let proof = match (renewal, &handover.repeat) {
            // A plain rotation proves nothing, and what has been written since may be a right.
            (Renewal::Requested, Some(it)) if it.data_revision != record.data_revision => {
                return Ok(None);
            }
            (Renewal::Requested, _) => Proof::Reissued(token),
            _ => Proof::Issued(token),
        };
        Ok(Some(Admitted::new(record, proof)))
    }

    async fn change(
        &self,
        mut session: Admitted,
        renewal: &Renewal,
        edit: &Edit,
        change: Option<&Change<'_>>,
        cx: &Context,
    ) -> Result<Admitted, Failure> {
        let subject = self.subject_after(&session, renewal)?;
        let versions = match &subject {
            Some(subject) if renewal.changes_account() => {
                self.checked_versions(&session, renewal, subject, cx).await?
            }
            _ => None,
        };
        let old_limit = self.opening.limit(&session.record.header);
        let moves = session.subject() != subject.as_ref();
        if let Some(subject) = subject.as_ref().filter(|_| moves) {
            self.opening.end_overdue(subject, cx).await?;
        }

        let (proof, mut token) = (session.proof.clone(), Token::generate(session.id()));
        let revised = self.writer.revise_session(&mut session, cx, |update, now| {
            let header = &mut update.header;
            header.subject = subject.clone();
            header.lifetime =
                header.lifetime.min(self.policies.lifetime(header.kind, subject.as_ref()));
            renewal.apply(header, versions.as_ref(), self.clients.fingerprint(cx), now);
            edit.apply_expiry(header);
            header.extras.remember.unconfirmed |=
                renewal.changes_account() && header.extras.remember.partner.is_some();
            token = self.hand_over(update, &proof, change, now);
            update.data = self.data.edited_if_any(&update.base, edit)?;
            // The session has its slot, unless it now counts among others or against another number.
            let differs =
                |limit: &Limit| limit.per_tenant || Some(limit.max) != old_limit.map(|old| old.max);
            update.limit =
                self.opening.limit(&update.header).filter(|limit| moves && differs(limit));
            Ok(true)
        });
        revised.await?;
        session.proof = Proof::Issued(token);
        self.publish(renewal.reason(), &session, cx);
        self.endings.waiters.changed(session.id());
        Ok(session)
    }

    fn hand_over(
        &self,
        update: &mut Update,
        proof: &Proof,
        change: Option<&Change>,
        now: Timestamp,
    ) -> Token {
        let (base, header) = (&update.base, &mut update.header);
        let had = match proof {
            // A second change in one request: the client still has the token from before the first.
            Proof::Issued(_) | Proof::Reissued(_) if base.header.handover().is_some() => None,
            Proof::Sent(had, _) | Proof::Issued(had) | Proof::Joined(had) => Some(had),
            _ => None,
        };
        // The repeat must get past the version that this change has taken up.
        let mut before = base.header.clone();
        before.extras.credential_version = header.extras.credential_version.clone();
        if before.subject().map(Subject::tenant_id) == header.subject().map(Subject::tenant_id) {
            before.extras.authority_version = header.extras.authority_version.clone();
        }
        let token = self.tokens.hand_over(header, base.id, had, Some(before.rights()), now);
        let epoch = header.epoch;
        match (&mut header.extras.handover, had.zip(change), base.header.handover()) {
            (Some(handover), Some((had, change)), _) => handover.allow_repeat(had, change, base),
            (none @ None, _, Some(first)) => {
                *none = Some(
                    Handover { epoch, at: now, before: None, repeat: None, ..first.clone() }.into(),
                );
            }
            _ => {}
        }
        token
    }

    fn subject_after(
        &self,
        session: &Admitted,
        renewal: &Renewal,
    ) -> Result<Option<Subject>, Failure> {
        let (old, new) = match (session.subject(), renewal) {
            (subject, Renewal::Requested) => return Ok(subject.cloned()),
            (Some(subject), _) => (subject, renewal.subject(subject)),
            (None, _) => return Err(Failure::Refused(Reason::NO_SESSION)),
        };
        check_subject(&new)?;
        renewal.claims().map(check_claims).transpose()?;
        if let Renewal::StepUp { method, .. } = renewal {
            check_text("a method", method)?;
        }
        if !self.config.subject_ids.is_same_user(old, &new) {
            return Err(Failure::misconfigured(
                "with SECURITY_SESSION_SUBJECT_IDS=per-tenant another tenant means another user; log that user in",
            ));
        }
        Ok(Some(new))
    }

    /// The versions of `new`. It ends the session if one has changed that the renewal does not speak for.
    async fn checked_versions(
        &self,
        session: &Admitted,
        renewal: &Renewal,
        new: &Subject,
        cx: &Context,
    ) -> Result<Option<Versions>, Failure> {
        let Some((versions, old)) = self.versions.fetch(new).await?.zip(session.subject()) else {
            return Ok(None);
        };
        // The old ones are read last, so that no change can slip in before the new are read.
        let now =
            if old == new { Some(versions.clone()) } else { self.versions.fetch(old).await? };
        let Some(reason) =
            now.and_then(|now| session.record.header.outdated_by(&now, renewal.declares(old)))
        else {
            return Ok(Some(versions));
        };
        if self.writer.reload(session).await?.is_some() {
            self.endings.end(&[session.id()], &reason, cx).await?;
        }
        Err(Failure::Over(reason))
    }

    fn publish(&self, reason: Reason, session: &Admitted, cx: &Context) {
        let event = self.telemetry.event(EventKind::Rotated, reason, Some(&session.record), cx);
        self.telemetry.publish_issue(&event, cx);
    }
}
