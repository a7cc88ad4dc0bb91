//! What a login has to go on, and which records it replaces. It does no I/O.

use std::sync::Arc;

use crate::clock::Timestamp;
use crate::data::Edit;
use crate::record::{Header, Record};
use crate::session::Login;
use crate::standing::Admitted;
use crate::token::{SessionId, Token};

/// What a client brings to a login.
#[derive(Clone, Default)]
pub struct Brought {
    /// Its live session on the login's transport.
    pub session: Option<Admitted>,
    /// Failing that, its last one, which has ended or has cut its token off.
    pub former: Option<Arc<Record>>,
    /// Each session, live or not, that one of its cookies is or was good for.
    pub known: Vec<SessionId>,
    /// Its remember-me tokens.
    pub remember: Vec<Token>,
    /// The cookie by which a repeat of this login would find it.
    pub cookie: Option<Token>,
    /// What the handler has changed in the session and not yet saved.
    pub edit: Edit,
    /// Whether `edit` is the login itself, and so is kept even when older data is dropped.
    pub edit_is_login: bool,
    /// Whether the attempt has been counted against the rate limits.
    pub throttled: bool,
}

impl Brought {
    pub(super) fn previous(&self) -> Option<&Arc<Record>> {
        self.session.as_ref().map(|session| &session.record).or(self.former.as_ref())
    }
}

pub(super) struct Attempt<'a> {
    pub(super) login: &'a Login,
    /// The new session's, without a token.
    pub(super) header: Header,
    pub(super) brought: Box<Brought>,
    /// The client's live remember-me credentials.
    pub(super) credentials: Vec<Arc<Record>>,
    /// The session that it brought, as it is now.
    pub(super) live: Option<Admitted>,
    /// Whether that one is anonymous or the same user's.
    pub(super) continues: bool,
    /// A live login of the client's to which it has no session cookie.
    pub(super) left_behind: Option<Arc<Record>>,
}

impl Attempt<'_> {
    /// The session whose place, and slot, the login takes.
    pub(super) fn predecessor(&self, now: impl Fn() -> Timestamp) -> Option<SessionId> {
        let Brought { session, former, .. } = &*self.brought;
        // A client that never got its new token may have become a visitor since, beside the orphan.
        let orphan = former.as_ref().filter(|it| it.is_live(now()) && it.header.subject.is_some());
        let orphan = orphan.or(self.left_behind.as_ref()).map(|record| record.id);
        let holds_a_slot = self.live.as_ref().is_some_and(|it| it.subject().is_some());
        let own = session.as_ref().filter(|_| holds_a_slot || orphan.is_none());
        let former = former.as_ref().map(|record| record.id);
        // Another tab may have resumed since the cookie's session ended, or the browser has lost that cookie.
        let link = self.credentials.first().map(|record| &record.header.extras.remember);
        let resumed = link.filter(|link| former.is_none() || former == link.former_partner);
        own.map(Admitted::id).or(orphan).or(resumed.and_then(|link| link.partner)).or(former)
    }

    /// What else the client had, and gives up: its credentials, and its session unless that is `done` with.
    pub(super) fn others(
        &self,
        twin: Option<&Record>,
        done: [Option<SessionId>; 2],
    ) -> Vec<SessionId> {
        let previous = self.live.as_ref().map(|it| &it.record).or(self.brought.previous());
        let sessions =
            previous.map(Arc::as_ref).into_iter().chain(twin).chain(self.left_behind.as_deref());
        let partners = sessions.filter_map(|record| record.header.extras.remember.partner);
        let own = self.live.as_ref().map(Admitted::id).filter(|id| !done.contains(&Some(*id)));
        let mut ids: Vec<_> =
            partners.chain(self.credentials.iter().map(|it| it.id)).chain(own).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }
}
