//! Events on their way out, and metrics.

pub(crate) mod meters;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crate::client::{Actor, Clients, Context};
use crate::clock::Clock;
use crate::event::{Event, EventKind};
use crate::failure::Failure;
use crate::hooks::{Hook, HookTimeout, Sink};
use crate::reason::Reason;
use crate::record::Record;
use crate::subject::{Subject, SubjectIds};
use crate::throttle::Throttles;

pub struct Telemetry {
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) clients: Arc<Clients>,
    pub(crate) throttles: Arc<Throttles>,
    pub(crate) hook_timeout: HookTimeout,
    pub(crate) ids: SubjectIds,
    pub(crate) sinks: Vec<Sink>,
    pub(crate) login_barrier: Option<Hook<Event, ()>>,
    pub(crate) pace: Option<Hook<(), ()>>,
}

impl Telemetry {
    pub(crate) fn event(
        &self,
        kind: EventKind,
        reason: Reason,
        record: Option<&Record>,
        cx: &Context,
    ) -> Event {
        self.event_about(
            record.and_then(|record| record.header.subject()),
            kind,
            reason,
            record,
            cx,
        )
    }

    pub(crate) fn event_about(
        &self,
        subject: Option<&Subject>,
        kind: EventKind,
        reason: Reason,
        record: Option<&Record>,
        cx: &Context,
    ) -> Event {
        let name =
            |user: &Subject| Context::text(self.ids.name_of(user, subject).as_bytes(), usize::MAX);
        let actor = match &cx.actor {
            Some(Actor::Named(text)) => Some(text.clone()),
            Some(Actor::User(user)) => Some(name(user)),
            None => record.and_then(|record| record.header.actor()).map(name),
        };
        Event {
            kind,
            reason,
            at: self.clock.now(),
            session_id: record.map(|record| record.id),
            predecessor: None,
            subject: subject.cloned(),
            actor,
            impersonation: record.and_then(|record| record.header.extras.actor.clone()),
            request_id: cx.request_id.clone(),
            address: self.clients.address(cx),
            device_bound: record.is_some_and(|record| record.header.extras.device_key.is_some()),
        }
    }

    /// Publishes an event that needs nothing added.
    pub(crate) fn tell(
        &self,
        kind: EventKind,
        reason: Reason,
        record: Option<&Record>,
        cx: &Context,
    ) {
        self.publish(&self.event(kind, reason, record, cx));
    }

    pub(crate) fn publish(&self, event: &Event) {
        event.trace();
        meters::event(event);
        for sink in &self.sinks {
            if catch_unwind(AssertUnwindSafe(|| sink(event))).is_err() {
                tracing::error!("an event sink panicked");
            }
        }
    }

    /// Publishes an event that hands out a token, and any anomaly that begins with it.
    pub(crate) fn publish_issue(&self, event: &Event, cx: &Context) {
        let anomalies = self.throttles.bursts(event.subject(), cx, event.at);
        self.publish(event);
        for reason in anomalies {
            self.publish(&Event { kind: EventKind::Anomaly, reason, ..event.clone() });
        }
    }

    /// Publishes a login. The future waits until it is on record, if the application wants that.
    pub(crate) fn publish_login(
        &self,
        event: &Event,
        cx: &Context,
    ) -> impl Future<Output = Result<(), Failure>> + use<> {
        self.publish_issue(event, cx);
        let on_record = self.login_barrier.as_ref().map(|barrier| barrier(event.clone()));
        let timeout = self.hook_timeout;
        async move {
            let Some(on_record) = on_record else { return Ok(()) };
            timeout.call("the audit trail", on_record).await
        }
    }

    /// Lets the sinks catch up before a batch of events. They bound the wait, and cannot stop the work.
    pub(crate) async fn pace(&self) {
        if let Some(pace) = &self.pace {
            let _ = pace(()).await;
        }
    }

    /// Publishes that a logout which `actor` asked for has been given up.
    pub fn report_lost_logout(&self, actor: &str) {
        let cx = Context {
            actor: Some(Actor::Named(Context::text(actor.as_bytes(), 512))),
            ..Context::default()
        };
        self.tell(EventKind::LogoutFailed, Reason::BACKCHANNEL_LOGOUT, None, &cx);
    }

    /// Publishes that a request or a call could not be served for want of the store.
    pub fn report(&self, failure: &Failure, cx: &Context) {
        if let Failure::Unavailable(detail) = failure {
            tracing::warn!(error = ?detail, "sessions are unavailable");
            self.tell(EventKind::StoreUnavailable, Reason::STORE_UNAVAILABLE, None, cx);
        }
    }
}
