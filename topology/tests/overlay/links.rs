//! The handshake, the link timeout, and routers that share an ID.

use xtreenet_topology::{Action, CloseReason};

use crate::harness::*;

fn must_stop(net: &Overlay, name: Name) -> bool {
    net[name].unhandled.iter().any(|action| matches!(action, Action::IdTaken))
}

#[test]
fn routers_that_dial_each_other_keep_the_same_one_link() {
    let mut net = Overlay::new("a-b b-a a-b");
    for (name, peer) in [("a", "b"), ("b", "a")] {
        assert_eq!(net[name].close_reasons(), vec![CloseReason::Redundant(id(peer)); 2]);
    }
    net.run(10 * SECOND);
    assert_eq!([net["a"].reachable(), net["b"].reachable()], [["a", "b"]; 2]);
}

#[test]
fn a_router_that_dials_itself_lets_it_go() {
    let net = Overlay::new("a-a");
    assert_eq!(net["a"].close_reasons(), vec![CloseReason::Redundant(id("a")); 2]);
}

#[test]
fn a_silent_link_is_closed_and_items_take_another_way() {
    let mut net = Overlay::new("a-b a-c c-b");
    net.subscribe("b", NEWS);
    net.stall("a-b");
    net.publish("a", NEWS, "the long way");
    net.run(4 * SECOND);
    assert_eq!(net["a"].close_reasons(), [CloseReason::Silent]);
    assert_eq!(net["b"].got, ["the long way"]);
}

#[test]
fn neighbours_with_one_id_refuse_each_other() {
    let net = Overlay::new("a-a'");
    assert_eq!(
        [net["a"].close_reasons(), net["a'"].close_reasons()],
        [(); 2].map(|()| [CloseReason::IdInUse(id("a"))])
    );
}

#[test]
fn a_router_refuses_its_neighbours_twin() {
    let mut net = Overlay::new("a-b");
    net.link("a'-b");
    net.run(100);
    assert_eq!(net["b"].close_reasons(), [CloseReason::IdInUse(id("a"))]);
    assert!(!must_stop(&net, "a"));
}

#[test]
fn of_twins_far_apart_the_younger_must_stop_and_the_elder_is_heard_again() {
    let mut net = Overlay::new("a-b b-c c-d");
    net.subscribe("d", NEWS);
    net.publish("a", NEWS, "before");
    net.run(SECOND);

    net.link("a'-d");
    net.publish("a'", SPORT, "from the twin");
    net.run(200);
    assert_eq!([must_stop(&net, "a"), must_stop(&net, "a'")], [false, true]);

    net.cut("a'-d");
    net.publish("a", NEWS, "after");
    net.run(SECOND);
    assert_eq!(net["d"].got.last().unwrap(), "after");
    assert_eq!(net["d"].node.tree(SPORT).origins, []);
}

#[test]
fn of_twins_that_start_together_one_must_stop() {
    let mut net = Overlay::new("a-b b-c c-a'");
    net.run(SECOND);
    assert_ne!(must_stop(&net, "a"), must_stop(&net, "a'"));
}

#[test]
fn a_router_whose_clock_is_behind_its_last_run_is_no_twin() {
    let mut net = Overlay::new("a-b b-c");
    let now = net.now;
    net.start("x", Disk::default());
    net.link("x-c");
    net.publish("x", SPORT, "old");
    net.run(SECOND);
    let later = std::mem::replace(&mut net.now, xtreenet_topology::Time(now.0 - 5000));
    net.start("x", Disk::default());
    net.publish("x", NEWS, "new");
    net.now = later;

    net.link("x-a");
    net.run(SECOND);
    assert!(!must_stop(&net, "x"));
    assert_eq!(net["c"].reachable(), ["a", "b", "c", "x"]);
    assert_eq!([NEWS, SPORT].map(|family| net["c"].node.tree(family).origins), [vec![id("x")], vec![]]);
}

#[test]
fn a_neighbour_with_other_descriptors_is_refused() {
    let mut net = Overlay::new("a-b");
    net.configure = |config| config.descriptor_version = 7;
    net.link("c-a");
    net.run(100);
    assert_eq!(net["a"].close_reasons(), [CloseReason::Version { what: "descriptor", ours: 0, theirs: 7 }]);
    assert_eq!(net["a"].reachable(), ["a", "b"]);
}

#[test]
fn a_first_frame_that_is_no_good_says_why() {
    let hello = crate::wire::hello;
    let cases = [
        (b"GET / HTTP/1.1\r\n\r\n".to_vec(), CloseReason::Stranger),
        (crate::wire::KEEP_ALIVE.to_vec(), CloseReason::Stranger),
        (hello(2, "z"), CloseReason::Version { what: "protocol", ours: 1, theirs: 2 }),
        (hello(1, "no name"), CloseReason::Malformed("it has an invalid router ID")),
        (hello(1, "y"), CloseReason::Uncertified(id("y"))),
    ];
    for (bytes, reason) in cases {
        let mut net = Overlay::new("a-b");
        let now = net.now;
        let link = net["a"].node.open_link(false, |name| *name == id("z"), now).unwrap();
        net["a"].receive(link, &bytes, now);
        assert_eq!(net["a"].close_reasons(), [reason]);
    }
}

#[test]
fn a_router_has_room_for_127_links() {
    let mut net = Overlay::new("a-b");
    let now = net.now;
    let opened = std::iter::from_fn(|| net["a"].node.open_link(false, |_| true, now).ok());
    assert_eq!(opened.count(), 126);
}
