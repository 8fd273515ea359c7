//! Ask at one edge, and get what the others hold.

use std::thread::{scope, sleep};
use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{Client, Router, Story, chain, eventually, found, rss, settle, story, text};

fn ranked(guid: impl ToString, rank: usize) -> Story {
    story(guid, "news").with(format!("<rank>{rank}</rank>"))
}

/// Two origins, each linked to the edge that asks.
fn two_origins() -> [Router; 3] {
    let asker = Router::start("asker", &[]);
    let [north, south] = ["north", "south"].map(|name| Router::start(name, &[&asker]));
    north.publish(&[story("north", "oil")]);
    south.publish(&[story("south", "oil")]);
    asker.await_found(json!({ "topic": "oil" }), 2);
    [asker, north, south]
}

#[test]
fn only_publishers_are_asked() {
    let [west, core, east] = chain();
    let [rowers, idle] = ["rowers", "idle"].map(|name| Router::start(name, &[&core]));
    settle(&[&west, &core, &east, &rowers, &idle]);
    west.publish(&[story("well", "oil")]);
    rowers.publish(&[story("race", "rowing")]);
    east.await_found(json!({ "topic": "/*" }), 2);
    let asked = || [&west, &rowers, &idle].map(|router| router.count("queries_received"));
    let [at_west, at_rowers, _] = asked();

    assert_eq!(found(&east.query(json!({ "topic": "oil" }))), ["well"]);
    let nobodys = east.query(json!({ "topic": "chess" }));
    assert_eq!(nobodys, json!({ "items": [], "complete": true, "missing": [], "next": null }));
    assert_eq!(asked(), [at_west + 1, at_rowers, 0]);
    assert_eq!(core.count("documents_parsed"), 0);
}

#[test]
fn a_dead_origin_is_missing_until_it_is_back() {
    let [asker, north, mut south] = two_origins();
    south.kill();
    settle(&[&asker, &north]);
    let answer = asker.query(json!({ "topic": "oil" }));
    assert_eq!(found(&answer), ["north"]);
    assert_eq!([&answer["complete"], &answer["missing"]], [&json!(false), &json!(["south"])]);

    south.restart();
    eventually("it answers again", || {
        let answer = asker.query(json!({ "topic": "oil" }));
        assert!(answer["complete"] == false || found(&answer).len() == 2, "{answer}");
        answer["complete"] == true
    });
}

#[test]
fn a_frozen_origin_is_missing_at_the_deadline() {
    let [asker, _north, south] = two_origins();
    south.signal("STOP");
    // So short a deadline can pass for the other origin too, on a busy machine.
    eventually("the other origin's results come without it", || {
        let answer = asker.query(json!({ "text": "story", "timeout": "400ms" }));
        assert!(
            answer["complete"] == false && answer["missing"].as_array().unwrap().contains(&json!("south"))
        );
        found(&answer) == ["north"]
    });
}

#[test]
fn pages_repeat_nothing_and_skip_nothing() {
    let [asker, north, south] = two_origins();
    let originals: Vec<Story> = (0..25).map(|n| ranked(n, 100 - n)).collect();
    let copy = |(n, story): (usize, &Story)| {
        Story { guid: format!("copy-{n}"), ..story.clone() }.with(format!("<rank>{}</rank>", 93 - n))
    };
    north.publish(&originals);
    // The same items at a second origin, and copies that rank a page or two below their originals.
    south.publish(&originals[10..]);
    south.publish_xml(&rss("Herald", &originals.iter().enumerate().map(copy).collect::<Vec<_>>()));
    asker.await_found(json!({ "topic": "news", "dedup": "off" }), 50);

    let pages = asker.pages(json!({ "topic": "news", "score": "//rank", "top_k": 4 }));
    assert!(pages[..6].iter().all(|page| found(page).len() == 4 && page["complete"] == true));
    let all: Vec<String> = pages.iter().flat_map(found).collect();
    assert_eq!(all, (0..25).map(|n| n.to_string()).collect::<Vec<_>>());
    assert!(Client::refused(asker.get("/v1/query?topic=news&after=00"), 400).starts_with("after:"));
}

#[test]
fn the_best_copy_stands_for_the_others_and_names_their_sources() {
    let [asker, north, south] = two_origins();
    for (router, source, rank) in [(&north, "Agency", 9), (&south, "Herald", 8), (&south, "Courier", 7)] {
        router.publish_xml(&rss(source, &[ranked(source, rank).saying("Tide", "It came in.")]));
    }
    north.publish(&[ranked("other", 1)]);
    asker.await_found(json!({ "topic": "news", "dedup": "off" }), 4);

    let answer = asker.query(json!({ "topic": "news", "score": "//rank", "top_k": 2 }));
    assert_eq!(found(&answer), ["Agency", "other"]);
    assert_eq!(answer["items"][0]["also_in"], json!(["Courier", "Herald"]));
}

