//! What an operator can see: metrics, the overlay's map, the directory, and the console's files.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::harness::{Client, Router, chain, eventually, settle, story, text};

fn metrics(router: &Client) -> String {
    router.get("/metrics").error_for_status().unwrap().text().unwrap()
}

pub(crate) fn sample(router: &Client, series: &str) -> Option<f64> {
    metrics(router).lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

#[test]
fn metrics_follow_items_across_the_overlay_and_a_link_as_it_goes() {
    let [mut west, core, east] = chain();
    let subscription = east.subscribe(json!({ "topic": "oil" }));
    west.publish(&[story("1", "oil"), story("2", "oil"), story("3", "gas")]);
    east.expect(&subscription, ["1", "2"]);
    assert_eq!(sample(&west, "xtreenet_items_published_total"), Some(3.0));
    assert_eq!(sample(&core, r#"xtreenet_link_sent_items_total{peer="east"}"#), Some(2.0));
    assert_eq!(sample(&east, "xtreenet_arrival_age_seconds_count"), Some(2.0));
    assert!(sample(&east, "xtreenet_store_used_bytes") > Some(0.0));
    let publishing = r#"xtreenet_http_request_duration_seconds_count{method="POST",route="/v1/publish"}"#;
    assert_eq!(sample(&west, publishing), Some(1.0));
    east.get("/made-up");
    assert!(!metrics(&east).contains("made-up") && !metrics(&east).contains(&subscription));

    west.kill();
    eventually("the link shows as down", || sample(&core, r#"xtreenet_link_up{peer="west"}"#) == Some(0.0));
    assert_eq!(sample(&core, r#"xtreenet_link_sent_items_total{peer="west"}"#), None);
    eventually("east lags", || sample(&east, "xtreenet_catch_up_lag_seconds") > Some(0.0));
    west.restart();
    eventually("east is up to date", || sample(&east, "xtreenet_catch_up_lag_seconds") == Some(0.0));
}

#[test]
fn the_example_alerts_name_metrics_that_exist() {
    let [_west, _core, east] = chain();
    let (alerts, metrics) = (include_str!("../../../configs/prometheus/alerts.yml"), metrics(&east));
    let words = alerts.split(|character: char| !character.is_alphanumeric() && character != '_');
    for name in words.filter(|word| word.starts_with("xtreenet_")) {
        assert!(metrics.lines().any(|line| line.split([' ', '{']).next() == Some(name)), "{name}");
    }
}

#[test]
#[ignore = "needs promtool; .ci/run runs it"]
fn promtool_finds_no_fault_in_the_metrics() {
    let [_west, _core, east] = chain();
    let mut promtool =
        Command::new("promtool").args(["check", "metrics"]).stdin(Stdio::piped()).spawn().unwrap();
    promtool.stdin.take().unwrap().write_all(metrics(&east).as_bytes()).unwrap();
    assert!(promtool.wait().unwrap().success());
}

#[test]
fn the_map_has_both_trees_also_where_the_asking_router_is_on_neither() {
    let [west, core, east] = chain();
    let mut north = Router::start("north", &[&core]);
    let south = Router::start("south", &[&north]);
    settle(&[&west, &core, &east, &north, &south]);
    let subscription = east.subscribe(json!({ "topic": "oil" }));
    west.publish(&[story("1", "oil")]);
    east.expect(&subscription, ["1"]);
    eventually("south hears of the topic", || south.json("/v1/topics")["total"] == 1);

    let map = south.json("/v1/network?descriptor=topic:/oil");
    assert_eq!(map["descriptor"]["coordinator"], "west");
    let items_go = |router: &Value| {
        let trees = &router["report"]["trees"];
        json!([router["id"], trees["publishes"], trees["subscribes"], trees["toward_subscribers"]])
    };
    let expected = json!([
        ["core", false, false, ["east"]],
        ["east", false, true, []],
        ["north", false, false, []],
        ["south", false, false, []],
        ["west", true, false, ["core"]],
    ]);
    assert_eq!(map["routers"].as_array().unwrap().iter().map(items_go).collect::<Value>(), expected);
    assert_eq!(map["routers"][1]["report"]["trees"]["toward_publishers"], json!(["core"]));
    assert_eq!(map["routers"][1]["report"]["links"][0]["items_received"], 1);
    assert!(Client::refused(south.get("/v1/network?descriptor=topic:/gas"), 404).contains("topic:/gas"));

    north.kill();
    settle(&[&west, &core, &east]);
    let north = east.json("/v1/network")["routers"][2].take();
    assert_eq!((&north["reachable"], &north["report"]), (&json!(false), &Value::Null));
}

#[test]
fn the_directory_is_paged_in_the_order_of_the_topic_tree_and_only_for_admins() {
    let clients = json!([
        { "name": "chief", "token": "the-chiefs-token", "can": ["admin", "publish"] },
        { "name": "reader", "token": "the-readers-token", "can": ["query", "subscribe"] },
    ]);
    let router = Router::with("solo", &[], json!({ "clients": clients }));
    let chief = router.bearing("the-chiefs-token");
    chief.publish(&[story("1", "oil prices"), story("2", "oil/crude"), story("3", "gas")]);
    let names = |page: &Value| {
        page["entries"].as_array().unwrap().iter().map(|it| text(&it["name"])).collect::<Vec<_>>()
    };
    let first = chief.json("/v1/topics?search=OIL&limit=2");
    assert_eq!((names(&first), &first["total"]), (vec!["/oil".into(), "/oil/crude".into()], &json!(3)));
    let second = chief.json(&format!("/v1/topics?search=OIL&limit=2&after={}", text(&first["next"])));
    assert_eq!((names(&second), &second["next"]), (vec!["/oil prices".into()], &Value::Null));
    assert_eq!(names(&chief.json("/v1/descriptors?search=element:cat")), ["element:category"]);

    for path in ["/metrics", "/v1/network", "/v1/descriptors", "/v1/topics"] {
        Client::refused(router.get(path), 401);
        Client::refused(router.bearing("the-readers-token").get(path), 403);
    }
}

#[test]
fn every_file_of_the_console_is_served_under_its_policy() {
    let router = Router::start("solo", &[]);
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/console")).unwrap() {
        let path = match file.unwrap().file_name().to_str().unwrap() {
            "index.html" => "/".to_owned(),
            "eslint.config.js" => continue,
            name if [".js", ".css", ".svg"].iter().any(|ending| name.ends_with(ending)) => {
                format!("/console/{name}")
            }
            _ => continue,
        };
        let response = router.get(&path).error_for_status().unwrap();
        assert!(
            response.headers()["content-security-policy"].to_str().unwrap().starts_with("default-src 'none'")
        );
    }
    Client::refused(router.get("/console/package.json"), 404);
}

#[test]
fn a_topic_counts_the_items_of_every_origin_and_of_all_below_it_but_no_protected_one() {
    let west = Router::with("west", &[], json!({ "protect": [{ "xpath": "//secret", "roles": ["spy"] }] }));
    let east = Router::start("east", &[&west]);
    west.publish(&[story("1", "oil").with("<secret/>"), story("2", "oil"), story("3", "oil/crude")]);
    east.publish(&[story("4", "oil/crude")]);
    let counts = || {
        east.json("/v1/topics")["entries"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["items"].clone())
            .collect::<Value>()
    };
    eventually("both origins have counted", || counts() == json!([3, 2]));
}
