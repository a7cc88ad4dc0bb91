//! The header's optional fields, at no cost to a header that has none.

use std::fmt;
use std::ops::{Deref, DerefMut};

use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeSeed, IntoDeserializer, MapAccess, Visitor};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::parts::{Extras, NO_EXTRAS};

/// [`Extras`] that take no memory while there are none.
#[derive(Clone, Default)]
pub(crate) struct Sparse(Option<Box<Extras>>);

impl From<Extras> for Sparse {
    fn from(extras: Extras) -> Self {
        Self((extras != NO_EXTRAS).then(|| Box::new(extras)))
    }
}

impl Deref for Sparse {
    type Target = Extras;

    #[inline]
    fn deref(&self) -> &Extras {
        self.0.as_deref().unwrap_or(&NO_EXTRAS)
    }
}

impl DerefMut for Sparse {
    fn deref_mut(&mut self) -> &mut Extras {
        self.0.get_or_insert_default()
    }
}

impl PartialEq for Sparse {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Serialize for Sparse {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Some(extras) => extras.serialize(serializer),
            None => serializer.serialize_map(Some(0))?.end(),
        }
    }
}

impl<'de> Deserialize<'de> for Sparse {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(SparseVisitor)
    }
}

/// Most headers have no extras, and making all of them only to find that out is slow.
struct SparseVisitor;

impl<'de> Visitor<'de> for SparseVisitor {
    type Value = Sparse;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a header's members")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut rest: A) -> Result<Sparse, A::Error> {
        let Some(first) = rest.next_key()? else { return Ok(Sparse::default()) };
        let members = Peeked { first: Some(first), rest };
        Extras::deserialize(MapAccessDeserializer::new(members)).map(Sparse::from)
    }
}

/// A map whose first key has been taken out.
struct Peeked<A> {
    first: Option<String>,
    rest: A,
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Peeked<A> {
    type Error = A::Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, A::Error> {
        match self.first.take() {
            Some(key) => seed.deserialize(key.into_deserializer()).map(Some),
            None => self.rest.next_key_seed(seed),
        }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, A::Error> {
        self.rest.next_value_seed(seed)
    }
}
