//! Who a request is.

use std::time::Duration;

use session_policy_core::lifecycle::{Admitted, Denied, Failure, Kind, Standing};
use session_policy_core::{Reason, SessionId, Timestamp};

/// The sessions that a request has credentials for, live and dead.
#[derive(Clone)]
pub(crate) struct Caller {
    /// The session that it acts in, or why there is none.
    pub(crate) current: Result<Admitted, Failure>,
    /// Other live ones. A logout ends these too.
    pub(crate) others: Vec<Admitted>,
    /// Why it is not logged in, when it acts in an anonymous session.
    pub(crate) no_user: Option<Box<Failure>>,
    pub(crate) dead_cookie: Option<Box<Denied>>,
    pub(crate) dead_remember: Option<Box<Denied>>,
    /// The records that its dead tokens belonged to, and that a logout must end.
    pub(crate) behind: Vec<Denied>,
}

impl Caller {
    pub(crate) const fn nobody() -> Self {
        Self {
            current: Err(Failure::Refused(Reason::NO_SESSION)),
            others: Vec::new(),
            no_user: None,
            dead_cookie: None,
            dead_remember: None,
            behind: Vec::new(),
        }
    }

    /// The session if somebody is logged in to it, or else why nobody is.
    #[inline]
    pub(crate) fn user(&self) -> Result<&Admitted, Failure> {
        let session = self.current.as_ref().map_err(Failure::clone)?;
        let no_user =
            || self.no_user.as_deref().cloned().unwrap_or(Failure::Refused(Reason::NO_SESSION));
        session.subject().map(|_| session).ok_or_else(no_user)
    }

    pub(crate) fn live(&self) -> impl Iterator<Item = &Admitted> {
        self.current.iter().chain(&self.others)
    }

    /// The fault that kept it from acting in a session, if one did.
    pub(super) fn fault(&self) -> Result<(), Failure> {
        self.current
            .as_ref()
            .err()
            .filter(|failure| failure.is_fault())
            .cloned()
            .map_or(Ok(()), Err)
    }

    /// The same, if the fault even kept us from finding its sessions.
    pub(super) fn sessions_are_known(&self) -> Result<(), Failure> {
        if self.live().next().is_some() { Ok(()) } else { self.fault() }
    }

    /// Whether one of its tokens was refused for want of its device's proof.
    pub(super) fn is_unproven(&self) -> bool {
        let mut denied = self.dead_cookie.iter().chain(&self.dead_remember);
        denied.any(|it| it.standing == Standing::Unproven)
    }

    /// The session that the cookie names, dead or alive.
    #[inline]
    pub(super) fn cookie_session(&self) -> Option<SessionId> {
        let live = self.live().find(|it| it.kind() == Kind::Cookie && !it.is_grant());
        live.map(Admitted::id).or_else(|| self.dead_cookie_session())
    }

    pub(super) fn dead_cookie_session(&self) -> Option<SessionId> {
        Some(self.dead_cookie.as_ref()?.record.as_ref()?.id)
    }

    /// Whether a change of rights replaced one of its tokens so shortly before `started` that the client is
    /// likely to have the new one. If that has never come back, only the grace time counts.
    pub(crate) fn crossed_a_change(
        &self,
        started: Timestamp,
        grace: Duration,
        late_for: Duration,
    ) -> bool {
        let lives_on = |it: &&Denied| it.record.as_ref().is_some_and(|it| it.is_live(started));
        self.behind.iter().filter(lives_on).any(|denied| match denied.standing {
            Standing::Unheard(_) => denied.is_late(started, grace),
            standing => standing.cut_off_at().is_some() && denied.is_late(started, late_for),
        })
    }

    /// When its dead cookie was last replaced. A login that found its predecessor through the remember-me
    /// credential has marked only that.
    pub(crate) fn cookie_replaced_at(&self) -> Option<Timestamp> {
        let by_login =
            self.dead_remember.iter().filter(|it| matches!(it.standing, Standing::Replaced(_)));
        by_login.chain([self.dead_cookie.as_ref()?]).filter_map(|denied| denied.replaced_at()).max()
    }
}
