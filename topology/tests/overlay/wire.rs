//! The bytes on a link, as a router of another version would see and send them.

use prost::encoding::encode_varint;
use xtreenet_topology::{Action, CloseReason, LinkId};

use crate::harness::*;

pub(crate) const KEEP_ALIVE: [u8; 6] = [0, 0, 0, 0, 3, 0];
const LINK_STATE: u8 = 5;
const ADVERT: u8 = 6;
pub(crate) const JOINS: u8 = 7;
const BUNDLE: u8 = 8;
pub(crate) const SYNC: u8 = 11;
const FETCH: u8 = 13;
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
