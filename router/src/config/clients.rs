//! The `clients` key: who may use the HTTP API, and for what.

use std::path::PathBuf;

use serde::Deserialize;

/// An entry of `clients`. It has no `Debug`, so that no token can find its way into a log.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ClientSpec {
    pub name: String,
    pub token: Option<String>,
    pub token_sha256: Option<String>,
    pub token_file: Option<PathBuf>,
    pub token_env: Option<String>,
    pub can: Vec<Right>,
    #[serde(default)]
    pub roles: Vec<String>,
    pub topics: Option<Vec<String>>,
    pub sources: Option<Vec<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Right {
    Publish,
    Subscribe,
    Query,
    Admin,
}
