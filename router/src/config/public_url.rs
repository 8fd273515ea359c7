//! The address at which others reach the router's HTTP API.

use reqwest::Url;
use serde::Deserialize;

use crate::outbound::urls;

/// Its path ends in `/`, and may be a proxy's prefix.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct PublicUrl(Url);

impl PublicUrl {
    /// `path` has no leading `/`.
    pub(crate) fn join(&self, path: &str) -> Url {
        let mut url = self.0.clone();
        url.set_path(&[self.0.path(), path].concat());
        url
    }

    pub(crate) fn hub(&self) -> Url {
        self.join("v1/websub")
    }

    pub(crate) fn host(&self) -> &str {
        self.0.host_str().unwrap_or_default()
    }
}

impl TryFrom<String> for PublicUrl {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let mut url = urls::parse(&text).map_err(|error| format!("public_url: {error}"))?;
        if url.query().is_some() || url.authority().contains('@') {
            return Err("public_url is shown to every client, so it may have no user and no query".into());
        }
        url.set_path(&format!("{}/", url.path().trim_end_matches('/')));
        Ok(Self(url))
    }
}
