//! From a request's credentials to at most one session.

use std::sync::Arc;

use http::request::Parts;
use session_policy_core::lifecycle::{Admitted, Claim, Failure, Lookup};
use session_policy_core::store::Record;
use session_policy_core::{Reason, SessionDecision};

use super::rules::Rules;
use super::search::{Fetched, Search};
use crate::csrf::CrossOrigin;
use crate::request::{Accounts, Caller, InFlight, Plan, Presented, RememberCookie};
use crate::routes::Route;
use crate::transport::is_sent_in_a_header;

impl Rules {
    /// Whether a request may go on, as `caller` then says, and finding that out takes no waiting. If not,
    /// nothing has been decided.
    pub(super) fn identify_at_hand(&self, presented: &Presented, caller: &mut Caller) -> bool {
        if presented.tokens.names_no_session() {
            return self.anonymous_will_do(presented);
        }
        let admission = &self.site.sessions.lifecycle.admission;
        let admit = |claim| admission.admit_at_hand(claim, presented.started);
        self.settle_on(self.only_claim(presented).and_then(admit), presented, caller)
    }

    /// Most requests that get here need one read and no more. The rest is boxed, to keep their future small.
    pub(super) async fn identify(&self, request: &Parts, in_flight: &mut InFlight) {
        let (presented, caller) = in_flight.blanks();
        let (lifecycle, mut fetched) = (&self.site.sessions.lifecycle, Ok(None));
        if let Some(claim) = self.only_claim(presented) {
            let record = lifecycle.admission.fetch(claim, presented.started).await;
            let admit = |record: &Arc<Record>| {
                lifecycle.admission.admit_as_it_is(claim, record.clone(), lifecycle.now())
            };
            if self.settle_on(record.iter().flatten().find_map(admit), presented, caller) {
                return;
            }
            fetched = record.map(|record| Some(Fetched(record)));
        }
        let plan = Box::pin(self.search(request, presented, fetched)).await;
        in_flight.follow(plan);
    }

    async fn search(
        &self,
        request: &Parts,
        presented: &Presented,
        fetched: Result<Option<Fetched>, Failure>,
    ) -> Plan {
        if presented.tokens.too_many {
            return failed(Failure::Refused(Reason::AMBIGUOUS_CREDENTIALS), None);
        }
        let mut search = Search {
            site: &self.site,
            request,
            presented,
            needs: self.needs(presented.route),
            cx: presented.context(),
            fetched: None,
            plan: Plan::new(),
            absence: None,
            header_failed: false,
            unchecked: None,
        };
        let searched = async {
            search.fetched = fetched?;
            for source in self.sources.in_order() {
                source.look_up(&mut search).await?;
            }
            match search.choose() {
                Some(session) => self.act_in(session, &mut search).await,
                None => Ok(()),
            }
        };
        let Err(fault) = searched.await else { return search.into_plan() };
        search.lifecycle().telemetry.report(&fault, &search.cx);
        // Half an answer must not change the client's cookies. But an application's outage must not keep
        // it from logging out or in.
        failed(fault, search.unchecked.filter(|_| presented.tokens.only().is_some()))
    }

    /// Makes the chosen session the request's, and writes what its use calls for.
    async fn act_in(&self, mut session: Admitted, search: &mut Search<'_>) -> Result<(), Failure> {
        let (lifecycle, route, cx) = (search.lifecycle(), search.presented.route, &search.cx);
        if let Some(accounts) = self.accounts_on(route) {
            let data = lifecycle.data.read(&session)?;
            let decision =
                lifecycle.hook_timeout.call("axum-login's back end", accounts.check(&data));
            if let SessionDecision::Invalidate(reason) = decision.await? {
                let denied = lifecycle.endings.end_session(&session, reason, cx).await?;
                return search.add(session.kind(), Ok(Lookup::Denied(denied)));
            }
        }
        let written = async {
            let owed = lifecycle
                .remember_me
                .confirm(&mut session, search.presented.tokens.remember(), cx)
                .await?;
            if let Some(owed) = owed {
                search.plan.remember_cookie = RememberCookie::Again(owed.into());
            }
            lifecycle.admission.note_use(&mut session, search.needs, cx).await
        };
        if let Err(failure) = written.await {
            let denied = lifecycle.admission.over_meanwhile(&session, failure, cx).await?;
            return search.add(session.kind(), Ok(denied));
        }
        self.settle(session, search).await
    }

    /// Why a request may not reach its handler. `cross_origin` is the origin check that it failed.
    pub(super) fn refusal(
        &self,
        request: &Parts,
        presented: &Presented,
        cross_origin: Option<CrossOrigin>,
        caller: &Caller,
    ) -> Option<Failure> {
        let (guarded, session) = (self.guards(presented.route), caller.current.as_ref());
        let by_header = session.is_ok_and(|it| is_sent_in_a_header(it.kind()));
        // With nothing but a dead bearer token, the 401 is as final and says more.
        let ambient = presented.tokens.cookie || !presented.tokens.remember().is_empty();
        if let Some(failed) = cross_origin.filter(|_| !by_header && (ambient || !guarded)) {
            failed.log(request);
            return Some(Failure::Refused(Reason::CROSS_ORIGIN));
        }
        caller.user().err().filter(|_| guarded)
    }

    #[inline]
    fn only_claim<'a>(&self, presented: &'a Presented) -> Option<Claim<'a>> {
        let (kind, token) = presented.tokens.only()?;
        Some(Claim {
            token,
            kind: *kind,
            needs: self.needs(presented.route),
            address: presented.client.address.as_ref(),
            bound_cookies: presented.tokens.bound_cookies(),
        })
    }

    /// Makes the session of a request's only token its own if nothing else has a say, and says whether it did.
    #[inline(always)]
    fn settle_on(
        &self,
        session: Option<Admitted>,
        presented: &Presented,
        caller: &mut Caller,
    ) -> bool {
        let Some(session) = session else { return false };
        let settled = (session.subject().is_some() || self.anonymous_will_do(presented))
            && self.accounts_on(presented.route).is_none();
        if settled {
            caller.current = Ok(session);
        }
        settled
    }

    /// Whether a request may go on without a login, and has nothing else that could give it one.
    fn anonymous_will_do(&self, presented: &Presented) -> bool {
        !self.guards(presented.route)
            && !self.sources.in_order().any(|it| it.may_log_in(&presented.tokens))
    }

    /// On a route that we do not guard, the library's own layer is in time. The gateway check guards others.
    fn accounts_on(&self, route: Route) -> Option<&dyn Accounts> {
        self.site.accounts.as_deref().filter(|_| self.guards(route) || route.is(Route::GATEWAY))
    }
}

/// The plan of a request that acts in no session, although it may have the token of a `live` one.
fn failed(failure: Failure, live: Option<Admitted>) -> Plan {
    Plan::of(Caller { current: Err(failure), others: Vec::from_iter(live), ..Caller::nobody() })
}
