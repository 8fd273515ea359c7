//! Duplicates and top-K in subscriptions.

use std::thread::sleep;
use std::time::Duration;

use serde_json::json;

use crate::harness::{Router, eventually, rss, story};

fn report(words: usize) -> String {
    let word = |n: usize| {
        format!(
            "{}{} ",
            ["tide", "cable", "grid", "diver", "strait"][n % 5],
            ('a'..='z').nth(n / 5 % 26).unwrap()
        )
    };
    (0..words).map(|n| word(n * 7 % 130)).collect()
}

fn publish_ranked(router: &Router, guid: &str, rank: &str) {
    router.publish(&[story(guid, "scores").with(format!("<rank>{rank}</rank>"))]);
}

#[test]
fn each_mode_drops_its_kind_of_repeat_also_after_a_crash_and_says_so() {
    let mut router = Router::start("solo", &[]);
    let [off, exact, near] =
        ["off", "exact", "near"].map(|dedup| router.subscribe(json!({ "topic": "news", "dedup": dedup })));
    let original = story("original", "news").saying("Tidal power", &report(130));
    router.publish_xml(&rss("Agency", std::slice::from_ref(&original)));
    router.expect(&near, ["original"]);
    router.restart();

    router.publish_xml(&rss(
        "Herald",
        &[story("copy", "news").saying("Tidal power", &format!("<p>{}</p>", original.body))],
    ));
    let rewrite = story("rewrite", "news").saying("Update: tidal power", &report(122));
    router.publish_xml(&rss("Courier", &[rewrite, story("other", "news")]));

    router.expect(&off, ["original", "copy", "rewrite", "other"]);
    router.expect(&exact, ["original", "rewrite", "other"]);
    router.expect(&near, ["original", "other"]);
    assert_eq!(router.items(&exact)[0]["also_in"], json!(["Herald"]));
    assert_eq!(router.items(&near)[0]["also_in"], json!(["Courier", "Herald"]));
    let counts = &router.json(&near)["counts"];
    assert_eq!([&counts["delivered"], &counts["duplicates"], &counts["near_duplicates"]], [2, 1, 1]);
}

#[test]
fn one_source_may_say_the_same_thing_twice() {
    let router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "jobs" }));
    router.publish(&["monday", "tuesday"].map(|day| story(day, "jobs").saying("Backup", "Finished")));
    router.expect(&subscription, ["monday", "tuesday"]);
}

#[test]
fn a_copy_is_dropped_only_by_those_who_got_the_original() {
    let router = Router::start("solo", &[]);
    let [both, late] = ["/*", "b"].map(|topic| router.subscribe(json!({ "topic": topic })));
    for (source, guid) in [("Agency", "a"), ("Herald", "b")] {
        router.publish_xml(&rss(source, &[story(guid, guid).saying("Same", "Word for word")]));
    }
    router.expect(&late, ["b"]);
    router.expect(&both, ["a"]);
}

#[test]
fn top_k_keeps_what_enters_the_best_and_remembers_them_through_a_crash() {
    let mut router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "scores", "score": "number(//rank)", "top_k": 2 }));
    [("nan", "none"), ("a", "5"), ("b", "3")]
        .iter()
        .for_each(|(guid, rank)| publish_ranked(&router, guid, rank));
    router.expect(&subscription, ["nan", "a", "b"]);
    router.restart();
    [("c", "1"), ("d", "3"), ("e", "none"), ("f", "4.5")]
        .iter()
        .for_each(|(guid, rank)| publish_ranked(&router, guid, rank));

    router.expect(&subscription, ["nan", "a", "b", "f"]);
    assert_eq!(router.items(&subscription)[3]["score"], 4.5);
    assert_eq!(router.json(&subscription)["counts"]["outranked"], 3);
}

#[test]
fn a_score_leaves_the_window_with_time() {
    let router = Router::start("solo", &[]);
    let subscription =
        router.subscribe(json!({ "topic": "scores", "score": "//rank", "top_k": 1, "window": "300ms" }));
    publish_ranked(&router, "high", "9");
    router.expect(&subscription, ["high"]);
    sleep(Duration::from_millis(400));
    publish_ranked(&router, "low", "1");
    router.expect(&subscription, ["high", "low"]);
}

#[test]
fn top_k_ranks_by_relevance_where_there_is_text() {
    let router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "text": "comet", "top_k": 1 }));
    let stories = [
        ("body", "Night sky", "A comet passes"),
        ("title", "Comet passes", "A comet"),
        ("worse", "Sky", "One comet passes"),
    ];
    router.publish(&stories.map(|(guid, title, body)| story(guid, "sky").saying(title, body)));
    eventually("the last is turned down", || router.json(&subscription)["counts"]["outranked"] == 1);
    router.expect(&subscription, ["body", "title"]);
}
