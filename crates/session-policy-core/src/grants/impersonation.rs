//! Acting as another user.
//!
//! An impersonation is a record of the target's, with data of its own and no token. The actor's session
//! points to it, and is still the one that each request proves. Whatever ends or binds that session
//! therefore holds for the impersonation too, and the way back is to remove the pointer.

use std::sync::Arc;
use std::time::Duration;

use super::{check_label, grantor, invalid, without_authentication};
use crate::admission::{Admission, Lookup, Needs};
use crate::backend::Backend;
use crate::client::Context;
use crate::config::Config;
use crate::data::Edit;
use crate::ending::Endings;
use crate::event::EventKind;
use crate::failure::Failure;
use crate::keys::KeyRing;
use crate::opening::Opening;
use crate::reason::Reason;
use crate::record::{Actor, Kind, Lifetime, Record};
use crate::rotation::{Fresh, Renewal, Renewed, Rotation};
use crate::session::Login;
use crate::standing::{Admitted, Proof};
use crate::store::Create;
use crate::tasks::to_completion;
use crate::telemetry::Telemetry;
use crate::token::{SessionId, Token};
use crate::writer::Writer;

pub struct Impersonations {
    pub(crate) config: Arc<Config>,
    pub(crate) backend: Arc<Backend>,
    pub(crate) keys: KeyRing,
    pub(crate) admission: Arc<Admission>,
    pub(crate) opening: Arc<Opening>,
    pub(crate) rotation: Arc<Rotation>,
    pub(crate) telemetry: Arc<Telemetry>,
    pub(crate) endings: Arc<Endings>,
    pub(crate) writer: Arc<Writer>,
}

impl Impersonations {
    /// Gives the actor's session under its new token, and the impersonation.
    pub async fn begin(
        self: &Arc<Self>,
        own: &Admitted,
        target: Login,
        reason: &str,
        cx: &Context,
    ) -> Result<(Renewed, Admitted), Failure> {
        let (record, own) = (self.record(own, target, reason, cx).await?, own.clone());
        self.opening.ask_login_hooks(&record, cx).await?;
        to_completion(self, cx, |this, cx| async move {
            let stored = this.store(&own, &record, &cx).await;
            // A request that is sent twice joins the impersonation of its first try.
            let id = stored.as_ref().ok().and_then(|renewed| renewed.session.acting_in());
            if id != Some(record.id) {
                // If this fails too, it runs out unused.
                let _ = this.endings.end(&[record.id], &Reason::LOGIN_ABORTED, &cx).await;
            }
            let record = match id.filter(|id| *id != record.id) {
                Some(first) => this.backend.load_live(first).await?,
                None => record,
            };
            Ok((stored?, Admitted::new(record, Proof::Indirect)))
        })
        .await
    }

    async fn record(
        &self,
        own: &Admitted,
        target: Login,
        reason: &str,
        cx: &Context,
    ) -> Result<Arc<Record>, Failure> {
        let actor = grantor(own)?;
        if own.kind() == Kind::External {
            return Err(Failure::Refused(Reason::RESTRICTED_SESSION));
        }
        check_label("the reason for an impersonation", reason, 200)?;
        if self.config.subject_ids.is_same_user(actor, target.subject()) {
            return Err(invalid("nobody can impersonate themselves".into()));
        }

        let target = Login { methods: Vec::new(), ..target };
        let mut header = self.opening.login_header(own.kind(), &target, cx).await?;
        let now = header.created_at;
        let left = self.opening.policies.term(&own.record.header).deadline.since(now);
        let longest = Lifetime::new(Duration::MAX, left.min(self.config.impersonation_timeout));
        header.lifetime = header.lifetime.min(longest);
        without_authentication(&mut header);
        header.extras.device_key = own.record.header.extras.device_key.clone();
        let id = SessionId::random();
        header.set_token(&self.keys.read(), &Token::generate(id));
        header.extras.actor =
            Some(Actor { subject: actor.clone(), session: own.id(), reason: reason.into() }.into());
        Ok(Record::new(id, header, now).into())
    }

    /// It is on record before it can be used.
    async fn store(
        &self,
        own: &Admitted,
        record: &Arc<Record>,
        cx: &Context,
    ) -> Result<Renewed, Failure> {
        let stated = record.header.extras.actor.as_ref().map_or("", |actor| &actor.reason);
        if !own.is_repeating() {
            self.writer.insert(&Create::new(record.clone()), cx).await?;
            self.telemetry.tell(EventKind::Created, "impersonation".into(), Some(record), cx);
            let event =
                self.telemetry.event(EventKind::Impersonated, stated.into(), Some(record), cx);
            self.telemetry.publish_login(&event, cx).await?;
        }
        let asked = format!("{:?} {stated:?}", record.header.subject());
        let credential = own.record.header.extras.remember.partner;
        let hold_until = credential.map(|_| self.backend.now().plus(self.config.remember_for));
        let renewal = Renewal::Impersonation { asked, record: Fresh { id: record.id, hold_until } };
        self.rotation.renew(own, renewal, Edit::default(), Vec::new(), cx).await
    }

    /// Admits a request, which has proved the actor's session, to the impersonation that this points to.
    pub async fn enter(
        &self,
        own: &Admitted,
        id: SessionId,
        needs: Needs,
        cx: &Context,
    ) -> Result<Admitted, Failure> {
        let record = self.backend.load_live(id).await.map_err(|failure| match failure {
            Failure::Over(reason) if reason == Reason::UNKNOWN_SESSION => {
                Failure::Over(Reason::IMPERSONATION_ENDED)
            }
            failure => failure,
        })?;
        if record.header.extras.actor.as_ref().is_none_or(|actor| actor.session != own.id()) {
            return Err(Failure::Over(Reason::IMPERSONATION_ENDED));
        }
        match self.admission.judge(Admitted::new(record, Proof::Indirect), needs, cx).await? {
            Lookup::Admitted(mut session) => {
                self.admission.note_use(&mut session, needs, cx).await.map(|()| session)
            }
            Lookup::Denied(denied) => Err(Failure::Over(denied.reason)),
            Lookup::Unchecked(_, fault) => Err(fault),
        }
    }

    /// Ends the impersonation that the actor's session points to, and gives that session a new token.
    pub async fn end(self: &Arc<Self>, own: &Admitted, cx: &Context) -> Result<Renewed, Failure> {
        let own = own.clone();
        to_completion(self, cx, |this, cx| async move {
            let id = own.acting_in();
            this.endings.end(id.as_slice(), &Reason::IMPERSONATION_ENDED, &cx).await?;
            this.rotation.renew(&own, Renewal::Return, Edit::default(), Vec::new(), &cx).await
        })
        .await
    }
}
