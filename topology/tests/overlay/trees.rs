//! Coordinators, the two trees, and forwarding.

use xtreenet_topology::{Action, CdId, Descriptor, Interface, ItemDescriptors, TableSizes, TreeStatus};

use crate::harness::*;

const OIL: CdId = CdId(11);
const GAS: CdId = CdId(12);

fn publishers(tree: TreeStatus) -> Vec<Interface> {
    tree.publishers
}

fn subscribers(tree: TreeStatus) -> Vec<Interface> {
    tree.subscribers
}

fn news_about(refined: &[Descriptor]) -> ItemDescriptors {
    ItemDescriptors { announced: vec![NEWS], refined: refined.to_vec() }
}

/// The data nodes are the routers' local interfaces: D3 is at R2, D4 and D5 at R4, and D6 at R3.
#[test]
fn figure_2_of_the_paper() {
    let mut net = Overlay::new("R1-R2 R2-R3 R3-R4");

    net.publish("R2", NEWS, "from D3");
    net.run(100);
    assert_eq!(net.coordinators(NEWS), "R2 R2 R2 R2");
    assert_eq!(net.lists(NEWS, publishers), "R1[R2] R2[local] R3[R2] R4[R3]");

    net.publish("R4", NEWS, "from D4");
    net.run(100);
    assert_eq!(net.coordinators(NEWS), "R2 R2 R2 R2");
    assert_eq!(net.lists(NEWS, publishers), "R1[R2] R2[local R3] R3[R2 R4] R4[local R3]");

    net.subscribe("R4", NEWS);
    assert_eq!(net.lists(NEWS, subscribers), "R1[] R2[R3] R3[R4] R4[local]");

    // D6's join goes no further toward R2. Unlike in the paper it does go to R4, for the sake of D4's items.
    net.frames_sent.clear();
    net.subscribe("R3", NEWS);
    assert_eq!(net.lists(NEWS, subscribers), "R1[] R2[R3] R3[local R4] R4[local R3]");
    assert_eq!(joins_sent(&net), [("R3", "R4")]);

    // D6's publisher-join stops at R3, which is on the tree.
    net.frames_sent.clear();
    net.publish("R3", NEWS, "from D6");
    net.run(100);
    assert_eq!(net.lists(NEWS, publishers), "R1[R2] R2[local R3] R3[local R2 R4] R4[local R3]");
    assert_eq!(joins_sent(&net), []);
}

fn joins_sent(net: &Overlay) -> Vec<(Name, Name)> {
    net.frames_sent
        .iter()
        .filter(|(.., frame)| frame[4] == crate::wire::JOINS)
        .map(|&(from, to, _)| (from, to))
        .collect()
}

#[test]
fn a_second_subscriber_hears_the_publishers_behind_the_first() {
    let mut net = Overlay::new("a-b b-c b-d");
    net.publish("a", NEWS, "old");
    net.publish("c", NEWS, "old");
    net.run(SECOND);
    net.subscribe("c", NEWS);
    net.subscribe("d", NEWS);

    net.publish("c", NEWS, "from behind the first");
    net.run(100);
    assert_eq!(net["d"].got, ["from behind the first"]);
    assert_eq!(net["c"].node.counters().items_replayed, 0);
}

#[test]
fn a_subscription_to_what_nobody_publishes_waits_at_its_edge() {
    let mut net = Overlay::new("a-b b-c");
    net.subscribe("c", NEWS);
    assert_eq!(net.lists(NEWS, subscribers), "a[] b[] c[local]");

    net.publish("a", NEWS, "at last");
    net.run(100);
    assert_eq!(net.lists(NEWS, subscribers), "a[b] b[c] c[local]");
    assert_eq!(net["c"].got, ["at last"]);
}

#[test]
fn of_rival_first_publishers_the_smallest_name_wins() {
    let mut net = Overlay::new("a-b b-c c-d");
    net.publish("d", NEWS, "one");
    net.publish("b", NEWS, "two");
    net.run(100);
    assert_eq!(net.coordinators(NEWS), "b b b b");

    net.publish("a", NEWS, "too late to be a rival");
    net.run(100);
    assert_eq!(net.coordinators(NEWS), "b b b b");
}

#[test]
fn the_other_publishers_replace_a_lost_coordinator() {
    let mut net = Overlay::new("a-b b-c c-d d-a a-c");
    for name in ["a", "d", "c"] {
        net.publish(name, NEWS, "old");
        net.run(SECOND);
    }
    net.subscribe("b", NEWS);

    net.cut("a-b a-c a-d");
    net.publish("d", NEWS, "goes on");
    net.run(100);
    assert_eq!(net.coordinators(NEWS), "a c c c");
    assert_eq!(net["b"].got, ["goes on"]);
}

