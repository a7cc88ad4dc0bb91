//! Sessions for credentials that we did not issue: outside tokens, and another library's cookies.

use std::sync::Arc;
use std::time::Duration;

use crate::admission::{Admission, Lookup, Needs};
use crate::assurance::Assurance;
use crate::backend::Backend;
use crate::client::Context;
use crate::clock::Timestamp;
use crate::data::{Edit, SessionData};
use crate::event::EventKind;
use crate::failure::Failure;
use crate::keys::KeyRing;
use crate::opening::{Opening, check_text};
use crate::reason::Reason;
use crate::record::{Data, Header, Kind, Lifetime, Record};
use crate::revocation::Notes;
use crate::session::{Credential, Login};
use crate::standing::{Admitted, Denied, Proof};
use crate::store::Create;
use crate::subject::Subject;
use crate::tasks::to_completion;
use crate::telemetry::{Telemetry, meters};
use crate::token::{SessionId, Token};

/// How long past a credential's expiry its tombstone is kept, for instances whose clocks are behind.
const SKEW_ALLOWANCE: Duration = Duration::from_mins(5);

/// A session in another library's store.
pub struct Foreign {
    pub subject: Option<Subject>,
    pub data: Edit,
    pub expires_at: Timestamp,
}

pub struct Adoption {
    pub(crate) backend: Arc<Backend>,
    pub(crate) keys: KeyRing,
    pub(crate) admission: Arc<Admission>,
    pub(crate) opening: Arc<Opening>,
    pub(crate) notes: Arc<Notes>,
    pub(crate) data: Arc<SessionData>,
    pub(crate) telemetry: Arc<Telemetry>,
}

impl Adoption {
    /// Applies the policies to a credential that the application has verified. Nothing is stored for it
    /// unless `may_store`.
    pub async fn admit_external(
        self: &Arc<Self>,
        credential: &Credential,
        may_store: bool,
        needs: Needs,
        cx: &Context,
    ) -> Result<Lookup, Failure> {
        let now = self.backend.now();
        if credential.expires_at.is_some_and(|at| at <= now) {
            return Ok(Reason::ABSOLUTE_TIMEOUT.into());
        }
        let Some(id) = credential.id.filter(|_| may_store) else {
            let header = self.external_header(credential, cx).await?;
            let record =
                Arc::new(Record::new(credential.id.unwrap_or_else(SessionId::random), header, now));
            return self.admission.judge(Admitted::new(record, Proof::Unstored), needs, cx).await;
        };
        meters::lookup();
        let record = match self.backend.load(id).await? {
            Some(record) => record,
            None => match self.track(id, credential, cx).await {
                Ok(record) => record,
                Err(failure) => return Lookup::if_over(failure),
            },
        };
        match record.header.kind {
            Kind::External if record.ending.is_some() => {
                Ok(Lookup::Denied(Denied::by_tombstone(record)))
            }
            Kind::External => {
                self.admission.judge(Admitted::new(record, Proof::Indirect), needs, cx).await
            }
            _ => Ok(self.admission.unreadable(&record, cx)),
        }
    }

    async fn external_header(
        &self,
        credential: &Credential,
        cx: &Context,
    ) -> Result<Header, Failure> {
        let mut header = self.opening.login_header(Kind::External, &credential.login, cx).await?;
        let issued_at =
            credential.issued_at.map_or(header.created_at, |at| at.min(header.created_at));
        // A time that is missing, or that no clock's error explains, is unknown, and so never recent.
        let known = credential.issued_at.is_some_and(|at| at <= issued_at.plus(SKEW_ALLOWANCE));
        header.authenticated_at = if known { issued_at } else { Timestamp::default() };
        (header.created_at, header.issued_at) = (issued_at, issued_at);
        if let Some(raised) = &mut header.extras.raised {
            raised.at = issued_at;
        }
        let expires_at = credential.expires_at.unwrap_or(Timestamp::NEVER);
        if expires_at < Timestamp::NEVER {
            header.lifetime =
                header.lifetime.min(Lifetime::new(Duration::MAX, expires_at.since(issued_at)));
        }
        header.extras.hold_until = Some(expires_at.plus(SKEW_ALLOWANCE));
        credential.reference.as_ref().map(|text| check_text("a reference", text)).transpose()?;
        header.extras.reference = credential.reference.clone();
        Ok(header)
    }

