//! Origins run the subscribers' whole filters, so that an edge gets only what it wants. Where they cannot, it gets more.

use std::ops::Range;

use serde_json::{Value, json};

use crate::harness::{
    Client, Router, Story, chain, chain_with, eventually, guids, run, settle, story, text, xtreenet,
};
use crate::monitoring::sample;

/// The stories' words, topics and values repeat after this many.
const CYCLE: usize = 60;

/// A subscription's path, and the stories of each cycle that it must get.
struct Watch {
    path: String,
    wanted: Vec<usize>,
}

/// Each word, topic and value is common, and only their combinations are rare.
fn stories(numbers: Range<usize>) -> Vec<Story> {
    let numbered = |n: usize| {
        let mut story = story(n, &format!("goods/g{}", n % 4))
            .saying(&format!("Story {n}"), &words_of(n))
            .with(format!("<ship><cargo>{}</cargo><tonnes>{}</tonnes></ship>", n % 3, n % CYCLE));
        story.topics.push(format!("places/p{}", n % 5));
        story
    };
    numbers.map(numbered).collect()
}

/// Only one story of a cycle has all three.
fn words_of(n: usize) -> String {
    format!("a{} b{} c{}", n % 3, n % 4, n % 5)
}

fn cycle(number: usize) -> Vec<Story> {
    stories(number * CYCLE..(number + 1) * CYCLE)
}

/// Together they want 16 stories of a cycle, and among them its last. So any unwanted story comes before they are done.
fn watch_every_kind(edge: &Client) -> Vec<Watch> {
    let kinds = [
        (json!({ "text": "a0 b1 c2" }), vec![57]),
        (json!({ "text": "a2 BEFORE/0 b0" }), vec![8, 20, 32, 44, 56]),
        (json!({ "text": "NOT (a0 OR a1 OR b0 OR b1 OR b2 OR c0 OR c1)" }), vec![23, 47, 59]),
        (json!({ "topic": "goods/g2", "xpath": "//item[category='places/p0']" }), vec![10, 30, 50]),
        (json!({ "topic": "/*/p1", "xpath": "//tonnes mod 60 = 31" }), vec![31]),
        (json!({ "xpath": "//ship[cargo=1][tonnes<10]" }), vec![1, 4, 7]),
    ];
    kinds.into_iter().map(|(filter, wanted)| Watch { path: edge.subscribe(filter), wanted }).collect()
}

/// A subscription for each of these stories of a cycle, by its three words.
fn watch_each(edge: &Client, numbers: Range<usize>) -> Vec<Watch> {
    numbers.map(|n| Watch { path: edge.subscribe(json!({ "text": words_of(n) })), wanted: vec![n] }).collect()
}

#[track_caller]
fn expect_cycles(edge: &Client, watches: &[Watch], cycles: usize) {
    for Watch { path, wanted } in watches {
        edge.expect_unordered(path, (0..cycles * CYCLE).filter(|n| wanted.contains(&(n % CYCLE))));
    }
}

/// A number of the status's report on routing.
#[track_caller]
fn routing(router: &Client, key: &str) -> u64 {
    router.json("/v1/status")["routing"][key].as_u64().unwrap()
}

fn explained_routing(edge: &Client, filter: Value) -> Value {
    Client::ok(edge.post("/v1/explain", filter))["routing"].take()
}

#[test]
fn every_kind_of_filter_brings_only_its_items_from_the_first_on_live_and_in_a_catch_up() {
    let [west, core, mut east] = chain();
    let watches = watch_every_kind(&east);
    west.publish(&cycle(0));
    expect_cycles(&east, &watches, 1);
    assert_eq!(routing(&east, "items_unwanted"), 0);

    east.await_caught_up();
    let forwarded = core.count("items_forwarded");
    west.publish(&cycle(1));
    expect_cycles(&east, &watches, 2);
    assert_eq!(core.count("items_forwarded") - forwarded, 16);
    assert_eq!(routing(&east, "items_unwanted"), 0);

    east.kill();
    let replayed = west.count("items_replayed");
    west.publish(&cycle(2));
    east.restart();
    expect_cycles(&east, &watches, 3);
    assert!(west.count("items_replayed") >= replayed + 16);

    let with_history = east.subscribe(json!({ "text": "a0 b0 -c0 -c1 -c2 -c3", "since": "1h" }));
    east.expect(&with_history, [24, 84, 144]);
    assert_eq!(routing(&east, "items_unwanted"), 0);
    assert_eq!(core.count("documents_parsed"), 0);
}

