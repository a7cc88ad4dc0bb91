//! Taking up a login's offer.
//!
//! A browser keeps a key only if the answer arrives, and one that has none looks like a copy of its cookies.
//! So each of the offer's two challenges registers a key for the same binding, and either answer is enough.

use std::sync::Arc;

use smol_str::SmolStr;

use super::{DeviceKeys, KeyOffer, Proven, TIME_TO_SIGN};
use crate::client::Context;
use crate::clock::Timestamp;
use crate::event::EventKind;
use crate::failure::Failure;
use crate::reason::Reason;
use crate::record::{DeviceKey, Endpoint, Record};
use crate::tasks::to_completion;
use crate::token::{Salt, random};

const REFUSED: Failure = Failure::Refused(Reason::DEVICE_PROOF_REQUIRED);

impl DeviceKeys {
    /// Binds the login that made `challenge` to a key that has signed it. `None` is a refusal.
    pub async fn register(
        self: &Arc<Self>,
        challenge: &str,
        endpoint: Endpoint,
        public_key: &str,
        cx: &Context,
    ) -> Result<Option<Proven>, Failure> {
        let Some(session) = self.offering(challenge, endpoint).await? else { return Ok(None) };
        let public = SmolStr::from(public_key);
        to_completion(self, cx, |this, cx| async move {
            match this.take_up(session, endpoint, public, &cx).await {
                Err(failure) if !failure.is_fault() => Ok(None),
                outcome => outcome.map(Some),
            }
        })
        .await
    }

    /// The session whose login made the challenge, if that was a moment ago. It may have ended since.
    async fn offering(
        &self,
        challenge: &str,
        endpoint: Endpoint,
    ) -> Result<Option<Arc<Record>>, Failure> {
        let Some(id) = KeyOffer::session_in(challenge) else { return Ok(None) };
        Ok(self.backend.load(id).await?.filter(|session| {
            KeyOffer::made_by(session).is_some_and(|it| it.is_answered_by(challenge, endpoint))
                && self.backend.now() < session.header.created_at.plus(TIME_TO_SIGN)
        }))
    }

    async fn take_up(
        &self,
        session: Arc<Record>,
        endpoint: Endpoint,
        public: SmolStr,
        cx: &Context,
    ) -> Result<Proven, Failure> {
        // One write decides, and it is to the credential if there is one: that may have opened another
        // session already.
        let partner = session.header.extras.remember.partner;
        let (credential, now) =
            (self.backend.load_many(partner.as_slice()).await?, self.backend.now());
        let is_live = |it: &&Arc<Record>| it.header.is_readable() && it.is_live(now);
        let anchor = credential.iter().chain([&session]).find(is_live).ok_or(REFUSED)?;

        let fresh = DeviceKey {
            anchor: anchor.id,
            public: [].into(),
            secret: Salt(random()),
            due_at: now.plus(self.ttl),
            spent: Timestamp::default(),
        };
        let mut key = fresh.clone();
        let revised = self.writer.revise(anchor.clone(), cx, |update, _| {
            let stored =
                update.header.extras.device_key.get_or_insert_with(|| fresh.clone().into());
            // Only the browser's own retry has the same key, and it gains no time.
            if *stored.public.entry(endpoint).or_insert_with(|| public.clone()) != public {
                return Err(REFUSED);
            }
            key = DeviceKey::clone(stored);
            self.hold(&mut update.header, now);
            Ok(update.header != update.base.header)
        });
        let (revised, is_first) = (revised.await, key.secret == fresh.secret);
        let spread = match revised {
            Ok(revised) => {
                if is_first {
                    self.announce(&session, cx);
                }
                self.spread(&revised.record, cx).await
            }
            // The write may have been made. A second key must not take the place of one that surely works.
            Err(fault) if fault.is_fault() && is_first => Err(fault),
            Err(failure) => return Err(failure),
        };
        // A browser that is refused throws its key away. So after a fault it is told to keep it, and its
        // first refresh finishes the work or finds nothing.
        let spread = spread.inspect_err(|fault| self.telemetry.report(fault, cx));
        let cookie = spread.ok().map(|()| (key.cookie(key.due_at), key.due_at.since(now)));
        Ok(Proven::new(&key, cookie))
    }

    fn announce(&self, session: &Record, cx: &Context) {
        let reason = Reason::new("key-registered");
        let mut event = self.telemetry.event(EventKind::DeviceBound, reason, Some(session), cx);
        event.device_bound = true;
        self.telemetry.publish(&event);
    }
}
