//! Making records: what all ways to begin a session share.

use std::sync::Arc;

use crate::admission::VersionSource;
use crate::assurance::Assurance;
use crate::backend::{Backend, Pages};
use crate::claims::Claims;
use crate::client::{Clients, Context};
use crate::clock::Timestamp;
use crate::config::{Config, OnLimit};
use crate::ending::Endings;
use crate::event::{Event, EventKind};
use crate::failure::Failure;
use crate::hooks::{Hook, HookTimeout, LimitFn};
use crate::policy::SessionDecision;
use crate::reason::Reason;
use crate::record::{Header, Kind, Raised, Record};
use crate::session::{Login, MaxSessions, Policies, SessionInfo};
use crate::store::{Create, Eviction, Limit};
use crate::subject::{Subject, SubjectIds};
use crate::telemetry::Telemetry;
use crate::token::SessionId;
use crate::writer::Writer;

const MAX_TEXT_BYTES: usize = 512;
pub(crate) const MAX_METHODS: usize = 16;

pub struct Opening {
    pub(crate) config: Arc<Config>,
    pub(crate) backend: Arc<Backend>,
    pub(crate) policies: Arc<Policies>,
    pub(crate) clients: Arc<Clients>,
    pub(crate) versions: Arc<VersionSource>,
    pub(crate) telemetry: Arc<Telemetry>,
    pub(crate) endings: Arc<Endings>,
    pub(crate) writer: Arc<Writer>,
    pub(crate) hook_timeout: HookTimeout,
    pub(crate) login_hooks: Vec<Hook<SessionInfo, SessionDecision>>,
    pub(crate) max_sessions: Option<LimitFn>,
}

impl Opening {
    pub(crate) fn header(
        &self,
        kind: Kind,
        subject: Option<&Subject>,
        now: Timestamp,
        cx: &Context,
    ) -> Header {
        let mut header = Header::new(kind, now, self.policies.lifetime(kind, subject));
        header.subject = subject.cloned();
        header.address = self.clients.address(cx);
        header.user_agent = self.clients.user_agent(cx);
        if let Some(fingerprint) = subject.and_then(|_| self.clients.fingerprint(cx)) {
            header.extras.fingerprint = Some(fingerprint);
        }
        header
    }

    /// The header for a login, without a token.
    pub(crate) async fn login_header(
        &self,
        kind: Kind,
        login: &Login,
        cx: &Context,
    ) -> Result<Header, Failure> {
        check_subject(&login.subject)?;
        check_claims(&login.claims)?;
        let provider =
            login.provider.iter().flat_map(|p| [Some(&p.issuer), Some(&p.subject), p.sid.as_ref()]);
        for text in login.methods.iter().chain(&login.device).chain(provider.flatten()) {
            check_text("a method, a device id or a provider's claim", text)?;
        }
        let now = self.backend.now();
        let mut header = self.header(kind, Some(&login.subject), now, cx);
        header.lifetime = header.lifetime.min(login.lifetime);
        self.policies.note_cuts(&header, login.lifetime);
        header.set_claims(&login.claims);
        let new_device = || SessionId::unique_name((now, login.subject.id(), cx.address));
        header.device = Some(login.device.clone().unwrap_or_else(new_device));
        if login.assurance > Assurance::BASIC {
            header.extras.raised = Some(Raised { level: login.assurance.level(), at: now });
        } else if login.assurance < Assurance::BASIC {
            header.extras.remember.remembered = true;
        }
        if !login.methods.is_empty() || login.provider.is_some() {
            header.extras.methods = login.methods.iter().take(MAX_METHODS).cloned().collect();
            header.extras.provider = login.provider.clone();
        }
        match &login.versions {
            Some(versions) => header.set_versions(versions),
            None => {
                if let Some(versions) = self.versions.fetch(&login.subject).await? {
                    header.set_versions(&versions);
                }
            }
        }
        Ok(header)
    }

    /// Asks the login hooks about a session that does not exist yet.
    pub(crate) async fn ask_login_hooks(
        &self,
        record: &Arc<Record>,
        cx: &Context,
    ) -> Result<(), Failure> {
        let info = || self.policies.info(record.clone(), self.backend.now());
        let refuse =
            |failure| self.refuse_login(record.header.subject(), Some(record), failure, cx);
        match self.hook_timeout.call_each("a login hook", &self.login_hooks, info).await? {
            SessionDecision::StepUp(level)
                if self.policies.falls_short(record, level, self.backend.now()) =>
            {
                Err(refuse(Failure::StepUp(level)))
            }
            SessionDecision::Continue | SessionDecision::StepUp(_) => Ok(()),
            SessionDecision::Invalidate(reason) => Err(refuse(Failure::Refused(reason))),
        }
    }

