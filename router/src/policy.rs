//! The part of the configuration that can be reloaded, checked and ready for use.

use anyhow::{Context, Result};
use xtreenet_mapper::Reader;

use crate::access::Clients;
use crate::config::{Browsers, Config, Limits, Retention};
use crate::query::Archives;
use crate::tls::Tls;

pub(crate) struct Policy {
    pub reader: Reader,
    pub clients: Clients,
    pub archives: Archives,
    pub tls: Tls,
    pub limits: Limits,
    pub retention: Retention,
    pub browsers: Browsers,
    pub insecure: bool,
}

/// The policy in force. Whoever holds one sees each reload.
pub(crate) type Current = tokio::sync::watch::Receiver<std::sync::Arc<Policy>>;

impl Policy {
    /// `secret` keys the IDs of protected items.
    pub(crate) fn new(config: &Config, secret: [u8; 32]) -> Result<Self> {
        Ok(Self {
            reader: reader(config)?.with_protection(&config.protect, secret)?,
            clients: Clients::new(config).context("clients")?,
            archives: Archives::new(config).context("archives")?,
            tls: Tls::load(config)?,
            limits: config.limits,
            retention: config.retention,
            browsers: config.browsers.clone(),
            insecure: config.insecure,
        })
    }
}

/// A reader with the configuration's rules, that protects nothing.
pub(crate) fn reader(config: &Config) -> Result<Reader> {
    let taxonomy = |name: &str| std::fs::read(config.path(name)).map_err(|error| error.to_string());
    Ok(Reader::default().with_rules(&config.rules, taxonomy)?)
}
