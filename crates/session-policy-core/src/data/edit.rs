//! What a handler changed.

use std::collections::HashMap;

use serde_json::Value;

use crate::failure::Failure;
use crate::record::{Changes, Expiry, Header};

/// Less than serde_json reads, so that whatever is written can be read back.
const MAX_DEPTH: usize = 100;

/// What a handler changed in a session. Values are plain JSON.
#[derive(Clone, Default)]
pub struct Edit {
    pub changes: Changes,
    pub expiry: ExpiryChange,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ExpiryChange {
    #[default]
    Keep,
    Set(Expiry),
    /// Back to the usual timeouts.
    Reset,
}

impl ExpiryChange {
    pub fn between(old: Option<Expiry>, new: Option<Expiry>) -> Self {
        if old == new { Self::Keep } else { new.map_or(Self::Reset, Self::Set) }
    }
}

impl Edit {
    /// The changes from `old` to `new`.
    pub fn between(
        old: &HashMap<String, Value>,
        new: &HashMap<String, Value>,
    ) -> Result<Self, Failure> {
        let mut changes: Changes = old
            .keys()
            .filter(|key| !new.contains_key(*key))
            .map(|key| (key.clone(), None))
            .collect();
        for (key, value) in new.iter().filter(|(key, value)| old.get(*key) != Some(value)) {
            changes.insert(key.clone(), Some(spell(value)?));
        }
        Ok(Self { changes, expiry: ExpiryChange::Keep })
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.expiry == ExpiryChange::Keep
    }

    pub(crate) fn apply_expiry(&self, header: &mut Header) {
        match self.expiry {
            ExpiryChange::Keep => {}
            ExpiryChange::Set(expiry) => header.extras.expiry = Some(expiry),
            ExpiryChange::Reset => header.extras.expiry = None,
        }
    }
}

/// A value as it is stored.
pub(super) fn spell(value: &Value) -> Result<String, Failure> {
    if is_deeper(value, MAX_DEPTH) {
        return Err(Failure::TooLarge(
            format!("a value is nested more than {MAX_DEPTH} deep").into(),
        ));
    }
    serde_json::to_string(value).map_err(|error| Failure::InvalidInput(error.to_string().into()))
}

fn is_deeper(value: &Value, allowed: usize) -> bool {
    match value {
        Value::Array(_) | Value::Object(_) if allowed == 0 => true,
        Value::Array(items) => items.iter().any(|item| is_deeper(item, allowed - 1)),
        Value::Object(members) => members.values().any(|member| is_deeper(member, allowed - 1)),
        _ => false,
    }
}
