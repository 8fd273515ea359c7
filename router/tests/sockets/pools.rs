//! Edges that share their filters deliver what one edge would.

use std::ops::Range;

use serde_json::{Value, json};

use crate::harness::{
    Client, Router, Story, eventually, one_line_failure, rss, settle, story, text, xtreenet,
};

const KINDS: usize = 12;

fn member(name: &str, peers: &[&Router]) -> Router {
    Router::with(name, peers, json!({ "pool": "news" }))
}

fn stories(numbers: Range<usize>) -> Vec<Story> {
    numbers.map(|n| story(n, "oil").with(format!("<a><b><kind>{}</kind></b></a>", n % KINDS))).collect()
}

/// One for each kind of story, and last, one for all stories that cannot be indexed.
fn subscribe(home: &Client) -> Vec<String> {
    let kinds = (0..KINDS).map(|kind| json!({ "xpath": format!("/rss/channel/item/a/b[kind={kind}]") }));
    kinds.chain([json!({ "text": "story OR tale" })]).map(|filter| home.subscribe(filter)).collect()
}

fn expect(home: &Client, subscriptions: &[String], upto: usize) {
    for (kind, subscription) in subscriptions.iter().enumerate() {
        home.expect(subscription, (0..upto).filter(|n| kind == KINDS || n % KINDS == kind));
    }
}

fn total(routers: &[&Router], key: &str) -> u64 {
    routers.iter().map(|router| router.json("/v1/status")["pool"][key].as_u64().unwrap()).sum()
}

#[test]
fn nothing_is_lost_repeated_or_reordered_as_members_come_and_go() {
    let west = Router::start("west", &[]);
    let mut home = member("home", &[&west]);
    // Its messages pass a router that is not in the pool.
    let far = member("far", &[&west]);
    let mut near = member("near", &[&home]);
    settle(&[&west, &home, &far, &near]);
    let subscriptions = subscribe(&home);
    eventually("all have a share", || [&far, &near].iter().all(|&it| total(&[it], "filters") > 0));

    west.publish(&stories(0..30));
    expect(&home, &subscriptions, 30);
    assert!(far.count("pool_steps") > 0 && near.count("pool_steps") > 0);
    assert_eq!(west.json("/v1/status")["counters"]["pool_steps"], Value::Null);

    far.signal("STOP");
    west.publish(&stories(30..60));
    expect(&home, &subscriptions, 60);
    far.signal("CONT");

    near.kill();
    west.publish(&stories(60..90));
    near.restart();
    west.publish(&stories(90..120));
    expect(&home, &subscriptions, 120);

    west.publish(&stories(120..150));
    home.restart();
    west.publish(&stories(150..180));
    expect(&home, &subscriptions, 180);
    eventually("each filter is kept once", || total(&[&home, &far, &near], "filters") == KINDS as u64 + 1);
}

#[test]
fn each_member_is_a_home_and_deleting_leaves_nothing_behind() {
    let settings = json!({ "pool": { "name": "news", "l": 0, "replicas": 2 } });
    let first = Router::with("first", &[], settings);
    let second = member("second", &[&first]);
    let stranger = Router::with("stranger", &[&first], json!({ "pool": "sport" }));
    settle(&[&first, &second, &stranger]);
    let homes = [&first, &second].map(|home| (home, subscribe(home)));

    stranger.publish(&stories(0..24));
    homes.iter().for_each(|(home, subscriptions)| expect(home, subscriptions, 24));
    assert_eq!((total(&[&stranger], "members"), total(&[&stranger], "filters")), (1, 0));
    assert!(first.get("/metrics").text().unwrap().contains("xtreenet_pool_members{pool=\"news\"} 2"));
    assert_eq!(first.json("/v1/network")["routers"][1]["report"]["pool"]["name"], "news");

    for (home, subscriptions) in &homes {
        subscriptions.iter().for_each(|subscription| assert_eq!(home.delete(subscription).status(), 204));
    }
    let both = [&first, &second];
    eventually("the pool is empty", || total(&both, "filters") + total(&both, "states") == 0);
}

#[test]
fn homes_with_equal_filters_share_one_automaton_and_outlive_each_other() {
    let mut first = member("first", &[]);
    let second = member("second", &[&first]);
    let third = member("third", &[&first, &second]);
    let all = [&first, &second, &third];
    eventually("the pool is whole", || total(&all, "members") == 9);
    let firsts = subscribe(&first);
    third.publish(&stories(0..1));
    expect(&first, &firsts, 1);
    let states = total(&all, "states");

    let seconds = subscribe(&second);
    eventually("both homes' filters are placed", || total(&all, "filters") == 2 * (KINDS as u64 + 1));
    assert_eq!(total(&all, "states"), states);

    first.kill();
    third.publish(&stories(12..24));
    seconds[..KINDS].iter().zip(12..).for_each(|(subscription, n)| second.expect(subscription, [n]));
    eventually("only its filters are left", || total(&[&second, &third], "filters") == KINDS as u64 + 1);
}

