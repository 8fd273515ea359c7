//! Catching up from the origin's log.

use std::time::Duration;

use xtreenet_topology::{CdId, Descriptor, ItemDescriptors, Seq, TableSizes};

use crate::harness::*;

const NUMBERS: [&str; 12] = ["1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11", "12"];

/// `c` subscribes to the news of `a`, and has had the first item.
fn subscribed(mut net: Overlay) -> Overlay {
    net.subscribe("c", NEWS);
    net.publish("a", NEWS, "first");
    net.run(SECOND);
    assert_eq!(std::mem::take(&mut net["c"].got), ["first"]);
    net
}

fn chain() -> Overlay {
    subscribed(Overlay::new("a-b b-c"))
}

/// The items straddle the arrival of the join, so the early ones are replayed and the late ones live.
fn publish_a_stream(net: &mut Overlay, name: Name) {
    for text in NUMBERS {
        net.publish(name, NEWS, text);
        net.run(1);
    }
    net.run(SECOND);
    assert!((1..12).contains(&net[name].node.counters().items_replayed));
}

#[test]
fn the_example_in_the_recovery_doc() {
    // A bundle with one of these items is just over the limit, so a stalled link has room for one.
    let mut net = subscribed(Overlay::configured("a-b b-c", |config| config.link_queue_bytes = 60));
    assert_eq!(net["c"].cursor(), Some(Seq(1)));

    net.stall("b-c");
    for text in ["2", "3", "4"] {
        net.publish("a", NEWS, text);
        net.run(1);
    }
    let relay = &net["b"].node;
    assert_eq!((relay.counters().items_deferred, relay.table_sizes().flows), (2, 0));

    // Item 2 and the flow reset arrive, the sync goes up, and the reply leaves the origin.
    net.resume("b-c");
    net.run(4);
    assert_eq!(net["c"].got, ["2"]);
    assert_eq!(net["b"].node.table_sizes().flows, 1);

    net.publish("a", NEWS, "5");
    net.run(2);
    assert_eq!(net.items_sent("b", "c"), 3);
    assert_eq!(net["c"].got, ["2"]);
    assert_eq!(net["c"].cursor(), Some(Seq(1)));

    net.run(10);
    assert_eq!(net["c"].got, ["2", "2", "3", "4", "5"]);
    assert_eq!(net["c"].cursor(), Some(Seq(4)));

    net.run(UNTIL_STORED);
    assert_eq!(net["c"].cursor(), Some(Seq(5)));
}

#[test]
fn the_first_items_of_a_new_topic_come_once_and_in_order() {
    let mut net = Overlay::new("a-b b-c");
    net.subscribe("c", NEWS);
    publish_a_stream(&mut net, "a");
    assert_eq!(net["c"].got, NUMBERS);
    assert_eq!(net.items_sent("a", "b"), 12);
}

#[test]
fn the_first_items_of_a_new_publisher_come_once_and_in_order() {
    let mut net = subscribed(Overlay::new("a-b b-c b-d d-e"));
    publish_a_stream(&mut net, "e");
    assert_eq!(net["c"].got, NUMBERS);
}

#[test]
fn a_new_subscription_gets_old_items_only_if_it_reaches_back() {
    let mut net = chain();
    for text in ["older", "old"] {
        net.publish("a", NEWS, text);
        net.run(10 * SECOND);
    }
    net["c"].got.clear();
    net.subscribe("b", NEWS);
    assert_eq!(net["b"].got, [""; 0]);

    // The descriptor flows already, for the first subscription.
    net.want("c", Descriptor::announced(NEWS), 15 * SECOND);
    net.publish("a", NEWS, "new");
    net.run(100);
    assert_eq!(net["c"].got, ["old", "new"]);
}

#[test]
fn a_subscription_that_reaches_back_during_a_catch_up_gets_its_items_in_order() {
    let mut net = Overlay::new("a-b b-c");
    net.publish("a", NEWS, "older");
    net.run(10 * SECOND);
    net.publish("a", NEWS, "old");
    net.want("c", Descriptor::announced(NEWS), SECOND);
    net.run(6);

    net.want("c", Descriptor::announced(NEWS), 20 * SECOND);
    net.run(100);
    assert_eq!(net["c"].got, ["older", "old"]);
}

#[test]
fn a_wildcard_loses_nothing_of_a_topic_that_another_subscription_was_waiting_for() {
    let oil = Descriptor::new(NEWS, CdId(11));
    let mut net = Overlay::new("a-b");
    net["b"].wildcard = Some(net.new_interest("b", oil, 0));
    net.want("b", Descriptor::new(NEWS, CdId(12)), 0);

    net.publish_item("a", ItemDescriptors { announced: vec![NEWS], refined: vec![oil] }, "oil");
    net.run(100);
    assert_eq!(net["b"].got, ["oil"]);
    let kinds: Vec<u8> =
        net.frames_sent.iter().filter(|(from, ..)| *from == "b").map(|(.., frame)| frame[4]).collect();
    let last_join = kinds.iter().rposition(|&kind| kind == crate::wire::JOINS);
    assert!(
        last_join < kinds.iter().position(|&kind| kind == crate::wire::SYNC),
        "a sync went ahead of a join"
    );
}

