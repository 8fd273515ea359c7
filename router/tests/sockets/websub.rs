//! The router as a WebSub hub.

use reqwest::Method;
use reqwest::blocking::Response;
use serde_json::json;

use crate::harness::{Answer, Client, Heard, Mock, Router, eventually, story, text};
use crate::webhooks::{await_state, calling_loopback, census};

fn willing(request: &Heard) -> Answer {
    Answer::ok(request.parameter("hub.challenge"))
}

/// Subscribes to the feed at `path`, unless `more` says otherwise.
fn ask(client: &Client, path: &str, subscriber: &Mock, more: &[(&str, &str)]) -> Response {
    let (topic, callback) = (format!("{}{path}", client.url), format!("{}/hook?mine=1", subscriber.url));
    let usual =
        [("hub.mode", "subscribe"), ("hub.topic", &topic), ("hub.callback", &callback), ("unknown", "x")];
    let form: std::collections::BTreeMap<_, _> = usual.iter().chain(more).copied().collect();
    client.request(Method::POST, "/v1/websub").form(&form).send().unwrap()
}

/// A router, a subscription, its feed's path, and a subscriber that has not asked yet.
fn stage() -> (Router, String, String, Mock) {
    let router = Router::with("solo", &[], calling_loopback());
    let subscription = router.subscribe(json!({ "topic": "oil" }));
    let feed = format!("{subscription}/feed");
    (router, subscription, feed, Mock::start(willing))
}

#[test]
fn a_subscriber_gets_what_is_new_over_a_restart_until_it_unsubscribes() {
    let (mut router, subscription, feed, subscriber) = stage();
    router.publish(&[story("old", "oil")]);
    router.await_items(&subscription, 1);

    assert_eq!(ask(&router, &feed, &subscriber, &[("hub.secret", "s3cret")]).status(), 202);
    let check = subscriber.nth("GET", 1);
    assert!(check.target.starts_with("/hook?mine=1&hub.mode=subscribe&hub.lease_seconds=864000&"));
    assert_eq!(check.parameter("hub.topic"), format!("{}{feed}", router.url));
    await_state(&router, &subscription, "active");
    router.restart();
    router.publish(&[story("new", "oil")]);

    let (post, polled) = (subscriber.nth("POST", 1), router.get(&feed));
    assert!(post.is_signed_with("s3cret") && post.target == "/hook?mine=1");
    assert!(post.body.contains("Story new") && !post.body.contains("Story old"));
    for name in ["link", "content-type"] {
        assert_eq!(polled.headers()[name], post.header(name));
    }
    ask(&router, &feed, &subscriber, &[("hub.mode", "unsubscribe"), ("hub.lease_seconds", "ignored")]);
    eventually("it has gone", || router.json(&subscription)["callbacks"].is_null());
    assert_eq!(subscriber.nth("GET", 2).parameter("hub.mode"), "unsubscribe");
}

#[test]
fn only_a_verified_request_changes_anything() {
    let (router, subscription, feed, subscriber) = stage();
    subscriber.answer(|_| Answer::ok("something else"));
    ask(&router, &feed, &subscriber, &[]);
    assert!(text(&await_state(&router, &subscription, "ended")["error"]).contains("hub.challenge"));
    subscriber.answer(willing);
    ask(&router, &feed, &subscriber, &[("hub.secret", "first")]);
    let expires = await_state(&router, &subscription, "active")["expires"].clone();

    subscriber.answer(|request| Answer::status(if request.method == "GET" { 404 } else { 200 }));
    ask(&router, &feed, &subscriber, &[("hub.secret", "forged")]);
    ask(&router, &feed, &subscriber, &[("hub.mode", "unsubscribe")]);
    subscriber.nth("GET", 4);
    router.publish(&[story(1, "oil")]);
    assert!(subscriber.nth("POST", 1).is_signed_with("first"));

    subscriber.answer(willing);
    ask(
        &router,
        &feed,
        &subscriber,
        &[("hub.secret", "second"), ("hub.lease_seconds", "99999999999999999999")],
    );
    assert_eq!(subscriber.nth("GET", 5).parameter("hub.lease_seconds"), "2592000");
    eventually("it is renewed", || router.json(&subscription)["callbacks"][0]["expires"] != expires);
    router.publish(&[story(2, "oil")]);
    let post = subscriber.nth("POST", 2);
    assert!(post.is_signed_with("second") && !post.body.contains("Story 1"));
    assert_eq!(router.json(&subscription)["callbacks"].as_array().unwrap().len(), 1);
}

