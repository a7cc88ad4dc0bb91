//! The keys that `subject_from_data` reads the user from, which a login and remember me must keep.

use session_policy_core::lifecycle::{Admitted, Edit, Failure, Kind};
use session_policy_core::{Fixation, Subject};

use super::RequestState;
use super::site::Values;

impl RequestState {
    /// Whom `data` names, and the fewest keys that do so.
    fn user_in(&self, data: &Values) -> Option<(Subject, Vec<String>)> {
        let read = self.site.subject_from_data.as_ref()?;
        let (subject, mut needed) = (read(data)?, data.clone());
        let mut keys: Vec<&String> = data.keys().collect();
        keys.sort();
        for key in keys {
            if let Some((key, value)) = needed.remove_entry(key)
                && read(&needed).as_ref() != Some(&subject)
            {
                needed.insert(key, value);
            }
        }
        Some((subject, needed.into_keys().collect()))
    }

    /// The handler's own login, if that is of the user whom its data now names. The write is then no
    /// second login.
    pub(super) fn own_login_of(&self, named: &Subject) -> Option<Admitted> {
        let (logged_in, ids) = (self.plan().logged_in, self.settings().subject_ids());
        let is_same = |it: &Subject| {
            adds_nothing(named, it) || (agree(named, it) && ids.is_same_user(named, it))
        };
        self.user().ok().filter(|it| logged_in && it.subject().is_some_and(is_same))
    }

    /// Makes a login's edit hold the keys that name its user, and says whether the data has such keys. They
    /// must outlast the dropping of the old data.
    pub(super) fn carry_user_in_data(
        &self,
        subject: &Subject,
        kind: Kind,
        edit: &mut Edit,
    ) -> bool {
        if self.site.subject_from_data.is_none() {
            return false;
        }
        let continues = |it: &Admitted| {
            it.kind() == kind && it.subject().is_none_or(|old| old.shares_data_with(subject))
        };
        let own = self.current().ok().filter(continues);
        let mut data = own.and_then(|it| self.lifecycle().data.read(&it).ok()).unwrap_or_default();
        for (key, json) in &edit.changes {
            match json.as_ref().and_then(|json| serde_json::from_str(json).ok()) {
                Some(value) => data.insert(key.clone(), value),
                None => data.remove(key),
            };
        }
        let Some((_, keys)) = self.user_in(&data).filter(|(named, _)| agree(named, subject)) else {
            return false;
        };
        if self.settings().core.fixation == Fixation::NewSession {
            edit.changes.retain(|key, _| keys.contains(key));
        }
        for (key, value) in data.into_iter().filter(|(key, _)| keys.contains(key)) {
            edit.changes.entry(key).or_insert_with(|| Some(value.to_string()));
        }
        true
    }

    /// Gives the session's remember-me credential the keys that name its user, if they differ from `old`.
    pub(super) async fn remember_user_in_data(&self, old: &Values) -> Result<(), Failure> {
        let user = self.site.subject_from_data.as_ref().and_then(|_| self.user().ok());
        let Some(session) = user.filter(Admitted::has_remember_me) else { return Ok(()) };
        let (lifecycle, ids) = (self.lifecycle(), self.settings().subject_ids());
        let data = lifecycle.data.read(&session)?;
        let Some((named, keys)) = self.user_in(&data) else { return Ok(()) };
        let is_its = |it: &Subject| agree(&named, it) || ids.is_same_user(&named, it);
        let changed = keys.iter().any(|key| old.get(key) != data.get(key));
        if changed && session.subject().is_some_and(is_its) {
            let kept =
                async { lifecycle.remember_me.keep_data(&session, &keys, &self.context()).await };
            Box::pin(kept).await?;
        }
        Ok(())
    }
}

/// Whether `named` is `subject`, but for a tenant or a class that it is silent about.
pub(super) fn adds_nothing(named: &Subject, subject: &Subject) -> bool {
    named.id() == subject.id()
        && named.tenant_id().is_none_or(|it| Some(it) == subject.tenant_id())
        && named.class_name().is_none_or(|it| Some(it) == subject.class_name())
}

fn agree(a: &Subject, b: &Subject) -> bool {
    adds_nothing(a, b) || adds_nothing(b, a)
}
