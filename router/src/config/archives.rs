//! An entry of `archives`: a producer that keeps its own items, and answers queries over HTTP.

use std::collections::BTreeMap;
use std::path::PathBuf;

use bytesize::ByteSize;
use serde::Deserialize;

use super::Period;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ArchiveSpec {
    pub name: String,
    pub url: String,
    pub token: Option<String>,
    pub token_file: Option<PathBuf>,
    pub timeout: Option<Period>,
    pub max_size: Option<ByteSize>,
    /// The topics of its items. An empty list stands for any topic.
    #[serde(default)]
    pub topics: Vec<String>,
    /// The fields that the items have besides those in `values`. An empty list stands for all fields.
    #[serde(default)]
    pub fields: Vec<String>,
    #[serde(default)]
    pub values: BTreeMap<String, Vec<String>>,
}
