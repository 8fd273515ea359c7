//! A program that uses the released names still compiles.

#![allow(deprecated)]

use xtreenet_topology::Closure::Silent;
use xtreenet_topology::{
    Batch, CdId, Closure, Config, Delivery, Descriptor, Epoch, Extent, Footprint, Logged, Mapped, Node,
    Received, Seq, Stamp, Time, Want,
};

#[test]
fn the_released_names_still_work() {
    let news = CdId(1);
    let now = Time(0);
    let mut node = Node::new(Config::new("a".parse().unwrap(), Epoch(1)), now);
    assert_eq!(node.footprint(), Footprint::default());

    node.want(
        [Want { descriptor: Descriptor::announced(news), serial: 1, since: now, reaches_back: false }],
        now,
    );
    let Extent { newest: Stamp { seq, accepted }, .. } = Extent::default();
    let batch =
        Batch { accepted, envelope: "".into(), items: vec![Logged { seq: Seq(seq.0 + 1), body: "".into() }] };
    node.publish(&batch, &[Mapped { announced: vec![news], refined: Vec::new() }], |_| true, now);

    let items: Vec<Received> = Delivery::default().items;
    assert!(items.is_empty());
    assert_eq!(Silent, Closure::Silent);
}
