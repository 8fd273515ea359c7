//! Subscriptions that move to another router.

use serde_json::{Value, json};

use crate::harness::{Client, Router, chain, eventually, guids, rss, settle, story, text};

fn ticket(old: &Client, subscription: &str) -> Value {
    Client::ok(old.post(&format!("{subscription}/ticket"), ""))["ticket"].clone()
}

/// Returns the subscription's new path and cursor.
fn arrive(new: &Client, request: Value) -> (String, String) {
    let moved = Client::ok(new.post("/v1/moves", request));
    (format!("/v1/subscriptions/{}", text(&moved["id"])), text(&moved["next"]))
}

#[test]
fn a_reader_goes_on_elsewhere_with_no_gap_or_repeat() {
    let [west, core, mut east] = chain();
    let old = west.subscribe(json!({ "topic": "news" }));
    // More than one page of a move.
    let long = "word ".repeat(20_000);
    west.publish(&Vec::from_iter((0..30).map(|n| story(n, "news").saying(&format!("Story {n}"), &long))));
    west.await_items(&old, 30);
    let (after, ticket) = (west.json(&format!("{old}/items?limit=10"))["next"].clone(), ticket(&west, &old));

    let (new, next) = std::thread::scope(|scope| {
        scope.spawn(|| (30..50).for_each(|n| drop(west.publish(&[story(n, "news")]))));
        arrive(&east, json!({ "ticket": ticket, "after": after }))
    });
    east.restart();
    east.expect_unordered(&new, 0..50);
    let unread = east.json(&format!("{new}/items?after={next}&limit=1"));
    assert_eq!(guids(unread["items"].as_array().unwrap()), ["10"]);
    Client::refused(west.get(&old), 404);
    settle(&[&west, &core, &east]);
    assert!(Client::refused(east.post("/v1/moves", json!({ "ticket": ticket })), 400).contains("used"));
}

#[test]
fn the_memory_for_duplicates_and_top_k_comes_along() {
    let [west, _core, east] = chain();
    let old = west.subscribe(json!({ "topic": "news", "score": "number(//rank)", "top_k": 1 }));
    let ranked = |guid, rank| story(guid, "news").with(format!("<rank>{rank}</rank>"));
    west.publish(&[ranked("good", 5), ranked("poor", 1)]);
    eventually("one is outranked", || west.json(&old)["counts"]["outranked"] == 1);
    let (new, _) = arrive(&east, json!({ "ticket": ticket(&west, &old) }));

    let copy = ranked("copy", 8).saying("Story good", "The text of story good.");
    west.publish_xml(&rss("Another wire", &[copy, ranked("fair", 4), ranked("best", 9)]));
    east.expect(&new, ["good", "best"]);
    let counts = &east.json(&new)["counts"];
    assert_eq!([&counts["duplicates"], &counts["outranked"]], [1, 2]);
}

#[test]
fn only_its_owner_moves_it_and_sees_only_what_the_new_router_allows() {
    let clients = |roles: &[&str]| {
        json!([
            { "name": "lab", "token": "lab-secret", "can": ["publish", "subscribe"] },
            { "name": "nurse", "token": "nurse-secret", "can": ["subscribe"], "roles": roles },
        ])
    };
    let protect = json!([{ "xpath": "//problems", "roles": ["ward"] }]);
    let west = Router::with("west", &[], json!({ "clients": clients(&["ward"]), "protect": protect }));
    let east = Router::with("east", &[&west], json!({ "clients": clients(&[]) }));
    let [lab, nurse] = ["lab-secret", "nurse-secret"].map(|token| west.bearing(token));
    let old = nurse.subscribe(json!({ "text": "visit OR narcolepsy" }));
    for title in ["Letter", "Visit"] {
        lab.publish_xml(&format!("<record><title>{title}</title><problems>narcolepsy</problems></record>"));
    }
    nurse.await_items(&old, 2);
    let arriving = east.bearing("nurse-secret");
    eventually("the link is up", || arriving.json("/v1/status")["routers"] == json!(["east", "west"]));

    Client::refused(lab.post(&format!("{old}/ticket"), ""), 404);
    let request = json!({ "ticket": ticket(&nurse, &old) });
    Client::refused(east.post("/v1/moves", &request), 401);
    Client::refused(east.bearing("lab-secret").post("/v1/moves", &request), 400);
    let id = old.rsplit('/').next().unwrap();
    for (made_up, status) in
        [(format!("west:{id}:{id}"), 400), ("west".into(), 400), ("north:a:b".into(), 503)]
    {
        Client::refused(arriving.post("/v1/moves", json!({ "ticket": made_up })), status);
    }

    let (new, _) = arrive(&arriving, request);
    let seen = Value::from(arriving.items(&new)).to_string();
    assert!(seen.contains("Visit") && !seen.contains("Letter") && !seen.contains("narcolepsy"), "{seen}");
    assert_eq!(arriving.json(&new)["counts"]["delivered"], 1);
}
