//! Subscriptions, and the three ways to read them.

use reqwest::Method;
use serde_json::{Value, json};
use xtreenet_mapper::{Hints, Reader};

use crate::harness::{Client, Router, Story, eventually, guids, story, text};

fn oil(numbers: std::ops::Range<usize>) -> Vec<Story> {
    numbers.map(|n| story(n, "oil")).collect()
}

fn page_guids(page: &Value) -> Vec<String> {
    guids(page["items"].as_array().unwrap())
}

#[test]
fn pages_follow_their_cursors_and_reading_removes_nothing() {
    let router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "oil" }));
    router.publish(&oil(0..5));
    router.expect(&subscription, 0..5);

    let first = router.json(&format!("{subscription}/items?limit=3"));
    let second = router.json(&format!("{subscription}/items?limit=3&after={}", text(&first["next"])));
    let third = router.json(&format!("{subscription}/items?after={}", text(&second["next"])));
    assert_eq!([&first, &second, &third].map(page_guids), [vec!["0", "1", "2"], vec!["3", "4"], vec![]]);
    assert_eq!(third["next"], second["next"]);
    assert_eq!(router.json(&format!("{subscription}/items?limit=3")), first);
    assert!(first["items"][0].get("xml").is_none());
}

#[test]
fn a_long_poll_returns_with_the_next_item() {
    let router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "oil" }));
    assert!(page_guids(&router.json(&format!("{subscription}/items?wait=0.2"))).is_empty());
    std::thread::scope(|scope| {
        let polling = scope.spawn(|| router.client.json(&format!("{subscription}/items?wait=300")));
        router.publish(&oil(0..1));
        assert_eq!(page_guids(&polling.join().unwrap()), ["0"]);
    });
}

#[test]
fn a_stream_starts_with_its_cursor_and_resumes_from_any_event() {
    let router = Router::start("solo", &[]);
    let path = router.subscribe(json!({ "topic": "oil" })) + "/events";
    let mut stream = router.events(&path, None);
    let greeting = stream.next().unwrap();
    assert_eq!(greeting.name, "cursor");

    router.publish(&[
        story(0, "oil"),
        story(1, "oil").saying("Two\r\n\r\ndata: lines", "Text"),
        story(2, "oil"),
    ]);
    let second = stream.items().nth(1).unwrap();
    assert_eq!(second.data["guid"], "1");
    router.publish(&oil(3..4));

    let from = |cursor: &str, count| -> Vec<_> {
        router
            .events(&path, Some(cursor))
            .items()
            .take(count)
            .map(|event| text(&event.data["guid"]))
            .collect()
    };
    assert_eq!(from(&second.id, 2), ["2", "3"]);
    assert_eq!(from(&greeting.id, 4), ["0", "1", "2", "3"]);
}

#[test]
fn a_stream_ends_when_its_subscription_is_deleted() {
    let router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "oil" }));
    let stream = router.events(&format!("{subscription}/events"), None);
    router.delete(&subscription);
    assert_eq!(stream.map(|event| event.name).collect::<Vec<_>>(), ["cursor", "closed"]);
    Client::refused(router.get(&subscription), 404);
}

#[test]
fn one_url_is_a_subscription_for_as_long_as_its_connection() {
    let router = Router::start("solo", &[]);
    let mut stream = router.events("/v1/events?text=story&topic=oil", None);
    router.publish(&[story("a", "gas"), story("b", "oil")]);
    assert_eq!(stream.items().next().unwrap().data["guid"], "b");
    assert_eq!(router.json("/v1/status")["subscriptions"], 1);
    drop(stream);
    eventually("it is gone", || router.json("/v1/status")["subscriptions"] == 0);
}

#[test]
fn the_feed_is_atom_with_the_newest_first_and_its_text_intact() {
    let router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "oil" }));
    router.publish(&[story(0, "oil"), story(1, "oil").saying("Q&A: 1 < 2 ]]> done", "Text")]);
    router.expect(&subscription, 0..2);

    let response = router.get(&format!("{subscription}/feed"));
    assert_eq!(response.headers()["content-type"], "application/atom+xml; charset=utf-8");
    let feed = Reader::default().read(&response.bytes().unwrap(), &Hints::default()).unwrap();
    assert_eq!(feed.warnings, [""; 0]);
    let titles: Vec<_> = feed.items.iter().filter_map(|item| item.snippet().title).collect();
    assert_eq!(titles, ["Q&A: 1 < 2 ]]> done", "Story 0"]);
}

#[test]
fn subscriptions_made_in_bulk_are_made_in_order_or_not_at_all() {
    let router = Router::start("solo", &[]);
    let in_bulk = |lines: String| {
        let request =
            router.request(Method::POST, "/v1/subscriptions").header("content-type", "application/x-ndjson");
        request.body(lines).send().unwrap()
    };
    let lines: String =
        (0..1500).map(|n| format!("{}\r\n", json!({ "xpath": format!("//item[guid={n}]") }))).collect();

    let detail = Client::refused(in_bulk(format!("{lines}{{\"xpath\": \"//[\"}}")), 400);
    assert!(detail.starts_with("line 1501: ") && detail.contains("xpath"), "{detail}");
    assert_eq!(router.json("/v1/status")["subscriptions"], 0);

    let made = in_bulk(lines).text().unwrap();
    let made: Vec<Value> = made.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    router.publish(&oil(1399..1402));
    router.expect(&format!("/v1/subscriptions/{}", text(&made[1400]["id"])), [1400]);
    let listed = router.json(&format!("/v1/subscriptions?limit=2&after={}", text(&made[1399]["id"])));
    assert_eq!(
        [&listed["subscriptions"][0]["counts"]["delivered"], &listed["next"]],
        [&json!(1), &made[1401]["id"]]
    );
}

#[test]
fn a_cursor_holds_across_the_writing_of_postings_and_a_crash() {
    let mut router = Router::start("solo", &[]);
    let every = router.subscribe(json!({ "xpath": "/*", "dedup": "off" }));
    let rare = router.subscribe(json!({ "xpath": "//guid[. mod 4000 = 0]" }));
    // More than the tail in memory takes.
    let tiny = |n| format!("<item><guid>{n}</guid></item>");
    router
        .publish_xml(&format!("<rss><channel>{}</channel></rss>", (0..17_000).map(tiny).collect::<String>()));
    eventually("all are delivered", || router.json(&every)["counts"]["delivered"] == 17_000);
    let cursor = text(&router.json(&format!("{rare}/items?limit=2"))["next"]);

    router.restart();
    router.publish_xml(&format!("<rss><channel>{}</channel></rss>", tiny(20_000)));
    router.expect(&rare, (0..=20_000).step_by(4000));
    assert_eq!(
        page_guids(&router.json(&format!("{rare}/items?after={cursor}"))),
        ["8000", "12000", "16000", "20000"]
    );
    assert_eq!(router.json(&every)["counts"]["delivered"], 17_001);
}
