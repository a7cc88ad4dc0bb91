//! The timeouts and the policies in force, and what they make of a record.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::cuts::{Asker, Cuts};
use super::{SessionInfo, Transport};
use crate::assurance::Assurance;
use crate::clock::Timestamp;
use crate::config::Config;
use crate::policy::{SessionDecision, SessionMetadata, SessionPolicy};
use crate::record::{Header, Kind, Lifetime, Record, Term};
use crate::subject::Subject;

pub type GrantFn = Box<dyn Fn(&Subject, Transport) -> Option<Lifetime> + Send + Sync>;

pub(crate) const MAX_TOUCH_GAP: Duration = Duration::from_secs(60);

#[allow(missing_docs, missing_debug_implementations)]
pub struct Policies {
    /// The configured timeouts, or none if they were dropped.
    ceiling: Lifetime,
    /// Gives some logins another ceiling.
    granted: Option<GrantFn>,
    added: Vec<Box<dyn SessionPolicy>>,
    cuts: Cuts,
    pub(crate) remember_for: Lifetime,
    api_token_for: Lifetime,
    step_up_idle: Duration,
    step_up_absolute: Duration,
}

impl Policies {
    pub(crate) fn new(config: &Config, timeouts: bool, added: Vec<Box<dyn SessionPolicy>>) -> Self {
        let configured = Lifetime::new(config.idle_timeout, config.absolute_timeout);
        Self {
            ceiling: if timeouts { configured } else { Lifetime::UNLIMITED },
            granted: None,
            added,
            cuts: Cuts::default(),
            remember_for: Lifetime::new(config.remember_for, config.remember_for),
            api_token_for: Lifetime::new(Duration::MAX, config.api_token_max_lifetime),
            step_up_idle: config.step_up_idle_timeout,
            step_up_absolute: config.step_up_absolute_timeout,
        }
    }

    pub(crate) fn granting(self, granted: Option<GrantFn>) -> Self {
        Self { granted, ..self }
    }

    pub(crate) fn all_rotate_at_login(&self) -> bool {
        self.added.iter().all(|policy| policy.rotate_session_after_login())
    }

    /// The public view of a record.
    pub fn info(&self, record: Arc<Record>, now: Timestamp) -> SessionInfo {
        let (term, assurance) = (self.term(&record.header), self.assurance(&record, now));
        SessionInfo { record, term, assurance, current: false }
    }

    #[inline]
    fn ceiling(&self, kind: Kind, subject: Option<&Subject>) -> Lifetime {
        let granted = self.granted.as_ref().zip(subject);
        granted.and_then(|(grant, it)| grant(it, Transport::of(kind))).unwrap_or(self.ceiling)
    }

    #[inline]
    pub(crate) fn lifetime(&self, kind: Kind, subject: Option<&Subject>) -> Lifetime {
        let (policies, ceiling) = (self.added.iter(), self.ceiling(kind, subject));
        policies.fold(ceiling, |lifetime, policy| lifetime.min(policy.lifetime(subject)))
    }

    /// Warns if a new login has less time than it, or a policy, `asked` for.
    pub(crate) fn note_cuts(&self, header: &Header, asked: Lifetime) {
        let ceiling = self.ceiling(header.kind, header.subject());
        self.cuts.note(Asker::Login, asked, ceiling);
        for policy in &self.added {
            self.cuts.note(Asker::Policy, policy.lifetime(header.subject()), ceiling);
        }
    }

    /// The same for the expiry that a handler chose.
    pub fn note_cut_expiry(&self, header: &Header) {
        self.cuts.note_expiry(header);
    }

    /// A record's timeouts under today's settings and policies.
    #[inline]
    pub(crate) fn term(&self, header: &Header) -> Term {
        header.term_within(match header.kind {
            Kind::ApiToken => self.api_token_for,
            Kind::Remember => {
                Lifetime::new(Duration::MAX, self.remember_for.absolute().unwrap_or(Duration::MAX))
            }
            kind => self.lifetime(kind, header.subject()),
        })
    }

    /// Asks the timeouts, then each policy.
    #[inline]
    pub(crate) fn decide(
        &self,
        record: &Record,
        term: &Term,
        address: Option<&IpAddr>,
        now: Timestamp,
    ) -> SessionDecision {
        let timeouts = match term.expires_at(record.last_seen) {
            expires_at if now < expires_at => SessionDecision::Continue,
            expires_at => SessionDecision::Invalidate(term.timeout_reason(expires_at)),
        };
        let created_at = record.header.created_at;
        let session = || SessionMetadata {
            subject: record.header.subject(),
            claims: record.header.claims(),
            created_at,
            last_activity: record.last_seen,
            idle_timeout: term.idle,
            absolute_timeout: (term.deadline < Timestamp::NEVER)
                .then(|| term.deadline.since(created_at)),
            remote_address: address.copied(),
            actor: record.header.actor(),
            api_token: record.header.kind == Kind::ApiToken,
            now,
        };
        let ask = |so_far: SessionDecision, policy: &dyn SessionPolicy| {
            so_far.then(|| policy.evaluate(&session()))
        };
        self.added.iter().map(Box::as_ref).fold(timeouts, ask)
    }

    /// Whether a demand for `level` holds the record's requests up. Only a login can step up.
    pub(crate) fn falls_short(&self, record: &Record, level: Assurance, now: Timestamp) -> bool {
        record.header.subject.is_some() && self.assurance(record, now) < level
    }

    pub(crate) fn assurance(&self, record: &Record, now: Timestamp) -> Assurance {
        let extras = &record.header.extras;
        match extras.raised {
            Some(raised) if !self.has_lapsed(record, now) => Assurance::new(raised.level),
            _ if extras.remember.remembered
                || record.header.kind == Kind::Remember
                || record.header.subject.is_none() =>
            {
                Assurance::REMEMBERED
            }
            _ => Assurance::BASIC,
        }
    }

    /// Whether the record has a raised level that has run out.
    #[inline]
    pub(crate) fn has_lapsed(&self, record: &Record, now: Timestamp) -> bool {
        record.header.extras.raised.is_some_and(|raised| {
            now.since(raised.at) >= self.step_up_absolute
                || now.since(raised.at.max(record.last_seen)) >= self.step_up_idle
        })
    }

    /// The least time between two writes of activity.
    #[inline]
    pub(crate) fn touch_gap(&self, record: &Record, term: &Term) -> Duration {
        let mut gap = term
            .idle
            .filter(|idle| *idle < MAX_TOUCH_GAP * 30)
            .map_or(MAX_TOUCH_GAP, |idle| idle / 30);
        if record.header.extras.raised.is_some() {
            gap = gap.min(self.step_up_idle / 5);
        }
        gap.max(Duration::from_millis(1))
    }
}
