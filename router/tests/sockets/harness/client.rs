//! A client of one router.

use std::io::{BufRead, BufReader};

use reqwest::Method;
use reqwest::blocking::{RequestBuilder, Response};
use serde_json::Value;

use super::{PATIENCE, Story, eventually, rss};

#[derive(Clone)]
pub(crate) struct Client {
    pub url: String,
    pub http: reqwest::blocking::Client,
    token: Option<String>,
}

/// An open stream of Server-Sent Events.
pub(crate) struct Events(BufReader<Response>);

#[derive(Debug, Default)]
pub(crate) struct Event {
    /// Empty for an item.
    pub name: String,
    pub id: String,
    pub data: Value,
}

impl Client {
    pub(super) fn new(url: String) -> Self {
        Self { url, http: Self::builder().build().unwrap(), token: None }
    }

    /// Keeps no connections, since routers are killed under it.
    pub(crate) fn builder() -> reqwest::blocking::ClientBuilder {
        reqwest::blocking::Client::builder()
            .no_proxy()
            .tls_built_in_root_certs(false)
            .pool_max_idle_per_host(0)
            .timeout(PATIENCE)
    }

    pub(crate) fn bearing(&self, token: &str) -> Self {
        Self { token: Some(token.to_owned()), ..self.clone() }
    }

