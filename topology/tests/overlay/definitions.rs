//! Routing by whole filters: defined routes, their bodies, catching up by them, and routers that take none.

use xtreenet_topology::{Definition, Descriptor, ItemDescriptors, Precision};

use crate::harness::*;
use crate::wire::JOINS;

/// One passes `oil price`, one has only its anchor, and one has neither.
const STORIES: [&str; 3] = ["oil price up", "oil spill", "tin price down"];

/// `origin` has announced the news, long enough ago that no new subscription is sent its first item.
pub(crate) fn with_news(mut net: Overlay, origin: Name) -> Overlay {
    net.publish_words(origin, "first");
    net.run(SECOND);
    net
}

pub(crate) fn publish_stories(net: &mut Overlay, origin: Name) {
    for text in STORIES {
        net.publish_words(origin, text);
    }
    net.run(100);
}

/// `a` publishes, and `b` relays to `c` and `d`.
fn fork() -> Overlay {
    with_news(Overlay::configured("a-b b-c b-d", take_definitions), "a")
}

/// How many copies of `body` have gone from one router to another in joins.
fn copies_sent(net: &Overlay, from: Name, to: Name, body: &str) -> usize {
    let joins = net.frames_sent.iter().filter(|sent| (sent.0, sent.1, sent.2[4]) == (from, to, JOINS));
    joins.map(|(.., frame)| String::from_utf8_lossy(frame).matches(body).count()).sum()
}

#[test]
fn a_defined_route_carries_only_the_items_that_passed_at_the_origin() {
    let mut net = fork();
    net.want_words("c", "oil price", 0);
    net.want_words("d", "oil spill", 0);
    net.run(100);
    net.publish_words("a", "oil well");
    publish_stories(&mut net, "a");

    assert_eq!(net["c"].got, ["oil price up"]);
    assert_eq!(net["d"].got, ["oil spill"]);
    assert_eq!([("a", "b"), ("b", "c"), ("b", "d")].map(|(from, to)| net.items_sent(from, to)), [2, 1, 1]);
    assert_eq!(net["c"].precisions(), [Precision::Exact]);
    assert!(!net["a"].node.is_refined(NEWS), "the origin need not work out the words");
    assert_eq!(net["b"].definitions, Some([].into()), "a relay runs nothing");
}

#[test]
fn an_edge_that_wants_the_anchor_brings_no_more_to_one_with_a_definition() {
    let mut net = fork();
    net.want_words("c", "oil price", 0);
    net.want("d", word("oil"), 0);
    net.run(100);
    publish_stories(&mut net, "a");
    assert_eq!(net["c"].got, ["oil price up"]);
    assert_eq!(net["d"].got, ["oil price up", "oil spill"]);
}

#[test]
fn a_body_crosses_a_link_once_and_is_dropped_with_its_last_route() {
    let mut net = fork();
    net.want_defined("c", &[word("oil"), word("gas")], Definition::new("price up"), 0);
    net.run(100);
    net.want_defined("d", &[word("oil")], Definition::new("price up"), 0);
    net.run(100);
    let links = [("c", "b"), ("d", "b"), ("b", "a"), ("b", "c"), ("b", "d")];
    assert_eq!(links.map(|(from, to)| copies_sent(&net, from, to, "price up")), [1, 1, 1, 0, 0]);

    let held = |net: &Overlay| ["a", "b", "c", "d"].map(|name| net[name].definition_status().held);
    net.unsubscribe("c");
    assert_eq!(held(&net), [1, 1, 1, 1]);
    net.unsubscribe("c");
    assert_eq!(held(&net), [1, 1, 0, 1]);
    net.unsubscribe("d");
    for name in ["a", "b", "c", "d"] {
        assert_eq!(net[name].definition_status(), Default::default());
        assert_eq!(net[name].definitions, Some([].into()));
    }
    assert!(net.table_sizes().all(|sizes| sizes.routes + sizes.definitions == 0));
}

#[test]
fn long_bodies_cross_a_link_once_although_their_joins_fill_many_frames() {
    let mut net = Overlay::configured("a-b b-c", take_definitions);
    let anchors = Vec::from_iter((0..100).map(|number| word(&format!("w{number}"))));
    let filters = ["oil price", "oil spill", "tin price"];
    for filter in filters {
        net.want_defined("c", &anchors, Definition::new(filter.to_owned() + &" ".repeat(100_000)), 0);
    }
    // The family gets its first publisher, so all routes are joined at once, in the order of their anchors.
    let mut net = with_news(net, "a");
    assert_eq!(filters.map(|filter| copies_sent(&net, "c", "b", filter)), [1, 1, 1]);

    for text in ["w99 tin price", "w99 tin"] {
        net.publish_words("a", text);
    }
    net.run(100);
    assert_eq!(net["c"].got, ["w99 tin price"]);
}

#[test]
fn a_definition_with_many_anchors_is_listed_only_with_those_that_the_item_has() {
    let mut net = fork();
    let anchors = Vec::from_iter((0..100).map(|number| word(&format!("w{number}"))));
    net.want_defined("c", &anchors, Definition::new("price"), 0);
    net.run(100);
    assert!(net["a"].node.is_refined(NEWS));

    net.frames_sent.clear();
    for text in ["w7 price", "w8 spill"] {
        net.publish_words("a", text);
    }
    net.run(100);
    assert_eq!(net["c"].got, ["w7 price"]);
    assert!(net.frames_sent.iter().all(|(.., frame)| frame.len() < 100));
}

