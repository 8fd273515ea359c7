//! A client of one router's HTTP API. It keeps its connection open.

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use ureq::http::Response;
use ureq::{Agent, Body};

use super::PATIENCE;

#[derive(Clone)]
pub(crate) struct Client {
    url: String,
    agent: Agent,
}

impl Client {
    pub(super) fn new(url: String) -> Self {
        let config =
            Agent::config_builder().proxy(None).http_status_as_error(false).timeout_global(Some(PATIENCE));
        Self { url, agent: config.build().into() }
    }

    /// The JSON of an answer. Any but a success is an error.
    pub(crate) fn post(&self, path: &str, body: &str) -> Result<Value> {
        let response = self.agent.post(format!("{}{path}", self.url)).send(body);
        json(response).with_context(|| format!("POST {path}"))
    }

    pub(crate) fn get(&self, path: &str) -> Result<Value> {
        json(self.agent.get(format!("{}{path}", self.url)).call()).with_context(|| format!("GET {path}"))
    }

    /// Publishes `<item>` elements as one RSS feed.
    pub(crate) fn publish(&self, items: impl Iterator<Item = String>) -> Result<Value> {
        let items: String = items.collect();
        self.post("/v1/publish", &format!("<rss><channel><title>Wire</title>{items}</channel></rss>"))
    }

    /// The results of a query, which every router must have answered.
    pub(crate) fn query(&self, query: &Value) -> Result<Vec<Value>> {
        let mut answer = self.post("/v1/query", &query.to_string())?;
        ensure!(answer["complete"] == true, "{query} was not answered by {}", answer["missing"]);
        Ok(serde_json::from_value(answer["items"].take())?)
    }
}

fn json(response: Result<Response<Body>, ureq::Error>) -> Result<Value> {
    let mut response = response?;
    let body = std::io::read_to_string(response.body_mut().as_reader())?;
    ensure!(response.status().is_success(), "{}: {body}", response.status());
    Ok(serde_json::from_str(&body)?)
}
