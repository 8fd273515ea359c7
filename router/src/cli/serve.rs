//! `xtreenet serve`.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use xtreenet_topology::RouterId;

use super::output::Format;
use crate::config::{Config, PoolSpec, Role};
use crate::router::Router;
use crate::sources::SourceSpec;

const EXAMPLES: &str = "\
Examples:
  xtreenet serve
  xtreenet serve --opml feeds.opml
  xtreenet serve --data east --http 127.0.0.1:7390 --listen 127.0.0.1:7391 --peer 127.0.0.1:7381
  xtreenet serve --config router.yaml --log-format json";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Serve {
    /// A YAML file, which the other flags override. SIGHUP reloads it
    #[arg(long, value_name = "FILE", env = "XTREENET_CONFIG")]
    config: Option<PathBuf>,
    #[command(flatten)]
    overrides: Overrides,
    /// The least serious messages to log: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info", env = "XTREENET_LOG_LEVEL")]
    log_level: LevelFilter,
    /// How to write the log, which goes to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text", env = "XTREENET_LOG_FORMAT")]
    log_format: Format,
}

/// The flags that take the place of the file's settings.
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

impl Serve {
    pub(super) async fn run(self) -> Result<ExitCode> {
        let logger = tracing_subscriber::fmt()
            .with_max_level(self.log_level)
            .with_target(false)
            .log_internal_errors(false)
            .with_writer(std::io::stderr);
        match self.log_format {
            Format::Text => logger.with_ansi(std::io::stderr().is_terminal()).init(),
            Format::Json => logger.json().flatten_event(true).init(),
        }
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let mut hangup = signal(SignalKind::hangup())?;
        // With a handler for SIGXFSZ, a limit on file size fails the write instead of killing the router.
        let _file_too_large = signal(SignalKind::from_raw(25))?;
        // Each stream is a connection, and the usual soft limit is 1,024.
        rlimit::increase_nofile_limit(u64::MAX).ok();

        let config = self.config()?;
        let (role, data) = (format!("{:?}", config.role).to_lowercase(), config.data.display().to_string());
        let mut router = Router::start(config).await?;
        tracing::info!(id = %router.id(), role, http = %router.url(), listen = %router.listen, data, "ready");
        let outcome = loop {
            tokio::select! {
                _ = terminate.recv() => break Ok(ExitCode::SUCCESS),
                _ = interrupt.recv() => break Ok(ExitCode::SUCCESS),
                error = router.failure() => break Err(error),
                _ = hangup.recv() => match self.config().and_then(|config| router.reload(&config)) {
                    Ok(()) => tracing::info!("the configuration has been reloaded"),
                    Err(error) => tracing::error!(reason = format!("{error:#}"), "the old configuration stays in force"),
                },
            }
        };
        router.stop().await;
        tracing::info!("stopped");
        outcome
    }

    fn config(&self) -> Result<Config> {
        self.overrides.load(self.config.as_deref())
    }
}

impl Overrides {
    pub(super) fn load(&self, file: Option<&Path>) -> Result<Config> {
        let mut file = Config::load(file)?;
        file.sources.extend(listed(&self.sources).iter().map(|url| SourceSpec::url(url)));
        for path in &self.opml {
            file.sources.push(SourceSpec::opml(std::path::absolute(path)?));
        }
        if let Some(flag) = &self.pool {
            file.pool.get_or_insert_with(|| flag.clone()).name.clone_from(&flag.name);
        }
        Ok(Config {
            id: self.id.clone().or(file.id),
            data: self.data.clone().unwrap_or(file.data),
            http: self.http.clone().unwrap_or(file.http),
            listen: self.listen.clone().unwrap_or(file.listen),
            peers: Some(listed(&self.peers)).filter(|peers| !peers.is_empty()).unwrap_or(file.peers),
            join: if self.join.is_empty() { file.join } else { self.join.clone() },
            max_links: self.max_links.unwrap_or(file.max_links),
            advertise: self.advertise.clone().or(file.advertise),
            role: self.role.unwrap_or(file.role),
            insecure: self.insecure || file.insecure,
            ..file
        })
    }
}

/// A variable that holds a list may be blank, or have spaces around its commas.
fn listed(values: &[String]) -> Vec<String> {
    values.iter().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty()).collect()
}
