//! The configuration's `sources`, and the feeds that they come to.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use foldhash::HashMap;
use reqwest::Url;
use serde::{Deserialize, Deserializer};

use super::opml;
use crate::config::{Config, Period, Role, Shorthand};
use crate::outbound::urls;

const MAX_SOURCES: usize = 100_000;
const SHORTEST_INTERVAL: Period = Period::seconds(1);
const LONGEST_INTERVAL: Period = Period::hours(365 * 24);

/// An entry of `sources`: a URL, or a map. It has no `Debug`, since a URL may hold a password.
#[derive(Clone)]
pub(crate) struct SourceSpec(Keys);

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Keys {
    url: Option<String>,
    opml: Option<PathBuf>,
    name: Option<String>,
    topics: Vec<String>,
    interval: Option<Period>,
}

#[derive(Default)]
pub(crate) struct SourceList {
    pub(super) feeds: Vec<Source>,
    /// Why some entries of OPML files were left out.
    pub(super) skipped: Vec<String>,
}

#[derive(Clone, PartialEq)]
pub(super) struct Source {
    pub url: Url,
    /// Its items' `source`, in place of the address that the feed gives as its own.
    pub name: Option<String>,
    pub topics: Vec<String>,
    pub interval: Duration,
}

impl SourceSpec {
    pub(crate) fn url(url: &str) -> Self {
        Self(Keys { url: Some(url.to_owned()), ..Keys::default() })
    }

    pub(crate) fn opml(path: PathBuf) -> Self {
        Self(Keys { opml: Some(path), ..Keys::default() })
    }
}

impl SourceList {
    /// A feed that is listed again keeps its first name and interval, and gains the topics.
    pub(crate) fn new(config: &Config) -> Result<Self> {
        ensure!(
            config.role == Role::Edge || config.sources.is_empty(),
            "an interior router only forwards, so it cannot have sources; list them at an edge"
        );
        let (mut list, mut places) = (Self::default(), HashMap::default());
        for (SourceSpec(keys), number) in config.sources.iter().zip(1..) {
            for source in
                keys.expand(config, &mut list.skipped).with_context(|| format!("source {number}"))?
            {
                let place = *places.entry(source.url.clone()).or_insert(list.feeds.len());
                match list.feeds.get_mut(place) {
                    Some(first) => first.topics.extend(source.topics),
                    None => list.feeds.push(source),
                }
            }
        }
        ensure!(list.feeds.len() <= MAX_SOURCES, "there are more sources than the limit of {MAX_SOURCES}");
        Ok(list)
    }
}

impl Keys {
    fn expand(&self, config: &Config, skipped: &mut Vec<String>) -> Result<Vec<Source>> {
        let Period(interval) = self.interval.unwrap_or(config.poll_interval);
        ensure!(
            (SHORTEST_INTERVAL.0..=LONGEST_INTERVAL.0).contains(&interval),
            "the interval must be from {SHORTEST_INTERVAL} to {LONGEST_INTERVAL}"
        );
        let source = |url: &str, name: Option<String>, topics: &[String]| {
            feed_url(url).map(|url| Source { url, name, topics: [&self.topics, topics].concat(), interval })
        };
        let path = match (&self.url, &self.opml, &self.name) {
            (Some(url), None, name) => {
                return Ok(vec![source(url, name.clone(), &[]).map_err(|error| anyhow!(error))?]);
            }
            (None, Some(path), None) => config.path(path),
            (None, Some(_), Some(_)) => bail!("an OPML file names its own feeds, so leave `name` out"),
            _ => bail!("give exactly one of url and opml"),
        };
        let bytes = std::fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let mut sources = Vec::new();
        for feed in opml::feeds(&bytes).with_context(|| path.display().to_string())? {
            // Readers also export saved searches and scripts as feeds.
            match source(&feed.url, feed.title, &feed.topics) {
                Ok(source) => sources.push(source),
                Err(error) => skipped.push(format!("{}: line {}: {error}", path.display(), feed.line)),
            }
        }
        Ok(sources)
    }
}

/// Browsers once handed feeds to readers as `feed://host/path` or `feed:https://host/path`.
fn feed_url(text: &str) -> Result<Url, String> {
    match text.trim().strip_prefix("feed:") {
        Some(rest) if rest.starts_with("//") => urls::parse(&format!("http:{rest}")),
        rest => urls::parse(rest.unwrap_or(text)),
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
