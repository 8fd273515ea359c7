//! The `tls` key: the files of certificates and private keys, in PEM form.

use std::path::PathBuf;

use serde::Deserialize;

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TlsSpec {
    pub http: Option<HttpTlsSpec>,
    pub overlay: Option<OverlayTlsSpec>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map with cert and key")]
pub(crate) struct HttpTlsSpec {
    pub cert: PathBuf,
    pub key: PathBuf,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map with cert, key and ca")]
pub(crate) struct OverlayTlsSpec {
    pub cert: PathBuf,
    pub key: PathBuf,
    pub ca: PathBuf,
}
