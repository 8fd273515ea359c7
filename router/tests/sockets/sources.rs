//! Feeds that the router polls.

use std::io::Write;
use std::time::Duration;

use flate2::write::GzEncoder;
use serde_json::{Value, json};

use crate::harness::{Answer, Client, Mock, Router, eventually, one_line_failure, rss, story, text};
use crate::monitoring::sample;

/// Waits until the source at this place is in this state, and returns its status.
#[track_caller]
pub(crate) fn await_source(client: &Client, place: usize, state: &str) -> Value {
    let status = || client.json("/v1/sources")["sources"][place].clone();
    eventually(&format!("the source is {state}"), || status()["state"] == state);
    status()
}

fn wire(guid: &str) -> Answer {
    Answer::ok(rss("Wire", &[story(guid, "oil")]))
}

fn gzip(plain: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(plain).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn validators_are_echoed_exactly_over_a_restart_and_only_for_what_is_stored() {
    const ETAG: &str = "W/\"1-gzip\"";
    const MODIFIED: &str = "Sunday, 06-Nov-94 08:49:37 GMT";
    let site = Mock::start(|_| wire("1").with("etag", ETAG).with("last-modified", MODIFIED));
    let mut router = Router::with("solo", &[], json!({ "sources": [site.url], "poll_interval": "1s" }));
    let subscription = router.subscribe(json!({ "topic": "oil", "since": "1h" }));
    router.expect(&subscription, [1]);

    site.answer(|_| Answer::ok("<!DOCTYPE html><html><body>Log in</body></html>").with("etag", "\"page\""));
    assert!(text(&await_source(&router, 0, "failing")["error"]).contains("web page"));
    site.answer(|_| Answer::status(304));
    router.restart();
    assert_eq!(await_source(&router, 0, "ok")["items"], 1);

    for request in &site.heard("GET")[1..] {
        assert_eq!([request.header("if-none-match"), request.header("if-modified-since")], [ETAG, MODIFIED]);
    }
    site.answer(|_| wire("2"));
    router.expect(&subscription, [1, 2]);
}

#[test]
fn a_feed_is_found_through_redirects_and_read_as_its_headers_say() {
    let feed = rss("Wire", &[story(1, "oil").saying("Нефть", "Text").with("<link>1.html</link>")]);
    let packed = gzip(&encoding_rs::KOI8_R.encode(&feed).0);
    let host = Mock::start(move |_| {
        Answer::ok(packed.clone())
            .with("content-encoding", "gzip")
            .with("content-type", "text/xml; charset=koi8-r")
    });
    let moved = format!("{}/news/feed", host.url);
    let site = Mock::start(move |request| match &*request.target {
        "/old" => Answer::status(301).with("location", "/new"),
        _ => Answer::status(302).with("location", &moved),
    });
    let url = format!("{}/old", site.url.replace("//", "//jo:pw@"));
    let router =
        Router::with("solo", &[], json!({ "sources": [{ "url": url, "name": "Pravda", "topics": ["ru"] }] }));

    let item = &router.await_items(&router.subscribe(json!({ "topic": "ru", "since": "1h" })), 1)[0];

    assert_eq!([&item["title"], &item["source"]], ["Нефть", "Pravda"]);
    assert_eq!(item["link"], format!("{}/news/1.html", host.url));
    assert_eq!(site.nth("GET", 2).header("authorization"), "Basic am86cHc=");
    assert_eq!(host.nth("GET", 1).header("authorization"), "");
    assert_eq!(await_source(&router, 0, "ok")["url"], url.replace("jo:pw", "***"));
}

#[test]
fn retry_after_outlasts_a_restart() {
    let site = Mock::start(|_| Answer::status(429).with("retry-after", "3"));
    let mut router = Router::with("solo", &[], json!({ "sources": [site.url], "poll_interval": "1s" }));
    assert_eq!(await_source(&router, 0, "failing")["error"], "the answer was 429 Too Many Requests");
    router.signal("TERM");
    router.exit_status();
    router.restart();
    assert!(site.nth("GET", 2).at - site.nth("GET", 1).at >= Duration::from_millis(2900));
}

#[test]
fn loops_and_huge_feeds_are_errors_of_their_source_alone() {
    let site = Mock::start(|request| match &*request.target {
        "/loop" => Answer::status(302).with("location", "/loop"),
        "/huge" => Answer::ok(vec![b' '; 200_000]),
        "/packed" => Answer::ok(gzip(&[b' '; 200_000])),
        _ => wire("1"),
    });
    let sources = ["loop", "huge", "packed", "good"].map(|path| format!("{}/{path}", site.url));
    let router = Router::with("solo", &[], json!({ "sources": sources, "limits": { "body": "100KB" } }));
    for (place, cause) in ["limit of 10", "limits.body", "limits.body"].into_iter().enumerate() {
        assert!(text(&await_source(&router, place, "failing")["error"]).contains(cause));
    }
    assert_eq!(await_source(&router, 3, "ok")["items"], 1);
    let count = |state| sample(&router, &format!("xtreenet_sources{{state=\"{state}\"}}")).unwrap();
    assert_eq!(["waiting", "ok", "pushed", "failing"].map(count), [0.0, 1.0, 0.0, 3.0]);
}

/// `callbacks.allow` makes 127.0.0.1 count as public, and leaves 127.0.0.2 private.
#[test]
fn a_public_source_cannot_lead_to_a_private_address() {
    let private = Mock::on(2, |_| wire("1"));
    let inside = private.url.clone();
    let public = Mock::start(move |request| match &*request.target {
        "/moved" => Answer::status(302).with("location", &inside),
        _ => wire("1").with("link", &format!("<{inside}>; rel=hub, </>; rel=self")),
    });
    let sources = [format!("{}/moved", public.url), public.url.clone()];
    let settings = json!({ "sources": sources, "callbacks": { "allow": ["127.0.0.1"] }, "public_url": "http://localhost" });
    let router = Router::with("solo", &[], settings);

    assert!(
        text(&await_source(&router, 0, "failing")["error"]).contains("127.0.0.2 is not a public address")
    );
    eventually("the hub is refused", || {
        router.json("/v1/sources")["sources"][1]["hub_error"].to_string().contains("not a public address")
    });
    assert!(private.heard("GET").is_empty() && private.heard("POST").is_empty());
}

#[test]
fn flags_and_opml_files_add_sources_and_a_reload_changes_them() {
    let site = Mock::start(|request| wire(&request.target));
    let mut router = Router::prepare("solo", &[], json!({}));
    let (path, mut command) = (router.path("feeds.opml"), router.command());
    let export = |name: &str| {
        let feeds =
            format!("<outline text='{name}' xmlUrl='{}/{name}'/><outline xmlUrl='query:unread'/>", site.url);
        std::fs::write(&path, format!("<opml><body><outline text='Energy'>{feeds}</outline></body></opml>"))
            .unwrap();
    };
    export("first");
    command.args(["--source", &site.url, "--opml"]).arg(&path);
    router.spawn(command);
    router.await_log("ready");
    let subscription = router.subscribe(json!({ "topic": "energy", "since": "1h" }));
    router.expect(&subscription, ["/first"]);
    await_source(&router, 0, "ok");
    router.await_log("left out");

    export("second");
    router.reload(json!({}));

    router.expect(&subscription, ["/first", "/second"]);
    let sources = router.json("/v1/sources")["sources"].clone();
    assert_eq!(
        [&sources[0]["name"], &sources[1]["name"], &sources[2]],
        [&json!(null), &json!("second"), &json!(null)]
    );
    assert_eq!(site.heard("GET").len(), 3, "the source that stayed was not polled again");
}

#[test]
fn mistakes_in_sources_stop_the_start() {
    for (settings, cause) in [
        (json!({ "sources": ["localhost/feed"] }), "source 1: this is not a URL"),
        (json!({ "sources": [{ "uri": "http://localhost" }] }), "unknown field `uri`"),
        (json!({ "sources": [{ "opml": "none.opml" }] }), "cannot read"),
        (json!({ "sources": ["http://localhost"], "role": "interior" }), "interior"),
        (json!({ "callbacks": { "allow": ["intranet"] } }), "callbacks.allow"),
        (json!({ "public_url": "localhost" }), "public_url"),
    ] {
        let router = Router::prepare("solo", &[], settings);
        let said = one_line_failure(&mut router.command());
        assert!(said.contains(cause), "{said}");
    }
}
