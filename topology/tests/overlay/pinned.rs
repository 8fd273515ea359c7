//! The bytes that routers send, as released. A change here breaks every overlay that is being upgraded: add fields or
//! kinds, or raise the version.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use xtreenet_topology::{Answer, Hit, Question};

use crate::harness::*;
use crate::membership::{joined, leave, publish_steadily};
use crate::queries::{question, search};

#[test]
fn each_kind_of_frame_has_its_pinned_bytes() {
    let mut last_of_each = BTreeMap::new();
    last_of_each
        .extend(choosing_links().into_iter().chain(on_configured_links()).map(|frame| (frame[4], frame)));
    assert!(last_of_each.keys().copied().eq(1..=23), "{:?}", last_of_each.keys());
    assert_pinned(last_of_each.into_values(), include_str!("frames.hex"));
}

/// The frames above leave these fields out.
#[test]
fn optional_fields_have_their_pinned_bytes() {
    let choosing = choosing_links();
    let returning = after_a_restart();
    // A hello with a request, a close frame with referrals, and a link state with membership information.
    let mut frames = Vec::from([1, 2, 5].map(|kind| longest(&choosing, kind)));
    // A link state with a pool, a synced with a past epoch, and a page with a gap.
    frames.extend([5, 12, 14].map(|kind| longest(&returning, kind)));
    // A query with a surveyor, and one with an addressee.
    frames.extend(returning.into_iter().filter(|frame| frame[4] == 15));
    assert_pinned(frames, include_str!("fields.hex"));
}

/// A route's descriptor and an anchor's fallback are computed by each router, so the bundle pins those too.
#[test]
fn the_fields_for_definitions_have_their_pinned_bytes() {
    let mut net = Overlay::configured("a-b", take_definitions);
    net.publish_words("a", "oil price");
    net.want("b", word("gas"), 0);
    net.want_words("b", "oil price", SECOND);
    net.want_words("b", "tin ?", SECOND);
    net.run(100);
    net.publish_words("a", "oil price of tin");
    net.run(100);
    let frames = sent(&net);
    // A hello, a link state, joins, a bundle and a fetch.
    assert_pinned([1, 5, 7, 8, 13].map(|kind| longest(&frames, kind)), include_str!("definitions.hex"));
}

fn longest(frames: &[Bytes], kind: u8) -> Bytes {
    frames.iter().filter(|frame| frame[4] == kind).max_by_key(|frame| frame.len()).unwrap().clone()
}

fn assert_pinned(frames: impl IntoIterator<Item = Bytes>, pinned: &str) {
    let hex = |frame: Bytes| frame.iter().map(|byte| format!("{byte:02x}")).collect::<String>() + "\n";
    let actual: String = frames.into_iter().map(hex).collect();
    assert_eq!(actual, pinned, "\n{actual}");
}

fn sent(net: &Overlay) -> Vec<Bytes> {
    net.frames_sent.iter().map(|(.., frame)| frame.clone()).collect()
}

/// Items, questions and a message, until a link falls silent.
fn on_configured_links() -> Vec<Bytes> {
    let mut net = Overlay::new("a-b b-c");
    net.subscribe("c", NEWS);
    for text in ["one", "two"] {
        net.publish("a", NEWS, text);
        net.run(1100);
    }
    let now = net.now;
    let question = Question { patience: Duration::from_secs(16), ..question(5) };
    net["c"].node.ask(&question, now);
    let second = net["c"].node.ask(&question, now);
    net["c"].node.cancel(second, now);
    net["c"].node.send(&id("a"), "hello".into(), now);
    net.run(10);
    let now = net.now;
    let search = search(&net, "a").unwrap();
    let hits = vec![Hit { score: 1.5, key: "k".into(), body: "one".into() }];
    net["a"].node.answer(search, Some(Answer { hits, more: true, missing: vec!["x".into()] }), now);
    net.run(10);
    net.stall("a-b");
    net.run(4 * SECOND);
    sent(&net).into_iter().chain(net["b"].close_frames().map(|(_, frame)| frame)).collect()
}

/// Routers join, one moves, and one that publishes and subscribes leaves.
fn choosing_links() -> Vec<Bytes> {
    let mut net = joined();
    publish_steadily(&mut net);
    net.publish("d", SPORT, "last");
    leave(&mut net, "d");
    sent(&net)
}

/// An origin comes back after retention has taken an item, and is asked two questions.
fn after_a_restart() -> Vec<Bytes> {
    let mut net = Overlay::configured("a-b", |config| config.pool = Some("news".into()));
    net.subscribe("b", NEWS);
    net.publish("a", NEWS, "seen");
    net.run(SECOND);
    net.start("a", net["a"].disk.clone());
    net.publish("a", NEWS, "taken");
    net.publish("a", NEWS, "kept");
    net.trim("a", 2);
    net.frames_sent.clear();
    net.link("a-b");
    net.run(SECOND);
    let now = net.now;
    net["b"].node.ask_all(&question(1), now);
    net["b"].node.ask_router(&id("a"), &question(1), now);
    net.run(10);
    sent(&net)
}