#[test]
fn an_origin_that_restarts_gets_the_filters_again() {
    let [mut west, _core, east] = chain();
    let watches = watch_every_kind(&east);
    west.publish(&cycle(0));
    west.restart();
    west.publish(&cycle(1));
    expect_cycles(&east, &watches, 2);
    assert_eq!(routing(&east, "items_unwanted"), 0);
}

#[test]
fn an_edge_that_sends_no_filters_gets_its_items_among_others_and_says_so() {
    let [west, core, east] = chain_with([json!({}), json!({}), json!({ "definitions": { "send": 0 } })]);
    let watches = watch_every_kind(&east);
    west.publish(&cycle(0));
    expect_cycles(&east, &watches, 1);
    eventually("the other stories come too", || routing(&east, "items_unwanted") >= 44);

    assert_eq!([&west, &core].map(|router| routing(router, "definitions")), [0, 0]);
    assert_eq!([routing(&east, "exact"), routing(&east, "coarse")], [0, 6]);
    for shown in
        [east.json(&watches[0].path)["routing"].take(), explained_routing(&east, json!({ "text": "a b" }))]
    {
        assert_eq!(shown["precision"], "coarse");
        assert!(text(&shown["reason"]).contains("definitions.send"), "{shown}");
    }
    assert_eq!(explained_routing(&east, json!({ "topic": "goods" })), json!({ "precision": "exact" }));
}

#[test]
fn filters_beyond_the_budget_for_sending_are_coarse_until_others_end() {
    let [west, _core, east] =
        chain_with([json!({}), json!({}), json!({ "definitions": { "send": "4KiB" } })]);
    let precision = |watch: &Watch| east.json(&watch.path)["routing"]["precision"].take();
    let watches = watch_each(&east, 40..60);
    let (ending, staying) = watches.split_at(17);
    west.publish(&cycle(0));
    expect_cycles(&east, &watches, 1);
    assert!(staying.iter().all(|watch| precision(watch) == "coarse"));
    assert!(routing(&east, "sent_bytes") <= 4096 && routing(&east, "items_unwanted") > 0);

    // Stories are on their way while the precision changes.
    std::thread::scope(|scope| {
        scope.spawn(|| cycle(1).chunks(4).for_each(|stories| drop(west.publish(stories))));
        ending.iter().for_each(|watch| assert_eq!(east.delete(&watch.path).status(), 204));
    });
    expect_cycles(&east, staying, 2);
    assert!(staying.iter().all(|watch| precision(watch) == "exact"));

    eventually("the origin has just these filters", || routing(&west, "definitions") == 3);
    east.await_caught_up();
    let unwanted = routing(&east, "items_unwanted");
    west.publish(&cycle(2));
    expect_cycles(&east, staying, 3);
    assert_eq!(routing(&east, "items_unwanted"), unwanted);
}

#[test]
fn an_origin_or_a_relay_with_no_room_for_a_filter_sends_by_its_anchor() {
    for short_of_room in [0, 1] {
        let mut settings = [json!({}), json!({}), json!({})];
        settings[short_of_room] = json!({ "definitions": { "hold": "2KiB" } });
        let routers = chain_with(settings);
        let [west, _core, east] = &routers;
        let watches = watch_each(east, 40..60);
        for number in 0..2 {
            west.publish(&cycle(number));
            expect_cycles(east, &watches, number + 1);
            east.await_caught_up();
        }
        let router = &routers[short_of_room];
        assert!(routing(router, "held_bytes") <= 2048 && routing(router, "unusable") >= 16);
        assert!(routing(east, "items_unwanted") > 0);
    }
}

#[test]
fn a_filter_that_costs_the_origin_too_much_is_decided_at_its_own_edge() {
    let [west, _core, east] = chain();
    let costly = east.subscribe(json!({ "xpath": "count(//row[count(//row) > 0]) = 301" }));
    let rows = |count| story(count, "lists").with("<row/>".repeat(count));
    west.publish(&[rows(1), rows(300), rows(301)]);
    east.expect(&costly, [301]);
    assert_eq!(routing(&east, "items_unwanted"), 1, "the short list is decided at the origin");
}

