//! Producers that keep their own items, and are asked at an endpoint.

use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::harness::{
    Answer, Client, Mock, Router, Story, eventually, found, one_line_failure, rss, story, text,
};

/// The settings of a router that lists an endpoint, with more `keys` for the archive.
pub(crate) fn listing(endpoint: &Mock, mut keys: Value) -> Value {
    (keys["name"], keys["url"]) = ("morgue".into(), format!("{}/search", endpoint.url).into());
    json!({ "archives": [keys] })
}

/// An endpoint that answers every request with these.
fn holding(stories: &[Story]) -> Mock {
    let feed = rss("Morgue", stories);
    Mock::start(move |_| Answer::ok(&*feed))
}

fn last_filter(endpoint: &Mock) -> Value {
    serde_json::from_str(&endpoint.heard("POST").last().unwrap().body).unwrap()
}

fn of_year(year: u32) -> Story {
    story(year, "history/rome")
        .with(format!("<pubDate>{year}-01-01T00:00:00Z</pubDate><author>Jo Doe</author>"))
}

/// The archive's router, and an edge to ask at.
fn overlay(settings: Value) -> [Router; 2] {
    let keeper = Router::with("keeper", &[], settings);
    let asker = Router::start("asker", &[&keeper]);
    [keeper, asker]
}

#[test]
fn an_archives_items_are_filtered_ranked_and_paged_with_the_logs() {
    let mock = holding(&[of_year(1990), story("undated", "history"), story("stray", "sport"), of_year(2010)]);
    let [keeper, asker] = overlay(listing(&mock, json!({ "topics": ["history"], "token": "key" })));
    let subscription = asker.subscribe(json!({ "topic": "history" }));
    let archived = asker.await_found(json!({ "topic": "history" }), 3);
    let request = mock.nth("POST", 1);
    assert_eq!(
        [&request.target, request.header("authorization"), request.header("content-type")],
        ["/search", "Bearer key", "application/json"]
    );
    assert_eq!(last_filter(&mock), json!({ "topic": "history" }));
    let whole = asker.get(&format!("/v1/items/{}", text(&archived["items"][0]["id"])));
    assert!(whole.text().unwrap().contains("<guid>2010</guid>"));

    keeper.publish(&[of_year(2000), of_year(1980)]);
    asker.expect(&subscription, [2000, 1980]);
    let pages = asker.pages(json!({ "topic": "history", "top_k": 2 }));
    assert_eq!(pages.iter().flat_map(found).collect::<Vec<_>>(), ["2010", "2000", "1990", "1980", "undated"]);
    let recent =
        asker.query(json!({ "xpath": "//channel/title = 'Morgue'", "since": "2005-01-01T00:00:00Z" }));
    assert_eq!(found(&recent), ["2010"]);
    assert!(last_filter(&mock)["since"].is_string());
}

#[test]
fn only_what_the_advertisement_can_satisfy_is_passed_on() {
    let mock = holding(&[of_year(1990)]);
    let advertisement =
        json!({ "topics": ["history/rome"], "fields": ["title"], "values": { "author": ["Jo Doe"] } });
    let [keeper, asker] = overlay(listing(&mock, advertisement));
    for filter in
        [json!({ "topic": "*/rome" }), json!({ "text": "author:doe" }), json!({ "xpath": "//guid" })]
    {
        assert_eq!(found(&asker.await_found(filter, 1)), ["1990"]);
    }

    let (at_router, at_endpoint) = (keeper.count("queries_received"), mock.heard("POST").len());
    // The overlay knows topics and fields. Only the archive's router knows values.
    for filter in [
        json!({ "topic": "history/greece" }),
        json!({ "text": "summary:text" }),
        json!({ "text": "author:roe" }),
    ] {
        assert_eq!(asker.query(filter)["complete"], true);
    }
    assert_eq!((keeper.count("queries_received"), mock.heard("POST").len()), (at_router + 1, at_endpoint));
}

#[test]
fn what_is_hidden_neither_shows_nor_keeps_an_item_from_being_found() {
    let mock =
        Mock::start(|_| Answer::ok("<record><cover>insured</cover> <problems>asthma</problems></record>"));
    let mut settings = listing(&mock, json!({}));
    settings["protect"] = json!([{ "xpath": "//problems", "roles": ["doctor"] }]);
    let [_keeper, asker] = overlay(settings);

    let answer = asker
        .await_found(json!({ "text": "insured -asthma", "xpath": "not(//problems)", "view": "full" }), 1);
    assert_eq!(last_filter(&mock), json!({ "text": "insured" }));
    let by_id = asker.get(&format!("/v1/items/{}", text(&answer["items"][0]["id"]))).text().unwrap();
    assert!(by_id.contains("insured") && !by_id.contains("asthma") && !answer.to_string().contains("asthma"));
    asker.await_found(json!({ "text": "asthma" }), 0);
}

