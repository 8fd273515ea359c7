//! The bytes on a link, as a router of another version would see and send them.

use prost::encoding::encode_varint;
use xtreenet_topology::{Action, CloseReason, Definition, LinkId};

use crate::harness::*;

pub(crate) const KEEP_ALIVE: [u8; 6] = [0, 0, 0, 0, 3, 0];
const LINK_STATE: u8 = 5;
const ADVERT: u8 = 6;
pub(crate) const JOINS: u8 = 7;
const BUNDLE: u8 = 8;
pub(crate) const SYNC: u8 = 11;
const FETCH: u8 = 13;
const PAGE: u8 = 14;
const QUERY: u8 = 15;
const ANSWER: u8 = 16;

pub(crate) fn hello(version: u64, name: &str) -> Vec<u8> {
    frame(1, &[number(1, version), text(3, name)])
}

fn frame(kind: u8, fields: &[Vec<u8>]) -> Vec<u8> {
    let payload = fields.concat();
    [&(payload.len() as u32).to_be_bytes()[..], &[kind, 9], &payload].concat()
}

fn number(tag: u64, value: u64) -> Vec<u8> {
    let mut field = Vec::new();
    encode_varint(tag << 3, &mut field);
    encode_varint(value, &mut field);
    field
}

fn text(tag: u64, value: impl AsRef<[u8]>) -> Vec<u8> {
    let mut field = number(tag, value.as_ref().len() as u64);
    field[0] |= 2;
    [&field, value.as_ref()].concat()
}

/// `a` publishes news and `c` subscribes. The test plays `z`, a neighbour of `b`.
fn with_neighbour() -> (Overlay, LinkId) {
    let mut net = Overlay::new("a-b b-c");
    net.publish("a", NEWS, "old");
    net.run(SECOND);
    net.subscribe("c", NEWS);
    let now = net.now;
    let link = net["b"].node.open_link(false, |_| true, now).unwrap();
    say(&mut net, link, &hello(1, "z"));
    (net, link)
}

fn say(net: &mut Overlay, link: LinkId, bytes: &[u8]) {
    let now = net.now;
    net.frames_sent.clear();
    net["b"].receive(link, bytes, now);
    net.run(50);
}

fn relayed(net: &Overlay, to: Name, bytes: &[u8]) -> bool {
    net.frames_sent
        .iter()
        .any(|(_, receiver, frame)| *receiver == to && frame.windows(bytes.len()).any(|part| part == bytes))
}

#[test]
fn a_message_comes_out_once_and_only_where_it_is_sent() {
    let mut net = Overlay::configured("a-b b-c c-d d-a", |config| config.pool = Some("news".into()));
    assert!(net["a"].node.routers().all(|router| router.pool.as_deref() == Some("news")));
    let now = net.now;
    for to in ["c", "nobody"] {
        net["a"].node.send(&id(to), "hello".into(), now);
    }
    net.run(10);
    let is_the_message = |action: &&Action| match action {
        Action::Message { from, body } => *from == id("a") && body == "hello",
        _ => false,
    };
    assert_eq!(
        ["a", "b", "c", "d"].map(|name| net[name].unhandled.iter().filter(is_the_message).count()),
        [0, 0, 1, 0]
    );
}

#[test]
fn a_frame_of_an_unknown_kind_is_skipped() {
    let (mut net, link) = with_neighbour();
    let state = frame(LINK_STATE, &[text(1, "z"), number(2, 1), text(5, "b")]);
    say(&mut net, link, &[frame(200, &[text(1, "future")]), frame(0, &[]), state].concat());
    assert_eq!(net["b"].close_reasons(), []);
    assert_eq!(net["a"].reachable(), ["a", "b", "c", "z"]);
}

#[test]
fn unknown_fields_survive_a_relay() {
    let future = text(99, "from the future");
    let path = [text(1, "z"), text(1, "b"), text(1, "a")].concat();
    let news = text(2, NEWS.0.to_le_bytes());
    let frames = [
        frame(LINK_STATE, &[text(1, "z"), number(2, 1), future.clone()]),
        frame(ADVERT, &[text(1, "z"), number(2, 1), future.clone()]),
        frame(SYNC, &[path.clone(), future.clone()]),
        frame(FETCH, &[path, future.clone()]),
        frame(QUERY, &[news, number(3, 1), number(4, 1000), future.clone()]),
    ];
    for frame in frames {
        let (mut net, link) = with_neighbour();
        say(&mut net, link, &frame);
        assert!(relayed(&net, "a", &future), "kind {}", frame[4]);
    }
}

/// From `z`, with an item of news and one of sport.
fn bundle(hops: u8, extension: &[u8]) -> Vec<u8> {
    let entry = |seq: u64, family: u64| {
        [&seq.to_be_bytes()[..], &[0, 0, 0, 4, 0, 1], &family.to_be_bytes(), &family.to_be_bytes()].concat()
    };
    let preamble = [b"\x01z", &[0; 16][..], &[0, extension.len() as u8], extension].concat();
    let mut frame = frame(
        BUNDLE,
        &[preamble, vec![0, 0, 0, 60, 0, 0, 0, 0], entry(1, NEWS.0), entry(2, SPORT.0), b"newsgoal".to_vec()],
    );
    frame[5] = hops;
    frame
}

