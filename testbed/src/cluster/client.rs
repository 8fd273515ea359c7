//! A client of one router's HTTP API. It keeps its connection open.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::{Value, json};
use ureq::http::Response;
use ureq::{Agent, Body};

use super::{Events, TIMEOUT, until};

/// No item has this word.
const ABSENT_WORD: &str = "zzabsent";

#[derive(Clone)]
pub(crate) struct Client {
    url: String,
    agent: Agent,
}

impl Client {
    pub(super) fn new(url: String) -> Self {
        let config =
            Agent::config_builder().proxy(None).http_status_as_error(false).timeout_global(Some(TIMEOUT));
        Self { url, agent: config.build().into() }
    }

    /// The JSON of an answer. Any but a success is an error.
    pub(crate) fn post(&self, path: &str, body: &str) -> Result<Value> {
        Ok(serde_json::from_str(&self.send(path, "application/json", body)?)?)
    }

    pub(crate) fn get(&self, path: &str) -> Result<Value> {
        let response = self.agent.get(format!("{}{path}", self.url)).call();
        Ok(serde_json::from_str(&text(response).with_context(|| format!("GET {path}"))?)?)
    }

    /// Publishes `<item>` elements as one RSS feed, and gives the receipt's text.
    pub(crate) fn publish(&self, items: impl Iterator<Item = String>) -> Result<String> {
        let items: String = items.collect();
        let feed = format!("<rss><channel><title>Wire</title>{items}</channel></rss>");
        self.send("/v1/publish", "application/rss+xml", &feed)
    }

    /// Returns the subscription's ID.
    pub(crate) fn subscribe(&self, filter: &Value) -> Result<String> {
        Ok(CreatedSubscription::deserialize(self.post("/v1/subscriptions", &filter.to_string())?)?.id)
    }

    /// Makes a subscription for each line. [`ids`] reads the answer.
    pub(crate) fn subscribe_all(&self, lines: &str) -> Result<String> {
        self.send("/v1/subscriptions", "application/x-ndjson", lines)
    }

    /// How many items a subscription has got.
    pub(crate) fn delivered(&self, id: &str) -> Result<usize> {
        Ok(usize::deserialize(&self.get(&format!("/v1/subscriptions/{id}"))?["counts"]["delivered"])?)
    }

    /// One of the status's counters.
    pub(crate) fn counter(&self, name: &str) -> Result<usize> {
        Ok(usize::deserialize(&self.get("/v1/status")?["counters"][name])?)
    }

    pub(crate) fn events(&self, id: &str) -> Result<Events> {
        Events::open(self.url.trim_start_matches("http://"), &format!("/v1/subscriptions/{id}/events"))
    }

    /// A stream that gets no item. While it is open, the router has a client that waits.
    pub(crate) fn idle_stream(&self) -> Result<Events> {
        self.events(&self.subscribe(&json!({ "text": ABSENT_WORD }))?)
    }

    /// Polls with a query for a word that no item has. That completes within its short timeout only when next to no
    /// items are left to index.
    pub(crate) fn wait_until_indexed(&self) -> Result<()> {
        let probe = json!({ "text": ABSENT_WORD, "timeout": "100ms" }).to_string();
        until("the index has caught up", Duration::from_millis(200), || {
            Ok(self.post("/v1/query", &probe)?["complete"] == true)
        })
    }

    /// The results of a query, which every router must have answered.
    pub(crate) fn query(&self, query: &Value) -> Result<Vec<Value>> {
        let mut answer = self.post("/v1/query", &query.to_string())?;
        ensure!(answer["complete"] == true, "{query} was not answered by {}", answer["missing"]);
        Ok(serde_json::from_value(answer["items"].take())?)
    }

    fn send(&self, path: &str, content_type: &str, body: &str) -> Result<String> {
        let response = self.agent.post(format!("{}{path}", self.url)).content_type(content_type).send(body);
        text(response).with_context(|| format!("POST {path}"))
    }
}

#[derive(Deserialize)]
struct CreatedSubscription {
    id: String,
}

/// The subscription IDs in the answer to [`Client::subscribe_all`].
pub(crate) fn ids(lines: &str) -> Result<Vec<String>> {
    lines.lines().map(|line| Ok(serde_json::from_str::<CreatedSubscription>(line)?.id)).collect()
}

fn text(response: Result<Response<Body>, ureq::Error>) -> Result<String> {
    let mut response = response?;
    let body = std::io::read_to_string(response.body_mut().as_reader())?;
    ensure!(response.status().is_success(), "{}: {body}", response.status());
    Ok(body)
}
