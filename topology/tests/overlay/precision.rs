//! Budgets, widening and reloads. An edge may get more items than it wants, but misses none while its precision changes.

use xtreenet_topology::Precision::{Anchor, Exact, Family};
use xtreenet_topology::{Config, DefinitionLimits};

use crate::definitions::{publish_stories, with_news};
use crate::harness::*;

/// A route with a definition of nine bytes, as all here have.
const WEIGHT: usize = 256 + 16 * 9;

fn chain(configure: fn(&mut Config)) -> Overlay {
    with_news(Overlay::configured("a-b b-c", configure), "a")
}

fn limits(config: &mut Config) -> &mut DefinitionLimits {
    config.definitions.get_or_insert_default()
}

/// Sets how much one router holds. The others have room for all.
fn hold(config: &mut Config, name: Name, bytes: usize) {
    take_definitions(config);
    if config.id == id(name) {
        limits(config).held_bytes = bytes;
    }
}

/// `a` publishes an item that passes `oil price` in each millisecond, so some are on their way when `change` is made.
/// All must reach `c`.
fn assert_nothing_lost(net: &mut Overlay, change: impl FnOnce(&mut Overlay)) {
    let texts = Vec::from_iter((0..40).map(|n| &*format!("oil price {}", net.now.0 + n).leak()));
    let publish = |net: &mut Overlay, texts: &[&'static str]| {
        for text in texts {
            net.publish_words("a", text);
            net.run(1);
        }
    };
    publish(net, &texts[..20]);
    change(net);
    publish(net, &texts[20..]);
    net.run(100);
    let got = std::mem::take(&mut net["c"].got);
    assert_eq!(Vec::from_iter(texts.into_iter().filter(|&text| !got.iter().any(|got| got == text))), [""; 0]);
}

#[test]
fn an_interest_that_there_is_no_room_to_send_goes_by_its_anchor() {
    let mut net = chain(|config| limits(config).sent_bytes = WEIGHT);
    net.want_words("c", "oil price", 0);
    net.want_words("c", "tin mines", 0);
    net.run(100);
    publish_stories(&mut net, "a");
    assert_eq!(net["c"].got, ["oil price up", "tin price down"]);
    assert_eq!(net["c"].precisions(), [Exact, Anchor]);
    let status = net["c"].definition_status();
    assert_eq!((status.exact_interests, status.coarse_interests, status.sent_bytes), (1, 1, WEIGHT));
    assert_eq!(net["a"].definition_status().held, 1);
}

#[test]
fn nothing_is_lost_when_an_edge_retires_a_route() {
    let mut net = chain(|config| limits(config).sent_bytes = WEIGHT);
    net.want_words("c", "oil price", 0);
    net.run(100);
    assert_nothing_lost(&mut net, |net| net.want_words("c", "oil spill", 0));
    assert_eq!(net["c"].precisions(), [Anchor, Anchor]);
    assert_eq!(net["a"].definition_status().held, 0);
}

#[test]
fn a_definition_that_a_router_has_no_room_to_hold_goes_by_its_anchor() {
    let short_of_room: [fn(&mut Config); 3] = [
        |config| hold(config, "a", WEIGHT),
        |config| hold(config, "b", WEIGHT),
        |config| hold(config, "c", WEIGHT),
    ];
    for configure in short_of_room {
        let mut net = chain(configure);
        publish_stories(&mut net, "a");
        net.want_words("c", "oil price", SECOND);
        net.want_words("c", "tin mines", SECOND);
        net.run(100);
        publish_stories(&mut net, "a");
        assert_eq!(net["c"].got, ["oil price up", "tin price down"].repeat(2));
        let status = net["a"].definition_status();
        assert_eq!((status.held, status.held_bytes, status.unusable), (1, WEIGHT, 1));
    }
}

#[test]
fn an_edge_that_has_no_room_to_hold_its_own_definition_says_so() {
    let mut net = chain(|config| hold(config, "c", WEIGHT));
    net.want_words("c", "oil price", 0);
    net.want_words("c", "tin mines", 0);
    assert_eq!(net["c"].precisions(), [Exact, Anchor]);
    let status = net["c"].definition_status();
    assert_eq!((status.exact_interests, status.coarse_interests), (1, 1));
}

#[test]
fn nothing_is_lost_when_an_origin_drops_a_definition() {
    let mut net = chain(|config| hold(config, "a", WEIGHT));
    net.want_words("c", "oil price", 0);
    net.run(100);
    assert_nothing_lost(&mut net, |net| net.want_words("b", "oil spill", 0));
    assert_eq!(net["a"].definitions, Some([].into()));

    // The dropped definition still falls back when the one that had it dropped has gone.
    net.unsubscribe("b");
    assert_nothing_lost(&mut net, |_| {});
}

