//! The configuration's `sources`, checked, and with their OPML files expanded into feeds.

mod opml;

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use foldhash::HashMap;
use reqwest::Url;

use crate::config::{Config, Period, Role, SourceKeys, SourceSpec};
use crate::outbound::urls;

const MAX_SOURCES: usize = 100_000;
const SHORTEST_INTERVAL: Period = Period::seconds(1);
const LONGEST_INTERVAL: Period = Period::hours(365 * 24);

#[derive(Default)]
pub(crate) struct SourceList {
    pub feeds: Vec<Source>,
    /// Why some entries of OPML files were left out.
    pub skipped: Vec<String>,
}

/// One feed to poll.
#[derive(Clone, PartialEq)]
pub(crate) struct Source {
    pub url: Url,
    /// Its items' `source`, in place of the address that the feed gives as its own.
    pub name: Option<String>,
    pub topics: Vec<String>,
    pub interval: Duration,
}

impl SourceList {
    /// A feed that is listed again keeps its first name and interval, and gains the topics.
    pub(crate) fn new(config: &Config) -> Result<Self> {
        ensure!(
            config.role == Role::Edge || config.sources.is_empty(),
            "an interior router only forwards, so it cannot have sources; list them at an edge"
        );
        let mut list = Self::default();
        let mut index_by_url = HashMap::default();
        for (SourceSpec(keys), number) in config.sources.iter().zip(1..) {
            let sources =
                expand(keys, config, &mut list.skipped).with_context(|| format!("source {number}"))?;
            for source in sources {
                // A new URL gets the index just past the end of the list.
                let index = *index_by_url.entry(source.url.clone()).or_insert(list.feeds.len());
                match list.feeds.get_mut(index) {
                    Some(first) => first.topics.extend(source.topics),
                    None => list.feeds.push(source),
                }
            }
        }
        ensure!(list.feeds.len() <= MAX_SOURCES, "there are more sources than the limit of {MAX_SOURCES}");
        Ok(list)
    }
}

/// The feeds that one entry of `sources` stands for.
fn expand(keys: &SourceKeys, config: &Config, skipped: &mut Vec<String>) -> Result<Vec<Source>> {
    let Period(interval) = keys.interval.unwrap_or(config.poll_interval);
    ensure!(
        (SHORTEST_INTERVAL.0..=LONGEST_INTERVAL.0).contains(&interval),
        "the interval must be from {SHORTEST_INTERVAL} to {LONGEST_INTERVAL}"
    );
    let source = |url: &str, name: Option<String>, topics: &[String]| {
        feed_url(url).map(|url| Source { url, name, topics: [&keys.topics, topics].concat(), interval })
    };
    let path = match (&keys.url, &keys.opml, &keys.name) {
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
        // Feed readers also export saved searches and scripts as feeds, so a bad URL does not fail the whole file.
        match source(&feed.url, feed.title, &feed.topics) {
            Ok(source) => sources.push(source),
            Err(error) => skipped.push(format!("{}: line {}: {error}", path.display(), feed.line)),
        }
    }
    Ok(sources)
}

/// Browsers once handed feeds to readers as `feed://host/path` or `feed:https://host/path`.
fn feed_url(text: &str) -> Result<Url, String> {
    match text.trim().strip_prefix("feed:") {
        Some(rest) if rest.starts_with("//") => urls::parse(&format!("http:{rest}")),
        rest => urls::parse(rest.unwrap_or(text)),
    }
}