#[test]
fn history_duplicates_and_top_k_work_as_on_one_edge_and_move_into_a_pool_and_out() {
    let lone = Router::start("lone", &[]);
    let home = member("home", &[&lone]);
    let other = member("other", &[&home]);
    settle(&[&lone, &home, &other]);
    let ranked = |guid, rank| story(guid, "news").with(format!("<rank>{rank}</rank>"));
    let move_to = |old: &Client, subscription: &str, new: &Client| {
        let ticket = Client::ok(old.post(&format!("{subscription}/ticket"), ""));
        let moved = Client::ok(new.post("/v1/moves", json!({ "ticket": ticket["ticket"] })));
        format!("/v1/subscriptions/{}", text(&moved["id"]))
    };
    lone.publish(&[ranked("good", 5), ranked("poor", 1)]);

    // These differ, so that they lie on both members.
    let subscriptions = (10..18).map(|n| {
        let xpath = format!("//item[rank < {n}]");
        home.subscribe(json!({ "xpath": xpath, "since": "1h", "score": "number(//rank)", "top_k": 1 }))
    });
    let mut subscriptions: Vec<_> = subscriptions.collect();
    let counts = |router: &Router, subscription: &str| {
        let counts = &router.json(subscription)["counts"];
        ["delivered", "duplicates", "outranked"].map(|key| counts[key].as_u64().unwrap())
    };
    for subscription in &subscriptions {
        eventually("the history arrives", || counts(&home, subscription) == [1, 0, 1]);
    }
    assert!(total(&[&other], "filters") > 0 && total(&[&other], "documents") > 0);

    let outside = move_to(&home, &subscriptions.remove(0), &lone);
    let back = move_to(&lone, &outside, &other);
    let copy = ranked("copy", 8).saying("Story good", "The text of story good.");
    lone.publish_xml(&rss("Another wire", &[copy, ranked("fair", 4), ranked("best", 9)]));
    for (router, subscription) in subscriptions.iter().map(|it| (&home, it)).chain([(&other, &back)]) {
        router.expect(subscription, ["good", "best"]);
        assert_eq!(counts(router, subscription), [2, 1, 2]);
    }
    eventually("each filter is kept once", || total(&[&home, &other], "filters") == 8);
}

#[test]
fn members_match_the_view_that_the_subscriber_has() {
    let clients = json!([
        { "name": "doctor", "token": "doctor-secret", "can": ["publish", "subscribe"], "roles": ["doctor"] },
        { "name": "clerk", "token": "clerk-secret", "can": ["subscribe"] },
    ]);
    let protect = json!([{ "xpath": "//problems", "roles": ["doctor"] }]);
    let other = member("other", &[]);
    let home =
        Router::with("home", &[&other], json!({ "pool": "news", "clients": clients, "protect": protect }));
    let [doctor, clerk] = ["doctor-secret", "clerk-secret"].map(|token| home.bearing(token));
    let watch = |client: &Client, xpath: &str| -> Vec<String> {
        (0..8).map(|n| client.subscribe(json!({ "xpath": format!("{xpath}[{n} = {n}]") }))).collect()
    };
    let watches =
        [&doctor, &clerk].map(|it| [watch(it, "//item/problems"), watch(it, "//item[not(problems)]")]);
    eventually("the other member has a share", || total(&[&other], "filters") > 0);

    doctor.publish(&[story(1, "visit").with("<problems>narcolepsy</problems>"), story(2, "visit")]);

    let expected: [[&[u8]; 2]; 2] = [[&[1], &[2]], [&[], &[1, 2]]];
    for ((client, watches), expected) in [&doctor, &clerk].into_iter().zip(watches).zip(expected) {
        for (subscriptions, expected) in watches.iter().zip(expected).rev() {
            subscriptions.iter().for_each(|subscription| client.expect(subscription, expected));
        }
    }
}

#[test]
fn a_router_stops_in_good_time_while_it_waits_for_a_member_and_loses_nothing() {
    let frozen = member("frozen", &[]);
    let mut home = member("home", &[&frozen]);
    let subscriptions = subscribe(&home);
    eventually("the other member has a share", || total(&[&frozen], "filters") > 0);
    frozen.signal("STOP");
    home.publish(&stories(0..24));
    home.signal("TERM");
    assert!(home.exit_status().success());

    // Without the flag, it takes its filters back.
    home.configure(json!({ "pool": null }));
    home.restart();
    expect(&home, &subscriptions, 24);
}

#[test]
fn mistakes_in_a_pools_settings_are_named() {
    for (settings, words) in [
        (json!({ "pool": "news", "role": "interior" }), "cannot be in a pool"),
        (json!({ "pool": { "name": "news", "replicas": "many" } }), "30/d"),
        (json!({ "pool": { "name": "news", "l": 17 } }), "from 0 to 16"),
        (json!({ "pool": "the news" }), "not a pool's name"),
    ] {
        let router = Router::prepare("solo", &[], settings);
        let said = one_line_failure(xtreenet().arg("check-config").arg(router.path("router.yaml")));
        assert!(said.contains(words), "{said}");
    }
}
