//! The flags that take the place of a configuration file's settings, for `serve` and `check-config`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use xtreenet_topology::RouterId;

use crate::config::{Config, PoolSpec, Role, SourceSpec};

#[derive(clap::Args)]
pub(super) struct Overrides {
    /// This router's name, unique in its overlay [default: the last one used with this data folder, or a new one]
    #[arg(long, value_name = "NAME", env = "XTREENET_ID")]
    id: Option<RouterId>,
    /// The folder for the store [default: xtreenet-data]
    #[arg(long, value_name = "DIR", env = "XTREENET_DATA")]
    data: Option<PathBuf>,
    /// The address for clients [default: 127.0.0.1:7380]
    #[arg(long, value_name = "ADDR", env = "XTREENET_HTTP")]
    http: Option<String>,
    /// The address for neighbouring routers [default: 127.0.0.1:7381]
    #[arg(long, value_name = "ADDR", env = "XTREENET_LISTEN")]
    listen: Option<String>,
    /// A neighbour's --listen address. One side is enough. May be repeated, or list several with commas
    #[arg(long = "peer", value_name = "ADDR", env = "XTREENET_PEERS", value_delimiter = ',')]
    peers: Vec<String>,
    /// Any running router's --listen address. This router then chooses its own links in that overlay. May be repeated
    #[arg(long, value_name = "ADDR", env = "XTREENET_JOIN", value_delimiter = ',')]
    join: Vec<String>,
    /// Choose and accept links up to this many. Those of --peer count, but are never refused or dropped [default: 7]
    #[arg(long, value_name = "N", env = "XTREENET_MAX_LINKS")]
    max_links: Option<usize>,
    /// The address at which other routers can dial this one [default: that of --listen]
    #[arg(long, value_name = "ADDR", env = "XTREENET_ADVERTISE")]
    advertise: Option<String>,
    /// What this router does [default: edge]
    #[arg(long, env = "XTREENET_ROLE")]
    role: Option<Role>,
    /// Share filters with the other edges that are given this name
    #[arg(long, value_name = "NAME", env = "XTREENET_POOL")]
    pool: Option<PoolSpec>,
    /// A feed to poll, besides those in the file. May be repeated
    #[arg(
        long = "source",
        value_name = "URL",
        env = "XTREENET_SOURCES",
        value_delimiter = ' ',
        hide_env_values = true
    )]
    sources: Vec<String>,
    /// A list of feeds to poll, as feed readers export it. May be repeated
    #[arg(long, value_name = "FILE", env = "XTREENET_OPML")]
    opml: Vec<PathBuf>,
    /// Allow addresses other than loopback without clients and TLS
    #[arg(long, env = "XTREENET_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
}

impl Overrides {
    /// Reads the configuration file, if there is one, and applies the flags to it.
    pub(super) fn load(&self, file: Option<&Path>) -> Result<Config> {
        let mut file = Config::load(file)?;
        file.sources.extend(trimmed(&self.sources).iter().map(|url| SourceSpec::url(url)));
        for path in &self.opml {
            file.sources.push(SourceSpec::opml(std::path::absolute(path)?));
        }
        if let Some(flag) = &self.pool {
            // The flag replaces only the pool's name. The file's other settings for the pool stay.
            match &mut file.pool {
                Some(pool) => pool.name.clone_from(&flag.name),
                None => file.pool = Some(flag.clone()),
            }
        }
        let if_given = |flags| Some(trimmed(flags)).filter(|addresses| !addresses.is_empty());
        Ok(Config {
            id: self.id.clone().or(file.id),
            data: self.data.clone().unwrap_or(file.data),
            http: self.http.clone().unwrap_or(file.http),
            listen: self.listen.clone().unwrap_or(file.listen),
            peers: if_given(&self.peers).unwrap_or(file.peers),
            join: if_given(&self.join).unwrap_or(file.join),
            max_links: self.max_links.unwrap_or(file.max_links),
            advertise: self.advertise.clone().or(file.advertise),
            role: self.role.unwrap_or(file.role),
            insecure: self.insecure || file.insecure,
            ..file
        })
    }
}

/// A variable that holds a list may be blank, or have spaces around its commas.
fn trimmed(values: &[String]) -> Vec<String> {
    values.iter().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty()).collect()
}