#[test]
fn a_catch_up_fetches_only_what_passes() {
    let mut net = fork();
    publish_stories(&mut net, "a");
    net.want_words("c", "oil price", SECOND);
    net.run(100);
    assert_eq!(net["c"].got, ["oil price up"]);

    net.cut("b-c");
    for text in ["oil price down", "oil well"] {
        net.publish_words("a", text);
    }
    net.run(100);
    net.link("b-c");
    net.run(100);
    assert_eq!(net["c"].got, ["oil price up", "oil price down"]);
    assert_eq!(net["a"].node.counters().items_replayed, 2);
}

#[test]
fn items_that_pass_while_the_origin_compiles_are_fetched() {
    let mut net = fork();
    net["a"].compiles_slowly = true;
    net.want_words("c", "oil price", 0);
    net.run(100);
    // This join comes during the first round, so its sync must wait for the second.
    net.want_words("d", "oil spill", 0);
    net.run(100);
    net.finish_compiling("a");
    net.run(100);
    publish_stories(&mut net, "a");
    assert_eq!(net["c"].got, ["oil price up"]);
    assert_eq!(net["d"].got, [""; 0]);

    net.finish_compiling("a");
    net.run(100);
    assert_eq!(net["d"].got, ["oil spill"]);
}

#[test]
fn a_definition_that_the_origin_declines_counts_as_its_anchor() {
    let mut net = fork();
    net.want_words("c", "oil price ?", 0);
    net.want_words("d", "tin mine", 0);
    net.run(100);
    publish_stories(&mut net, "a");
    assert_eq!(net["c"].got, ["oil price up", "oil spill"]);
    assert_eq!(net["d"].got, [""; 0]);
    assert_eq!(["a", "b"].map(|name| net[name].definition_status().unusable), [1, 0]);
}

#[test]
fn an_item_with_hidden_words_goes_where_it_passed_or_else_to_the_whole_family() {
    let mut net = fork();
    net.want_words("c", "oil price", 0);
    net.want_words("d", "oil spill", 0);
    net.want("b", word("gas"), 0);
    net.run(100);
    for text in ["oil price", "not tested?"] {
        let refined = vec![Descriptor::whole_family(NEWS)];
        net.publish_item("a", ItemDescriptors { announced: vec![NEWS], refined }, text);
    }
    net.run(100);
    assert_eq!(net["b"].got, ["oil price", "not tested?"]);
    assert_eq!(net["c"].got, ["oil price", "not tested?"]);
    assert_eq!(net["d"].got, ["not tested?"]);
}

#[test]
fn an_older_origin_or_relay_sends_by_the_anchor_live_and_in_a_catch_up() {
    // A fetch names its definitions even through an older relay, but the origin has never got their bodies.
    for (links, origin) in [("old-b b-c", "old"), ("a-old old-b b-c", "a"), ("a-old old-c", "a")] {
        let mut net = with_news(Overlay::configured(links, take_definitions), origin);
        publish_stories(&mut net, origin);
        net.want_words("c", "oil price", SECOND);
        net.run(100);
        publish_stories(&mut net, origin);
        assert_eq!(net["c"].got, ["oil price up", "oil spill"].repeat(2), "{links}");
        assert_eq!(net[origin].node.counters().items_replayed, 2, "{links}");

        assert_eq!(net["c"].precisions(), [Precision::BlockedBy(id("old"))]);
        assert_eq!(net["c"].definition_status().coarse_interests, 1);
        assert_eq!(net["old"].node.table_sizes().definitions, 0);
        net.unsubscribe("c");
        assert!(net.table_sizes().all(|sizes| sizes.routes == 0), "{links}");
    }
}

#[test]
fn an_older_edge_gets_its_anchor_and_leaves_the_others_exact() {
    let mut net = with_news(Overlay::configured("a-b b-c b-old", take_definitions), "a");
    net.want_words("c", "oil price", 0);
    net.want_words("old", "oil price", 0);
    net.run(100);
    publish_stories(&mut net, "a");
    assert_eq!(net["old"].got, ["oil price up", "oil spill"]);
    assert_eq!(net["c"].got, ["oil price up"]);
    assert_eq!(net["c"].precisions(), [Precision::Exact]);
}

#[test]
fn an_anchor_stays_joined_at_an_older_router_until_its_last_route_goes() {
    let mut net = with_news(Overlay::configured("old-b b-c b-d", take_definitions), "old");
    net.want_words("c", "oil price", 0);
    net.want_words("d", "oil spill", 0);
    net.want("b", word("oil"), 0);
    net.run(100);
    net.unsubscribe("b");
    net.unsubscribe("d");
    publish_stories(&mut net, "old");
    assert_eq!(net["c"].got, ["oil price up", "oil spill"]);
    assert_eq!(net["d"].got, [""; 0]);
}

#[test]
fn routes_become_exact_when_an_older_relay_is_upgraded() {
    let mut net = with_news(Overlay::configured("a-old old-c", take_definitions), "a");
    net.want_words("c", "oil price", 0);
    net.run(100);
    net.configure = |config| config.definitions = Some(Default::default());
    net.start("old", Disk::default());
    publish_stories(&mut net, "a");
    net.link("a-old old-c");
    net.run(SECOND);
    publish_stories(&mut net, "a");
    assert_eq!(net["c"].got, ["oil price up"; 2]);
    assert_eq!(net["c"].precisions(), [Precision::Exact]);
}
