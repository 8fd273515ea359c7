//! The pool that an edge shares its filters with.

use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use xtreenet_pool::{Replicas, Settings};
use xtreenet_topology::RouterId;

use super::shorthand::Shorthand;

/// The pool indexes a filter by a path of at most this many steps, so a larger `l` would add nothing.
const MAX_L: u8 = 16;

/// Written as its name alone, or as `{name, l, replicas}`.
#[derive(Clone, PartialEq)]
pub(crate) struct PoolSpec {
    pub name: String,
    pub settings: Settings,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PoolKeys {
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
        let expecting = "a pool's name, or its name, l and replicas";
        Shorthand { expecting, from_text: str::parse, from_keys: PoolKeys::into_spec }.read(deserializer)
    }
}

impl PoolKeys {
    fn into_spec(self) -> Result<PoolSpec, String> {
        if self.l.is_some_and(|l| l > MAX_L) {
            return Err(format!("l must be from 0 to {MAX_L}"));
        }
        let PoolSpec { name, mut settings } = self.name.parse()?;
        settings.l = self.l.unwrap_or(settings.l);
        settings.replicas = self.replicas.unwrap_or(settings.replicas);
        Ok(PoolSpec { name, settings })
    }
}

/// YAML gives any scalar as text, so `15` needs no quotes.
fn replicas<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Replicas>, D::Error> {
    String::deserialize(deserializer)?.parse().map(Some).map_err(Error::custom)
}
