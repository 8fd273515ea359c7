//! `/openapi.json`, held against the router that serves it.

use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Client, Router, eventually, rss, story, text};

/// Makes requests, checks each and its answer against the description, and notes which operations it has seen.
struct Inspector {
    api: Value,
    seen: BTreeSet<String>,
    /// What stands for `{id}` and `{file}`.
    id: String,
}

impl Inspector {
    /// `request` is such as "GET /v1/items/{id}?wait=1". The body is JSON, or else text to send as it is.
    #[track_caller]
    fn call(&mut self, client: &Client, request: &str, body: Value, status: u16) -> Value {
        let (method, target) = request.split_once(' ').unwrap();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let operation = self.api["paths"][path][method.to_lowercase()].clone();
        let parameters = operation["parameters"].as_array().cloned().unwrap_or_default();
        for (name, _) in form_urlencoded::parse(query.as_bytes()) {
            assert!(parameters.iter().any(|parameter| parameter["name"] == *name), "{request} lacks {name}");
        }
        if body.is_object() {
            self.check(&operation["requestBody"]["content"]["application/json"]["schema"], &body, request);
        }
        let sent = if body.is_object() { body.to_string() } else { body.as_str().unwrap_or_default().into() };
        let target = target.replace("{id}", &self.id).replace("{file}", &self.id);
        if status < 400 {
            assert_takes(client, method, &target, &parameters);
        }
        let response = client.request(method.parse().unwrap(), &target).body(sent).send().unwrap();
        assert_eq!(response.status(), status, "{request}: {}", response.text().unwrap());
        self.seen.insert(format!("{method} {path}"));

        let described =
            &operation["responses"][if status < 400 { status.to_string() } else { "default".into() }];
        assert!(described.is_object(), "{request} is not said to give {status}");
        let Some(media_type) = response.headers().get("content-type") else {
            assert!(described["content"].is_null(), "{request} has no body");
            return Value::Null;
        };
        let media_type = media_type.to_str().unwrap().split(';').next().unwrap().to_owned();
        let schema = &described["content"][&media_type]["schema"];
        assert!(schema.is_object(), "{request} is not said to give {media_type}");
        if !media_type.ends_with("json") {
            return Value::Null;
        }
        let answer = response.json().unwrap();
        self.check(schema, &answer, request);
        answer
    }

    #[track_caller]
    fn check(&self, schema: &Value, value: &Value, request: &str) {
        let mut document = schema.clone();
        document["components"] = self.api["components"].clone();
        close(&mut document);
        let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
        compiler.add_resource("urn:schema", document).unwrap();
        let compiled = compiler.compile("urn:schema", &mut schemas).unwrap();
        if let Err(error) = schemas.validate(value, compiled) {
            panic!("{request}: {value} does not fit: {error:#}");
        }
        if schema["$ref"].is_string() {
            let mut larger = value.clone();
            larger["undescribed"] = true.into();
            assert!(schemas.validate(&larger, compiled).is_err(), "{request}: a new key would go unnoticed");
        }
    }
}

/// A handler that meets an unknown parameter lists those that it takes. They must be the described ones.
#[track_caller]
fn assert_takes(client: &Client, method: &str, target: &str, parameters: &[Value]) {
    let in_query = parameters.iter().filter(|parameter| parameter["in"] == "query");
    let described: BTreeSet<_> = in_query.map(|parameter| text(&parameter["name"])).collect();
    if !described.is_empty() {
        let request = client.request(method.parse().unwrap(), target).query(&[("undescribed", "1")]);
        let detail = Client::refused(request.send().unwrap(), 400);
        let taken = detail.split_once("this request takes ").unwrap().1.split(", ").map(String::from);
        assert_eq!(taken.collect::<BTreeSet<_>>(), described, "{method} {target}");
    }
}

/// Forbids the keys that are not described, wherever a schema stands for a whole value and not for a part of one.
fn close(schema: &mut Value) {
    let Some(object) = schema.as_object_mut() else { return };
    if object.contains_key("$ref") {
        object.insert("unevaluatedProperties".into(), false.into());
    }
    for (key, inner) in object {
        match inner {
            Value::Array(parts) => {
                let is_whole = |part: &&mut Value| key == "oneOf" || part["$ref"].is_null();
                parts.iter_mut().filter(is_whole).for_each(close);
            }
            _ => close(inner),
        }
    }
}

fn operations(api: &Value) -> impl Iterator<Item = (String, &String, &Value)> {
    api["paths"].as_object().unwrap().iter().flat_map(|(path, methods)| {
        methods
            .as_object()
            .unwrap()
            .iter()
            .map(move |(method, operation)| (method.to_uppercase(), path, operation))
    })
}

