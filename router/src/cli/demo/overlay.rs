//! The demo's routers, and ways to wait for them.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde_json::Value;
use tempfile::TempDir;
use xtreenet_mapper::Announced;
use xtreenet_topology::CdId;

use crate::cli::client::ApiClient;
use crate::cli::json::items;
use crate::config::Config;
use crate::router::Router;

const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct DemoOverlay {
    routers: Vec<Router>,
    folder: TempDir,
}

impl DemoOverlay {
    pub(super) fn new() -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("xtreenet-demo-").tempdir()?;
        Ok(Self { routers: Vec::new(), folder })
    }

    /// Starts a router on free ports, linked to `peer`, and waits until all routers can reach each other.
    pub(super) async fn start_router(&mut self, id: &str, peer: Option<&str>, config: Config) -> Result<()> {
        let peers = peer.map(|peer| self.router(peer)).transpose()?.map(|peer| peer.listen.to_string());
        let any_port = String::from("127.0.0.1:0");
        let data = self.folder.path().join(id);
        let config = Config {
            id: Some(id.parse()?),
            data,
            http: any_port.clone(),
            listen: any_port,
            peers: Vec::from_iter(peers),
            ..config
        };
        self.routers.push(Router::start(config).await?);

        let reaches_all = |router: &Router| {
            router.shared.overlay.routers().iter().filter(|other| other.reachable).count()
                == self.routers.len()
        };
        poll_until("the routers to find each other", async || {
            Ok(self.routers.iter().all(reaches_all).then_some(()))
        })
        .await
    }

    pub(super) fn client(&self, router: &str, token: Option<&str>) -> Result<ApiClient> {
        ApiClient::new(&self.router(router)?.url(), token.map(str::to_owned), None)
    }

    /// The path from one router to another, as the receiving router's trees have it. The demo's overlays have no
    /// loops, so every tree takes the same path.
    pub(super) fn path(&self, from: &str, to: &str) -> Result<String> {
        let origin = from.parse()?;
        let family = CdId(Announced::any_item().id.get());
        let path = self.router(to)?.shared.overlay.path_from(&origin, family).context("no path")?;
        Ok(path.iter().map(ToString::to_string).collect::<Vec<_>>().join(" > "))
    }

    pub(super) async fn stop(self) {
        for router in self.routers {
            router.stop().await;
        }
    }

    fn router(&self, id: &str) -> Result<&Router> {
        self.routers
            .iter()
            .find(|router| router.id().as_str() == id)
            .with_context(|| format!("there is no router {id}"))
    }
}

/// Waits until a subscription has dealt with all that a query finds for its filter, and returns its items.
pub(super) async fn read_when_complete(client: &ApiClient, id: &str, filter: &Value) -> Result<Vec<Value>> {
    let subscription = format!("/v1/subscriptions/{id}");
    let mut everything = filter.clone();
    everything["dedup"] = "off".into();
    poll_until("the items to arrive", async || {
        let matching = items(client.post("/v1/query", &everything).await?).len() as u64;
        let counts = client.get(&subscription).await?["counts"].take();
        let handled: u64 =
            counts.as_object().into_iter().flatten().filter_map(|(_, count)| count.as_u64()).sum();
        Ok((matching > 0 && handled == matching).then_some(()))
    })
    .await?;
    Ok(items(client.get(&format!("{subscription}/items?view=full")).await?))
}

/// Repeats `attempt` until it gives a value. `what` names the value in the error after a timeout.
pub(super) async fn poll_until<T>(what: &str, attempt: impl AsyncFn() -> Result<Option<T>>) -> Result<T> {
    let deadline = std::time::Instant::now() + TIMEOUT;
    while std::time::Instant::now() < deadline {
        if let Some(value) = attempt().await? {
            return Ok(value);
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    bail!("gave up waiting for {what}")
}
