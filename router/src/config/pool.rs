//! The pool that an edge shares its filters with.

use std::fmt;
use std::str::FromStr;

use serde::de::{Error, MapAccess, Visitor, value};
use serde::{Deserialize, Deserializer};
use xtreenet_pool::{Replicas, Settings};
use xtreenet_topology::RouterId;

/// No filter is indexed by more steps.
const MAX_L: u8 = 16;

/// Written as its name alone, or as `{name, l, replicas}`.
#[derive(Clone)]
pub(crate) struct PoolSpec {
    pub name: String,
    pub settings: Settings,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: String,
    l: Option<u8>,
    #[serde(default, deserialize_with = "replicas")]
    replicas: Option<Replicas>,
}

impl FromStr for PoolSpec {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        name.parse::<RouterId>()
            .map_err(|error| error.to_string().replace("a router ID", "a pool's name"))?;
        Ok(Self { name: name.to_owned(), settings: Settings::default() })
    }
}

impl<'de> Deserialize<'de> for PoolSpec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NameOrMap)
    }
}

struct NameOrMap;

impl<'de> Visitor<'de> for NameOrMap {
    type Value = PoolSpec;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a pool's name, or its name, l and replicas")
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<PoolSpec, E> {
        name.parse().map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<PoolSpec, A::Error> {
        let Written { name, l, replicas } = Written::deserialize(value::MapAccessDeserializer::new(map))?;
        if l.is_some_and(|l| l > MAX_L) {
            return Err(Error::custom(format_args!("l must be from 0 to {MAX_L}")));
        }
        let PoolSpec { name, mut settings } = self.visit_str(&name)?;
        settings.l = l.unwrap_or(settings.l);
        settings.replicas = replicas.unwrap_or(settings.replicas);
        Ok(PoolSpec { name, settings })
    }
}

/// YAML gives any scalar as text, so `15` needs no quotes.
fn replicas<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Replicas>, D::Error> {
    String::deserialize(deserializer)?.parse().map(Some).map_err(Error::custom)
}
