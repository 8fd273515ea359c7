//! The `sources` key: feeds to poll, and OPML files that list more of them.

use std::path::PathBuf;

use serde::{Deserialize, Deserializer};

use super::Period;
use super::shorthand::Shorthand;

/// An entry of `sources`: a URL, or a map. It has no `Debug`, since a URL may hold a password.
#[derive(Clone)]
pub(crate) struct SourceSpec(pub SourceKeys);

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SourceKeys {
    pub url: Option<String>,
    pub opml: Option<PathBuf>,
    pub name: Option<String>,
    pub topics: Vec<String>,
    pub interval: Option<Period>,
}

impl SourceSpec {
    pub(crate) fn url(url: &str) -> Self {
        Self(SourceKeys { url: Some(url.to_owned()), ..SourceKeys::default() })
    }

    pub(crate) fn opml(path: PathBuf) -> Self {
        Self(SourceKeys { opml: Some(path), ..SourceKeys::default() })
    }
}

impl<'de> Deserialize<'de> for SourceSpec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let shorthand = Shorthand {
            expecting: "a URL, or a map with url or opml",
            from_text: |url| Ok(Self::url(url)),
            from_keys: |keys| Ok(Self(keys)),
        };
        shorthand.read(deserializer)
    }
}
