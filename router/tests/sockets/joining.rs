//! Routers that choose their own links.

use serde_json::{Value, json};

use crate::harness::{Router, eventually, free_port, one_line_failure, settle, story, text};

fn join(name: &str, seed: &Router, max_links: usize) -> Router {
    Router::with(name, &[], json!({ "join": [seed.listen], "max_links": max_links }))
}

fn links(router: &Router) -> Vec<Value> {
    let links = router.json("/v1/status")["links"].as_array().unwrap().clone();
    links.into_iter().filter(|link| link["up"] == true).collect()
}

fn neighbours(router: &Router) -> Vec<String> {
    let mut names: Vec<String> = links(router).iter().map(|link| text(&link["peer"])).collect();
    names.sort();
    names
}

#[test]
fn a_full_seed_passes_newcomers_on_and_each_gets_a_spare_link() {
    let seed = Router::with("seed", &[], json!({ "max_links": 2 }));
    let others = ["a", "b", "c", "d"].map(|name| join(name, &seed, 2));
    let all: Vec<&Router> = others.iter().chain([&seed]).collect();
    settle(&all);
    eventually("the links form a ring", || all.iter().all(|router| links(router).len() == 2));
    assert!(links(&seed).iter().all(|link| link["chosen"] == true));
    eventually("the console's map shows the ring", || {
        let map = seed.json("/v1/network")["routers"].as_array().unwrap().clone();
        let shows = |it: &Router| {
            map.iter().any(|on| on["id"] == *it.name && on["neighbours"] == json!(neighbours(it)))
        };
        all.iter().all(|router| shows(router))
    });
}

#[test]
fn a_router_that_restarts_on_a_new_address_finds_the_others_without_the_seed() {
    let mut seed = Router::start("seed", &[]);
    let [mut a, b] = ["a", "b"].map(|name| join(name, &seed, 3));
    settle(&[&seed, &a, &b]);
    let subscription = b.subscribe(json!({ "topic": "news" }));
    seed.kill();
    settle(&[&a, &b]);
    a.await_log("addresses=2");

    a.configure(json!({ "listen": format!("127.0.0.1:{}", free_port()) }));
    a.restart();
    a.publish(&[story("one", "news")]);
    settle(&[&a, &b]);
    b.expect(&subscription, ["one"]);
}

#[test]
fn a_router_that_leaves_hands_over_its_items_and_is_not_missing_from_queries() {
    let mut seed = Router::start("seed", &[]);
    let [a, b] = ["a", "b"].map(|name| join(name, &seed, 3));
    settle(&[&seed, &a, &b]);
    let subscription = b.subscribe(json!({ "topic": "news" }));

    // Nobody reads its links, so the first item of the topic cannot have left when it is told to stop.
    [&a, &b].iter().for_each(|router| router.signal("STOP"));
    seed.publish(&[story("last", "news")]);
    seed.signal("TERM");
    [&a, &b].iter().for_each(|router| router.signal("CONT"));
    assert!(seed.exit_status().success());
    settle(&[&a, &b]);
    b.expect(&subscription, ["last"]);
    let answer = b.query(json!({ "topic": "news" }));
    assert_eq!([&answer["complete"], &answer["missing"]], [&json!(true), &json!([])]);
}

#[test]
fn configured_links_are_never_dropped_for_a_newcomer() {
    let hub = Router::with("hub", &[], json!({ "max_links": 2 }));
    let [a, b, c] = ["a", "b", "c"].map(|name| Router::start(name, &[&hub]));
    settle(&[&hub, &a, &b, &c]);
    let newcomer = join("new", &hub, 2);
    settle(&[&hub, &a, &b, &c, &newcomer]);
    assert_eq!(neighbours(&hub), ["a", "b", "c"]);
    assert!(!hub.log().contains("link down"));
}

#[test]
fn a_seed_beyond_loopback_needs_tls_as_a_peer_does() {
    // The unspecified address is not loopback, and a connection to it would still lead to this seed.
    let seed = Router::start("seed", &[]);
    let router = Router::with("a", &[], json!({ "join": [seed.listen.replace("127.0.0.1", "0.0.0.0")] }));
    router.await_log("it is not on loopback, so it needs tls.overlay");
    assert!(links(&seed).is_empty());
}

#[test]
fn bad_settings_are_named() {
    for (settings, complaint) in [
        (json!({ "join": ["seed"] }), "--join \"seed\" is not an address"),
        (json!({ "advertise": "http://a:1" }), "--advertise \"http://a:1\" is not an address"),
        (json!({ "max_links": 1 }), "give a number from 2 to 100"),
        (json!({ "reorganise": { "threshold": 20 } }), "reorganise.threshold is a share"),
    ] {
        let said = one_line_failure(&mut Router::prepare("a", &[], settings).command());
        assert!(said.contains(complaint), "{said}");
    }
}