#[test]
fn a_bundle_keeps_its_extension_when_a_relay_narrows_it() {
    let (mut net, link) = with_neighbour();
    say(&mut net, link, &bundle(2, b"from the future"));
    assert_eq!(net["c"].got, ["news"]);
    assert!(relayed(&net, "c", b"from the future") && !relayed(&net, "c", b"goal"));
}

#[test]
fn a_bundle_stops_at_its_hop_limit() {
    let (mut net, link) = with_neighbour();
    say(&mut net, link, &bundle(1, b""));
    assert_eq!(net["c"].got, [""; 0]);
}

#[test]
fn a_malformed_frame_closes_its_link_and_no_other() {
    let cases = [
        (vec![0xff; 6], "it is longer than the limit"),
        (hello(1, "z"), "a second hello"),
        (frame(JOINS, &[vec![0xff]]), "its fields cannot be decoded"),
        (frame(BUNDLE, &[b"\x09z".to_vec()]), "a bundle's lengths do not add up"),
        (frame(SYNC, &[text(1, "z"), text(1, "a")]), "its path does not lead through here"),
        (
            frame(LINK_STATE, &[text(1, "z"), text(5, "b").repeat(128)]),
            "a link state has too many neighbours",
        ),
        (frame(ANSWER, &[text(2, "").repeat(300_000)]), "it has too many fields"),
    ];
    for (bytes, what) in cases {
        let (mut net, link) = with_neighbour();
        say(&mut net, link, &bytes);
        assert_eq!(net["b"].close_reasons(), [CloseReason::Malformed(what)]);
        assert_eq!(net["b"].reachable(), ["a", "b", "c"]);
    }
}

/// `b` publishes news, and takes definitions. The test plays `z`, a neighbour that says whether it does.
fn origin_with_neighbour(takes_definitions: u64) -> (Overlay, LinkId) {
    let mut net = Overlay::configured("a-b", take_definitions);
    net.publish_words("b", "first");
    let now = net.now;
    let link = net["b"].node.open_link(false, |_| true, now).unwrap();
    say(&mut net, link, &frame(1, &[number(1, 1), text(3, "z"), number(7, takes_definitions)]));
    (net, link)
}

/// A join for oil with the definition `filter`, and with `body` as the only body.
fn defined_join(filter: &str, body: &str) -> Vec<u8> {
    let id = u64::from_be_bytes(*blake3::hash(filter.as_bytes()).as_bytes().first_chunk().unwrap());
    let family = [&[1 << 3 | 1], &NEWS.0.to_le_bytes()[..]].concat();
    let anchor = word("oil").refinement().unwrap().0;
    let change = [family, number(2, 1), text(3, anchor.to_le_bytes()), text(4, id.to_le_bytes())];
    frame(JOINS, &[text(1, change.concat()), text(2, body)])
}

/// How many of three items `b` sends to `z`: one has oil and a price, one only oil, and one neither.
fn items_for_neighbour(net: &mut Overlay) -> u64 {
    for text in ["oil price", "oil spill", "tin"] {
        net.publish_words("b", text);
    }
    net.items_sent("b", "z")
}

#[test]
fn a_definition_whose_body_does_not_come_counts_as_its_anchor() {
    for (body, items) in [("oil price", 1), ("another body", 2)] {
        let (mut net, link) = origin_with_neighbour(1);
        say(&mut net, link, &defined_join("oil price", body));
        assert_eq!(items_for_neighbour(&mut net), items, "{body}");
    }
}

#[test]
fn a_definition_that_is_too_long_to_pass_on_is_not_held() {
    for (length, held, items) in [(256 << 10, 1, 1), ((256 << 10) + 1, 0, 2)] {
        let (mut net, link) = origin_with_neighbour(1);
        let filter = "oil price".to_owned() + &" ".repeat(length - 9);
        say(&mut net, link, &defined_join(&filter, &filter));
        assert_eq!((net["b"].definition_status().held, items_for_neighbour(&mut net)), (held, items));
    }
}

#[test]
fn definitions_are_ignored_on_a_link_that_has_not_agreed_to_them() {
    let (mut net, link) = origin_with_neighbour(0);
    say(&mut net, link, &defined_join("oil price", "oil price"));
    assert_eq!((net["b"].node.table_sizes().definitions, items_for_neighbour(&mut net)), (0, 2));
}

#[test]
fn requests_that_wait_for_definitions_are_bounded_in_number_and_size() {
    // The sync of `b`'s own edge waits too.
    for (padding, room) in [(0, 4095), (1 << 20, 32)] {
        let (mut net, link) = origin_with_neighbour(1);
        net["b"].compiles_slowly = true;
        net.want_defined("b", &[word("oil")], Definition::new("oil price"), 0);
        let fetch = frame(FETCH, &[text(1, "z"), text(1, "b"), text(99, vec![0; padding])]);
        let now = net.now;
        for _ in 0..room + 3 {
            net["b"].receive(link, &fetch, now);
        }
        let pages =
            |net: &mut Overlay| net["b"].frames(link, now).iter().filter(|frame| frame[4] == PAGE).count();
        assert_eq!(pages(&mut net), 3);
        net.finish_compiling("b");
        assert_eq!(pages(&mut net), room);
    }
}
