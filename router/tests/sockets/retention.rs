//! What retention takes is given back to the disk, and reported to those who missed it.

use std::time::Duration;

use serde_json::json;

use crate::harness::{Client, Router, eventually, guids, story, text};

#[test]
fn a_cursor_that_retention_has_passed_gets_a_gap_in_pages_and_streams() {
    let mut router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "oil" }));
    router.publish(&[story("read", "oil"), story("unread", "oil")]);
    router.expect(&subscription, ["read", "unread"]);
    let [early, late] =
        [1, 2].map(|limit| text(&router.json(&format!("{subscription}/items?limit={limit}"))["next"]));

    router.reload(json!({ "retention": { "max_age": "200ms" } }));
    eventually("the items are gone", || router.items(&subscription).is_empty());
    router.reload(json!({ "retention": {} }));
    assert_eq!(router.publish(&[story("read", "oil"), story("new", "oil")])["duplicates"], 1);
    router.await_items(&subscription, 3);

    let page = router.json(&format!("{subscription}/items?after={early}"));
    assert_eq!(guids(page["items"].as_array().unwrap()), ["new"]);
    assert!(text(&page["gaps"][0]["reason"]).contains("retention"));
    for start in [format!("after={late}"), String::new()] {
        assert!(router.json(&format!("{subscription}/items?{start}")).get("gaps").is_none());
    }
    let events = router.events(&format!("{subscription}/events"), Some(&early));
    assert_eq!(events.take(3).map(|event| event.name).collect::<Vec<_>>(), ["cursor", "gap", ""]);
}

#[test]
fn an_edge_that_was_away_learns_what_the_origin_no_longer_has() {
    let mut west = Router::with("west", &[], json!({ "retention": { "max_age": "200ms" } }));
    let mut east = Router::start("east", &[&west]);
    let [oil, gas] = ["oil", "gas"].map(|topic| east.subscribe(json!({ "topic": topic })));
    east.kill();
    west.publish(&[story("lost", "oil")]);
    eventually("it is gone", || west.query(json!({ "topic": "oil" }))["items"] == json!([]));
    west.reload(json!({ "retention": {} }));
    west.publish(&[story("kept", "oil"), story("whole", "gas")]);

    east.restart();
    east.expect(&oil, ["kept"]);
    east.expect(&gas, ["whole"]);
    assert!(text(&east.json(&format!("{oil}/items"))["gaps"][0]["reason"]).contains("the router west"));
    assert_eq!([&oil, &gas].map(|subscription| east.json(subscription)["counts"]["gaps"].clone()), [1, 0]);
}

#[test]
fn a_store_over_its_size_drops_the_oldest_and_gives_the_space_back() {
    let mut router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "bulk", "dedup": "off" }));
    for n in 0..30 {
        router.publish(&[story(n, "bulk").with(format!("<!--{}-->", "x".repeat(200_000)))]);
    }
    router.expect(&subscription, 0..30);

    router.reload(json!({ "retention": { "max_size": "2MB" } }));
    let size = |name| std::fs::metadata(router.path("data").join(name)).map_or(0, |file| file.len());
    eventually("the files shrink", || size("store.db") + size("store.db-wal") < 2_500_000);
    let kept = guids(&router.items(&subscription));
    assert!((5..10).contains(&kept.len()) && kept.last().unwrap() == "29", "{kept:?}");
}

#[test]
fn a_subscription_expires_unless_somebody_reads_it() {
    let mut router = Router::start("solo", &[]);
    let [unread, streamed] = ["oil", "gas"].map(|topic| router.subscribe(json!({ "topic": topic })));
    let _stream = router.events(&format!("{streamed}/events"), None);
    router.reload(json!({ "retention": { "unread_subscriptions": "1s" } }));
    eventually("one expires", || router.json("/v1/status")["subscriptions"] == 1);
    Client::refused(router.get(&unread), 404);
    assert_eq!(router.json(&streamed)["topic"], "gas");
}

#[test]
fn an_idle_router_leaves_its_disk_alone() {
    // So short a period has the router tidy twice a second.
    let router = Router::with("solo", &[], json!({ "retention": { "unread_subscriptions": "100ms" } }));
    let journal = || std::fs::read(router.path("data/store.db-wal")).unwrap();
    eventually("nothing is written for a while", || {
        let before = journal();
        std::thread::sleep(Duration::from_secs(2));
        journal() == before
    });
}
