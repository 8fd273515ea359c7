//! When two items are the same item.

use xtreenet_mapper::{Hints, ItemId, Reader};

use crate::{only_item, read, read_item, read_with, reader_with, rss, source_hint};

const STORY: &str = r#"<guid>1</guid><title>Oil rises</title><description>Up again</description>
    <content:encoded>In full</content:encoded><link>https://a.example/1</link><category>oil</category>
    <category>gas</category><enclosure url="https://a.example/1.mp3" length="5"/><comments>3</comments>
    <atom:updated>2026-03-03T08:30:00Z</atom:updated><pubDate>3 Mar 2026</pubDate><dc:creator>Jo</dc:creator>"#;

fn id(inside: &str) -> ItemId {
    read_item(rss(&[inside])).id()
}

/// If one of these changes, every subscriber gets their whole history again.
#[test]
fn ids_never_change() {
    let parts = reader_with("rules: [{match: //part, split: true}]");
    let protecting = reader_with("protect: [{xpath: //a, roles: [doctor]}]");
    let ids = [
        id(STORY),
        id(&STORY.replace("<guid>1</guid>", "")),
        id("<title>Caf&amp;eacute;</title><description>&lt;img src='a.png'&gt;</description>"),
        read_item("<a>text</a>").id(),
        only_item(read_with(&parts, "<box><part/></box>")).id(),
        only_item(read_with(&protecting, "<a>text</a>")).id(),
    ];
    assert_eq!(
        ids.map(|id| id.to_string()),
        [
            "c80a8e198b407d87407c4cb59f83f9a4",
            "2c81896d84489f8dd9cd99ec51406517",
            "4c57f0f5e5ef142e76725ad179bf4ff1",
            "127957c9aab8a529619287d2a211f3af",
            "c4d21fd6c17df6f8e893f1c8126fa2c2",
            "87504c1d24bc8ed222eb00d1ab18e6e4"
        ]
    );
}

/// Builds the hashed bytes by hand, from the description in `src/item/identity.rs`.
#[test]
fn an_id_is_the_hash_of_the_documented_values() {
    let number = |number: usize| (number as u64).to_le_bytes().to_vec();
    let text = |text: &[u8]| [&number(text.len()), text].concat();
    let id_of = |values: &[Vec<u8>]| {
        ItemId::from_bytes(*blake3::hash(&values.concat()).as_bytes().first_chunk().unwrap())
    };

    let xml_hash = blake3::hash(b"<a>text</a>");
    let document = [text(b"xtreenet document 1"), text(b""), number(0), text(xml_hash.as_bytes())];
    assert_eq!(read_item("<a>text</a>").id(), id_of(&document));

    let story = [
        text(b"xtreenet feed item 1"),
        text(b"Daily"),
        [number(2), text(b"/gas"), text(b"/oil")].concat(),
        text(b"1"),
        [text(b"Oil rises"), text(b"Up again"), text(b"In full")].concat(),
        text(b"https://a.example/1"),
        [number(1), text(b"https://a.example/1.mp3")].concat(),
        text(b"2026-03-03T08:30:00Z"),
    ];
    assert_eq!(id(STORY), id_of(&story));
}

#[test]
fn what_a_reader_would_notice_makes_a_revision() {
    for (from, to) in [
        ("<guid>1", "<guid>2"),
        ("rises", "falls"),
        ("Up again", "Down"),
        ("In full", "In part"),
        ("example/1<", "example/2<"),
        (">oil<", ">coal<"),
        ("1.mp3", "2.mp3"),
        ("08:30", "08:31"),
    ] {
        assert_ne!(id(&STORY.replace(from, to)), id(STORY), "{from}");
    }
}

#[test]
fn counters_markup_and_spelling_make_no_revision() {
    for (from, to) in [
        ("<comments>3", "<comments>9"),
        ("length=\"5\"", "length=\"6\""),
        ("Up again", "<![CDATA[<p>Up\r\n again</p><img src='counter?n=9'>]]>"),
        ("2026-03-03T08:30:00Z", "2026-03-03T09:30:00+01:00"),
        ("<guid>", "<category>GAS</category><guid>"),
        ("3 Mar 2026", "4 Mar 2026"),
    ] {
        assert_eq!(id(&STORY.replace(from, to)), id(STORY), "{from}");
    }
    let rebuilt = rss(&["<title>New</title>", STORY])
        .replace("<channel>", "<channel><lastBuildDate>now</lastBuildDate>");
    assert_eq!(read(rebuilt).items[1].id(), id(STORY));
    assert_eq!(read_item("<?xml version='1.0'?>\r\n<a>\r\n\r</a>\r\n").id(), read_item("<a>\n\n</a>").id());
}

#[test]
fn items_with_no_guid_are_told_apart_by_whatever_they_have() {
    for pattern in [
        "<title>Backup finished</title><pubDate># Mar 2026</pubDate>",
        "<title>Thanks</title><author>Reader #</author>",
        "<title>Today</title><description>&lt;img src='#.png'&gt;</description>",
        "<reading>#</reading>",
    ] {
        assert_ne!(id(&pattern.replace('#', "1")), id(&pattern.replace('#', "2")), "{pattern}");
    }
    assert_eq!(id("<title>A</title><comments>1</comments>"), id("<title>A</title><comments>2</comments>"));
}

#[test]
fn the_publishers_source_and_topics_count_but_a_routers_rules_do_not() {
    let rules = reader_with("rules: [{match: /*, title: \"'Other'\", guid: \"'g'\", topics: [extra]}]");
    let with_topic = Hints { topics: vec!["urgent".to_owned()], ..Hints::default() };
    for document in [rss(&[STORY]), "<a/>".to_owned()] {
        for hints in [&source_hint("herald"), &with_topic] {
            assert_ne!(
                only_item(Reader::default().read(document.as_bytes(), hints).unwrap()).id(),
                read_item(&document).id()
            );
        }
        assert_eq!(only_item(read_with(&rules, &document)).id(), read_item(&document).id());
    }
}
