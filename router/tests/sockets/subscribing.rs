//! The router as a WebSub subscriber.

use reqwest::Method;
use ring::hmac;
use serde_json::json;

use crate::harness::{Answer, Client, Mock, Router, eventually, rss, story, text};
use crate::sources::await_source;
use crate::webhooks::calling_loopback;

fn following(source: &str, interval: &str) -> Router {
    let mut router =
        Router::prepare("reader", &[], json!({ "sources": [{ "url": source, "interval": interval }] }));
    router.configure(json!({ "public_url": router.url }));
    router.restart();
    router
}

#[test]
fn one_router_polls_another_and_then_subscribes_at_its_hub() {
    let mut paper = Router::with("paper", &[], calling_loopback());
    paper.reload(
        json!({ "clients": [{ "name": "jo", "token": "jo-secret", "can": ["publish", "subscribe"] }] }),
    );
    let jo = paper.bearing("jo-secret");
    let oil = jo.subscribe(json!({ "topic": "oil" }));
    let token = text(&jo.json(&oil)["token"]);
    jo.publish(&[story("polled", "oil")]);
    jo.await_items(&oil, 1);

    let reader = following(&format!("{}{oil}/feed?token={token}", paper.url), "1h");
    let copy = reader.subscribe(json!({ "topic": "oil", "since": "1h", "dedup": "off" }));
    assert_eq!(await_source(&reader, 0, "pushed")["hub"], format!("{}/v1/websub", paper.url));
    jo.publish(&[story("pushed", "oil")]);

    let items = reader.await_items(&copy, 2);
    assert_eq!([&items[0]["title"], &items[1]["title"]], ["Story polled", "Story pushed"]);
    assert_eq!(items[0]["source"], items[1]["source"]);
    eventually("the hub has sent it", || jo.json(&oil)["callbacks"][0]["sent"] == 1);
    let shown = format!("{items:?} {} {}", reader.json("/v1/sources"), reader.log());
    assert!(!shown.contains(&token), "{shown}");

    jo.delete(&format!("{oil}/token"));
    eventually("the denial shows", || {
        reader.json("/v1/sources")["sources"][0]["hub_error"].to_string().contains("denied")
    });
}

#[test]
fn only_what_was_asked_for_is_confirmed_and_only_what_is_signed_is_taken() {
    let hub = Mock::start(|_| Answer::status(202));
    let links = format!("<link rel='hub' href='{}'/><link rel='self' href='/own'/>", hub.url);
    let site =
        Mock::start(move |_| Answer::ok(format!("<feed xmlns='http://www.w3.org/2005/Atom'>{links}</feed>")));
    let mut router = following(&site.url, "1s");
    let subscription = router.subscribe(json!({ "topic": "oil" }));
    let asked = hub.nth("POST", 1);
    let (callback, topic) =
        (asked.parameter("hub.callback").replace(&router.url, ""), asked.parameter("hub.topic"));
    assert_eq!(topic, format!("{}/own", site.url));
    let client = router.client.clone();
    let verify = |mode: &str, topic: &str, seconds: u32| {
        client.get(&format!(
            "{callback}?hub.mode={mode}&hub.topic={topic}&hub.challenge=c&hub.lease_seconds={seconds}"
        ))
    };
    let deliver = |guid: &str, secret: &str| {
        let body = rss("Wire", &[story(guid, "oil")]);
        let tag = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, secret.as_bytes()),
            body.as_bytes(),
        );
        let request = client.request(Method::POST, &callback).body(body);
        request.header("x-hub-signature", format!("sha1={}", hex::encode(tag))).send().unwrap().status()
    };

    Client::refused(verify("subscribe", &site.url, 2), 404);
    Client::refused(verify("unsubscribe", &topic, 2), 404);
    assert_eq!(verify("subscribe", &topic, 2).text().unwrap(), "c");
    // The lease is renewed.
    hub.nth("POST", hub.heard("POST").len() + 1);
    assert_eq!(verify("subscribe", &topic, 3600).status(), 200);
    eventually("polls become rare", || {
        let status = await_source(&client, 0, "pushed");
        let [last, next] =
            ["last_polled", "next_poll"].map(|key| text(&status[key]).parse::<jiff::Timestamp>().unwrap());
        next.duration_since(last).as_secs() == 8
    });

    let secret = asked.parameter("hub.secret");
    assert_eq!(client.post(&callback, rss("Wire", &[story("unsigned", "oil")])).status(), 202);
    assert_eq!([deliver("forged", "guess"), deliver("true", &secret)], [202, 202]);
    router.expect(&subscription, ["true"]);
    router.reload(json!({ "sources": [] }));
    eventually("the hub is told to stop", || deliver("true", &secret) == 410);
}
