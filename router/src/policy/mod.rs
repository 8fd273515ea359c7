//! The part of the configuration that can be reloaded, checked and ready for use.

pub(crate) mod access;
pub(crate) mod archives;
pub(crate) mod callback_checks;
pub(crate) mod sources;
pub(crate) mod tls;

use anyhow::{Context, Result};
use xtreenet_mapper::Reader;

use self::access::Clients;
use self::archives::Archives;
use self::sources::SourceList;
use self::tls::Tls;
use crate::config::{Browsers, Config, Limits, PublicUrl, Retention};
use crate::outbound::Outbound;

/// A reload builds a whole new policy, and replaces the old one at once.
pub(crate) struct Policy {
    pub reader: Reader,
    pub clients: Clients,
    pub archives: Archives,
    pub tls: Tls,
    pub limits: Limits,
    pub retention: Retention,
    pub browsers: Browsers,
    pub insecure: bool,
    pub public_url: Option<PublicUrl>,
    pub outbound: Outbound,
    pub sources: SourceList,
}

/// A handle on the policy in force. It sees each reload.
pub(crate) type PolicyWatch = tokio::sync::watch::Receiver<std::sync::Arc<Policy>>;

impl Policy {
    /// `secret` keys the IDs of protected items.
    pub(crate) fn new(config: &Config, secret: [u8; 32]) -> Result<Self> {
        let mut browsers = config.browsers.clone();
        browsers.hosts.extend(config.public_url.iter().map(|url| url.host().to_owned()));
        Ok(Self {
            reader: reader(config)?.with_protection(&config.protect, secret)?,
            clients: Clients::new(config).context("clients")?,
            archives: Archives::new(config).context("archives")?,
            tls: Tls::load(config)?,
            limits: config.limits,
            retention: config.retention,
            browsers,
            insecure: config.insecure,
            public_url: config.public_url.clone(),
            outbound: Outbound::new(&config.callbacks.allow)?,
            sources: SourceList::new(config)?,
        })
    }
}

/// A reader with the configuration's rules, that protects nothing.
pub(crate) fn reader(config: &Config) -> Result<Reader> {
    let taxonomy = |name: &str| std::fs::read(config.path(name)).map_err(|error| error.to_string());
    Ok(Reader::default().with_rules(&config.rules, taxonomy)?)
}