#[test]
fn a_slow_or_broken_archive_is_missing_and_the_log_still_answers() {
    let (mock, elsewhere) = (Mock::start(|_| Answer::silence()), holding(&[of_year(1990)]));
    let router = Router::with("keeper", &[], listing(&mock, json!({ "max_size": "2KB", "timeout": "1h" })));
    router.publish(&[story("logged", "history")]);
    let expect = |timeout: &str, guids: &[&str], missing: &[&str]| {
        let answer = router.query(json!({ "topic": "history", "timeout": timeout }));
        assert_eq!([&answer["missing"], &answer["complete"]], [&json!(missing), &json!(missing.is_empty())]);
        assert_eq!(found(&answer), guids);
    };
    expect("5s", &["logged"], &["keeper/morgue"]);
    for (status, body) in [
        (500, String::new()),
        (307, String::new()),
        (200, "<record><unclosed></record>".into()),
        (200, rss("Morgue", &(1900..1950).map(of_year).collect::<Vec<_>>())),
    ] {
        let location = elsewhere.url.clone();
        mock.answer(move |_| Answer::status(status).with("location", &location).saying(&*body));
        expect("50s", &["logged"], &["keeper/morgue"]);
    }
    assert!(elsewhere.heard("POST").is_empty());

    mock.answer(|_| Answer::status(206).saying(rss("Morgue", &[of_year(1990)])));
    expect("50s", &["logged", "1990"], &["keeper/morgue"]);
    for (status, body) in [(204, String::new()), (200, rss("Morgue", &[]))] {
        mock.answer(move |_| Answer::status(status).saying(&*body));
        expect("50s", &["logged"], &[]);
    }
}

#[test]
fn a_later_round_asks_an_archive_that_gave_a_part_but_not_one_that_failed() {
    let mock = Mock::start(|_| Answer::status(206).saying(rss("Morgue", &[2010, 1990, 1980].map(of_year))));
    let router = Router::with("keeper", &[], listing(&mock, json!({ "timeout": "1h" })));
    // These copies of the archive's best item leave the first round short.
    for source in ["Herald", "Courier", "Gazette"] {
        router.publish_xml(&rss(source, &[of_year(2010)]));
    }
    let query = json!({ "topic": "history", "top_k": 2, "timeout": "50s" });
    let pages = router.pages(query.clone());
    assert_eq!(pages.iter().flat_map(found).collect::<Vec<_>>(), ["2010", "1990", "1980"]);

    mock.answer(|_| Answer::status(500));
    let asked = mock.heard("POST").len();
    assert_eq!(found(&router.query(query)), ["2010"]);
    assert_eq!(mock.heard("POST").len(), asked + 1);
}

#[test]
fn a_query_is_called_off_all_the_way_when_its_client_goes() {
    let mock = holding(&[of_year(1990)]);
    let [keeper, asker] = overlay(listing(&mock, json!({ "timeout": "1h" })));
    asker.await_found(json!({ "topic": "history", "timeout": "50s" }), 1);
    mock.answer(|_| Answer::silence());
    let asked = mock.heard("POST").len();
    let mut client = TcpStream::connect(asker.url.trim_start_matches("http://")).unwrap();
    write!(client, "GET /v1/query?topic=history&timeout=120s HTTP/1.1\r\nhost: localhost\r\n\r\n").unwrap();
    mock.nth("POST", asked + 1);
    drop(client);
    eventually("the router hangs up", || mock.hang_ups() == 1);
    keeper.json("/v1/status");
    assert!(!keeper.log().contains("an archive is missing"), "its time ran out instead");
}

#[test]
fn a_reload_changes_the_archives_and_retention_does_not() {
    let mock = holding(&[of_year(1990)]);
    let mut settings = listing(&mock, json!({ "topics": ["sport"] }));
    settings["retention"] = json!({ "max_age": "200ms", "unread_subscriptions": "200ms" });
    let [mut keeper, asker] = overlay(settings);
    let descriptors = |router: &Client| router.json("/v1/status")["descriptors"].as_u64().unwrap();
    keeper.reload(listing(&mock, json!({ "topics": ["history"] })));
    keeper.publish(&[story("passing", "history")]);
    eventually("the log's descriptors are withdrawn", || {
        descriptors(&keeper) == 1 && descriptors(&asker) == 1
    });
    assert_eq!(found(&asker.await_found(json!({ "topic": "history" }), 1)), ["1990"]);

    keeper.reload(json!({ "archives": [] }));
    eventually("the archive is withdrawn", || descriptors(&asker) == 0);
}

#[test]
fn a_mistake_in_an_archive_is_named() {
    for (key, value, words) in [
        ("url", json!("ftp://localhost/"), "url must be"),
        ("url", json!("http://archive.invalid/"), "needs https"),
        ("fields", json!(["headline"]), "\"headline\" is not a field"),
        ("topics", json!(["history/*"]), "no wildcard"),
    ] {
        let mut archive = json!({ "name": "morgue", "url": "http://localhost/" });
        archive[key] = value;
        let said =
            one_line_failure(&mut Router::prepare("keeper", &[], json!({ "archives": [archive] })).command());
        assert!(said.contains("morgue") && said.contains(words), "{said}");
    }
}
