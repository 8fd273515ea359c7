//! Real routers on loopback, each in a process of its own, and a client for them.

mod client;
mod events;
mod process;
mod router;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

pub(crate) use self::client::{Client, ids};
pub(crate) use self::events::Events;
pub(crate) use self::process::Process;
pub(crate) use self::router::Router;

/// Only a run that has gone wrong waits this long.
const TIMEOUT: Duration = Duration::from_secs(600);
/// The usual pause between two polls.
const PAUSE: Duration = Duration::from_millis(20);

/// The option of every command that starts routers.
#[derive(clap::Args)]
pub(crate) struct Binary {
    /// The router to run [default: `xtreenet` beside this program]
    #[arg(long, value_name = "FILE")]
    xtreenet: Option<PathBuf>,
}

impl Binary {
    pub(crate) fn at(path: PathBuf) -> Self {
        Self { xtreenet: Some(path) }
    }

    fn path(&self) -> Result<PathBuf> {
        match &self.xtreenet {
            Some(path) => Ok(path.clone()),
            None => Ok(std::env::current_exe()?.with_file_name("xtreenet")),
        }
    }
}

/// Polls `holds` at intervals of `pause` until it is true. Fails after [`TIMEOUT`], with `what` in the error.
pub(crate) fn until(what: &str, pause: Duration, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    let give_up = Instant::now() + TIMEOUT;
    while !holds()? {
        ensure!(Instant::now() < give_up, "gave up waiting until {what}");
        std::thread::sleep(pause);
    }
    Ok(())
}
