//! Application data: sealing, opening and committing it.

mod edit;
mod json;
mod snapshot;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use crate::backend::Backend;
use crate::client::Context;
use crate::failure::Failure;
use crate::keys::{KeyRing, Keys, sealed_with};
use crate::record::{Changes, Data, Expiry, Record};
use crate::standing::Admitted;
use crate::store::{Merge, MergeOutcome};
use crate::telemetry::meters;
use crate::token::{Salt, SessionId, random};
use crate::writer::Writer;

pub use edit::{Edit, ExpiryChange};
pub use snapshot::Snapshot;

pub struct SessionData {
    pub(crate) backend: Arc<Backend>,
    pub(crate) writer: Arc<Writer>,
    pub(crate) keys: KeyRing,
    pub(crate) max_bytes: usize,
}

impl SessionData {
    /// Decodes a session's data. A value that cannot be read is an error, never a missing key.
    pub fn read(&self, session: &Admitted) -> Result<HashMap<String, Value>, Failure> {
        self.decode(&Snapshot::of(session))
    }

    /// Commits an edit. Returns false if the session has ended meanwhile: the edit then shares the fate of
    /// the data that was written before. If only the token has, that is a conflict.
    pub async fn commit(
        &self,
        session: &mut Admitted,
        edit: &Edit,
        cx: impl FnOnce() -> Context,
    ) -> Result<bool, Failure> {
        if edit.expiry != ExpiryChange::Keep && !session.is_reissued() {
            return Box::pin(async { self.commit_with_expiry(session, edit, &cx()).await }).await;
        }
        let Some(written) = self.merge(session, edit.changes.clone()).await? else {
            return Ok(false);
        };
        // Its revision stays behind the store's, so that no update takes it for the stored data.
        let record = Arc::make_mut(&mut session.record);
        record.data = record.data.with(&written);
        Ok(true)
    }

    /// The same for changes of the data alone, after which `session` is out of date. Gives them as they
    /// were stored, or `None` if the session has ended.
    pub async fn merge(
        &self,
        session: &Admitted,
        changes: Changes,
    ) -> Result<Option<Changes>, Failure> {
        if session.is_reissued() {
            return Err(Failure::Conflict);
        }
        let changes = self.sealed(session.id(), changes)?;
        let merge = Merge::based_on(&session.record, changes, self.max_bytes);
        match self.backend.merge(&self.backend.call(), &merge).await? {
            MergeOutcome::Merged => {
                meters::payload(session.record.data.bytes_with(&merge.changes));
                Ok(Some(merge.changes))
            }
            MergeOutcome::Gone => Box::pin(self.unwritten(session)).await.map(|_| None),
            MergeOutcome::TooLarge => Err(self.too_large()),
        }
    }

    async fn commit_with_expiry(
        &self,
        session: &mut Admitted,
        edit: &Edit,
        cx: &Context,
    ) -> Result<bool, Failure> {
        if matches!(edit.expiry, ExpiryChange::Set(Expiry::Inactivity(_))) {
            // A short idle time must run from this request, not from activity written a minute ago.
            let (call, gap) = (self.backend.call(), Duration::from_millis(1));
            self.backend.touch(&call, &session.record, gap).await?;
            Arc::make_mut(&mut session.record).apply_touch(&call, gap);
        }
        let revised = self.writer.revise_session(session, cx, |update, _| {
            edit.apply_expiry(&mut update.header);
            update.data = self.edited_if_any(&update.base, edit)?;
            Ok(true)
        });
        match revised.await {
            Err(Failure::Over(_)) => self.unwritten(session).await,
            written => written,
        }
    }

    /// The outcome of a write that the session did not take.
    pub async fn unwritten(&self, session: &Admitted) -> Result<bool, Failure> {
        match self.backend.load_live(session.id()).await {
            Ok(_) => Err(Failure::Conflict),
            Err(Failure::Over(_)) => Ok(false),
            Err(fault) => Err(fault),
        }
    }

    /// The secret behind a session's CSRF tokens, made on first use.
    pub async fn ensure_csrf_secret(
        &self,
        session: &mut Admitted,
        cx: &Context,
    ) -> Result<[u8; 16], Failure> {
        let mut secret = Salt(random());
        let revised = self.writer.revise_session(session, cx, |update, _| {
            secret = *update.header.extras.csrf.get_or_insert(secret);
            Ok(update.base.header.extras.csrf.is_none())
        });
        revised.await.map(|_| secret.0)
    }

    pub(crate) fn edited_if_any(
        &self,
        record: &Record,
        edit: &Edit,
    ) -> Result<Option<Data>, Failure> {
        (!edit.changes.is_empty())
            .then(|| self.edited(record.id, &record.data, &edit.changes))
            .transpose()
    }

    /// Stored data with plain changes applied.
    pub(crate) fn edited(
        &self,
        id: SessionId,
        data: &Data,
        changes: &Changes,
    ) -> Result<Data, Failure> {
        let data = data
            .merged(&self.sealed(id, changes.clone())?, self.max_bytes)
            .ok_or_else(|| self.too_large())?;
        if !changes.is_empty() {
            meters::payload(data.bytes());
        }
        Ok(data)
    }

    /// A record's data, sealed for another session.
    pub(crate) fn moved(&self, from: &Record, to: SessionId) -> Result<Data, Failure> {
        reseal(&self.keys.read(), from, to)
    }

    fn sealed(&self, id: SessionId, mut changes: Changes) -> Result<Changes, Failure> {
        // What cannot fit under any circumstances is not sent to the store.
        let written =
            changes.iter().filter_map(|(name, json)| Some(name.len() + json.as_ref()?.len()));
        if written.clone().sum::<usize>() > self.max_bytes || written.count() > Data::MAX_KEYS {
            return Err(self.too_large());
        }
        let keys = self.keys.read();
        for (name, json) in &mut changes {
            *json = json.take().map(|json| keys.seal(id, name, json));
        }
        Ok(changes)
    }

    fn too_large(&self) -> Failure {
        let (bytes, keys) = (self.max_bytes, Data::MAX_KEYS);
        let limits = format_args!(
            "a session holds at most {bytes} bytes (SECURITY_SESSION_MAX_DATA_SIZE) in {keys} keys; the change was not saved"
        );
        Failure::TooLarge(limits.to_string().into())
    }
}

/// A record's data under the writing key, or `None` if it is so already or cannot be opened. The
/// latter is reported when a handler reads it.
pub(crate) fn resealed(keys: &Keys, record: &Record) -> Option<Data> {
    let stale = record.data.iter().any(|(_, stored)| sealed_with(stored) != keys.writing_id());
    stale.then(|| reseal(keys, record, record.id).ok()).flatten()
}

pub(crate) fn reseal(keys: &Keys, from: &Record, to: SessionId) -> Result<Data, Failure> {
    let entries = from.data.iter().map(|(name, stored)| {
        let json = String::from_utf8_lossy(&keys.open(from.id, name, stored)?).into_owned();
        Ok((name, keys.seal(to, name, json)))
    });
    entries.collect()
}
