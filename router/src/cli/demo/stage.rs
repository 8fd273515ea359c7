//! The demo's routers, and what its visitors do there.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde_json::Value;
use tempfile::TempDir;
use xtreenet_mapper::Announced;
use xtreenet_topology::CdId;

use crate::cli::client::Client;
use crate::cli::json::items;
use crate::config::Config;
use crate::router::Router;

const PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct Stage {
    routers: Vec<Router>,
    folder: TempDir,
}

impl Stage {
    pub(super) fn new() -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("xtreenet-demo-").tempdir()?;
        Ok(Self { routers: Vec::new(), folder })
    }

    /// Starts a router on free ports, linked to `peer`, and waits until all routers can reach each other.
    pub(super) async fn add(&mut self, id: &str, peer: Option<&str>, config: Config) -> Result<()> {
        let peers = peer.map(|peer| self.router(peer)).transpose()?.map(|peer| peer.listen.to_string());
        let (any_port, data) = (String::from("127.0.0.1:0"), self.folder.path().join(id));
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
        until("the routers to find each other", async || {
            Ok(self.routers.iter().all(reaches_all).then_some(()))
        })
        .await
    }

    pub(super) fn visitor(&self, router: &str, token: Option<&str>) -> Result<Client> {
        Client::new(&self.router(router)?.url(), token.map(str::to_owned), None)
    }

    /// The way from one router to another, as the receiving router's trees have it. The demo's overlays have no
    /// loops, so every tree takes the same way.
    pub(super) fn path(&self, from: &str, to: &str) -> Result<String> {
        let (origin, family) = (from.parse()?, CdId(Announced::any_item().id.get()));
        let path = self.router(to)?.shared.overlay.path_from(&origin, family).context("no path")?;
        Ok(path.iter().map(ToString::to_string).collect::<Vec<_>>().join(" > "))
    }

    pub(super) async fn clear(self) {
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
pub(super) async fn read(client: &Client, id: &str, filter: &Value) -> Result<Vec<Value>> {
    let (subscription, mut everything) = (format!("/v1/subscriptions/{id}"), filter.clone());
    everything["dedup"] = "off".into();
    until("the items to arrive", async || {
        let matching = items(client.post("/v1/query", &everything).await?).len() as u64;
        let counts = client.get(&subscription).await?["counts"].take();
        let handled: u64 =
            counts.as_object().into_iter().flatten().filter_map(|(_, count)| count.as_u64()).sum();
        Ok((matching > 0 && handled == matching).then_some(()))
    })
    .await?;
    Ok(items(client.get(&format!("{subscription}/items?view=full")).await?))
}

pub(super) async fn until<T>(what: &str, attempt: impl AsyncFn() -> Result<Option<T>>) -> Result<T> {
    let give_up = std::time::Instant::now() + PATIENCE;
    while std::time::Instant::now() < give_up {
        if let Some(value) = attempt().await? {
            return Ok(value);
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    bail!("gave up waiting for {what}")
}
