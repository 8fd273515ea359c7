//! A router in a process of its own.

use std::fs::{self, File};
use std::net::TcpListener;
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Client, eventually, xtreenet};

pub(crate) struct Router {
    pub name: String,
    /// Its address for neighbours.
    pub listen: String,
    pub client: Client,
    folder: TempDir,
    config: Value,
    process: Option<Child>,
}

impl Router {
    pub(crate) fn start(name: &str, peers: &[&Router]) -> Self {
        Self::with(name, peers, json!({}))
    }

    /// With more settings, as in the configuration file.
    pub(crate) fn with(name: &str, peers: &[&Router], settings: Value) -> Self {
        let mut router = Self::prepare(name, peers, settings);
        router.restart();
        router
    }

    /// Not started yet.
    pub(crate) fn prepare(name: &str, peers: &[&Router], settings: Value) -> Self {
        let (http, listen) = (format!("127.0.0.1:{}", free_port()), format!("127.0.0.1:{}", free_port()));
        let peers: Vec<&str> = peers.iter().map(|peer| &*peer.listen).collect();
        let config = json!({ "id": name, "data": "data", "http": http, "listen": listen, "peers": peers });
        let (client, folder) = (Client::new(format!("http://{http}")), TempDir::new().unwrap());
        let mut router = Self { name: name.to_owned(), listen, client, folder, config, process: None };
        router.configure(settings);
        router
    }

    /// Changes settings in the file, for the next start or reload.
    pub(crate) fn configure(&mut self, settings: Value) {
        self.config.as_object_mut().unwrap().extend(settings.as_object().unwrap().clone());
        fs::write(self.path("router.yaml"), self.config.to_string()).unwrap();
    }

    /// Changes settings, and waits until the router has taken them or turned them down.
    pub(crate) fn reload(&mut self, settings: Value) {
        let reloads = |router: &Self| router.log().matches("configuration").count();
        let before = reloads(self);
        self.configure(settings);
        self.signal("HUP");
        eventually("the router reloads", || reloads(self) > before);
    }

    /// A file or folder beside the configuration. The store is in `data`.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn command(&self) -> Command {
        let mut command = xtreenet();
        command.arg("serve").arg("--config").arg(self.path("router.yaml"));
        command
    }

    /// Kills it if it runs, and starts it.
    pub(crate) fn restart(&mut self) {
        self.spawn(self.command());
        eventually("the router is ready", || {
            assert!(self.process.as_mut().unwrap().try_wait().unwrap().is_none(), "it has exited");
            self.log().contains("ready")
        });
    }

    pub(crate) fn spawn(&mut self, mut command: Command) {
        self.kill();
        self.process = Some(command.stderr(File::create(self.path("log")).unwrap()).spawn().unwrap());
    }

    pub(crate) fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.as_ref().unwrap().id()
    }

    pub(crate) fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .arg("-c")
                .arg(format!("kill -s {name} {}", self.pid()))
                .status()
                .unwrap()
                .success()
        );
    }

    pub(crate) fn exit_status(&mut self) -> ExitStatus {
        eventually("the router exits", || self.process.as_mut().unwrap().try_wait().unwrap().is_some());
        self.process.take().unwrap().wait().unwrap()
    }

    /// Of the present run.
    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    pub(crate) fn await_log(&self, words: &str) {
        eventually(&format!("{} logs {words:?}", self.name), || self.log().contains(words));
    }
}

impl Deref for Router {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- the log of {}\n{}", self.name, self.log());
        }
    }
}

/// Two edges with an interior router between them.
pub(crate) fn chain() -> [Router; 3] {
    chain_with([json!({}), json!({}), json!({})])
}

/// As [`chain`], with these settings for west, core and east.
pub(crate) fn chain_with([west, mut core, east]: [Value; 3]) -> [Router; 3] {
    core["role"] = "interior".into();
    let west = Router::with("west", &[], west);
    let core = Router::with("core", &[&west], core);
    let east = Router::with("east", &[&core], east);
    settle(&[&west, &core, &east]);
    [west, core, east]
}

/// Waits until each of these routers can reach exactly these.
pub(crate) fn settle(routers: &[&Router]) {
    let mut names: Vec<&str> = routers.iter().map(|router| &*router.name).collect();
    names.sort_unstable();
    eventually("the overlay settles", || {
        routers.iter().all(|router| router.json("/v1/status")["routers"] == json!(names))
    });
}

/// A port below those that the system gives to outgoing connections, so that none takes it while its router is down.
pub(crate) fn free_port() -> u16 {
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| AtomicU32::new(fastrand::u32(..10_000)));
    let ports = std::iter::repeat_with(|| 10_000 + (NEXT.fetch_add(1, Ordering::Relaxed) % 10_000) as u16);
    ports.take(10_000).find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}