    fn refuse_login(
        &self,
        subject: Option<&Subject>,
        record: Option<&Record>,
        failure: Failure,
        cx: &Context,
    ) -> Failure {
        let kind = EventKind::LoginRefused;
        let event = self.telemetry.event_about(subject, kind, failure.reason(), record, cx);
        // The session never began.
        self.telemetry.publish(&Event { session_id: None, ..event });
        failure
    }

    /// The limit on the sessions of a header's subject.
    pub(crate) fn limit(&self, header: &Header) -> Option<Limit> {
        let subject = header.subject()?;
        let max = match self.max_sessions.as_ref().map(|max| max(subject)) {
            Some(MaxSessions::AtMost(max)) => max,
            Some(MaxSessions::Unlimited) => return None,
            Some(MaxSessions::Configured) | None => self.config.max_sessions?,
        };
        let eviction = match self.config.on_limit {
            OnLimit::EvictLeastRecent => Eviction::LeastRecent,
            OnLimit::EvictOldest => Eviction::Oldest,
            OnLimit::StepUp if header.extras.raised.is_some() => Eviction::LeastRecent,
            OnLimit::StepUp | OnLimit::Reject => Eviction::Never,
        };
        let per_tenant =
            self.config.limit_per_tenant || self.config.subject_ids == SubjectIds::PerTenant;
        Some(Limit { per_tenant, ..Limit::new(max, eviction) })
    }

    /// Turns a write that the limit refused into the refusal of a login. Any other failure stays.
    pub(crate) fn refuse_at_limit(
        &self,
        failure: Failure,
        subject: Option<&Subject>,
        cx: &Context,
    ) -> Failure {
        match (failure, self.config.on_limit) {
            (Failure::AtLimit, OnLimit::StepUp) => {
                self.refuse_login(subject, None, Failure::Refused(Reason::STEP_UP_REQUIRED), cx)
            }
            (Failure::AtLimit, _) => self.refuse_login(subject, None, Failure::AtLimit, cx),
            (failure, _) => failure,
        }
    }

    /// Writes a new session within its limit. Returns false if the id is taken.
    pub(crate) async fn insert(&self, create: &Create, cx: &Context) -> Result<bool, Failure> {
        let subject = create.record.header.subject();
        if let (Some(subject), Some(_)) = (subject, create.limit) {
            Box::pin(self.end_overdue(subject, cx)).await?;
        }
        self.writer
            .insert(create, cx)
            .await
            .map_err(|failure| self.refuse_at_limit(failure, subject, cx))
    }

    /// The same, or `None` if another session would have to give way.
    pub(crate) async fn insert_without_evicting(
        &self,
        create: &Create,
        cx: &Context,
    ) -> Result<Option<bool>, Failure> {
        let evicting = create.limit.filter(|limit| limit.eviction != Eviction::Never);
        let Some((limit, subject)) = evicting.zip(create.record.header.subject()) else {
            return self.insert(create, cx).await.map(Some);
        };
        self.end_overdue(subject, cx).await?;
        let create =
            Create { limit: Some(Limit { eviction: Eviction::Never, ..limit }), ..create.clone() };
        match self.writer.insert(&create, cx).await {
            Err(Failure::AtLimit) => Ok(None),
            inserted => inserted.map(Some),
        }
    }

    /// Ends a subject's sessions that are over only because a timeout was lowered. The store goes by
    /// the stored timeouts, and would let them hold slots.
    pub(crate) async fn end_overdue(&self, subject: &Subject, cx: &Context) -> Result<(), Failure> {
        let scope = self.config.subject_ids.scope(subject);
        let mut pages = Pages::new(&self.backend, &scope);
        while let Some(records) = pages.next().await? {
            let now = self.backend.now();
            for record in records.iter().filter(|it| it.header.is_session() && it.is_live(now)) {
                let term = self.policies.term(&record.header);
                let expires_at = term.expires_at(record.last_seen);
                if expires_at <= now {
                    self.endings.end(&[record.id], &term.timeout_reason(expires_at), cx).await?;
                }
            }
        }
        Ok(())
    }
}

pub(crate) fn check_subject(subject: &Subject) -> Result<(), Failure> {
    let parts = [Some(subject.id()), subject.tenant_id(), subject.class_name()];
    parts
        .into_iter()
        .flatten()
        .try_for_each(|part| check_text("a subject's id, tenant or class", part))
}

pub(crate) fn check_claims(claims: &Claims) -> Result<(), Failure> {
    claims.problem().map_or(Ok(()), |problem| Err(Failure::InvalidInput(problem.into())))
}

pub(crate) fn check_text(what: &str, text: &str) -> Result<(), Failure> {
    if (1..=MAX_TEXT_BYTES).contains(&text.len()) {
        return Ok(());
    }
    let problem = format_args!("{what} must have 1 to {MAX_TEXT_BYTES} bytes, not {}", text.len());
    Err(Failure::InvalidInput(problem.to_string().into()))
}
