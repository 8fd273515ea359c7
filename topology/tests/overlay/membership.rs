//! Routers that choose their own links.

use std::time::Duration;

use xtreenet_topology::{Action, Config, RouterId};

use crate::harness::*;

/// All join through `a`, which has room for two.
fn member(config: &mut Config) {
    let membership = &mut config.membership;
    membership.address = Some(config.id.to_string());
    let rules = membership.reorganisation.as_mut().unwrap();
    rules.every = Duration::from_secs(1);
    // The pinned probe carries this.
    rules.delta = 0.15;
    if config.id == id("a") {
        membership.max_links = 2;
    } else {
        membership.seeds = vec!["a".into()];
    }
}

/// `a` publishes news, and `d` and `c` want it. `c` came last, and gets it through `b`.
pub(crate) fn joined() -> Overlay {
    let mut net = Overlay::configured("", member);
    net.start("a", Disk::default());
    net.publish("a", NEWS, "old");
    for name in ["b", "d", "c"] {
        net.run(SECOND);
        net.start(name, Disk::default());
        if name != "b" {
            net.subscribe(name, NEWS);
        }
    }
    net.run(SECOND);
    net
}

/// Fifty items in a second.
pub(crate) fn publish_steadily(net: &mut Overlay) {
    for _ in 0..50 {
        net.publish("a", NEWS, "item");
        net.run(20);
    }
    net.run(SECOND);
}

/// As SIGTERM. Gives the router's disk, and the edges that did not confirm.
pub(crate) fn leave(net: &mut Overlay, name: Name) -> (Disk, Vec<RouterId>) {
    let now = net.now;
    net[name].node.leave(now);
    for _ in 0..6600 {
        net.run(1);
        if let Some(Action::Left { unconfirmed }) = net[name].unhandled.last() {
            let unconfirmed = unconfirmed.clone();
            return (net.stop(name).unwrap(), unconfirmed);
        }
    }
    panic!("{name} does not leave");
}

fn way_to_c(net: &Overlay) -> Vec<RouterId> {
    net["c"].node.path_from(&id("a"), NEWS).unwrap()
}

#[test]
fn a_full_router_passes_a_newcomer_on_and_that_adds_a_spare_link() {
    let net = joined();
    assert_eq!([net["a"].neighbours(), net["c"].neighbours()], [["b", "d"]; 2]);
}

#[test]
fn a_router_moves_away_from_a_parent_that_does_not_want_its_items() {
    let mut net = joined();
    // With `e` to give it a spare link, `c` can do without `b`.
    net.start("e", Disk::default());
    net.run(SECOND);
    assert_eq!(way_to_c(&net), ["a", "b", "c"].map(id));
    for _ in 0..3 {
        publish_steadily(&mut net);
    }
    assert_eq!(way_to_c(&net), ["a", "d", "c"].map(id));

    let moves = net["c"].node.counters().moves;
    for _ in 0..3 {
        publish_steadily(&mut net);
    }
    assert_eq!(net["c"].node.counters().moves, moves);
}

#[test]
fn a_move_that_a_spare_link_undoes_is_made_ever_more_seldom_and_tried_anew_with_another_router() {
    // Only `b` can give `c` a spare link, and that makes it the parent again.
    let mut net = joined();
    let moves_after = |net: &mut Overlay, rounds| {
        for _ in 0..rounds {
            publish_steadily(net);
        }
        net["c"].node.counters().moves
    };
    assert_eq!(moves_after(&mut net, 20), 4);
    assert_eq!(moves_after(&mut net, 15), 4);
    assert_eq!(net["c"].neighbours(), ["b", "d"]);

    net.start("e", Disk::default());
    net.run(SECOND);
    assert_eq!(moves_after(&mut net, 1), 5);
}

#[test]
fn a_leaver_hands_over_the_first_item_of_a_new_topic() {
    let mut net = joined();
    net.subscribe("c", SPORT);
    net.publish("a", SPORT, "last");
    assert_eq!(leave(&mut net, "a").1, []);
    assert_eq!(net["c"].got, ["last"]);
}

#[test]
fn a_router_has_left_only_if_it_said_so_and_only_until_it_is_back() {
    let mut net = joined();
    let (disk, _) = leave(&mut net, "a");
    net.stop("b");
    net.run(SECOND);
    assert_eq!(
        ["a", "b", "d", "unknown"].map(|name| net["c"].node.has_left(&id(name))),
        [true, false, false, false]
    );

    net.start("a", disk);
    net.run(5 * SECOND);
    assert!(!net["c"].node.has_left(&id("a")));
}

#[test]
fn an_edge_that_was_down_while_an_origin_left_gets_the_rest_when_that_is_back() {
    let mut net = joined();
    net.publish("a", NEWS, "seen");
    net.run(UNTIL_STORED);
    let edge = net.stop("c").unwrap();
    net.run(100);
    net.publish("a", NEWS, "missed");
    let (origin, _) = leave(&mut net, "a");

    net.start("c", edge);
    net.link("c-b");
    net.run(SECOND);
    assert!(net["c"].node.has_left(&id("a")));
    net.start("a", origin);
    net.run(5 * SECOND);
    assert_eq!(net["c"].got, ["missed"]);
}
