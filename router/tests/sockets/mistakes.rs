//! A mistake gets its cause and place, and changes nothing.

use std::net::TcpListener;

use serde_json::json;

use crate::harness::{Client, Router, one_line_failure, story, text};

#[test]
fn a_bad_subscription_is_told_what_is_wrong() {
    let router = Router::start("solo", &[]);
    let cases = [
        ("{}", "topic"),
        ("[]", "JSON object"),
        (r#"{"topik": "oil"}"#, "topik"),
        (r#"{"topic": 7}"#, "topic: invalid type"),
        (r#"{"xpath": "//item[title="}"#, "xpath"),
        (r#"{"text": "(oil"}"#, "text"),
        (r#"{"topic": "oil", "dedup": "maybe"}"#, "dedup: unknown variant"),
        (r#"{"topic": "oil", "top_k": 3}"#, "score or text"),
        (r#"{"text": "oil", "top_k": 0}"#, "top_k must be"),
        (r#"{"topic": "oil", "score": "1 +"}"#, "score"),
        (r#"{"topic": "oil", "window": "1h"}"#, "without top_k"),
        (r#"{"text": "oil", "top_k": 1, "window": "1000000w 7000000d"}"#, "too long"),
        (r#"{"topic": "oil", "since": "Tuesday"}"#, "since"),
        ("{\"topic\": \"a\"}\n{\"topic\": \"b\"}", "application/x-ndjson"),
    ];
    for (body, cause) in cases {
        let detail = Client::refused(router.post("/v1/subscriptions", body), 400);
        assert!(detail.contains(cause), "{body}: {detail}");
    }
    assert_eq!(router.json("/v1/status")["subscriptions"], 0);
}

#[test]
fn a_bad_document_or_request_is_told_what_is_wrong() {
    let router = Router::start("solo", &[]);
    let [subscription, other] = ["oil", "gas"].map(|topic| router.subscribe(json!({ "topic": topic })));
    let foreign = text(&router.json(&format!("{other}/items"))["next"]);
    let cases = [
        (router.post("/v1/publish", "<order>\n<part></order>"), 400, "line 2"),
        (router.post("/v1/publish", "{\"title\": \"Oil\"}"), 400, "JSON"),
        (router.post("/v1/publish?topik=oil", "<a/>"), 400, "topik"),
        (router.get(&format!("{subscription}/items?after=42")), 400, "cursor"),
        (router.get(&format!("{subscription}/events?after={foreign}")), 400, "cursor"),
        (router.get(&format!("{subscription}/items?limit=many")), 400, "limit"),
        (router.get(&format!("{subscription}/items?wait=NaN")), 400, "wait"),
        (router.get("/v1/subscriptions/%ff"), 404, "ID"),
        (router.get("/v1/subscriptions/0123"), 404, "no such subscription"),
        (router.get("/v1/publish"), 405, "GET"),
        (router.get("/v2/status"), 404, "/v2/status"),
    ];
    for (response, status, cause) in cases {
        let detail = Client::refused(response, status);
        assert!(detail.contains(cause), "{detail}");
    }
    assert_eq!(router.count("items_published"), 0);
}

#[test]
fn a_reload_names_the_changes_that_wait_for_a_restart() {
    let mut router = Router::start("solo", &[]);
    router.reload(json!({ "retention": { "max_age": "1d" } }));
    assert!(!router.log().contains("restart"));
    router.reload(json!({ "role": "interior", "max_links": 3 }));
    assert!(router.log().contains(r#"only a restart applies them keys="role, max_links""#));
}

#[test]
fn an_interior_router_sends_clients_to_an_edge() {
    let core = Router::with("core", &[], json!({ "role": "interior" }));
    assert!(Client::refused(core.post("/v1/publish", "<a/>"), 404).contains("interior"));
    assert_eq!(core.json("/healthz")["status"], "ok");
}

#[test]
fn a_router_that_cannot_start_says_why_in_one_line() {
    let running = Router::start("running", &[]);
    let busy = TcpListener::bind("127.0.0.1:0").unwrap();
    let cases = [
        (json!({ "http": busy.local_addr().unwrap() }), "choose another address with --http"),
        (json!({ "listen": "7381" }), "HOST:PORT"),
        (json!({ "peers": ["http://west/"] }), "HOST:PORT"),
        (json!({ "data": running.path("data") }), "in use by another router"),
        (json!({ "retension": {} }), "unknown field `retension`"),
        (json!({ "retention": { "max_age": "a while" } }), "not a length of time"),
        (json!({ "id": "two words" }), "not a router ID"),
        (json!({ "protect": [{ "xpath": "//[", "roles": ["doctor"] }] }), "protect"),
        (json!({ "clients": [{ "name": "lab", "can": ["publish"] }] }), "exactly one of token"),
        (json!({ "http": "0.0.0.0:0" }), "--insecure"),
        (json!({ "listen": "0.0.0.0:0" }), "tls.overlay"),
    ];
    for (settings, cause) in cases {
        let said = one_line_failure(&mut Router::prepare("solo", &[], settings).command());
        assert!(said.contains(cause), "{said}");
    }
    assert_eq!(running.publish(&[story(1, "oil")])["accepted"], 1);
}
