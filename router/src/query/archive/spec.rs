//! An archive as the configuration lists it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use bytesize::ByteSize;
use serde::Deserialize;
use tokio::sync::Semaphore;
use xtreenet_mapper::{Advertisement, Field, Topic};
use xtreenet_topology::{MAX_ITEM_BYTES, MAX_LABEL_BYTES};

use super::endpoint::Endpoint;
use super::{Archive, REQUESTS_AT_ONCE, advertisement_of, label};
use crate::config::{Config, Period};
use crate::text_file;

const DEFAULT_TIMEOUT: Period = Period::seconds(10);
const DEFAULT_MAX_SIZE: ByteSize = ByteSize::mib(8);
/// Of one field. Each query's words are tried on them all.
const MAX_VALUES: usize = 4096;
const MAX_NAME_BYTES: usize = 64;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ArchiveSpec {
    pub(super) name: String,
    url: String,
    token: Option<String>,
    token_file: Option<PathBuf>,
    timeout: Option<Period>,
    max_size: Option<ByteSize>,
    /// With none, any.
    #[serde(default)]
    topics: Vec<String>,
    /// The fields that the items have besides those in `values`. With none, all.
    #[serde(default)]
    fields: Vec<String>,
    #[serde(default)]
    values: BTreeMap<String, Vec<String>>,
}

impl ArchiveSpec {
    pub(super) fn archive(&self, config: &Config) -> Result<Archive> {
        ensure!(
            (1..=MAX_NAME_BYTES).contains(&self.name.len()),
            "the name must have from 1 to {MAX_NAME_BYTES} bytes"
        );
        let token = match (&self.token, &self.token_file) {
            (token, None) => token.clone(),
            (None, Some(file)) => Some(text_file::read(&config.path(file))?),
            _ => bail!("give token or token_file, not both"),
        };
        let (max_size, most) = (self.max_size.unwrap_or(DEFAULT_MAX_SIZE), ByteSize(MAX_ITEM_BYTES as u64));
        ensure!(max_size <= most, "max_size may be at most {most}");
        let (lacking, fields) = self.fields()?;
        let labels = self.labels(&lacking)?;
        Ok(Archive {
            name: self.name.clone(),
            topics: labels.iter().filter_map(|label| advertisement_of(label)).collect(),
            labels,
            fields,
            endpoint: Endpoint::new(&self.url, token.as_deref(), max_size, config.insecure)?,
            timeout: self.timeout.unwrap_or(DEFAULT_TIMEOUT).0,
            turns: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)),
            is_failing: false.into(),
        })
    }

    /// The fields that the items lack, and all that is known of their fields.
    fn fields(&self) -> Result<(Vec<Field>, Advertisement)> {
        let names = || self.fields.iter().chain(self.values.keys());
        if let Some(name) = names().find(|name| Field::from_name(name).is_none()) {
            bail!("{name:?} is not a field; there are title, summary, content and author");
        }
        let (mut lacking, mut advertisement) = (Vec::new(), Advertisement::default());
        for field in Field::ALL {
            if let Some(values) = self.values.get(field.name()) {
                ensure!(
                    values.len() <= MAX_VALUES,
                    "{field} has over {MAX_VALUES} values; list it in fields instead"
                );
                advertisement = advertisement.with_values(field, values.iter().map(String::as_str));
            } else if !self.fields.is_empty() && names().all(|name| name != field.name()) {
                advertisement = advertisement.with_values(field, []);
                lacking.push(field);
            }
        }
        Ok((lacking, advertisement))
    }

    fn labels(&self, lacking: &[Field]) -> Result<Vec<String>> {
        if self.topics.is_empty() {
            return Ok(vec![label::spell(lacking, None)]);
        }
        let spell = |path: &String| {
            let topic =
                Topic::new(path).filter(|topic| topic.levels().all(|level| !matches!(level, "*" | "**")));
            let topic =
                topic.with_context(|| format!("{path:?} is not a topic; name one, with no wildcard"))?;
            let label = label::spell(lacking, Some(&topic));
            ensure!(
                label.len() <= MAX_LABEL_BYTES,
                "the topic {path:?} is too long; name its parent instead"
            );
            Ok(label)
        };
        self.topics.iter().map(spell).collect()
    }
}