#[test]
fn a_reload_loses_nothing_and_uses_the_room_that_has_come_free() {
    let mut net = chain(|config| limits(config).sent_bytes = WEIGHT);
    net.want_words("c", "tin mines", 0);
    net.want_words("c", "oil price", 0);
    net.unsubscribe("c");
    assert!(net["c"].node.has_unsent_definitions());

    assert_nothing_lost(&mut net, |net| {
        let now = net.now;
        net["c"].node.begin_reload(now);
        net.run(10);
        net.publish_words("a", "oil price meanwhile");
        net.run(3 * SECOND);
        net.end_reload("c");
        net.run(100);
        assert!(net["c"].got.iter().any(|text| text == "oil price meanwhile"));
    });
    assert_eq!(net["c"].precisions(), [Exact]);
    assert!(!net["c"].node.has_unsent_definitions());
}

#[test]
fn an_edge_is_not_complete_for_the_time_of_a_reload_until_it_has_caught_up() {
    let mut net = chain(take_definitions);
    net.want_words("c", "oil price", 0);
    net.run(100);
    let began = net.now;
    net["c"].node.begin_reload(began);
    net.run(SECOND);
    assert_eq!(net["c"].node.complete_until(), None);

    net.end_reload("c");
    net.run(1);
    assert_eq!(net["c"].node.complete_until(), Some(began));
    net.run(100);
    assert!(net["c"].node.complete_until() > Some(began));
}

/// After the restart the second subscription shares an anchor with the first, and so seems to need no backfill.
#[test]
fn an_edge_that_restarts_without_definitions_gets_what_a_new_route_had_yet_to_fetch() {
    let mut net = chain(take_definitions);
    net.want_words("c", "oil price", 0);
    net.run(100);
    net["a"].compiles_slowly = true;
    net.want_words("c", "oil spill", 0);
    net.publish_words("a", "oil spill");
    net.run(UNTIL_STORED);
    assert_eq!(net["c"].got, [""; 0]);

    net.configure = |_| {};
    net.start("c", net["c"].disk.clone());
    net["a"].compiles_slowly = false;
    net.finish_compiling("a");
    net.link("b-c");
    net.run(100);
    assert_eq!(net["c"].got, ["oil spill"]);
}

/// `c` has two routes, which is enough to widen. It has had a first watermark, from which it counts.
fn ready_to_widen() -> Overlay {
    let mut net = chain(|config| {
        limits(config).widen_from = 2;
        limits(config).widen_sample = 4;
    });
    net.want_words("c", "oil price", 0);
    net.want_words("c", "oil spill", 0);
    net.run(100);
    publish_sample(&mut net, "oil price");
    net
}

/// Publishes four items, and waits for their watermark.
fn publish_sample(net: &mut Overlay, text: &'static str) {
    for _ in 0..4 {
        net.publish_words("a", text);
    }
    net.run(SECOND + 100);
}

#[test]
fn an_edge_that_gets_nearly_everything_asks_for_the_family_and_later_probes_again() {
    let mut net = ready_to_widen();
    publish_sample(&mut net, "tin");
    assert_eq!(net["c"].precisions(), [Exact, Exact]);
    publish_sample(&mut net, "oil price");
    assert_eq!(net["c"].precisions(), [Family, Family]);
    assert_eq!(net["a"].node.table_sizes().definitions, 0);

    net["c"].got.clear();
    for _ in 0..70 {
        publish_sample(&mut net, "tin");
    }
    assert_eq!(net["c"].got, ["tin"; 64 * 4]);
    assert_eq!(net["c"].precisions(), [Exact, Exact]);
}

#[test]
fn nothing_is_lost_when_an_edge_widens_or_narrows() {
    let mut net = ready_to_widen();
    // The watermark for this item ends a sample, and comes in the middle of the stream.
    net.publish_words("a", "oil price");
    net.run(SECOND - 20);
    assert_nothing_lost(&mut net, |net| assert_eq!(net["c"].precisions(), [Exact, Exact]));
    assert_eq!(net["c"].precisions(), [Family, Family]);

    // With one route left, the family is not worth widening.
    net.want_words("c", "oil price", 0);
    net.unsubscribe("c");
    assert_nothing_lost(&mut net, |net| net.unwant_oldest("c"));
    assert_eq!(net["c"].precisions(), [Exact]);
}
