//! The writes that change the catalog along with the table.

use std::sync::Arc;

use parking_lot::MutexGuard;

use super::Shared;
use super::catalog::Catalog;
use crate::reason::Reason;
use crate::store::{Call, Create, Header, Index, Limit, Record, Update, WriteOutcome};
use crate::subject::Subject;
use crate::token::SessionId;

/// The sole right to change anything but data. That writers take turns makes limits exact.
pub(super) struct Writer<'a> {
    pub(super) shared: &'a Shared,
    pub(super) catalog: MutexGuard<'a, Catalog>,
}

impl Writer<'_> {
    pub(super) fn create(&mut self, call: &Call, create: &Create) -> WriteOutcome {
        let record = &create.record;
        if self.shared.table.get(record.id).is_some() {
            return WriteOutcome::Conflict;
        }
        let Some(victims) = self.victims(call, create.limit, &record.header, create.replaces)
        else {
            return WriteOutcome::Full;
        };
        let mut ended = self.evict(call, &victims);
        ended.extend(create.replaces.and_then(|id| self.replace(call, id)));
        self.catalog.add(record);
        self.shared.table.insert(Arc::clone(record));
        self.cap_anonymous(call, record.id);
        WriteOutcome::Written { ended }
    }

    pub(super) fn update(&mut self, call: &Call, update: &Update) -> WriteOutcome {
        let id = update.base.id;
        let victims = self.victims(call, update.limit, &update.header, Some(id));
        // The comparison comes first, so that a stale update is a conflict even at the limit.
        let mut current = false;
        self.change(id, |record| {
            current = record.apply_update(call, update);
            current && victims.is_some()
        });
        match victims {
            _ if !current => WriteOutcome::Conflict,
            None => WriteOutcome::Full,
            Some(victims) => {
                self.shared.watchers.notify(id);
                let ended = self.evict(call, &victims);
                self.cap_anonymous(call, id);
                WriteOutcome::Written { ended }
            }
        }
    }

    /// The record's tombstone, whoever ended it.
    pub(super) fn end(
        &mut self,
        call: &Call,
        id: SessionId,
        reason: &Reason,
    ) -> Option<Arc<Record>> {
        let ended = self.change(id, |record| record.apply_end(call, reason));
        ended.inspect(|_| self.shared.watchers.notify(id)).or_else(|| self.shared.table.get(id))
    }

    /// The record as `edit` left it, if that changed it.
    pub(super) fn change(
        &mut self,
        id: SessionId,
        edit: impl FnOnce(&mut Record) -> bool,
    ) -> Option<Arc<Record>> {
        let change = self.shared.table.change(id, edit)?;
        self.catalog.replace(&change.old, &change.new);
        Some(change.new)
    }

    pub(super) fn forget(&mut self, id: SessionId) {
        if let Some(record) = self.shared.table.remove(id) {
            self.catalog.remove(&record);
        }
    }

    fn replace(&mut self, call: &Call, id: SessionId) -> Option<Arc<Record>> {
        let replaced = self.change(id, |record| {
            record.apply_replace(call);
            true
        });
        replaced.inspect(|_| self.shared.watchers.notify(id))
    }

    /// `None` if the limit refuses the newcomer.
    fn victims(
        &self,
        call: &Call,
        limit: Option<Limit>,
        newcomer: &Header,
        exempt: Option<SessionId>,
    ) -> Option<Vec<SessionId>> {
        let Some((limit, subject)) = limit.zip(newcomer.subject().map(Subject::id)) else {
            return Some(Vec::new());
        };
        let rivals: Vec<Arc<Record>> = self
            .catalog
            .candidates(Index::Subject, Index::Subject.key(&[subject]), None, usize::MAX)
            .into_iter()
            .filter(|id| Some(*id) != exempt)
            .filter_map(|id| self.shared.table.get(id))
            .filter(|rival| rival.header.subject().map(Subject::id) == Some(subject))
            .collect();
        limit.victims(call, newcomer, rivals.iter().map(Arc::as_ref))
    }

    fn evict(&mut self, call: &Call, victims: &[SessionId]) -> Vec<Arc<Record>> {
        victims.iter().filter_map(|id| self.end(call, *id, &Reason::CONCURRENT_LIMIT)).collect()
    }

    /// Makes up for the one anonymous session that a write can add, sparing that one, and for one more
    /// tombstone that had to be kept beyond the capacity.
    fn cap_anonymous(&mut self, call: &Call, written: SessionId) {
        for _ in 0..2 {
            let capacity = self.shared.anonymous_capacity;
            if let Some(id) = self.catalog.anonymous.surplus(capacity, call.now, written) {
                self.forget(id);
                self.shared.watchers.notify(id);
            }
        }
    }
}
