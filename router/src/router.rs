//! Starts a router's parts, and stops them in order.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use xtreenet_topology::RouterId;

use crate::config::{Config, Role};
use crate::edge::Edge;
use crate::http;
use crate::overlay::Overlay;
use crate::policy::Policy;
use crate::shared::{Counters, Shared};
use crate::store::{Store, addresses};
use crate::util::{blocking, net};

/// At a stop, how long the requests that are under way may take to finish.
const REQUESTS_TIMEOUT: Duration = Duration::from_secs(5);
/// After that, how long the frames that are queued may take to go out.
const FRAMES_TIMEOUT: Duration = Duration::from_secs(2);

/// A running router.
pub(crate) struct Router {
    pub shared: Arc<Shared>,
    pub http: SocketAddr,
    pub listen: SocketAddr,
    policies: watch::Sender<Arc<Policy>>,
    server: JoinHandle<()>,
    /// The background work. None of it ends by itself, so a task that ends is a failure of the router.
    tasks: JoinSet<()>,
}

impl Router {
    /// Finds the mistakes that show without binding a port or opening the store. Returns the addresses for HTTP and
    /// for links.
    pub(crate) async fn check(config: &Config) -> Result<(SocketAddr, SocketAddr)> {
        let http = net::resolve("--http", &config.http).await?;
        let listen = net::resolve("--listen", &config.listen).await?;
        config.check_links()?;
        ensure!(
            config.pool.is_none() || config.role == Role::Edge,
            "an interior router reads no items, so it cannot be in a pool; leave out --pool, or make it an edge"
        );
        // The secret is in the store, which must not be made for a wrong configuration. A dummy will do for a check.
        let policy = Policy::new(config, [0; 32])?;
        if let Some(id) = &config.id {
            check_certificate(&policy, id)?;
        }
        check_exposure(&policy, http, listen)?;
        Ok((http, listen))
    }

    pub(crate) async fn start(config: Config) -> Result<Self> {
        let (http, listen) = Self::check(&config).await?;
        let http_listener = net::bind("--http", http)?;
        let link_listener = net::bind("--listen", listen)?;
        // With port 0, only the listeners know the real addresses.
        let http = http_listener.local_addr()?;
        let listen = link_listener.local_addr()?;

        let folder = config.data.clone();
        let id = config.id.clone();
        let store = Arc::new(blocking::run(move || Store::open(&folder, id)).await?);
        let (policies, policy_watch) = watch::channel(Arc::new(load_policy(&config, &store)?));
        let (overlay, queues) = Overlay::new(node_config(&config, &store, listen)?, store.clone());
        let shared = Arc::new(Shared {
            store,
            overlay: overlay.clone(),
            policies: policy_watch.clone(),
            counters: Counters::default(),
            telemetry: Default::default(),
            frequencies: Default::default(),
            stopping: CancellationToken::new(),
        });

        let mut tasks = JoinSet::new();
        let edge = match config.role {
            Role::Edge => Some(Edge::start(shared.clone(), queues, config.pool, &mut tasks).await?),
            Role::Interior => None,
        };
        tasks.spawn(overlay.clone().run_timers());
        tasks.spawn({
            let shared = shared.clone();
            async move { shared.telemetry.run_upkeep(&shared.overlay).await }
        });
        tasks.spawn(overlay.clone().run_listener(policy_watch.clone(), link_listener));
        tasks.spawn(overlay.clone().run_chosen_links(policy_watch.clone()));
        tasks.spawn(overlay.clone().run_address_saver());
        for address in config.peers {
            tasks.spawn(overlay.clone().run_configured_link(policy_watch.clone(), address));
        }
        let server = tokio::spawn(http::serve(http_listener, shared.clone(), edge));
        Ok(Self { shared, http, listen, policies, server, tasks })
    }

    pub(crate) fn id(&self) -> &RouterId {
        &self.shared.store.run.id
    }

    /// The address of the HTTP API.
    pub(crate) fn url(&self) -> String {
        format!("{}://{}", if self.shared.policy().tls.http.is_some() { "https" } else { "http" }, self.http)
    }

