//! Past a limit comes a refusal that names it, and the router goes on.

use std::io::{Read, Write};
use std::net::TcpStream;

use flate2::Compression;
use flate2::write::GzEncoder;
use reqwest::Method;
use serde_json::json;

use crate::harness::{Client, PATIENCE, Router, eventually, rss, story, text};

/// Sends the start of a request, and returns all that comes back until the router closes the connection.
fn stall(router: &Router, start: &str) -> String {
    let mut connection = TcpStream::connect(router.url.trim_start_matches("http://")).unwrap();
    connection.set_read_timeout(Some(PATIENCE)).unwrap();
    connection.write_all(start.as_bytes()).unwrap();
    let mut answer = String::new();
    connection.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn a_body_is_limited_as_sent_and_unpacked() {
    let router = Router::with("solo", &[], json!({ "limits": { "body": "100KB" } }));
    let document = |size| format!("<a>{}</a>", "x".repeat(size));
    let gzipped = |document: String| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(document.as_bytes()).unwrap();
        let request = router.request(Method::POST, "/v1/publish").header("content-encoding", "gzip");
        request.body(encoder.finish().unwrap()).send().unwrap()
    };
    assert!(Client::refused(router.post("/v1/publish", document(200_000)), 413).contains("limits.body"));
    assert!(Client::refused(gzipped(document(200_000)), 413).contains("limits.body"));
    assert_eq!(Client::ok(gzipped(document(50_000)))["accepted"], 1);
}

#[test]
fn a_client_that_stalls_is_cut_off() {
    let mut router = Router::start("solo", &[]);
    router.reload(json!({ "limits": { "header_time": "300ms" } }));
    assert!(!stall(&router, "GET /healthz HTTP/1.1\r\nHost: local").contains("200"));
    router.reload(json!({ "limits": { "body_time": "300ms" } }));
    let answer =
        stall(&router, "POST /v1/publish HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\n<a>");
    assert!(answer.starts_with("HTTP/1.1 408") && answer.contains("limits.body_time"), "{answer}");
}

#[test]
fn connections_and_requests_are_limited() {
    let mut router = Router::with("solo", &[], json!({ "limits": { "connections": 2 } }));
    let streams = [(); 2].map(|()| router.events("/v1/events?topic=oil", None));
    assert!(Client::refused(router.get("/healthz"), 503).contains("limits.connections"));
    drop(streams);
    eventually("there is room again", || router.get("/healthz").status() == 200);

    router.reload(json!({ "limits": { "requests_per_second": 1 } }));
    let refusal =
        (0..100).map(|_| router.get("/v1/status")).find(|response| response.status() != 200).unwrap();
    assert_eq!(refusal.headers()["retry-after"], "1");
    assert!(Client::refused(refusal, 429).contains("limits.requests_per_second"));
}

#[test]
fn a_clients_subscriptions_and_descriptors_are_limited() {
    let router = Router::with("solo", &[], json!({ "limits": { "subscriptions": 2, "descriptors": 100 } }));
    let refused = |filter| Client::refused(router.post("/v1/subscriptions", filter), 403);
    assert!(refused(json!({ "topic": "/*/oil" })).contains("limits.descriptors"));
    let [first, _] = ["oil", "gas"].map(|topic| router.subscribe(json!({ "topic": topic })));
    assert!(refused(json!({ "topic": "coal" })).contains("limits.subscriptions"));
    router.delete(&first);
    router.subscribe(json!({ "topic": "coal" }));
}

#[test]
fn a_costly_filter_is_told_so_and_the_others_are_served() {
    let router = Router::start("solo", &[]);
    let costly = router.subscribe(json!({ "xpath": "//*[count(//*[count(//*[count(//*) < 0]) > 0]) > 0]" }));
    let plain = router.subscribe(json!({ "topic": "lists" }));
    router.publish(&[story("long", "lists").with("<row/>".repeat(1000))]);
    router.expect(&plain, ["long"]);
    assert_eq!(router.json(&costly)["counts"]["over_budget"], 1);
    assert!(text(&router.json(&format!("{costly}/items"))["warnings"][0]).contains("work budget"));
}

#[test]
fn an_item_with_more_topics_than_can_be_announced_still_arrives() {
    let west = Router::start("west", &[]);
    let east = Router::start("east", &[&west]);
    let long = format!("long/{}", "x".repeat(600));
    let subscriptions =
        ["many/t4999", "/*/t4998", &long].map(|topic| east.subscribe(json!({ "topic": topic })));
    let mut crowded = story("crowded", &long);
    crowded.topics.extend((0..5000).map(|n| format!("many/t{n}")));
    west.publish(&[crowded]);
    subscriptions.iter().for_each(|subscription| east.expect(subscription, ["crowded"]));
    assert_eq!(east.query(json!({ "topic": "/*/t4997" }))["items"][0]["guid"], "crowded");
}

#[test]
fn a_huge_envelope_is_not_sent_again_for_each_of_its_items() {
    let west = Router::start("west", &[]);
    let east = Router::start("east", &[&west]);
    let subscription = east.subscribe(json!({ "topic": "oil", "dedup": "off" }));
    let feed = rss("Wire", &(0..50).map(|n| story(n, "oil")).collect::<Vec<_>>());
    west.publish_xml(&feed.replace("<channel>", &format!("<channel><!--{}-->", "x".repeat(1_500_000))));
    eventually("all arrive", || east.json(&subscription)["counts"]["delivered"] == 50);
    assert!(east.count("documents_parsed") <= 2);
}

#[test]
fn an_envelope_shortens_a_page_only_where_each_item_needs_it() {
    let router = Router::with("solo", &[], json!({ "protect": [{ "xpath": "//secret", "roles": ["spy"] }] }));
    let page_sizes = |subscription: &str, view| {
        let (mut sizes, mut after) = (Vec::new(), String::new());
        while sizes.last() != Some(&0) {
            let page = router.json(&format!("{subscription}/items?view={view}&after={after}"));
            sizes.push(page["items"].as_array().unwrap().len());
            after = text(&page["next"]);
        }
        sizes
    };
    let publish = |topic, extra| {
        let subscription = router.subscribe(json!({ "topic": topic, "dedup": "off" }));
        let feed = rss(topic, &(0..20).map(|n| story(n, topic).with(extra)).collect::<Vec<_>>());
        router.publish_xml(&feed.replace("<channel>", &format!("<channel><!--{}-->", "x".repeat(1 << 20))));
        eventually("all arrive", || router.json(&subscription)["counts"]["delivered"] == 20);
        subscription
    };
    let (open, protected) = (publish("oil", ""), publish("gas", "<secret/>"));
    assert_eq!(page_sizes(&open, "snippet"), [20, 0]);
    assert_eq!(page_sizes(&open, "full"), [16, 4, 0]);
    assert_eq!(page_sizes(&protected, "snippet"), [16, 4, 0]);
}
