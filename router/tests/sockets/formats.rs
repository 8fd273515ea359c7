//! A store of each format that has been released still opens, whole. The dumps are never changed.

use serde_json::{Value, json};

use crate::harness::{Router, guids, rss, story, text};

/// Each dump starts with a comment that has what its client was told: a subscription's ID and a cursor.
const DUMPS: [&str; 1] = [include_str!("formats/1.sql")];

#[test]
fn items_subscriptions_cursors_and_memories_survive_from_every_format() {
    for dump in DUMPS {
        let told: Value =
            serde_json::from_str(dump.lines().next().unwrap().trim_start_matches("--")).unwrap();
        let mut router = Router::prepare("solo", &[], json!({}));
        std::fs::create_dir(router.path("data")).unwrap();
        rusqlite::Connection::open(router.path("data/store.db")).unwrap().execute_batch(dump).unwrap();
        router.restart();

        let subscription = format!("/v1/subscriptions/{}", text(&told["id"]));
        router.expect(&subscription, ["a", "b"]);
        let rest = router.json(&format!("{subscription}/items?after={}", text(&told["cursor"])));
        assert_eq!(guids(rest["items"].as_array().unwrap()), ["b"]);
        assert_eq!(router.query(json!({ "topic": "gas" }))["items"][0]["title"], "Story unwanted");

        assert_eq!(router.publish(&[story("a", "oil")])["duplicates"], 1);
        let copy = story("copy", "oil").saying("Story b", "The text of story b.");
        router.publish_xml(&rss("Herald", &[copy, story("new", "oil")]));
        router.expect(&subscription, ["a", "b", "new"]);
    }
}
