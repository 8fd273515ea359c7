//! Settings that are written as a map, or as a text for short.

use std::fmt;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

/// Reads a `T` from a text, or from a map that deserialises as `Keys`. With an untagged enum in its place, an error
/// would not say which key is wrong.
pub(crate) struct Shorthand<T, Keys> {
    pub expecting: &'static str,
    pub from_text: fn(&str) -> Result<T, String>,
    pub from_keys: fn(Keys) -> Result<T, String>,
}

impl<'de, T, Keys: Deserialize<'de>> Shorthand<T, Keys> {
    pub(crate) fn read<D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de, T, Keys: Deserialize<'de>> Visitor<'de> for Shorthand<T, Keys> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.expecting)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<T, E> {
        (self.from_text)(text).map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
        (self.from_keys)(Keys::deserialize(MapAccessDeserializer::new(map))?).map_err(Error::custom)
    }
}