#[test]
fn every_operation_exists_and_its_real_answers_fit() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let nobody = silent.local_addr().unwrap().to_string();
    let settings = json!({
        "peers": [nobody], "sources": [{ "url": format!("http://{nobody}/feed") }],
        "callbacks": { "allow": ["127.0.0.0/8"] },
        "clients": [
            { "name": "chief", "token": "the-chiefs-token", "can": ["admin", "publish", "query", "subscribe"] },
            { "name": "paper", "token": "the-papers-token", "can": ["publish"] },
        ],
    });
    let router = Router::with("solo", &[], settings);
    let _neighbour = Router::start("other", &[&router]);
    let (chief, paper) = (router.bearing("the-chiefs-token"), router.bearing("the-papers-token"));
    eventually("the link is up", || chief.json("/v1/status")["routers"] == json!(["other", "solo"]));
    let mut it = Inspector { api: router.json("/openapi.json"), seen: BTreeSet::new(), id: "main.js".into() };
    let none = || Value::Null;
    for request in ["GET /", "GET /console/{file}", "GET /healthz", "GET /openapi.json"] {
        it.call(&router, request, none(), 200);
    }
    it.call(&router, "GET /v1/status", none(), 401);
    it.call(&paper, "GET /v1/status", none(), 200);
    it.call(&router, "GET /v1/websub/{id}?hub.mode=subscribe", none(), 404);
    it.call(&router, "POST /v1/websub/{id}", none(), 410);

    let wish =
        json!({ "text": "story", "top_k": 5, "window": "1h", "callback": format!("http://{nobody}/hook") });
    let made = it.call(&chief, "POST /v1/subscriptions", wish, 201);
    let feed = rss("Wire", &[story("1", "oil").with("<pubDate>Tue, 03 Mar 2026 09:00:00 GMT</pubDate>")]);
    let receipt = it.call(&paper, "POST /v1/publish?topic=news", feed.as_str().into(), 200);
    it.call(&paper, "POST /v1/publish?source=Copier", feed.as_str().into(), 200);
    it.id = text(&receipt["items"][0]["id"]);
    it.call(&chief, "GET /v1/items/{id}?wait=1", none(), 200);
    let found =
        it.call(&chief, "POST /v1/query", json!({ "text": "story", "view": "full", "timeout": "60s" }), 200);
    assert_eq!(found["items"][0]["also_in"].as_array().map(Vec::len), Some(1));
    it.call(&chief, "POST /v1/explain", json!({ "text": "story", "document": feed }), 200);

    it.id = text(&made["id"]);
    for request in [
        "GET /v1/subscriptions/{id}/items?wait=60&view=full",
        "GET /v1/subscriptions/{id}/events",
        "GET /v1/subscriptions/{id}/feed?limit=1",
        "GET /v1/subscriptions/{id}",
        "GET /v1/subscriptions?limit=1",
        "POST /v1/subscriptions/{id}/token",
        "GET /v1/events?topic=oil",
        "GET /v1/query?topic=oil&top_k=1&dedup=off",
        "GET /v1/status",
        "GET /v1/sources",
        "GET /v1/topics?limit=1",
        "GET /v1/descriptors?search=any",
        "GET /v1/network?descriptor=any",
        "GET /metrics",
    ] {
        it.call(&chief, request, none(), 200);
    }
    let topic = format!("{}/v1/subscriptions/{}/feed", router.url, it.id);
    let form = format!("hub.mode=subscribe&hub.topic={topic}&hub.callback=http://{nobody}/");
    it.call(&chief, "POST /v1/websub", form.into(), 202);
    it.call(&chief, "DELETE /v1/subscriptions/{id}/token", none(), 204);
    it.call(&chief, "DELETE /v1/subscriptions/{id}", none(), 204);
    it.id = text(&it.call(&chief, "POST /v1/subscriptions", json!({ "topic": "oil" }), 201)["id"]);
    let ticket = it.call(&chief, "POST /v1/subscriptions/{id}/ticket", none(), 200);
    it.call(&chief, "POST /v1/moves", json!({ "ticket": ticket["ticket"] }), 201);

    let described: BTreeSet<_> =
        operations(&it.api).map(|(method, path, _)| format!("{method} {path}")).collect();
    assert_eq!(it.seen, described, "call each operation in this test");
}

#[test]
fn every_route_is_described() {
    let router = Router::start("solo", &[]);
    let api = router.json("/openapi.json");
    for (path, methods) in api["paths"].as_object().unwrap() {
        let refusal = router.request(Method::PATCH, &path.replace(['{', '}'], "")).send().unwrap();
        let allowed = refusal.headers()["allow"].to_str().unwrap().to_lowercase();
        let allowed: BTreeSet<_> = allowed.split(',').filter(|method| *method != "head").collect();
        assert_eq!(allowed, methods.as_object().unwrap().keys().map(String::as_str).collect(), "{path}");
    }
    let names: BTreeSet<_> =
        operations(&api).map(|(.., operation)| text(&operation["operationId"])).collect();
    assert_eq!(names.len(), operations(&api).count());
    // A running router cannot be asked for its paths. This is how one could be added with no description.
    assert!(!include_str!("../../src/http/mod.rs").contains(".route("), "use routes! and #[utoipa::path]");
}
