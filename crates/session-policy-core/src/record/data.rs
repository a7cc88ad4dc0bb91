use std::collections::BTreeMap;
use std::sync::Arc;
use std::{fmt, io};

use serde::de::{MapAccess, Visitor};
use serde::{Deserializer as _, Serializer as _};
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
        let room = if self.is_empty() { 0 } else { 2 * self.bytes() + 16 };
        let mut bytes = Vec::with_capacity(room);
        self.encode_to(&mut bytes).expect("a map of strings is valid JSON");
        bytes
    }

    /// Writes the same.
    #[doc(hidden)]
    pub fn encode_to(&self, out: impl io::Write) -> io::Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        Ok(serde_json::Serializer::new(out).collect_map(self.iter())?)
    }

    /// Reads what [`Data::encode`] wrote. If that fails, give the record a [`Header::damaged`].
    ///
    /// [`Header::damaged`]: super::Header::damaged
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        if bytes.is_empty() {
            return Some(Self::default());
        }
        let mut json = serde_json::Deserializer::from_slice(bytes);
        let entries = json.deserialize_map(Entries).ok()?;
        json.end().ok().map(|()| Self::from_entries(entries))
    }

    fn entries(&self) -> &[Entry] {
        self.0.as_deref().map_or(&[], Vec::as_slice)
    }

    /// Of entries with one key, the last counts.
    fn from_entries(entries: Vec<Entry>) -> Self {
        if entries.is_sorted_by(|a, b| a.0 < b.0) {
            return Self::sorted(entries);
        }
        Self::sorted(BTreeMap::from_iter(entries).into_iter().collect())
    }

    fn sorted(entries: Vec<Entry>) -> Self {
        Self((!entries.is_empty()).then(|| Arc::new(entries)))
    }
}

/// Reads a map without making one.
struct Entries;

impl<'de> Visitor<'de> for Entries {
    type Value = Vec<Entry>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of strings")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Vec<Entry>, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

impl<K: Into<String>, V: Into<String>> FromIterator<(K, V)> for Data {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let entry = |(key, value): (K, V)| (key.into().into(), value.into().into());
        let mut entries: Vec<Entry> = entries.into_iter().map(entry).collect();
        entries.shrink_to_fit();
        Self::from_entries(entries)
    }
}

impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Data({} keys, {} bytes)", self.len(), self.bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_an_object_of_strings_in_any_order_and_nothing_else() {
        for (stored, expected) in [
            (r#"{"a":"1","b":"2"}"#, Some(r#"{"a":"1","b":"2"}"#)),
            (r#" {"b":"2", "a":"1"} "#, Some(r#"{"a":"1","b":"2"}"#)),
            (r#"{"a":"1","a":"2"}"#, Some(r#"{"a":"2"}"#)),
            ("{}", Some("")),
            (r#"{"a":"1"}}"#, None),
            (r#"{"a":1}"#, None),
            (r#"[["a","1"]]"#, None),
        ] {
            let read = Data::decode(stored.as_bytes()).map(|data| data.encode());
            assert_eq!(read.as_deref(), expected.map(str::as_bytes), "{stored}");
        }
    }
}