#[test]
fn the_newest_comes_first_and_no_date_counts_as_later_than_acceptance() {
    let router = Router::start("solo", &[]);
    let dated = |year: u32| story(year, "news").with(format!("<pubDate>{year}-01-01T00:00:00Z</pubDate>"));
    router.publish(&[dated(2999), dated(2003), dated(2001)]);
    router.publish(&[story("undated", "news")]);
    router.publish(&(1950..1990).chain([2002]).map(dated).collect::<Vec<_>>());
    let answer = router.query(json!({ "topic": "news", "top_k": 5 }));
    assert_eq!(found(&answer), ["undated", "2999", "2003", "2002", "2001"]);
}

#[test]
fn rare_words_and_titles_count_for_more_wherever_the_item_is() {
    let [asker, north, south] = two_origins();
    let saying = |guid: &str, title, body| story(guid, "news").saying(title, body);
    // Each word is the rarer one at the origin that has few of it, so only shared weights give this order.
    north.publish(&(0..20).map(|n| saying(&format!("common-{n}"), "Notice", "oil")).collect::<Vec<_>>());
    south.publish(&[
        saying("title", "Tar", "notice"),
        saying("body", "Notice", "tar"),
        saying("oil", "Notice", "oil"),
    ]);
    let answer = asker.await_found(json!({ "text": "oil OR tar" }), 23);
    assert_eq!(found(&answer)[..2], ["title", "body"]);
    let scores: Vec<&Value> = answer["items"].as_array().unwrap().iter().map(|item| &item["score"]).collect();
    assert!(scores[2..].iter().all(|score| *score == scores[2]), "{scores:?}");
}

#[test]
fn a_conjunction_finds_the_same_whether_or_not_a_part_of_it_is_rare() {
    let router = Router::start("solo", &[]);
    let stories =
        (0..300).map(|n| story(n, ["even", "odd"][n % 2]).with(format!("<half>{}</half>", n / 150)));
    router.publish(&stories.collect::<Vec<_>>());
    // A text query has the fresh items indexed first.
    for (text, count) in [("story", 75), ("7 OR 8 OR 299", 1)] {
        let query = json!({ "text": text, "topic": "odd", "xpath": "//item[half = 0]", "timeout": "50s" });
        assert_eq!(found(&router.query(query)).len(), count);
    }
}

#[test]
fn since_leaves_out_what_was_accepted_earlier() {
    let [west, _core, east] = chain();
    west.publish(&[story("early", "news")]);
    sleep(Duration::from_secs(2));
    let between = jiff::Timestamp::now() - Duration::from_millis(100);
    west.publish(&[story("late", "news")]);
    east.await_found(json!({ "topic": "news", "since": "1h" }), 2);
    assert_eq!(found(&east.query(json!({ "topic": "news", "since": between }))), ["late"]);
}

#[test]
fn an_item_is_found_as_soon_as_it_is_acknowledged() {
    let [asker, north, _south] = two_origins();
    for n in 0..20 {
        north.publish(&[story(n, "oil").saying("Fresh", &format!("word{n}"))]);
        assert_eq!(found(&asker.query(json!({ "text": format!("word{n}") }))), [n.to_string()]);
        assert_eq!(found(&asker.query(json!({ "topic": "oil" }))).len(), n + 3);
    }
}

#[test]
fn an_item_comes_by_id_from_its_holder_even_if_that_is_away_at_first() {
    let [mut west, core, east] = chain();
    let record = "<record><note>whole</note></record>";
    west.publish_xml(record);
    let id = text(&east.await_found(json!({ "xpath": "/record" }), 1)["items"][0]["id"]);
    let path = format!("/v1/items/{id}");
    assert_eq!(east.get(&path).text().unwrap(), record);
    Client::refused(east.get(&format!("/v1/items/{}", "0".repeat(id.len()))), 404);

    west.kill();
    settle(&[&core, &east]);
    assert!(Client::refused(east.get(&path), 503).contains("west"));
    scope(|threads| {
        let waiting = threads.spawn(|| east.get(&format!("{path}?wait=60")).text().unwrap());
        sleep(Duration::from_millis(300));
        assert!(!waiting.is_finished());
        west.restart();
        assert_eq!(waiting.join().unwrap(), record);
    });
}
