//! What a change of the data amounts to: a write, a new token, a login or a logout.
//!
//! All but the write are boxed. A future is copied whole, and each save would pay for the size of the others.

use session_policy_core::lifecycle::{Admitted, Edit, ExpiryChange, Failure, Kind, Renewal};
use session_policy_core::{Claims, Reason, Subject};

use crate::request::actions::LoginBy;
use crate::request::site::SubjectFn;
use crate::request::user_data::adds_nothing;
use crate::request::{RequestState, Values};
use crate::settings::Creation;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Save {
    /// The handler asked for it.
    Explicit,
    /// The response is ready.
    Implicit,
    /// The response is a server error.
    WithoutData,
}

impl RequestState {
    /// Commits data from which `subject_from_data` reads the user.
    pub(super) async fn commit_naming_user(
        &self,
        read: &SubjectFn,
        save: Save,
        edit: Edit,
        old: &Values,
        new: &Values,
    ) -> Result<(), Failure> {
        let writes = !edit.changes.is_empty();
        self.act_on(save, edit, (read(old), read(new)), new).await?;
        if writes { self.remember_user_in_data(old).await } else { Ok(()) }
    }

    async fn act_on(
        &self,
        save: Save,
        edit: Edit,
        (before, after): (Option<Subject>, Option<Subject>),
        new: &Values,
    ) -> Result<(), Failure> {
        if before.is_some() && after.is_none() {
            Box::pin(self.end_sessions()).await?;
        }
        let names_another = !edit.changes.is_empty() && (before != after || self.user().is_err());
        let Some(subject) = after.filter(|_| names_another) else {
            return self.commit_data(save, edit).await;
        };
        self.open_view()?;
        if let Some(own) = self.own_login_of(&subject) {
            return Box::pin(self.complete_login(&own, subject, save, edit)).await;
        }
        let ids = self.settings().subject_ids();
        let granted = self.user().ok().filter(Admitted::is_grant);
        if let Some(user) = granted.as_ref().and_then(Admitted::subject)
            && ids.is_same_user(user, &subject)
        {
            // Naming a grant's own user is no login: that would turn the grant into a session of theirs.
            if !adds_nothing(&subject, user) {
                return Err(Failure::Refused(Reason::RESTRICTED_SESSION));
            }
            self.view().cycle = false;
            return self.commit_data(save, edit).await;
        }
        let user = self.user().ok().filter(|it| before.is_some() && it.kind() != Kind::External);
        if user
            .as_ref()
            .and_then(Admitted::subject)
            .is_some_and(|user| ids.is_same_user(user, &subject))
        {
            // Nobody has authenticated, so the clocks run on, and a session that has ended stays so.
            return Box::pin(self.commit_rotating(Renewal::Restated(subject, Claims::new()), edit))
                .await;
        }
        let edit = self.with_keys_naming(&subject, new, edit);
        let kind = self.current().ok().map(|it| it.kind());
        let kind = kind.filter(|kind| !matches!(kind, Kind::External | Kind::ApiToken));
        let login = Box::new(subject.into());
        Box::pin(self.open_login(login, kind.unwrap_or(Kind::Cookie), edit, LoginBy::Data))
            .await
            .map(drop)
    }

    /// Commits data that names the user whom the handler has just logged in.
    async fn complete_login(
        &self,
        own: &Admitted,
        named: Subject,
        save: Save,
        edit: Edit,
    ) -> Result<(), Failure> {
        if own.is_issued() {
            self.view().cycle = false;
        }
        if own.subject().is_some_and(|subject| adds_nothing(&named, subject)) {
            return self.commit_data(save, edit).await;
        }

        Box::pin(self.commit_rotating(Renewal::Completed(named), edit)).await
    }

    /// Adds to a login's edit the unchanged keys that its subject is read from, such as a tenant that
    /// the old and the new user share. They must outlast the dropping of the old data.
    fn with_keys_naming(&self, subject: &Subject, data: &Values, mut edit: Edit) -> Edit {
        let Some(read) = &self.site.subject_from_data else { return edit };
        let mut needed = data.clone();
        for (key, value) in data {
            if !edit.changes.contains_key(key) {
                needed.remove(key);
                if read(&needed).as_ref() != Some(subject) {
                    needed.insert(key.clone(), value.clone());
                    edit.changes.insert(key.clone(), Some(value.to_string()));
                }
            }
        }
        edit
    }

    pub(super) async fn commit_data(&self, save: Save, edit: Edit) -> Result<(), Failure> {
        self.finish_resumption().await?;
        let Some(mut session) = self.current().ok().filter(Admitted::is_stored) else {
            return Box::pin(self.commit_without_session(save, &edit)).await;
        };
        // We cannot replace a credential that somebody else issued.
        if self.view().cycle && session.kind() != Kind::External {
            return Box::pin(self.commit_rotating(Renewal::Requested, edit)).await;
        }
        if edit.is_empty() {
            return Ok(());
        }
        let (data, keeps_expiry) = (&self.lifecycle().data, edit.expiry == ExpiryChange::Keep);
        // Nothing reads the request's copy of the record after this, so it need not be brought up to date.
        let is_last = save == Save::Implicit && self.site.subject_from_data.is_none();
        let written = match is_last && keeps_expiry {
            true => data.merge(&session, edit.changes).await?.is_some(),
            false => Box::pin(data.commit(&mut session, &edit, || self.context())).await?,
        };
        if !written {
            tracing::debug!(session_id = %session.id(), "a write was dropped: its session or token has ended");
            return Ok(());
        }
        let mut plan = self.plan();
        plan.update_current(&session);
        if !keeps_expiry && session.kind() == Kind::Cookie {
            plan.send_token(&session);
        }
        Ok(())
    }

    async fn commit_rotating(&self, renewal: Renewal, edit: Edit) -> Result<(), Failure> {
        let (session, writes) = (self.current()?, !edit.is_empty());
        match self.rotate(renewal, edit).await {
            // Ended or rotated by another request: the old token is dead in each case.
            Err(Failure::Over(_)) if writes => {
                self.lifecycle().data.unwritten(&session).await?;
            }
            Ok(_) | Err(Failure::Over(_)) => {}
            Err(failure) => return Err(failure),
        }
        self.view().cycle = false;
        Ok(())
    }

    async fn commit_without_session(&self, save: Save, edit: &Edit) -> Result<(), Failure> {
        if save != Save::Explicit && edit.changes.values().all(Option::is_none) {
            return Ok(());
        }
        self.plan().caller.fault()?;
        // A new cookie would overwrite one that is live, although the request may not act in it.
        if self.plan().caller.live().next().is_some() {
            self.current()?;
            return Err(Failure::NoPlaceForData(
                "nothing is stored for this credential, so it has no session data",
            ));
        }
        match self.settings().creation {
            Creation::Always | Creation::IfRequired => self.open_anonymous(edit).await,
            Creation::Never if save == Save::Explicit => self.open_anonymous(edit).await,
            _ => Err(Failure::NoPlaceForData(
                "there is no session to keep the data in, and SECURITY_SESSION_CREATION allows no new one",
            )),
        }
    }
}
