//! A router's process. It ends, and its store goes, when it is dropped.

use std::process::Command;

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::{Binary, Client, PAUSE, Process, until};

pub(crate) struct Router {
    pub client: Client,
    /// Its address for neighbours.
    pub listen: String,
    pub process: Process,
    command: Command,
    _folder: TempDir,
}

impl Router {
    /// Starts a router with more `flags` for `serve`, and waits until it reaches its peers.
    pub(crate) fn start(binary: &Binary, name: &str, peers: &[&Router], flags: &[&str]) -> Result<Self> {
        let mut command = Command::new(binary.path()?);
        let folder = TempDir::new()?;
        command
            .args(["serve", "--id", name, "--http", "127.0.0.1:0", "--listen", "127.0.0.1:0", "--data"])
            .arg(folder.path().join("data"))
            .args(peers.iter().flat_map(|peer| ["--peer", &peer.listen]))
            .args(flags);
        let (process, client, listen) = launch(&mut command)?;
        let router = Self { client, listen, process, command, _folder: folder };
        router.wait_until_it_reaches(1 + peers.len())?;
        Ok(router)
    }

    /// The count includes this router.
    pub(crate) fn wait_until_it_reaches(&self, routers: usize) -> Result<()> {
        until("the router reaches the others", PAUSE, || {
            Ok(self.client.get("/v1/status")?["routers"].as_array().is_some_and(|all| all.len() >= routers))
        })
    }

    /// Kills it, and waits until it is ready again on the same store and new ports.
    pub(crate) fn crash_and_restart(&mut self) -> Result<()> {
        self.process.kill()?;
        (self.process, self.client, self.listen) = launch(&mut self.command)?;
        Ok(())
    }
}

/// Returns the process, a client of it, and its address for neighbours. The system chooses the ports, and the router
/// logs which it got.
fn launch(command: &mut Command) -> Result<(Process, Client, String)> {
    let mut process = Process::start(command).context("build the router, or name it with --xtreenet")?;
    let client = Client::new(process.logged("http=")?);
    let listen = process.logged("listen=")?;
    Ok((process, client, listen))
}