    async fn track(
        self: &Arc<Self>,
        id: SessionId,
        credential: &Credential,
        cx: &Context,
    ) -> Result<Arc<Record>, Failure> {
        let mut header = self.external_header(credential, cx).await?;
        let now = self.backend.now();
        // Past this age the note of a revocation that covered it could be gone.
        let too_old = now.since(header.created_at) >= self.notes.memory;
        if too_old || header.term().deadline <= now {
            return Err(Failure::Over(Reason::ABSOLUTE_TIMEOUT));
        }
        header.extras.unchecked = credential.issued_at.is_some();
        if header.extras.unchecked
            && let Some(reason) = self.notes.revocation_of(&header).await?
        {
            return Err(Failure::Over(reason));
        }
        self.adopt(Record::new(id, header, now), "external", cx).await
    }

    /// Whether the cookie that `token` stands for has been taken over, whatever came of it.
    pub async fn knows(&self, token: &Token) -> Result<bool, Failure> {
        Ok(self.backend.load(token.id).await?.is_some())
    }

    /// Makes a session of another library's, which admission then finds by `token`. The id
    /// follows from the old one, so parallel requests make one session, and its tombstone refuses the
    /// old cookie for as long as that could be valid. Returns the reason instead if a bulk revocation
    /// covers it.
    pub async fn take_over(
        self: &Arc<Self>,
        token: &Token,
        foreign: Foreign,
        cx: &Context,
    ) -> Result<Option<Reason>, Failure> {
        let now = self.backend.now();
        let mut header = match foreign.subject {
            Some(subject) => {
                let login = Login::new(subject).assurance(Assurance::REMEMBERED);
                self.opening.login_header(Kind::Cookie, &login, cx).await?
            }
            None => self.opening.header(Kind::Cookie, None, now, cx),
        };
        // Nobody knows when its login was, so every revocation on record covers it.
        header.authenticated_at = Timestamp::default();
        (header.extras.taken_over, header.extras.unchecked) = (true, true);
        if let Some(reason) = self.notes.revocation_of(&header).await? {
            return Ok(Some(reason));
        }
        // During a rolling deploy an old instance may save the session again, with a later expiry.
        let valid_until = foreign.expires_at.max(now.plus(self.notes.memory));
        header.extras.hold_until = Some(valid_until.plus(SKEW_ALLOWANCE));
        header.set_token(&self.keys.read(), token);
        let data = self.data.edited(token.id, &Data::default(), &foreign.data.changes)?;
        self.adopt(Record { data, ..Record::new(token.id, header, now) }, "takeover", cx)
            .await
            .map(|_| None)
    }

    /// Stores a record unless a parallel request has, and returns the stored one. Callers look at the notes
    /// first, so that a revoked credential evicts nobody; admission looks again once the record exists.
    async fn adopt(
        self: &Arc<Self>,
        record: Record,
        reason: &'static str,
        cx: &Context,
    ) -> Result<Arc<Record>, Failure> {
        let create = Create { limit: self.opening.limit(&record.header), ..Create::new(record) };
        to_completion(self, cx, |this, cx| async move {
            if create.record.header.subject.is_some() {
                this.opening.ask_login_hooks(&create.record, &cx).await?;
            }
            if this.opening.insert(&create, &cx).await? {
                this.telemetry.publish_issue(
                    &this.telemetry.event(
                        EventKind::Created,
                        reason.into(),
                        Some(&create.record),
                        &cx,
                    ),
                    &cx,
                );
            }
            let stored = this.backend.load(create.record.id).await?;
            stored.ok_or_else(|| Failure::unavailable("a session that was just stored is missing"))
        })
        .await
    }
}