#[test]
fn partitions_that_merge_keep_one_coordinator_and_exchange_their_items() {
    let mut net = Overlay::new("a-b c-d");
    net.subscribe("a", NEWS);
    net.subscribe("d", NEWS);
    net.publish("b", NEWS, "west");
    net.publish("c", NEWS, "east");
    net.run(SECOND);
    assert_eq!(net.coordinators(NEWS), "b b c c");

    net.link("a-d");
    net.run(SECOND);
    assert_eq!(net.coordinators(NEWS), "b b b b");
    assert_eq!(net["a"].got, ["west", "east"]);
    assert_eq!(net["d"].got, ["east", "west"]);
}

#[test]
fn an_item_of_two_trees_crosses_a_shared_link_once_and_an_idle_link_never() {
    let mut net = Overlay::new("a-b b-c b-d b-e");
    let both = || ItemDescriptors { announced: vec![NEWS, SPORT], refined: Vec::new() };
    net.publish_item("a", both(), "old");
    net.run(SECOND);
    net.subscribe("c", NEWS);
    net.subscribe("c", SPORT);
    net.subscribe("d", SPORT);

    net.publish_item("a", both(), "cup final");
    net.run(SECOND);
    let links = [("a", "b"), ("b", "c"), ("b", "d"), ("b", "e")];
    assert_eq!(links.map(|(from, to)| net.items_sent(from, to)), [1, 1, 1, 0]);
    assert_eq!([&net["c"].got, &net["d"].got], [&["cup final"]; 2]);
}

#[test]
fn trees_are_pruned_back_to_nothing() {
    let mut net = Overlay::new("a-b b-c b-d");
    net.subscribe("c", NEWS);
    net.subscribe("c", NEWS);
    net.subscribe("d", NEWS);
    net.publish("a", NEWS, "one");
    net.publish("d", NEWS, "two");
    net.run(SECOND);

    net.unsubscribe("d");
    net.unsubscribe("c");
    assert_eq!(net.lists(NEWS, subscribers), "a[b] b[c] c[local] d[b]");
    net.unsubscribe("c");
    assert_eq!(net.lists(NEWS, subscribers), "a[] b[] c[] d[]");

    let now = net.now;
    net["a"].node.withdraw([NEWS], now);
    net["d"].node.withdraw([NEWS], now);
    net.run(100);
    assert!(net.table_sizes().all(|sizes| sizes == TableSizes::default()));
    assert!(matches!(net["c"].unhandled.last(), Some(Action::Withdrawn(gone)) if gone == &[NEWS]));
}

#[test]
fn a_publisher_that_leaves_takes_its_flows_off_a_branch_that_stays() {
    let mut net = Overlay::new("a-b b-c c-d");
    net.subscribe("d", NEWS);
    net.publish("a", NEWS, "one");
    net.publish("b", NEWS, "two");
    net.run(SECOND);
    assert_eq!(net["c"].node.table_sizes().flows, 2);

    net.start("a", Disk::default());
    net.link("a-b");
    net.run(SECOND);
    assert_eq!([net["c"].node.table_sizes().flows, net["d"].node.table_sizes().cursors], [1, 1]);
}

#[test]
fn refinements_reach_only_those_who_want_them() {
    let oil = Descriptor::new(NEWS, OIL);
    let gas = Descriptor::new(NEWS, GAS);
    let mut net = Overlay::new("a-b b-c b-d b-e");
    net.publish("a", NEWS, "old");
    net.run(SECOND);
    net.subscribe("e", NEWS);
    assert!(!net["a"].node.is_refined(NEWS));
    net.want("c", oil, 0);
    net.want("d", gas, 0);
    net.run(100);
    assert!(net["a"].node.is_refined(NEWS));

    net.publish_item("a", news_about(&[oil]), "oil");
    net.publish_item("a", news_about(&[]), "neither");
    net.publish_item("a", news_about(&[Descriptor::whole_family(NEWS)]), "protected");
    net.publish_unexamined("a", news_about(&[]), "unexamined");
    net.run(100);
    assert_eq!(net["c"].got, ["oil", "protected", "unexamined"]);
    assert_eq!(net["d"].got, ["protected", "unexamined"]);
    assert_eq!(net["e"].got, ["oil", "neither", "protected", "unexamined"]);
    assert_eq!([net.items_sent("a", "b"), net.items_sent("b", "d")], [4, 2]);
}

#[test]
fn a_replay_selects_by_refinement_too() {
    let oil = Descriptor::new(NEWS, OIL);
    let mut net = Overlay::new("a-b");
    net.publish_item("a", news_about(&[oil]), "oil");
    net.publish_item("a", news_about(&[Descriptor::new(NEWS, GAS)]), "gas");
    net.publish_item("a", news_about(&[Descriptor::whole_family(NEWS)]), "protected");
    net.run(SECOND);

    net.want("b", oil, 2 * SECOND);
    net.run(100);
    assert_eq!(net["b"].got, ["oil", "protected"]);
}
