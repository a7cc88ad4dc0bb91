//! A session's data as a handler was shown it, against which the handler's changes are measured.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::edit::spell;
use super::{SessionData, json};
use crate::failure::Failure;
use crate::record::{Changes, Data};
use crate::standing::Admitted;
use crate::token::SessionId;

/// Cheap to take and to clone: the values stay text until they are asked for.
#[derive(Clone)]
pub struct Snapshot {
    /// The session that the values were sealed for. Those that were added since are plain.
    id: SessionId,
    data: Data,
}

impl Default for Snapshot {
    fn default() -> Self {
        Self { id: SessionId::from_bytes([0; 16]), data: Data::default() }
    }
}

impl Snapshot {
    pub fn of(session: &Admitted) -> Self {
        Self { id: session.id(), data: session.record.data.clone() }
    }

    /// With plain changes applied, whatever their size.
    #[must_use]
    pub fn with(&self, changes: &Changes) -> Self {
        let data = if changes.is_empty() { self.data.clone() } else { self.data.with(changes) };
        Self { id: self.id, data }
    }
}

impl SessionData {
    /// A value that cannot be read is an error, never a missing key.
    pub fn decode(&self, snapshot: &Snapshot) -> Result<HashMap<String, Value>, Failure> {
        let (keys, id) = (self.keys.read(), snapshot.id);
        // With room for the view's marker and for a new key.
        let mut values = HashMap::with_capacity(snapshot.data.len() + 2);
        for (name, stored) in snapshot.data.iter() {
            let damaged =
                || Failure::misconfigured(format_args!("data of session {id} is damaged"));
            let value = json::parse(&keys.open(id, name, stored)?).ok_or_else(damaged)?;
            values.insert(name.to_owned(), value);
        }
        Ok(values)
    }

    /// The changes that turn `old` into `new`. Only an old value that is spelt otherwise is decoded.
    pub fn changes<'a>(
        &self,
        old: &Snapshot,
        new: impl Iterator<Item = (&'a String, &'a Value)> + Clone,
    ) -> Result<Changes, Failure> {
        let (mut changes, mut kept) = (Changes::new(), 0);
        for (name, value) in new.clone() {
            let Some(stored) = old.data.get(name) else {
                changes.insert(name.clone(), Some(spell(value)?));
                continue;
            };
            kept += 1;
            let (before, after) = (self.keys.read().open(old.id, name, stored)?, spell(value));
            let same_text = after.as_ref().is_ok_and(|after| after.as_bytes() == &*before);
            if !same_text && json::parse(&before).as_ref() != Some(value) {
                changes.insert(name.clone(), Some(after?));
            }
        }
        if kept < old.data.len() {
            let names: HashSet<&str> = new.map(|it| it.0.as_str()).collect();
            let gone = old.data.iter().filter(|(name, _)| !names.contains(name));
            changes.extend(gone.map(|(name, _)| (name.to_owned(), None)));
        }
        Ok(changes)
    }
}
