//! The demo's routers, and a client for them.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use reqwest::{Client, RequestBuilder};
use serde_json::Value;
use tempfile::TempDir;
use xtreenet_mapper::Announced;
use xtreenet_topology::CdId;

use crate::config::Config;
use crate::router::Router;

const PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct Stage {
    routers: Vec<Router>,
    folder: TempDir,
    http: Client,
}

/// A client of one router.
pub(super) struct Visitor {
    pub url: String,
    pub token: Option<String>,
    http: Client,
}

impl Stage {
    pub(super) fn new() -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("xtreenet-demo-").tempdir()?;
        let http = Client::builder().no_proxy().tls_built_in_root_certs(false).timeout(PATIENCE).build()?;
        Ok(Self { routers: Vec::new(), folder, http })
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
            router.shared.overlay.with(|state| state.node.routers().filter(|other| other.reachable).count())
                == self.routers.len()
        };
        until("the routers to find each other", async || {
            Ok(self.routers.iter().all(reaches_all).then_some(()))
        })
        .await
    }

    pub(super) fn visitor(&self, router: &str, token: Option<&str>) -> Result<Visitor> {
        Ok(Visitor {
            url: self.router(router)?.url(),
            token: token.map(str::to_owned),
            http: self.http.clone(),
        })
    }

    /// The way from one router to another, as the receiving router's trees have it. The demo's overlays have no
    /// loops, so every tree takes the same way.
    pub(super) fn path(&self, from: &str, to: &str) -> Result<String> {
        let (origin, family) = (from.parse()?, CdId(Announced::any_item().id.get()));
        let path = self
            .router(to)?
            .shared
            .overlay
            .with(|state| state.node.path_from(&origin, family))
            .context("no path")?;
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

impl Visitor {
    pub(super) async fn get(&self, path: &str) -> Result<Value> {
        self.send(self.http.get(format!("{}{path}", self.url))).await
    }

    pub(super) async fn post(&self, path: &str, body: impl ToString) -> Result<Value> {
        self.send(self.http.post(format!("{}{path}", self.url)).body(body.to_string())).await
    }

    /// Makes a subscription, and returns its path.
    pub(super) async fn subscribe(&self, filter: &Value) -> Result<String> {
        Ok(format!("/v1/subscriptions/{}", text(&self.post("/v1/subscriptions", filter).await?["id"])))
    }

    /// Waits until a subscription has dealt with all that a query finds for its filter, and returns its items.
    pub(super) async fn read(&self, subscription: &str, filter: &Value) -> Result<Vec<Value>> {
        let mut everything = filter.clone();
        everything["dedup"] = "off".into();
        until("the items to arrive", async || {
            let matching = items(self.post("/v1/query", &everything).await?).len() as u64;
            let counts = self.get(subscription).await?["counts"].take();
            let handled: u64 =
                counts.as_object().into_iter().flatten().filter_map(|(_, count)| count.as_u64()).sum();
            Ok((matching > 0 && handled == matching).then_some(()))
        })
        .await?;
        Ok(items(self.get(&format!("{subscription}/items?view=full")).await?))
    }

    async fn send(&self, request: RequestBuilder) -> Result<Value> {
        let response = self.token.iter().fold(request, RequestBuilder::bearer_auth).send().await?;
        let (status, answer) = (response.status(), response.json::<Value>().await?);
        ensure!(status.is_success(), "the router answered {status}: {}", text(&answer["detail"]));
        Ok(answer)
    }
}

pub(super) fn items(mut answer: Value) -> Vec<Value> {
    answer["items"].as_array_mut().map(std::mem::take).unwrap_or_default()
}

pub(super) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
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
