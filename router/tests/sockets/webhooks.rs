//! A `callback` on a subscription.

use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{Answer, Client, Mock, Router, eventually, guids, story};
use crate::monitoring::sample;

pub(crate) fn calling_loopback() -> Value {
    json!({ "callbacks": { "allow": ["127.0.0.0/8"] } })
}

/// Waits until a subscription's first callback is in this state, and returns its report.
#[track_caller]
pub(crate) fn await_state(client: &Client, subscription: &str, state: &str) -> Value {
    let report = || client.json(subscription)["callbacks"][0].clone();
    eventually(&format!("the callback is {state}"), || report()["state"] == state);
    report()
}

/// How many callbacks the metrics show as active, retrying, paused and given up.
pub(crate) fn census(client: &Client) -> [f64; 4] {
    [r#"{state="active"}"#, r#"{state="retrying"}"#, r#"{state="paused"}"#, "_given_up_total"]
        .map(|series| sample(client, &format!("xtreenet_callbacks{series}")).unwrap())
}

fn taken(hook: &Mock) -> Vec<String> {
    let posts = hook.heard("POST").into_iter().filter(|post| post.status == 200);
    posts
        .flat_map(|post| {
            guids(serde_json::from_str::<Value>(&post.body).unwrap()["items"].as_array().unwrap())
        })
        .collect()
}

#[test]
fn items_come_signed_and_in_order_through_an_outage_and_a_restart() {
    let (mut router, hook) =
        (Router::with("solo", &[], calling_loopback()), Mock::start(|_| Answer::status(200)));
    let callback = format!("{}/private-path", hook.url);
    let subscription = router.subscribe(json!({ "topic": "oil", "callback": callback, "secret": "s3cret" }));
    router.publish(&[story(0, "oil")]);
    eventually("the first is taken", || router.json(&subscription)["callbacks"][0]["sent"] == 1);

    hook.answer(|_| Answer::status(503));
    router.publish(&(1..250).map(|n| story(n, "oil")).collect::<Vec<_>>());
    assert_eq!(
        await_state(&router, &subscription, "retrying")["error"],
        "the answer was 503 Service Unavailable"
    );
    let shown = router.json(&subscription).to_string() + &router.log();
    assert!(!shown.contains("s3cret") && !shown.contains("private-path"), "{shown}");
    router.kill();
    router.restart();
    hook.answer(|_| Answer::status(200));

    eventually("all are taken", || taken(&hook).len() >= 250);
    assert_eq!(taken(&hook), (0..250).map(|n| n.to_string()).collect::<Vec<_>>());
    assert!(hook.heard("POST").iter().all(|post| post.is_signed_with("s3cret")));
    await_state(&router, &subscription, "active");
}

#[test]
fn a_redirect_is_a_failure_retry_after_is_obeyed_and_gone_is_the_end() {
    let (router, elsewhere) =
        (Router::with("solo", &[], calling_loopback()), Mock::start(|_| Answer::status(200)));
    let mut answers =
        [Answer::status(307).with("location", &elsewhere.url).with("retry-after", "2")].into_iter();
    let hook = Mock::start(move |_| answers.next().unwrap_or(Answer::status(410)));
    let subscription = router.subscribe(json!({ "topic": "oil", "callback": hook.url }));

    router.publish(&[story(1, "oil")]);

    assert_eq!(await_state(&router, &subscription, "ended")["error"], "the answer was 410 Gone");
    assert!(hook.nth("POST", 2).at - hook.nth("POST", 1).at >= Duration::from_secs(2));
    assert!(elsewhere.heard("POST").is_empty());
}

#[test]
fn a_callback_that_refuses_large_requests_gets_smaller_ones() {
    let router = Router::with("solo", &[], calling_loopback());
    let hook = Mock::start(|post| {
        Answer::status(if post.body.matches("\"guid\"").count() > 25 { 413 } else { 200 })
    });
    router.subscribe(json!({ "topic": "oil", "callback": hook.url }));
    router.publish(&(0..60).map(|n| story(n, "oil")).collect::<Vec<_>>());
    eventually("all are taken", || taken(&hook).len() == 60);
}

#[test]
fn a_private_callback_is_called_only_while_it_is_allowed() {
    let (mut router, hook) = (Router::start("solo", &[]), Mock::start(|_| Answer::status(200)));
    let literal = router.post("/v1/subscriptions", json!({ "topic": "oil", "callback": hook.url }));
    assert!(Client::refused(literal, 403).contains("callbacks.allow"));
    let subscription =
        router.subscribe(json!({ "topic": "oil", "callback": hook.url.replace("127.0.0.1", "localhost") }));

    router.publish(&[story(1, "oil")]);

    assert!(await_state(&router, &subscription, "retrying")["error"].to_string().contains("callbacks.allow"));
    assert!(hook.heard("POST").is_empty());
    router.reload(calling_loopback());
    await_state(&router, &subscription, "active");
    router.reload(json!({ "callbacks": {} }));
    router.publish(&[story(2, "oil")]);
    await_state(&router, &subscription, "retrying");
    assert_eq!(taken(&hook), ["1"]);
}

#[test]
fn a_webhook_pauses_while_its_owner_may_not_read() {
    let clients = |can: &[&str]| json!({ "clients": [{ "name": "jo", "token": "jo-secret", "can": can }] });
    let (mut router, hook) =
        (Router::with("solo", &[], calling_loopback()), Mock::start(|_| Answer::status(200)));
    router.reload(clients(&["publish", "subscribe"]));
    let jo = router.bearing("jo-secret");
    let subscription = jo.subscribe(json!({ "topic": "oil", "callback": hook.url, "view": "full" }));

    router.reload(clients(&["publish"]));
    router.await_log("a callback has paused");
    router.reload(clients(&["publish", "subscribe"]));
    jo.publish(&[story(1, "oil")]);

    assert!(hook.nth("POST", 1).body.contains("<guid>1</guid>"));
    assert!(await_state(&jo, &subscription, "active")["error"].to_string().contains("right"));
}

#[test]
fn a_paused_webhook_does_not_keep_its_subscription_and_ends_with_it() {
    let clients = |can: &str| json!({ "clients": [{ "name": "jo", "token": "jo-secret", "can": [can] }] });
    let (mut router, hook) =
        (Router::with("solo", &[], calling_loopback()), Mock::start(|_| Answer::status(200)));
    router.reload(clients("subscribe"));
    router.bearing("jo-secret").subscribe(json!({ "topic": "oil", "callback": hook.url }));
    router.configure(json!({ "retention": { "unread_subscriptions": "2s" } }));

    router.reload(clients("publish"));

    router.await_log("a callback has paused");
    router.await_log("expired unread");
    router.await_log("a callback has ended");
}

#[test]
fn the_time_that_a_router_was_down_does_not_count_against_a_webhook() {
    let (mut router, hook) =
        (Router::with("solo", &[], calling_loopback()), Mock::start(|_| Answer::status(503)));
    let subscription = router.subscribe(json!({ "topic": "oil", "callback": hook.url }));
    router.publish(&[story(1, "oil")]);
    await_state(&router, &subscription, "retrying");

    router.kill();
    let store = rusqlite::Connection::open(router.path("data/store.db")).unwrap();
    let forty_days = 40 * 86_400_000_i64;
    store.execute("UPDATE router SET clock_offset = clock_offset + ?", [forty_days]).unwrap();
    drop(store);
    router.restart();

    router.await_log("a callback has failed, and will be tried again");
    hook.answer(|_| Answer::status(200));
    await_state(&router, &subscription, "active");
    assert_eq!(taken(&hook), ["1"]);
}

#[test]
fn a_webhook_keeps_its_subscription_only_while_it_works() {
    let mut router = Router::with("solo", &[], calling_loopback());
    let (good, dead) = (Mock::start(|_| Answer::status(200)), Mock::start(|_| Answer::status(500)));
    let [kept, lost] =
        [&good, &dead].map(|hook| router.subscribe(json!({ "topic": "oil", "callback": hook.url })));
    router.publish(&[story(1, "oil")]);
    good.nth("POST", 1);
    await_state(&router, &lost, "retrying");
    assert_eq!(census(&router), [1.0, 1.0, 0.0, 0.0]);

    router.reload(json!({ "retention": { "unread_subscriptions": "2s" } }));

    router.await_log("expired unread");
    assert_eq!([kept, lost].map(|subscription| router.get(&subscription).status()), [200, 404]);
    assert_eq!(census(&router), [1.0, 0.0, 0.0, 1.0]);
}

#[test]
fn mistakes_and_limits_are_named() {
    let router = Router::with(
        "solo",
        &[],
        json!({ "callbacks": { "allow": ["127.0.0.1"] }, "limits": { "callbacks": 1 } }),
    );
    let callback = Mock::start(|_| Answer::status(200)).url;
    router.subscribe(json!({ "topic": "oil", "callback": callback }));
    for (path, request, status, cause) in [
        ("/v1/query", json!({ "topic": "oil", "callback": callback }), 400, "for subscriptions"),
        ("/v1/subscriptions", json!({ "topic": "oil", "secret": "s" }), 400, "without callback"),
        ("/v1/subscriptions", json!({ "topic": "oil", "callback": "ftp://localhost" }), 400, "http://"),
        (
            "/v1/subscriptions",
            json!({ "topic": "oil", "callback": callback, "secret": "" }),
            400,
            "199 bytes",
        ),
        ("/v1/subscriptions", json!({ "topic": "oil", "callback": callback }), 403, "limits.callbacks"),
    ] {
        let detail = Client::refused(router.post(path, request), status);
        assert!(detail.contains(cause), "{detail}");
    }
}