#[test]
fn a_cut_costs_only_what_was_missed() {
    let mut net = chain();
    for text in NUMBERS {
        net.publish("a", NEWS, text);
    }
    net.run(SECOND);
    net["c"].got.clear();
    let replayed = net["a"].node.counters().items_replayed;

    net.cut("a-b");
    net.publish("a", NEWS, "missed");
    net.publish("a", SPORT, "not wanted");
    net.run(SECOND);
    net.link("a-b");
    net.run(100);
    assert_eq!(net["c"].got, ["missed"]);
    assert_eq!(net["a"].node.counters().items_replayed, replayed + 1);
}

#[test]
fn an_edge_that_restarts_goes_on_from_its_cursors() {
    let mut net = chain();
    net.start("c", net["c"].disk.clone());
    net.publish("a", NEWS, "while it was down");
    net.run(SECOND);
    net.link("c-b");
    net.run(100);
    assert_eq!(net["c"].got, ["while it was down"]);
}

#[test]
fn a_stuck_link_drops_items_and_catches_up_without_holding_up_another() {
    let mut net = subscribed(Overlay::configured("a-b b-c b-d", |config| config.link_queue_bytes = 200));
    net.subscribe("d", NEWS);
    net.stall("b-c");
    for text in NUMBERS {
        net.publish("a", NEWS, text);
        net.run(10);
    }
    assert_eq!(net["d"].got, NUMBERS);
    assert!(net["b"].node.counters().items_deferred > 0);

    net.resume("b-c");
    net.run(100);
    assert_eq!(net["c"].got[net["c"].got.len() - 12..], NUMBERS);
}

#[test]
fn what_retention_took_first_is_a_gap() {
    let mut net = chain();
    net.cut("b-c");
    net.publish("a", NEWS, "taken");
    let accepted = net.now;
    net.run(SECOND);
    net.publish("a", NEWS, "kept");
    net.trim("a", 2);

    net.link("b-c");
    net.run(100);
    assert_eq!(net["c"].got, ["kept"]);
    let [gap] = &net["c"].gaps[..] else { panic!("{:?}", net["c"].gaps) };
    assert_eq!((&gap.origin, gap.family, gap.after_serial), (&id("a"), NEWS, 0));
    assert!((accepted.0..accepted.0 + 10).contains(&gap.until.0));
}

#[test]
fn what_retention_took_after_delivery_is_no_gap() {
    let mut net = chain();
    net.cut("b-c");
    net.trim("a", 1);
    net.publish("a", NEWS, "kept");
    net.link("b-c");
    net.run(100);
    assert_eq!(net["c"].got, ["kept"]);
    assert!(net["c"].gaps.is_empty());
}

#[test]
fn an_origin_that_restarts_sends_only_what_is_new() {
    let mut net = chain();
    net.publish("a", NEWS, "logged but never sent");
    net.start("a", net["a"].disk.clone());
    net.link("a-b");
    net.run(100);
    assert_eq!(net["c"].got, ["logged but never sent"]);
}

#[test]
fn an_emptied_origin_uses_its_numbers_again() {
    let mut net = chain();
    net.start("a", Disk::default());
    net.publish("a", NEWS, "number 1 again");
    net.link("a-b");
    net.run(100);
    assert_eq!(net["c"].got, ["number 1 again"]);
}

#[test]
fn a_restored_origin_is_read_from_where_its_backup_ends() {
    let mut net = chain();
    let backup = net["a"].disk.clone();
    net.publish("a", NEWS, "number 2");
    net.run(SECOND);

    net.start("a", backup);
    net.publish("a", NEWS, "number 2 again");
    net.link("a-b");
    net.run(100);
    assert_eq!(net["c"].got, ["number 2", "number 2 again"]);
}

#[test]
fn live_items_do_not_wait_for_a_catch_up_with_an_origin_that_has_gone() {
    let mut net = chain();
    net.want("c", Descriptor::announced(NEWS), 5 * SECOND);
    net.publish("a", NEWS, "last words");
    net.run(2);
    net.cut("a-b");
    net.run(100);
    assert_eq!(net["c"].got, ["last words"]);
}

#[test]
fn an_idle_overlay_sends_only_keep_alives() {
    let mut net = chain();
    net.frames_sent.clear();
    net.run(10 * SECOND);
    assert_eq!(net.frames_sent.len(), 4 * 10);
    assert!(net.frames_sent.iter().all(|(.., frame)| frame[..] == crate::wire::KEEP_ALIVE));
}

fn forgetful(links: Name) -> Overlay {
    subscribed(Overlay::configured(links, |config| config.forget_after = Duration::from_secs(5)))
}

#[test]
fn a_router_is_forgotten_in_time_and_may_come_back() {
    let mut net = forgetful("a-b b-c");
    net.cut("a-b");
    net.publish("a", NEWS, "from exile");
    net.run(4 * SECOND);
    assert_eq!(net["c"].node.tree(NEWS).origins, [id("a")]);
    net.run(2 * SECOND);
    assert_eq!(net["c"].node.routers().count(), 2);
    assert_eq!(net["b"].node.table_sizes(), TableSizes::default());

    net.link("a-b");
    net.run(100);
    assert_eq!(net["c"].got.last().unwrap(), "from exile");
}

#[test]
fn a_router_that_is_forgotten_just_as_it_comes_back_is_asked_for_again() {
    for away in 4980..5030 {
        let mut net = forgetful("a-x x-y y-b b-c");
        net.cut("y-b");
        net.publish("a", NEWS, "from exile");
        net.run(away);
        net.link("y-b");
        net.run(200);
        assert_eq!(net["c"].got.last().map(String::as_str), Some("from exile"), "after {away} ms");
    }
}
