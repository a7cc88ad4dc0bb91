use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::Serializer as _;
use smol_str::SmolStr;

/// Data keys to set (`Some`) or remove (`None`).
pub type Changes = BTreeMap<String, Option<String>>;

/// A session's application data: any text as key, and an opaque text (JSON, or its ciphertext) as
/// value. Cheap to clone. `Debug` shows sizes only.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Data(Option<Arc<Vec<Entry>>>);

/// Entries are sorted by key. A merge shares the texts that it keeps, and short ones need no allocation.
type Entry = (SmolStr, SmolStr);

impl Data {
    /// The most keys that one session can hold.
    pub const MAX_KEYS: usize = 1024;

    /// The keys and values, in key order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.entries().iter().map(|(key, value)| (key.as_str(), value.as_str()))
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.entries().len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The bytes of all keys and values together.
    pub fn bytes(&self) -> usize {
        self.iter().map(|(key, value)| key.len() + value.len()).sum()
    }

    /// The data with `changes` applied, or `None` if that has more than [`Data::MAX_KEYS`] keys, or
    /// both grows and has more than `max_bytes`. Data over a lowered limit can thus still shrink.
    pub fn merged(&self, changes: &Changes, max_bytes: usize) -> Option<Self> {
        let merged = self.with(changes);
        let fits = merged.len() <= Self::MAX_KEYS && merged.bytes() <= max_bytes.max(self.bytes());
        fits.then_some(merged)
    }

    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        let at = self.entries().binary_search_by(|entry| entry.0.as_str().cmp(key)).ok()?;
        Some(&self.entries()[at].1)
    }

    /// The [`bytes`](Self::bytes) that it would have with `changes` applied.
    pub(crate) fn bytes_with(&self, changes: &Changes) -> usize {
        let kept = self.iter().filter(|(key, _)| !changes.contains_key(*key));
        let set = changes.iter().filter_map(|(key, it)| Some((key.as_str(), it.as_deref()?)));
        kept.chain(set).map(|(key, value)| key.len() + value.len()).sum()
    }

    /// The data with `changes` applied, whatever its size.
    pub(crate) fn with(&self, changes: &Changes) -> Self {
        let kept = self.entries().iter().filter(|(key, _)| !changes.contains_key(key.as_str()));
        let set = changes.iter().filter_map(|(key, it)| Some((key.into(), it.as_deref()?.into())));
        let mut entries = Vec::with_capacity(kept.clone().count() + changes.len());
        entries.extend(kept.cloned().chain(set));
        entries.sort_unstable();
        Self::sorted(entries)
    }

    /// The data as one JSON object of strings, or no bytes if it is empty.
    pub fn encode(&self) -> Vec<u8> {
        if self.is_empty() {
            return Vec::new();
        }
        let mut json = serde_json::Serializer::new(Vec::with_capacity(2 * self.bytes() + 16));
        json.collect_map(self.iter()).expect("a map of strings is valid JSON");
        json.into_inner()
    }

    /// Reads what [`Data::encode`] wrote. If that fails, give the record a [`Header::damaged`].
    ///
    /// [`Header::damaged`]: super::Header::damaged
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        if bytes.is_empty() {
            return Some(Self::default());
        }
        serde_json::from_slice(bytes).ok().map(Self::from_map)
    }

    fn entries(&self) -> &[Entry] {
        self.0.as_deref().map_or(&[], Vec::as_slice)
    }

    fn from_map(map: BTreeMap<SmolStr, SmolStr>) -> Self {
        let mut entries = Vec::with_capacity(map.len());
        entries.extend(map);
        Self::sorted(entries)
    }

    fn sorted(entries: Vec<Entry>) -> Self {
        Self((!entries.is_empty()).then(|| Arc::new(entries)))
    }
}

impl<K: Into<String>, V: Into<String>> FromIterator<(K, V)> for Data {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let entry = |(key, value): (K, V)| (key.into().into(), value.into().into());
        Self::from_map(entries.into_iter().map(entry).collect())
    }
}

impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Data({} keys, {} bytes)", self.len(), self.bytes())
    }
}