    /// Puts a new configuration's policy in force, or leaves the old one if anything is wrong with it.
    pub(crate) fn reload(&self, config: &Config) -> Result<()> {
        let policy = load_policy(config, &self.shared.store)?;
        check_exposure(&policy, self.http, self.listen)?;
        // A file that was cut short while it was being saved must not switch authentication off.
        let opens = policy.clients.is_open() && !self.shared.policy().clients.is_open();
        ensure!(
            !opens,
            "it lists no clients, which would let anybody in; restart the router if that is meant"
        );
        self.policies.send_replace(Arc::new(policy));
        Ok(())
    }

    /// Returns only if the router cannot go on.
    pub(crate) async fn failure(&mut self) -> anyhow::Error {
        tokio::select! {
            () = self.shared.overlay.until_id_taken() => {
                anyhow!("a router that started earlier has the ID {}; give this one another --id", self.id())
            }
            Some(ended) = self.tasks.join_next() => anyhow!("a part of the router has stopped: {ended:?}"),
        }
    }

    /// Finishes the requests, leaves the overlay, sends the queued frames, and ends the tasks. Each step has a timeout.
    ///
    /// Everything that was acknowledged is on disk already, and other edges can fetch it when this router is back.
    pub(crate) async fn stop(mut self) {
        self.shared.stopping.cancel();
        timeout(REQUESTS_TIMEOUT, &mut self.server).await.ok();
        self.server.abort();
        let leaving = Instant::now();
        if !self.shared.overlay.is_id_taken() {
            self.shared.overlay.leave().await;
        }
        // The time spent leaving counts, since frames went out meanwhile.
        let time_left = FRAMES_TIMEOUT.saturating_sub(leaving.elapsed()).max(FRAMES_TIMEOUT / 10);
        timeout(time_left, self.shared.overlay.until_drained()).await.ok();
        self.tasks.shutdown().await;
    }
}

fn load_policy(config: &Config, store: &Store) -> Result<Policy> {
    let policy = Policy::new(config, store.run.secret)?;
    check_certificate(&policy, &store.run.id)?;
    Ok(policy)
}

fn check_certificate(policy: &Policy, id: &RouterId) -> Result<()> {
    let is_certified = policy.tls.overlay.as_ref().is_none_or(|tls| tls.names.contains(id));
    ensure!(is_certified, "tls.overlay: the certificate was not issued to the router {id}; check `id`");
    Ok(())
}

fn node_config(config: &Config, store: &Store, listen: SocketAddr) -> Result<xtreenet_topology::Config> {
    let mut node = xtreenet_topology::Config::new(store.run.id.clone(), store.run.epoch);
    node.past_epochs.clone_from(&store.run.past_epochs);
    node.edge = config.role == Role::Edge;
    node.pool = config.pool.as_ref().map(|pool| pool.name.clone());
    node.descriptor_version = xtreenet_mapper::DESCRIPTOR_VERSION;
    node.definitions = Some(config.definitions.limits());
    node.forget_after = config.forget_routers_after.0;
    node.membership = config.membership(listen, store.read(addresses::all)?);
    if node.membership.address.is_none() && !config.join.is_empty() {
        tracing::warn!(%listen, "no other router can choose a link to this one; give --advertise HOST:PORT");
    }
    Ok(node)
}

/// An address that is not on loopback needs TLS, and for HTTP also clients, unless the operator has set `insecure`.
fn check_exposure(policy: &Policy, http: SocketAddr, listen: SocketAddr) -> Result<()> {
    if policy.insecure {
        return Ok(());
    }
    let remedy = "`xtreenet init` sets that up, and --insecure goes without";
    let is_http_protected = !policy.clients.is_open() && policy.tls.http.is_some();
    ensure!(
        is_http_protected || net::is_loopback(http.ip()),
        "--http {http} is not on loopback, so it needs clients and tls.http; {remedy}"
    );
    ensure!(
        policy.tls.overlay.is_some() || net::is_loopback(listen.ip()),
        "--listen {listen} is not on loopback, so it needs tls.overlay; {remedy}"
    );
    Ok(())
}