    pub(crate) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.token
            .iter()
            .fold(self.http.request(method, format!("{}{path}", self.url)), RequestBuilder::bearer_auth)
    }

    pub(crate) fn get(&self, path: &str) -> Response {
        self.request(Method::GET, path).send().unwrap()
    }

    pub(crate) fn post(&self, path: &str, body: impl ToString) -> Response {
        self.request(Method::POST, path).body(body.to_string()).send().unwrap()
    }

    pub(crate) fn delete(&self, path: &str) -> Response {
        self.request(Method::DELETE, path).send().unwrap()
    }

    /// The JSON of an answer that must be a success.
    #[track_caller]
    pub(crate) fn ok(response: Response) -> Value {
        let (status, body) = (response.status(), response.text().unwrap());
        assert!(status.is_success(), "{status}: {body}");
        serde_json::from_str(&body).unwrap()
    }

    /// The detail of an answer that must be a problem with this status.
    #[track_caller]
    pub(crate) fn refused(response: Response, status: u16) -> String {
        let (actual, headers, body) =
            (response.status(), response.headers().clone(), response.text().unwrap());
        assert_eq!(actual, status, "{body}");
        assert_eq!(headers["content-type"], "application/problem+json");
        text(&serde_json::from_str::<Value>(&body).unwrap()["detail"])
    }

    #[track_caller]
    pub(crate) fn json(&self, path: &str) -> Value {
        Self::ok(self.get(path))
    }

    #[track_caller]
    pub(crate) fn publish(&self, stories: &[Story]) -> Value {
        self.publish_xml(&rss("Wire", stories))
    }

    #[track_caller]
    pub(crate) fn publish_xml(&self, document: &str) -> Value {
        Self::ok(self.post("/v1/publish", document))
    }

    /// Returns the subscription's path.
    #[track_caller]
    pub(crate) fn subscribe(&self, filter: Value) -> String {
        format!("/v1/subscriptions/{}", text(&Self::ok(self.post("/v1/subscriptions", filter))["id"]))
    }

    #[track_caller]
    pub(crate) fn query(&self, query: Value) -> Value {
        Self::ok(self.post("/v1/query", query))
    }

    /// Asks until announcements have spread so far that a complete answer has this many items, and returns it.
    #[track_caller]
    pub(crate) fn await_found(&self, query: Value, count: usize) -> Value {
        let mut answer = Value::Null;
        eventually(&format!("{query} finds {count} items"), || {
            answer = self.query(query.clone());
            answer["complete"] == true && answer["items"].as_array().unwrap().len() == count
        });
        answer
    }

    /// Every page of a query's results.
    #[track_caller]
    pub(crate) fn pages(&self, mut query: Value) -> Vec<Value> {
        let mut pages = Vec::new();
        loop {
            let page = self.query(query.clone());
            query["after"] = page["next"].clone();
            pages.push(page);
            if query["after"].is_null() {
                return pages;
            }
        }
    }

    /// All that a subscription holds, whole.
    #[track_caller]
    pub(crate) fn items(&self, subscription: &str) -> Vec<Value> {
        let (mut items, mut after) = (Vec::new(), String::new());
        loop {
            let page = self.json(&format!("{subscription}/items?limit=1000&view=full&after={after}"));
            match page["items"].as_array().unwrap() {
                more if more.is_empty() => return items,
                more => items.extend_from_slice(more),
            }
            after = text(&page["next"]);
        }
    }

    /// Waits until a subscription has this many items, and returns all that it has.
    #[track_caller]
    pub(crate) fn await_items(&self, subscription: &str, count: usize) -> Vec<Value> {
        let delivered = || self.json(subscription)["counts"]["delivered"].as_u64().unwrap();
        eventually(&format!("{count} items arrive"), || delivered() >= count as u64);
        self.items(subscription)
    }

    /// A subscription comes to have exactly the items with these guids, in this order.
    #[track_caller]
    pub(crate) fn expect<T: ToString>(&self, subscription: &str, expected: impl IntoIterator<Item = T>) {
        let expected: Vec<String> = expected.into_iter().map(|guid| guid.to_string()).collect();
        assert_eq!(guids(&self.await_items(subscription, expected.len())), expected);
    }

    /// As [`Self::expect`], in any order.
    #[track_caller]
    pub(crate) fn expect_unordered<T: ToString>(
        &self,
        subscription: &str,
        expected: impl IntoIterator<Item = T>,
    ) {
        let mut expected: Vec<String> = expected.into_iter().map(|guid| guid.to_string()).collect();
        let mut actual = guids(&self.await_items(subscription, expected.len()));
        expected.sort();
        actual.sort();
        assert_eq!(actual, expected);
    }

    #[track_caller]
    pub(crate) fn events(&self, path: &str, last_event: Option<&str>) -> Events {
        let request = self.request(Method::GET, path);
        let response = last_event
            .iter()
            .fold(request, |request, id| request.header("last-event-id", *id))
            .send()
            .unwrap();
        assert_eq!(response.headers()["content-type"], "text/event-stream", "{}", response.status());
        Events(BufReader::new(response))
    }

    #[track_caller]
    pub(crate) fn count(&self, counter: &str) -> u64 {
        self.json("/v1/status")["counters"][counter].as_u64().unwrap()
    }

    #[track_caller]
    pub(crate) fn await_caught_up(&self) {
        eventually("the edge has caught up", || self.json("/v1/status")["catching_up"] == 0);
    }
}

impl Events {
    /// Only the events that are items.
    pub(crate) fn items(&mut self) -> impl Iterator<Item = Event> {
        self.filter(|event| event.name.is_empty())
    }
}

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        let mut event = Event::default();
        for line in (&mut self.0).lines() {
            match line.unwrap().split_once(": ") {
                Some(("event", name)) => event.name = name.to_owned(),
                Some(("id", id)) => event.id = id.to_owned(),
                Some(("data", data)) => event.data = serde_json::from_str(data).unwrap(),
                None if !event.data.is_null() => return Some(event),
                _ => {}
            }
        }
        None
    }
}

#[track_caller]
pub(crate) fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text")).to_owned()
}

pub(crate) fn guids(items: &[Value]) -> Vec<String> {
    items.iter().map(|item| text(&item["guid"])).collect()
}

/// The guids in a query's answer.
pub(crate) fn found(answer: &Value) -> Vec<String> {
    guids(answer["items"].as_array().unwrap())
}