#[test]
fn a_protected_item_goes_only_where_the_subscribers_own_view_matches_also_as_roles_change() {
    let clients = |roles: &[&str]| {
        json!({ "clients": [
            { "name": "clerk", "token": "clerk-secret", "can": ["subscribe", "admin"], "roles": roles },
        ]})
    };
    let west =
        Router::with("west", &[], json!({ "protect": [{ "xpath": "//problems", "roles": ["doctor"] }] }));
    let mut east = Router::with("east", &[&west], clients(&[]));
    let clerk = east.bearing("clerk-secret");
    let probe = clerk.subscribe(json!({ "xpath": "//item[problems='gout']" }));
    let absence = clerk.subscribe(json!({ "xpath": "//item[category='last' and not(problems)]" }));
    let visit = |guid: &str, topic| story(guid, topic).with("<problems>gout</problems>");

    west.publish(&[visit("hidden", "visits"), visit("first", "last")]);
    clerk.expect(&absence, ["first"]);
    clerk.await_caught_up();
    assert_eq!(routing(&clerk, "items_unwanted"), 0);
    let held_without_role = routing(&west, "held_bytes");

    east.reload(clients(&["doctor"]));
    west.publish(&[visit("shown", "visits")]);
    eventually("the new role brings the visit", || guids(&clerk.items(&probe)).contains(&"shown".into()));
    eventually("the origin has the role", || routing(&west, "held_bytes") > held_without_role);

    east.reload(clients(&[]));
    eventually("the origin has dropped the role", || routing(&west, "held_bytes") == held_without_role);
    clerk.await_caught_up();
    let unwanted = routing(&clerk, "items_unwanted");
    west.publish(&[visit("hidden again", "visits"), visit("second", "last")]);
    clerk.expect(&absence, ["first", "second"]);
    assert_eq!(routing(&clerk, "items_unwanted"), unwanted);
}

#[test]
fn the_routing_of_a_wildcard_does_not_tell_whether_it_covers_a_hidden_topic() {
    let protect = json!([{ "xpath": "//category[starts-with(., 'diagnosis')]", "roles": ["doctor"] }]);
    let router = Router::with("solo", &[], json!({ "protect": protect, "definitions": { "send": 0 } }));
    router.publish(&[story(1, "visits").with("<category>diagnosis/gout</category>")]);
    let routings = |name: &str| {
        let filter = json!({ "topic": format!("/*/{name}"), "xpath": "not(/a)" });
        [router.json(&router.subscribe(filter.clone()))["routing"].take(), explained_routing(&router, filter)]
    };
    assert_eq!(routings("gout"), routings("measles"));
    assert_eq!(routings("measles").map(|routing| text(&routing["precision"])), ["coarse"; 2]);
}

#[test]
fn the_home_of_a_pool_gets_only_its_items() {
    let west = Router::start("west", &[]);
    let home = Router::with("home", &[&west], json!({ "pool": "news" }));
    let other = Router::with("other", &[&home], json!({ "pool": "news" }));
    settle(&[&west, &home, &other]);
    let watches = watch_every_kind(&home);
    eventually("the pool is whole", || home.json("/v1/status")["pool"]["members"] == 2);
    for number in 0..2 {
        west.publish(&cycle(number));
        expect_cycles(&home, &watches, number + 1);
    }
    assert_eq!([routing(&home, "items_unwanted"), routing(&other, "items_arrived")], [0, 0]);
}

#[test]
fn a_filter_moves_with_its_subscription() {
    let [west, core, east] = chain();
    let north = Router::start("north", &[&core]);
    settle(&[&west, &core, &east, &north]);
    let old = north.subscribe(json!({ "text": words_of(59) }));
    west.publish(&cycle(0));
    north.expect(&old, [59]);

    let ticket = Client::ok(north.post(&format!("{old}/ticket"), ""))["ticket"].take();
    let moved = Client::ok(east.post("/v1/moves", json!({ "ticket": ticket })));
    assert_eq!(moved["routing"], json!({ "precision": "exact" }));
    west.publish(&cycle(1));
    east.expect(&format!("/v1/subscriptions/{}", text(&moved["id"])), [59, 119]);
    assert_eq!(routing(&east, "items_unwanted"), 0);
    eventually("the old router holds no filter", || routing(&north, "definitions") == 0);
}

