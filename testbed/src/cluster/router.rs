//! A router's process. It ends, and its store goes, when it is dropped.

use std::fs::{self, File};
use std::process::{Child, Command};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::{Binary, Client, until};

const PAUSE: Duration = Duration::from_millis(20);

pub(crate) struct Router {
    pub client: Client,
    /// Its address for neighbours.
    listen: String,
    _process: Process,
}

struct Process {
    child: Child,
    folder: TempDir,
}

impl Router {
    /// Starts a router with more `flags` for `serve`, and waits until it reaches its peers.
    pub(crate) fn start(binary: &Binary, name: &str, peers: &[&Router], flags: &[&str]) -> Result<Self> {
        let (path, folder) = (binary.path()?, TempDir::new()?);
        let child = Command::new(&path)
            .args(["serve", "--id", name, "--http", "127.0.0.1:0", "--listen", "127.0.0.1:0", "--data"])
            .arg(folder.path().join("data"))
            .args(peers.iter().flat_map(|peer| ["--peer", &peer.listen]))
            .args(flags)
            .stderr(File::create(folder.path().join("log"))?)
            .spawn()
            .with_context(|| {
                format!("cannot run {}; build it, or name it with --xtreenet", path.display())
            })?;
        let mut process = Process { child, folder };
        let (client, listen) = (Client::new(process.logged("http=")?), process.logged("listen=")?);
        until("the router reaches its peers", PAUSE, || {
            Ok(client.get("/v1/status")?["routers"].as_array().is_some_and(|all| all.len() > peers.len()))
        })?;
        Ok(Self { client, listen, _process: process })
    }
}

impl Process {
    /// Waits for a field of the log. The system chooses the ports, and the router says which it got.
    fn logged(&mut self, key: &str) -> Result<String> {
        let mut value = None;
        until("the router is ready", PAUSE, || {
            let has_ended = self.child.try_wait()?.is_some();
            let log = fs::read_to_string(self.folder.path().join("log"))?;
            ensure!(!has_ended, "the router has ended: {log}");
            let mut words =
                log.split_inclusive([' ', '\n']).filter_map(|word| word.strip_suffix([' ', '\n']));
            value = words.find_map(|word| word.strip_prefix(key)).map(str::to_owned);
            Ok(value.is_some())
        })?;
        Ok(value.unwrap_or_default())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
