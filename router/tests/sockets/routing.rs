//! Publish at one edge and receive at another, through routers that read no XML.

use std::thread::sleep;
use std::time::Duration;

use serde_json::json;

use crate::harness::{Router, Story, chain, eventually, settle, story};

/// Stories numbered from `from`, of which every third is about oil.
fn news(from: usize, to: usize) -> Vec<Story> {
    (from..to).map(|n| story(n, ["business/energy/oil", "sport/rowing", "places/peru"][n % 3])).collect()
}

#[test]
fn each_kind_of_filter_gets_exactly_its_items_in_order_across_an_interior_router() {
    let [west, core, east] = chain();
    let by_topic = east.subscribe(json!({ "topic": "Business" }));
    let by_wildcard = east.subscribe(json!({ "topic": "/*/rowing" }));
    let by_path = east.subscribe(json!({ "xpath": "/rss/channel[title='Wire']/item[guid >= 57]" }));
    let by_words = east.subscribe(json!({ "text": "\"story 7\" OR title:44" }));

    assert_eq!(west.publish(&news(0, 30))["accepted"], 30);
    west.publish(&news(30, 60));

    east.expect(&by_topic, (0..60).step_by(3));
    east.expect(&by_wildcard, (1..60).step_by(3));
    east.expect(&by_path, 57..60);
    east.expect(&by_words, [7, 44]);
    assert_eq!(core.count("documents_parsed"), 0);
    assert!(core.count("items_forwarded") >= 41);
}

#[test]
fn items_cross_a_link_once_and_only_while_somebody_beyond_it_wants_them() {
    let [west, core, east] = chain();
    let bystander = Router::start("bystander", &[&core]);
    settle(&[&west, &core, &east, &bystander]);
    let subscriptions = [(); 3].map(|()| east.subscribe(json!({ "topic": "business" })));

    west.publish(&news(0, 30));
    subscriptions.iter().for_each(|subscription| east.expect(subscription, (0..30).step_by(3)));
    assert_eq!([&east, &bystander].map(|router| router.count("items_received")), [10, 0]);

    subscriptions.iter().for_each(|subscription| assert_eq!(east.delete(subscription).status(), 204));
    // The new subscription's join follows the prunes, so its item shows that they have arrived.
    let marker = east.subscribe(json!({ "topic": "marker" }));
    west.publish(&[story("first", "marker")]);
    east.expect(&marker, ["first"]);
    west.publish(&[news(30, 60), vec![story("second", "marker")]].concat());
    east.expect(&marker, ["first", "second"]);
    assert_eq!(core.count("items_received"), 12);
}

#[test]
fn the_first_item_of_a_new_topic_or_publisher_arrives() {
    let [west, core, east] = chain();
    let north = Router::start("north", &[&core]);
    for n in 0..5 {
        let subscription = east.subscribe(json!({ "topic": format!("/breaking/*/event{n}") }));
        for router in [&west, &north] {
            router.publish(&[story(format!("{}{n}", router.name), &format!("breaking/region{n}/event{n}"))]);
        }
        east.expect_unordered(&subscription, [format!("west{n}"), format!("north{n}")]);
    }
}

#[test]
fn a_feed_pushed_again_or_elsewhere_is_delivered_once() {
    let [west, _core, east] = chain();
    let subscription = east.subscribe(json!({ "xpath": "//item", "dedup": "off" }));
    west.publish(&news(0, 5));
    let again = west.publish(&news(0, 8));
    assert_eq!([&again["accepted"], &again["duplicates"]], [3, 5]);
    east.expect(&subscription, 0..8);
    east.publish(&news(0, 9));
    east.expect(&subscription, 0..9);
}

#[test]
fn older_items_come_only_to_the_subscription_that_asks_for_them() {
    let [west, _core, east] = chain();
    west.publish(&news(0, 9));
    sleep(Duration::from_millis(1100));
    let from_now = east.subscribe(json!({ "topic": "business" }));
    let with_history = east.subscribe(json!({ "topic": "business", "since": "1h" }));
    west.publish(&news(9, 18));
    east.expect_unordered(&with_history, (0..18).step_by(3));
    east.expect(&from_now, (9..18).step_by(3));
}

#[test]
fn any_xml_is_an_item_and_parameters_give_it_topics_and_a_source() {
    let router = Router::start("solo", &[]);
    let subscription = router.subscribe(json!({ "topic": "orders", "xpath": "/order[@total > 100]" }));
    for total in [50, 500] {
        let order = format!("<order total='{total}'><part>Bolt</part></order>");
        assert_eq!(
            router.post("/v1/publish?topic=orders/north&topic=Urgent&source=depot", order).status(),
            200
        );
    }
    let [item] = &router.await_items(&subscription, 1)[..] else { panic!("one order matches") };
    assert_eq!(
        item["xml"].as_str().unwrap().replace('"', "'"),
        "<order total='500'><part>Bolt</part></order>"
    );
    assert_eq!([&item["topics"], &item["source"]], [&json!(["/orders/north", "/urgent"]), &json!("depot")]);
}

#[test]
fn routers_that_name_each_other_and_themselves_keep_one_link() {
    let mut west = Router::prepare("west", &[], json!({}));
    let east = Router::start("east", &[&west]);
    west.configure(json!({ "peers": [east.listen, west.listen] }));
    west.restart();
    for (router, peer) in [(&west, "east"), (&east, "west")] {
        let expected = json!([{ "peer": peer, "up": true, "queued_bytes": 0 }]);
        eventually("one link is left", || router.json("/v1/status")["links"] == expected);
    }
}
