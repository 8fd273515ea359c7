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

/// How long requests that are under way may take to finish, and then frames that are queued to go out.
const REQUESTS_TIME: Duration = Duration::from_secs(5);
const FRAMES_TIME: Duration = Duration::from_secs(2);

/// A running router.
pub(crate) struct Router {
    pub shared: Arc<Shared>,
    pub http: SocketAddr,
    pub listen: SocketAddr,
    policies: watch::Sender<Arc<Policy>>,
    server: JoinHandle<()>,
    /// None of these ends by itself.
    tasks: JoinSet<()>,
}

impl Router {
    /// Finds the mistakes that show without binding a port or opening the store. Returns the two addresses.
    pub(crate) async fn check(config: &Config) -> Result<(SocketAddr, SocketAddr)> {
        let (http, listen) =
            (net::resolve("--http", &config.http).await?, net::resolve("--listen", &config.listen).await?);
        config.check_links()?;
        ensure!(
            config.pool.is_none() || config.role == Role::Edge,
            "an interior router reads no items, so it cannot be in a pool; leave out --pool, or make it an edge"
        );
        // Mistakes come out before the data folder is made. The real secret is not known until then.
        let policy = Policy::new(config, [0; 32])?;
        config.id.iter().try_for_each(|id| check_certificate(&policy, id))?;
        check_exposure(&policy, http, listen)?;
        Ok((http, listen))
    }

    pub(crate) async fn start(config: Config) -> Result<Self> {
        let (http, listen) = Self::check(&config).await?;
        let (http_listener, link_listener) = (net::bind("--http", http)?, net::bind("--listen", listen)?);
        let (http, listen) = (http_listener.local_addr()?, link_listener.local_addr()?);

        let (folder, id) = (config.data.clone(), config.id.clone());
        let store = Arc::new(blocking::run(move || Store::open(&folder, id)).await?);
        let (policies, current) = watch::channel(Arc::new(policy(&config, &store)?));
        let (overlay, queues) = Overlay::new(node_config(&config, &store, listen)?, store.clone());
        let shared = Arc::new(Shared {
            store,
            overlay: overlay.clone(),
            policies: current.clone(),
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
        tasks.spawn(overlay.clone().run_listener(current.clone(), link_listener));
        tasks.spawn(overlay.clone().run_chosen_links(current.clone()));
        tasks.spawn(overlay.clone().run_address_saver());
        for address in config.peers {
            tasks.spawn(overlay.clone().run_configured_link(current.clone(), address));
        }
        let server = tokio::spawn(http::serve(http_listener, shared.clone(), edge));
        Ok(Self { shared, http, listen, policies, server, tasks })
    }

    pub(crate) fn id(&self) -> &RouterId {
        &self.shared.store.run.id
    }

    /// Where clients reach it.
    pub(crate) fn url(&self) -> String {
        format!("{}://{}", if self.shared.policy().tls.http.is_some() { "https" } else { "http" }, self.http)
    }

    /// Puts a new configuration's policy in force, or leaves the old one if anything is wrong with it.
    pub(crate) fn reload(&self, config: &Config) -> Result<()> {
        let policy = policy(config, &self.shared.store)?;
        check_exposure(&policy, self.http, self.listen)?;
        // A file that was cut short while it was being saved must not throw the doors open.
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

    /// Everything that was acknowledged is on disk already, and other edges can fetch it when this router is back.
    pub(crate) async fn stop(mut self) {
        self.shared.stopping.cancel();
        timeout(REQUESTS_TIME, &mut self.server).await.ok();
        self.server.abort();
        let leaving = Instant::now();
        if !self.shared.overlay.is_id_taken() {
            self.shared.overlay.leave().await;
        }
        // Whoever has not taken its frames while the router was leaving gets little more time.
        let patience = FRAMES_TIME.saturating_sub(leaving.elapsed()).max(FRAMES_TIME / 10);
        timeout(patience, self.shared.overlay.until_drained()).await.ok();
        self.tasks.shutdown().await;
    }
}

fn policy(config: &Config, store: &Store) -> Result<Policy> {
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
    node.forget_after = config.forget_routers_after.0;
    node.membership = config.membership(listen, store.read(addresses::all)?);
    if node.membership.address.is_none() && !config.join.is_empty() {
        tracing::warn!(%listen, "no other router can choose a link to this one; give --advertise HOST:PORT");
    }
    Ok(node)
}

/// Loopback needs no set-up. Any other address needs protection, or the operator's word that it does not.
fn check_exposure(policy: &Policy, http: SocketAddr, listen: SocketAddr) -> Result<()> {
    let is_safe =
        |address: SocketAddr, protected: bool| protected || policy.insecure || net::is_loopback(address.ip());
    let remedy = "`xtreenet init` sets that up, and --insecure goes without";
    let protected = !policy.clients.is_open() && policy.tls.http.is_some();
    ensure!(
        is_safe(http, protected),
        "--http {http} is not on loopback, so it needs clients and tls.http; {remedy}"
    );
    let protected = policy.tls.overlay.is_some();
    ensure!(
        is_safe(listen, protected),
        "--listen {listen} is not on loopback, so it needs tls.overlay; {remedy}"
    );
    Ok(())
}
