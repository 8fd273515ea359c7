//! When an origin sends a watermark, and when an edge stores the cursor that it has moved.

use xtreenet_topology::Seq;

use crate::harness::*;

const WATERMARK: u8 = 9;

/// `b` subscribes to the news of `a`, and has stored the cursor 1. No watermark is due.
fn pair() -> Overlay {
    let mut net = Overlay::new("a-b");
    net.subscribe("b", NEWS);
    net.publish("a", NEWS, "first");
    net.run(UNTIL_STORED);
    assert_eq!(net["b"].cursor(), Some(Seq(1)));
    net
}

/// Runs until a watermark has arrived, and returns how many milliseconds that took.
fn await_watermark(net: &mut Overlay) -> u64 {
    let start = net.now;
    net.frames_sent.clear();
    while !net.frames_sent.iter().any(|(.., frame)| frame[4] == WATERMARK) {
        assert!(net.now.0 - start.0 < 5 * SECOND, "no watermark comes");
        net.run(1);
    }
    net.now.0 - start.0
}

#[test]
fn a_watermark_follows_a_second_after_the_first_item_or_sooner_once_many_follow() {
    let mut net = pair();
    for (followers, delay) in [(0, 1000), (511, 1000), (512, 200), (1, 1000)] {
        net.publish("a", NEWS, "first");
        net.run(100);
        for _ in 0..followers {
            net.publish("a", NEWS, "another");
        }
        assert_eq!(100 + await_watermark(&mut net), delay, "with {followers} more items");
    }
}

#[test]
fn a_cursor_that_a_watermark_has_moved_is_stored_after_a_second() {
    let mut net = pair();
    net.publish("a", NEWS, "second");
    await_watermark(&mut net);
    net.run(SECOND - 1);
    assert_eq!(net["b"].cursor(), Some(Seq(1)));
    net.run(1);
    assert_eq!(net["b"].cursor(), Some(Seq(2)));
}

#[test]
fn a_cursor_that_a_watermark_has_moved_is_stored_with_the_next_items() {
    let mut net = pair();
    net.publish("a", NEWS, "second");
    await_watermark(&mut net);
    net.publish("a", NEWS, "third");
    net.run(1);
    assert_eq!(net["b"].cursor(), Some(Seq(2)));
}

#[test]
fn a_cursor_that_is_not_stored_yet_counts_after_a_cut_but_not_after_a_crash() {
    let mut net = pair();
    net.publish("a", NEWS, "second");
    await_watermark(&mut net);
    let disk = net["b"].disk.clone();

    net.cut("a-b");
    net.link("a-b");
    net.run(100);
    assert_eq!(net["b"].got, ["first", "second"]);

    net.start("b", disk);
    net.link("a-b");
    net.run(100);
    assert_eq!(net["b"].got, ["second"]);
}