#[test]
fn topics_beyond_the_limit_on_announcements_send_no_item_to_everybody_and_crowd_out_no_element() {
    let protect = json!([{ "xpath": "boolean(//sealed)", "roles": ["editor"] }]);
    let west = Router::with("west", &[], json!({ "protect": protect }));
    let tagged = |number: usize| Story {
        topics: (0..4000).map(|tag| format!("t{number}-{tag}")).collect(),
        ..story(format!("tagged {number}"), "")
    };
    // These use up the room for topics. The hidden topics that follow outnumber the room that is left for other names.
    (0..23).for_each(|number| drop(west.publish(&[tagged(number)])));
    (23..26).for_each(|number| drop(west.publish(&[tagged(number).with("<sealed/>")])));

    let east = Router::start("east", &[&west]);
    let by_words = east.subscribe(json!({ "text": "comet dawn" }));
    let by_wildcard = east.subscribe(json!({ "topic": "/*/tin" }));
    let by_topic = east.subscribe(json!({ "topic": "late/cocoa" }));
    for round in 1..=2 {
        let late = |name: &str| story(format!("{name}{round}"), &format!("late/{name}"));
        let comet = late("sky").saying(&format!("Comet {round}"), "Seen at dawn");
        west.publish(&[late("wool").with("<novel/>"), comet, late("tin"), late("salt"), late("cocoa")]);
        for (subscription, name) in [(&by_words, "sky"), (&by_wildcard, "tin"), (&by_topic, "cocoa")] {
            east.expect(subscription, (1..=round).map(|round| format!("{name}{round}")));
        }
        east.await_caught_up();
    }
    assert_eq!(routing(&east, "items_unwanted"), 0);
    let announced = |name| west.json(&format!("/v1/descriptors?search={name}"))["total"].take();
    assert_eq!([announced("topic:/late"), announced("element:novel")], [0, 1]);
}

#[test]
fn explain_the_status_the_map_and_the_metrics_show_exact_routing() {
    let [west, core, east] = chain();
    assert_eq!(east.json("/v1/status")["routing"]["received_per_wanted"], Value::Null);
    let watches = watch_each(&east, 58..60);
    west.publish(&cycle(0));
    expect_cycles(&east, &watches, 1);

    let exact = json!({ "precision": "exact" });
    assert_eq!(east.json(&watches[0].path)["routing"], exact);
    assert_eq!(explained_routing(&east, json!({ "text": "NOT oil" })), exact);

    let report = east.json("/v1/status")["routing"].take();
    assert_eq!([&report["exact"], &report["coarse"], &report["items_unwanted"]], [2, 0, 0]);
    assert_eq!(report["received_per_wanted"], 1.0);
    let map = west.json("/v1/network");
    let on_map = map["routers"].as_array().unwrap().iter().find(|router| router["id"] == "east").unwrap();
    assert_eq!(on_map["report"]["routing"]["exact"], 2);

    assert_eq!(sample(&east, r#"xtreenet_anchors{precision="exact"}"#), Some(2.0));
    assert_eq!(sample(&east, r#"xtreenet_anchors{precision="coarse"}"#), Some(0.0));
    assert!(sample(&east, "xtreenet_items_arrived_total") >= Some(2.0));
    assert_eq!(sample(&east, "xtreenet_definitions_sent_bytes"), report["sent_bytes"].as_f64());
    for router in [&west, &core] {
        assert_eq!(sample(router, "xtreenet_definitions"), Some(2.0));
        assert_eq!(sample(router, "xtreenet_definitions_unusable"), Some(0.0));
        assert!(sample(router, "xtreenet_definitions_held_bytes") > Some(0.0));
    }

    let (_, shown, _) = run(xtreenet().args(["status", "--format", "text", "--url", &east.url]));
    let shown = shown.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(shown.contains("routed exactly 2") && shown.contains("for one wanted 1.00"), "{shown}");
}
