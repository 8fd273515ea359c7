//! `xtreenet serve`.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;

use super::output::Format;
use super::overrides::Overrides;
use super::stop::StopSignals;
use crate::config::Config;
use crate::router::Router;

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
        let mut stop = StopSignals::listen()?;
        let mut hangup = signal(SignalKind::hangup())?;
        // With a handler for SIGXFSZ, a limit on file size fails the write instead of killing the router.
        let _file_too_large = signal(SignalKind::from_raw(25))?;
        // Each stream is a connection, and the usual soft limit is 1,024.
        rlimit::increase_nofile_limit(u64::MAX).ok();

        let config = self.config()?;
        let role = format!("{:?}", config.role).to_lowercase();
        let data = config.data.display().to_string();
        let mut router = Router::start(config.clone()).await?;
        tracing::info!(id = %router.id(), role, http = %router.url(), listen = %router.listen, data, "ready");
        let outcome = loop {
            tokio::select! {
                () = stop.received() => break Ok(ExitCode::SUCCESS),
                error = router.failure() => break Err(error),
                _ = hangup.recv() => if let Err(error) = self.reload(&router, &config) {
                    tracing::error!(reason = format!("{error:#}"), "the old configuration stays in force");
                },
            }
        };
        router.stop().await;
        tracing::info!("stopped");
        outcome
    }

    fn reload(&self, router: &Router, at_start: &Config) -> Result<()> {
        let config = self.config()?;
        router.reload(&config)?;
        let need_restart = config.changes_that_need_a_restart(at_start);
        if !need_restart.is_empty() {
            tracing::warn!(
                keys = need_restart.join(", "),
                "these settings have changed, and only a restart applies them"
            );
        }
        tracing::info!("the configuration has been reloaded");
        Ok(())
    }

    fn config(&self) -> Result<Config> {
        self.overrides.load(self.config.as_deref())
    }
}
