//! Items on their way to the store and to other routers.

use bytes::Bytes;
use proptest::prelude::*;
use xtreenet_mapper::{Hints, Item, Reader};

use crate::{hex, observable, only_item, read, read_item, reader_with, round_trip, rss, source_hint};

const CONFIG: &str = "
rules: [{match: //item, title: secret, topics: ['by/{secret}', fixed]}]
protect: [{xpath: //secret, roles: [doctor]}]";

fn with_every_field() -> Item {
    let hints =
        Hints { source: Some("s".into()), base: Some("b:".into()), topics: vec!["t".into()], charset: None };
    only_item(reader_with(CONFIG).read(b"<rss><item><secret>x</secret></item> </rss>", &hints).unwrap())
}

/// Stores hold this form, and routers of different releases exchange it.
#[test]
fn the_packed_form_never_changes() {
    let item = with_every_field();
    assert_eq!(item.envelope(), "<rss></rss>");
    let fields = [
        "01",
        "0a10e4b3589ce456e5d5834183f0d611817c",
        "12203c6974656d3e3c7365637265743e783c2f7365637265743e3c2f6974656d3e20",
        "180520012a01733202623a3a022f74",
        "42120a052f62792f780a062f6669786564120178",
        "4a200a080a06646f63746f7212060803100518011a0c080112080a062f6669786564",
    ];
    assert_eq!(hex(&item.pack()), fields.concat());
    let copy = &round_trip(std::slice::from_ref(&item))[0];
    assert_eq!((observable(copy), copy.pack()), (observable(&item), item.pack()));
}

/// The example in `src/item/pack.rs` and `src/item/document.rs`.
#[test]
fn a_packed_item_is_its_id_its_xml_and_its_offset_in_the_envelope() {
    let items = read(r#"<?xml version="1.0"?><rss><item>A</item> <ttl/><item>B</item></rss>"#).items;
    assert_eq!(items[0].envelope(), "<rss><ttl/></rss>");
    let id = items[0].id();
    let expected = [&b"\x01\x0a\x10"[..], id.as_bytes(), b"\x12\x0f<item>A</item> \x18\x05\x20\x01"];
    assert_eq!(items[0].pack(), expected.concat());
    assert!(items[1].pack().ends_with(b"<item>B</item>\x18\x0b\x20\x01"));
}

#[test]
fn any_choice_of_items_comes_back_in_the_order_given() {
    let feed = "<?pi?><rss>\n<item>0</item><channel>a<item>1</item>b<![CDATA[c]]><ttl/>d<item>2</item><!-- e --><item>3</item>\
                <item>4</item>\r\n</channel></rss><!-- f -->";
    let items = read(feed).items;
    assert_eq!(
        items[1].xml(),
        "<?pi?><rss>\n<channel>a<item>1</item>b<![CDATA[c]]><ttl/>d<!-- e --></channel></rss><!-- f -->"
    );
    for choice in [&[0, 1, 2, 3, 4][..], &[4, 0, 3], &[2], &[1, 1]] {
        let chosen: Vec<_> = choice.iter().map(|&number| items[number].clone()).collect();
        let seen = |items: &[Item]| {
            items.iter().map(|it| (observable(it), it.pack(), it.envelope())).collect::<Vec<_>>()
        };
        assert_eq!(seen(&round_trip(&chosen)), seen(&chosen));
    }
}

#[test]
fn whole_documents_have_no_envelope() {
    let documents = [
        read_item("<a/>"),
        read_item("<!DOCTYPE b [<!ENTITY e 'x'><!ATTLIST b k ID #IMPLIED>]><b k='1'>&e;</b>"),
    ];
    assert!(documents.iter().all(|document| document.envelope().is_empty()));
    assert!(round_trip(&documents).iter().map(observable).eq(documents.iter().map(observable)));
}

#[test]
fn a_large_envelope_is_held_once() {
    let feed = rss(&["<title>Short</title>"; 2000]).replace("Daily", &"About us. ".repeat(10_000));
    let items = read(feed).items;
    assert_eq!(items[0].envelope().as_ptr(), items[1999].envelope().as_ptr());
    assert!(items[0].envelope().len() < 101_000 && items[1999].pack().len() < 100);
    assert!(round_trip(&items)[1999].source().unwrap().len() <= 2048);
}

#[test]
fn what_every_item_repeats_is_limited_with_their_number() {
    let feed = |title: &str, items| rss(&vec![""; items]).replace("Daily", title);
    let long = "0".repeat(1_000_000);
    let with_topics = Hints { topics: (0..5000).map(|n| n.to_string()).collect(), ..Hints::default() };
    for (title, hints, limit) in [
        (&*long, Hints::default(), "bytes outside them is over the limit of 4000000000"),
        ("", source_hint(&long[..50_000]), "over the limit of 134217728 bytes"),
        ("", with_topics, "over the limit of 134217728 bytes"),
    ] {
        let read = |items| Reader::default().read(feed(title, items).as_bytes(), &hints);
        assert_eq!(read(500).unwrap().items.len(), 500);
        let error = read(5000).unwrap_err();
        assert!(error.is_limit() && error.to_string().contains(limit), "{error}");
    }
}

#[test]
fn a_later_version_is_named() {
    let error = Item::unpack(&Bytes::new(), &[Bytes::from_static(b"\x02")]).unwrap_err();
    assert!(error.to_string().contains("version 2"));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn damaged_bytes_give_an_error_or_a_well_formed_item(changes in prop::collection::vec(any::<(usize, u8)>(), 1..3)) {
        let item = with_every_field();
        let mut bytes = [item.envelope(), item.pack()].concat();
        for (at, byte) in changes {
            let length = bytes.len();
            bytes[at % length] = byte;
        }
        let mut packed = Bytes::from(bytes);
        let envelope = packed.split_to(item.envelope().len());
        for item in Item::unpack(&envelope, &[packed.clone(), packed]).unwrap_or_default() {
            for view in [Some(item.clone()), item.view(&[])].into_iter().flatten() {
                prop_assert_eq!(observable(&round_trip(std::slice::from_ref(&view))[0]), observable(&view));
            }
        }
    }
}