#[test]
fn what_retention_takes_during_an_outage_is_sent_as_a_gap() {
    let (mut router, subscription, feed, subscriber) = stage();
    ask(&router, &feed, &subscriber, &[]);
    await_state(&router, &subscription, "active");
    subscriber.answer(|post| Answer::status(if post.body.contains("Story 1") { 503 } else { 200 }));
    router.publish(&[story(1, "oil")]);
    subscriber.nth("POST", 1);

    router.reload(json!({ "retention": { "max_age": "1s" } }));

    eventually("something is taken", || router.json(&subscription)["callbacks"][0]["sent"] == 1);
    assert!(subscriber.heard("POST").last().unwrap().body.contains("<title>Some items are missing</title>"));
}

#[test]
fn a_lease_runs_out() {
    let (router, subscription, feed, subscriber) = stage();
    ask(&router, &feed, &subscriber, &[("hub.lease_seconds", "1")]);
    assert_eq!(await_state(&router, &subscription, "ended")["error"], "the lease has run out");
    assert_eq!(census(&router), [0.0; 4]);
}

#[test]
fn a_subscriber_whose_lease_runs_out_while_it_fails_counts_as_given_up() {
    let (router, subscription, feed, subscriber) = stage();
    subscriber.answer(|request| if request.method == "GET" { willing(request) } else { Answer::status(500) });
    ask(&router, &feed, &subscriber, &[]);
    await_state(&router, &subscription, "active");
    router.publish(&[story(1, "oil")]);
    await_state(&router, &subscription, "retrying");

    ask(&router, &feed, &subscriber, &[("hub.lease_seconds", "1")]);

    eventually("it is given up", || census(&router) == [0.0, 0.0, 0.0, 1.0]);
}

#[test]
fn a_subscriber_needs_a_token_and_is_denied_when_that_or_the_subscription_goes() {
    let clients =
        |token: &str| json!({ "clients": [{ "name": "jo", "token": token, "can": ["subscribe"] }] });
    let mut router = Router::with("solo", &[], calling_loopback());
    router.reload(clients("old-secret"));
    let jo = router.bearing("old-secret");
    let subscriptions = [(); 3].map(|()| jo.subscribe(json!({ "topic": "oil" })));
    let [by_url, by_bearer, deleted] = &subscriptions;
    let subscriber = Mock::start(willing);
    Client::refused(ask(&router, &format!("{by_url}/feed"), &subscriber, &[]), 401);
    ask(&router, &format!("{by_url}/feed?token={}", text(&jo.json(by_url)["token"])), &subscriber, &[]);
    ask(&jo, &format!("{by_bearer}/feed"), &subscriber, &[]);
    ask(&jo, &format!("{deleted}/feed"), &subscriber, &[]);
    for subscription in &subscriptions {
        await_state(&jo, subscription, "active");
    }
    let expect_denial = |number, subscription: &str| {
        let denial = subscriber.nth("GET", number);
        assert!(
            denial.parameter("hub.mode") == "denied" && denial.parameter("hub.topic").contains(subscription)
        );
    };

    jo.delete(&format!("{by_url}/token"));
    expect_denial(4, by_url);
    jo.delete(deleted);
    expect_denial(5, deleted);
    router.reload(clients("new-secret"));
    expect_denial(6, by_bearer);
    await_state(&router.bearing("new-secret"), by_bearer, "ended");
}

#[test]
fn a_wrong_request_is_refused_and_one_over_the_limit_is_denied() {
    let (mut router, _, feed, subscriber) = stage();
    let long = "s".repeat(200);
    for (name, value) in [
        ("hub.mode", "publish"),
        ("hub.topic", "http://localhost/other"),
        ("hub.callback", ""),
        ("hub.callback", "mailto:jo"),
        ("hub.lease_seconds", "0"),
        ("hub.secret", &long),
    ] {
        assert!(Client::refused(ask(&router, &feed, &subscriber, &[(name, value)]), 400).contains(name));
    }
    Client::refused(ask(&router, "/v1/subscriptions/none/feed", &subscriber, &[]), 404);

    router.reload(json!({ "limits": { "callbacks": 0 } }));
    assert_eq!(ask(&router, &feed, &subscriber, &[]).status(), 202);
    assert!(subscriber.nth("GET", 2).parameter("hub.reason").contains("limits.callbacks"));
}
