//! Finding the session that a client has left behind, so that its next login takes that one's slot.
//!
//! A restart loses the session cookie, and a late answer can put an older one in its place.

use std::sync::Arc;

use super::{Brought, Logins};
use crate::backend::Pages;
use crate::failure::Failure;
use crate::record::{Header, Record};
use crate::standing::Admitted;
use crate::store::Eviction;

impl Logins {
    /// Notes in a login's `header` what it came with, if a later login could be refused on its account.
    pub(super) fn note_what_it_follows(
        &self,
        header: &mut Header,
        brought: &Brought,
        credentials: &[Arc<Record>],
    ) {
        if self.opening.limit(header).is_some_and(|limit| limit.eviction == Eviction::Never) {
            header.extras.follows =
                brought.known.iter().copied().chain(credentials.iter().map(|it| it.id)).collect();
        }
    }

    /// The live session that one of the client's `credentials` opened. Failing that, one that shares a
    /// cookie's record with the login of `header`, and began on the same client.
    pub(super) async fn left_behind(
        &self,
        header: &Header,
        own: Option<&Admitted>,
        credentials: &[Arc<Record>],
    ) -> Result<Option<Arc<Record>>, Failure> {
        let now = header.created_at;
        if own.is_some_and(|it| it.subject().is_some()) {
            return Ok(None);
        }
        for credential in credentials {
            if let Some(it) =
                Box::pin(self.remember_me.partner(credential)).await?.filter(|it| it.is_live(now))
            {
                return Ok(Some(it));
            }
        }
        let (known, is_described) =
            (&header.extras.follows, header.address.is_some() || header.user_agent.is_some());
        let Some(subject) = header.subject().filter(|_| is_described && !known.is_empty()) else {
            return Ok(None);
        };
        let is_own = |it: &Arc<Record>| {
            let theirs = &it.header;
            let address = theirs.extras.last_address.as_ref().or(theirs.address.as_ref());
            it.is_live(now)
                && theirs.is_session()
                && theirs.kind == header.kind
                && (address, &theirs.user_agent) == (header.address.as_ref(), &header.user_agent)
                && theirs.extras.follows.iter().chain([&it.id]).any(|id| known.contains(id))
        };
        let scope = self.config.subject_ids.scope(subject);
        let mut pages = Pages::new(&self.backend, &scope);
        while let Some(records) = Box::pin(pages.next()).await? {
            if let Some(own) = records.into_iter().find(is_own) {
                return Ok(Some(own));
            }
        }
        Ok(None)
    }
}
