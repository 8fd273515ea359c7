//! One archive, checked and ready to be asked.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytesize::ByteSize;
use tokio::sync::Semaphore;
use xtreenet_mapper::{Advertisement, Field, Filter, Topic};
use xtreenet_topology::{MAX_ITEM_BYTES, MAX_LABEL_BYTES};

use super::endpoint::Endpoint;
use super::label::{advertisement_of, label_of};
use crate::config::{ArchiveSpec, Config, Period};
use crate::util::text_file;

/// The most requests to one archive at a time. Further queries wait, and the wait counts toward their timeout.
const REQUESTS_AT_ONCE: usize = 16;
const DEFAULT_TIMEOUT: Period = Period::seconds(10);
const DEFAULT_MAX_SIZE: ByteSize = ByteSize::mib(8);
/// The most values that may be listed for one field. Each query's words are tried on them all.
const MAX_VALUES: usize = 4096;
const MAX_NAME_BYTES: usize = 64;

pub(crate) struct Archive {
    pub name: String,
    /// What is announced for the archive: a label for each of its topics, or one label if it names none.
    pub labels: Vec<String>,
    /// What each of the labels says.
    topics: Vec<Advertisement>,
    /// The fields and their possible values. The values are not announced, so only this router can test them.
    fields: Advertisement,
    pub endpoint: Endpoint,
    pub timeout: Duration,
    /// A request holds a permit until its answer has been evaluated.
    pub permits: Arc<Semaphore>,
    /// Whether the last request got no answer that could be used.
    pub is_failing: AtomicBool,
}

impl Archive {
    pub(super) fn new(spec: &ArchiveSpec, config: &Config) -> Result<Self> {
        ensure!(
            (1..=MAX_NAME_BYTES).contains(&spec.name.len()),
            "the name must have from 1 to {MAX_NAME_BYTES} bytes"
        );
        let token = match (&spec.token, &spec.token_file) {
            (token, None) => token.clone(),
            (None, Some(file)) => Some(text_file::read(&config.path(file))?),
            _ => bail!("give token or token_file, not both"),
        };
        let max_size = spec.max_size.unwrap_or(DEFAULT_MAX_SIZE);
        let most = ByteSize(MAX_ITEM_BYTES as u64);
        ensure!(max_size <= most, "max_size may be at most {most}");
        let (lacking, fields) = advertised_fields(spec)?;
        let labels = labels(spec, &lacking)?;
        Ok(Self {
            name: spec.name.clone(),
            topics: labels.iter().filter_map(|label| advertisement_of(label)).collect(),
            labels,
            fields,
            endpoint: Endpoint::new(&spec.url, token.as_deref(), max_size, config)?,
            timeout: spec.timeout.unwrap_or(DEFAULT_TIMEOUT).0,
            permits: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)),
            is_failing: false.into(),
        })
    }

    /// Whether the archive may hold an item that `filter` matches.
    pub(crate) fn may_satisfy(&self, filter: &Filter) -> bool {
        self.topics.iter().any(|topic| topic.may_satisfy(filter)) && self.fields.may_satisfy(filter)
    }
}

/// The fields that the archive's items lack, and an advertisement of all that `spec` says about fields.
///
/// If `spec` lists no `fields`, the items may have any.
fn advertised_fields(spec: &ArchiveSpec) -> Result<(Vec<Field>, Advertisement)> {
    let names = || spec.fields.iter().chain(spec.values.keys());
    if let Some(name) = names().find(|name| Field::from_name(name).is_none()) {
        bail!("{name:?} is not a field; there are title, summary, content and author");
    }
    let mut lacking = Vec::new();
    let mut advertisement = Advertisement::default();
    for field in Field::ALL {
        if let Some(values) = spec.values.get(field.name()) {
            ensure!(
                values.len() <= MAX_VALUES,
                "{field} has over {MAX_VALUES} values; list it in fields instead"
            );
            advertisement = advertisement.with_values(field, values.iter().map(String::as_str));
        } else if !spec.fields.is_empty() && names().all(|name| name != field.name()) {
            advertisement = advertisement.with_values(field, []);
            lacking.push(field);
        }
    }
    Ok((lacking, advertisement))
}

fn labels(spec: &ArchiveSpec, lacking: &[Field]) -> Result<Vec<String>> {
    if spec.topics.is_empty() {
        return Ok(vec![label_of(lacking, None)]);
    }
    let topic_label = |path: &String| {
        let topic = Topic::new(path).filter(|topic| topic.levels().all(|level| !matches!(level, "*" | "**")));
        let topic = topic.with_context(|| format!("{path:?} is not a topic; name one, with no wildcard"))?;
        let label = label_of(lacking, Some(&topic));
        ensure!(label.len() <= MAX_LABEL_BYTES, "the topic {path:?} is too long; name its parent instead");
        Ok(label)
    };
    spec.topics.iter().map(topic_label).collect()
}
