//! A subscription as a feed reader sees it.

use reqwest::Method;
use reqwest::blocking::Response;
use serde_json::json;

use crate::harness::{Client, Router, story, text};

fn if_changed(client: &Client, path: &str, etag: &str) -> Response {
    client.request(Method::GET, path).header("if-none-match", etag).send().unwrap()
}

fn header(response: &Response, name: &str) -> String {
    response.headers()[name].to_str().unwrap().to_owned()
}

#[test]
fn the_etag_changes_with_the_items_and_with_the_readers_roles() {
    let clients = |roles: &[&str]| json!({ "clients": [{ "name": "jo", "token": "jo-secret", "can": ["publish", "subscribe"], "roles": roles }] });
    let mut router = Router::prepare("solo", &[], clients(&["doctor"]));
    router.configure(json!({ "protect": [{ "xpath": "//problems", "roles": ["doctor"] }] }));
    router.restart();
    let jo = router.bearing("jo-secret");
    let subscription = jo.subscribe(json!({ "xpath": "/record" }));
    let feed = format!("{subscription}/feed");
    let empty = header(&jo.get(&feed), "etag");

    jo.publish_xml("<record>insured <problems>narcolepsy</problems></record>");
    jo.await_items(&subscription, 1);
    let whole = if_changed(&jo, &feed, &empty);
    let etag = header(&whole, "etag");
    assert!(whole.text().unwrap().contains("narcolepsy"));
    assert_eq!(if_changed(&jo, &feed, &format!("\"other\", W/{etag}")).status(), 304);

    router.reload(clients(&[]));
    let redacted = if_changed(&jo, &feed, &etag).text().unwrap();
    assert!(redacted.contains("insured") && !redacted.contains("narcolepsy"), "{redacted}");
}

#[test]
fn links_start_from_the_public_url_and_keep_the_token() {
    let clients = json!([{ "name": "jo", "token": "jo-secret", "can": ["subscribe"] }]);
    let router =
        Router::with("solo", &[], json!({ "clients": clients, "public_url": "https://localhost/news" }));
    let jo = router.bearing("jo-secret");
    let subscription = jo.subscribe(json!({ "topic": "oil" }));
    let path = format!("{subscription}/feed?token={}", text(&jo.json(&subscription)["token"]));

    let response = router.get(&path);

    let (hub, own) = ("https://localhost/news/v1/websub", format!("https://localhost/news{path}"));
    assert_eq!(header(&response, "link"), format!(r#"<{hub}>; rel="hub", <{own}>; rel="self""#));
    let feed = response.text().unwrap();
    assert!(
        feed.contains(&format!(r#"rel="hub" href="{hub}""#)) && feed.contains(&format!(r#"href="{own}""#))
    );
}

#[test]
fn markup_and_enclosures_are_kept_and_scripts_are_not() {
    let router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "oil" }));
    let html = "<p onclick='evil()'>Up <a href='chart'>here</a><script>evil()</script><a href='javascript:evil()'>!</a>";
    let links = "<link>http://localhost/oil/1</link><enclosure url='http://localhost/1.mp3' type='audio/mpeg' length='7'/>";
    router.publish(&[
        story(1, "oil").saying("Oil", html).with(links),
        story(2, "oil").with("<link>javascript:evil()</link><enclosure url='javascript:evil()'/>"),
        story(3, "oil").saying("Deep", &format!("{}buried", "<div>".repeat(5000))),
    ]);
    router.await_items(&subscription, 3);

    let feed = router.get(&format!("{subscription}/feed")).text().unwrap();

    assert!(!feed.contains("evil"), "{feed}");
    assert!(
        feed.contains(
            r#"<link rel="enclosure" href="http://localhost/1.mp3" type="audio/mpeg" length="7"/>"#
        )
    );
    assert!(feed.contains("<content>buried</content>"));
    let unescaped = quick_xml::escape::unescape(&feed).unwrap();
    assert!(unescaped.contains(r#"<p>Up <a href="http://localhost/oil/chart""#), "{feed}");
    assert!(
        router.get(&format!("{subscription}/feed?view=full")).text().unwrap().contains("&lt;guid&gt;2&lt;")
    );
}
