//! Damaged feeds are repaired and the damage is reported. Anything else that is damaged is refused.

use proptest::prelude::*;
use xtreenet_mapper::{Field, Hints, Reader};

use crate::{observable, read, read_error, read_item, round_trip, rss, titles};

#[test]
fn each_kind_of_damage_is_repaired_with_one_warning() {
    for (inside, title, warning) in [
        (
            "<title>Q&A & more &nonsense;</title>",
            "Q&A & more &nonsense;",
            "bare & was read as &amp; (3 times",
        ),
        ("<title>caf&eacute; &LT;</title>", "café <", "HTML entity"),
        ("<title>a\u{6}b\u{b}c</title>", "ab c", "control character"),
        ("<title>&#55357;&#56832;&#0;&#X41;</title>", "😀A", "character reference"),
        ("<title>1 < 2 <3 ]]></title>", "1 < 2 <3 ]]>", "no markup"),
        ("<title>Jo <jo@example.org></title>", "Jo <jo@example.org>", "no markup"),
        ("<title>a<!-- b -- c --></title>", "a", "malformed comment"),
        ("<title lang=en lang='fr'x>a</title>", "a", "attribute"),
        ("<title>a</title><o:p/>", "a", "undeclared namespace prefix"),
        ("<title>a<br>b <i>c</title>", "a b c", "no matching end"),
        ("<title>a</TITLE>", "a", "no matching end"),
        ("<title><![CDATA[a</title>", "a", "no matching end"),
        ("<title>a</b></title>", "a", "closes nothing"),
    ] {
        let reading = read(rss(&[inside, "<title>Next</title>"]));
        assert_eq!(titles(&reading), [title, "Next"], "{inside}");
        let [only] = &reading.warnings[..] else { panic!("{inside}: {:?}", reading.warnings) };
        assert!(only.starts_with("line 3: ") && only.contains(warning), "{inside}: {only}");
    }
}

/// The example in `src/read/repair/mod.rs`.
#[test]
fn several_kinds_of_damage_are_repaired_in_one_pass() {
    let reading = read("<rss><item><title>Q&A<br>caf&eacute;</item><item><title>Half");
    assert_eq!(reading.warnings.len(), 4);
    assert_eq!(reading.items.len(), 1);
    assert_eq!(reading.items[0].xml(), "<rss><item><title>Q&amp;A<br></br>café</title></item></rss>");
}

#[test]
fn what_a_server_prints_around_a_feed_is_left_out() {
    let feed = "<rss><channel><item><title>Oil</title></item></channel></rss>".to_owned();
    let reading =
        read(format!("<br />\n<b>Warning</b>: oops<?xml version='1.0'?>{feed}<!-- cached -->Made in 0.2 s"));
    assert_eq!(reading.items[0].xml(), feed + "<!-- cached -->");
    assert_eq!(reading.warnings.len(), 2);
}

#[test]
fn a_forgotten_prefix_gets_its_usual_namespace() {
    let entry = read_item("<rss><channel><item><dc:creator>Jo</dc:creator></item></channel></rss>");
    assert_eq!(entry.text(Field::Author), "Jo");
}

#[test]
fn an_item_that_is_never_closed_ends_where_the_next_begins() {
    let reading = read("<rss><channel><item><title>A</title><item><title>B</title></item></channel></rss>");
    assert_eq!(titles(&reading), ["A", "B"]);
}

#[test]
fn a_feed_cut_off_anywhere_gives_its_whole_items_under_the_same_ids() {
    let story =
        "<title lang='fr'>Café &amp; thé</title><!-- c --><description><![CDATA[<p>Text</p>]]></description>";
    let feed = rss(&[story, &format!("<guid>2</guid>{story}"), "<title>Last</title>"]);
    let ids = |bytes: &[u8]| read(bytes).items.iter().map(|item| item.id()).collect::<Vec<_>>();
    for end in feed.find("<channel>").unwrap()..feed.len() {
        let whole = feed[..feed.floor_char_boundary(end)].matches("</item>").count();
        assert_eq!(ids(&feed.as_bytes()[..end]), ids(feed.as_bytes())[..whole], "cut at {end}");
        assert!(read(&feed.as_bytes()[..end]).warnings.iter().any(|warning| warning.contains("cut off")));
    }
}

#[test]
fn an_end_tag_that_starts_as_the_roots_does_not_hide_a_cut() {
    let start = "<feed xmlns:feedburner='urn:f'><entry><title>A</title><feedburner:x></feedburner:x></entry>";
    for end in ["<entry><ti", "<!-- <entry><title>Withdrawn</title></entry>", "<entry><![CDATA[</entry>"] {
        let reading = read(format!("{start}{end}"));
        assert_eq!(titles(&reading), ["A"], "{end}");
        assert_eq!(reading.warnings, ["line 1: the feed is cut off, so only its whole items were read"]);
    }
}

#[test]
fn declared_entities_are_expanded_and_the_doctype_stays_behind() {
    let doctype =
        r#"<!DOCTYPE rss SYSTEM "rss.dtd" [<!ENTITY both "<item><title>A</title></item><item/>">]>"#;
    for rest in ["", "&nbsp;"] {
        let reading = read(format!("{doctype}<rss><channel>{rest}&both;</channel></rss>"));
        assert_eq!(titles(&reading), ["A", ""]);
        assert!(round_trip(&reading.items).iter().all(|item| item.xml().starts_with("<rss>")));
    }
    assert_eq!(read_item("<!-- a --><!DOCTYPE a SYSTEM 'a.dtd'><a/>").xml(), "<!-- a --><a/>");
    assert_eq!(read_item("<!DOCTYPE a SYSTEM 'a.dtd'>\n<!-- a --><a/>").xml(), "<!-- a --><a/>");
}

#[test]
fn what_is_sent_by_mistake_is_named() {
    for (document, cause) in [
        (&b"<!doctype html><html><body><p>Hello<br></body></html>"[..], "HTML page"),
        (b"<html><body>Not found</body></html>", "HTML page"),
        (br#"{"items": ["<rss></rss>"]}"#, "JSON"),
        (b" \n", "empty"),
        (b"\x1f\x8b\x08\0", "gzip"),
        (b"<order>\n<part></order>", "line 2, column 7"),
        (b"<order>A & B</order>", "&amp;"),
        (b"<feed><product>A & B</product></feed>", "&amp;"),
        (b"<box>&<rss><channel><item/></channel></rss></box>", "&amp;"),
    ] {
        assert!(read_error(document).contains(cause), "{}", read_error(document));
    }
}

#[test]
fn a_limit_is_told_from_damage() {
    let is_limit =
        |text: String| Reader::default().read(text.as_bytes(), &Hints::default()).unwrap_err().is_limit();
    assert!(!is_limit("<a>".to_owned()));
    assert!(is_limit("<a>".repeat(1000)));
    assert!(is_limit(rss(&[&format!("&{}", "<a>".repeat(1000))])));
    assert!(is_limit(format!("<rss>{}</rss>", "<a/><item/>".repeat(10_001))));
}

const PIECES: &[&str] = &[
    "<",
    ">",
    "&",
    "\"",
    "'",
    "/",
    "=",
    " ",
    "\r\n",
    "é",
    "\u{1}",
    "a",
    "]]",
    "<!--",
    "-->",
    "<![CDATA[",
    "]]>",
    "<?",
    "?>",
    "<b>",
    "</b>",
    "<br>",
    "<x:y ",
    "<b c=",
    "<item>",
    "</item>",
    "<title>",
    "</title>",
    "&amp;",
    "&#0;",
    "&nbsp;",
    " xmlns:x=",
    "<!DOCTYPE a>",
    "<link xml:base='a/'>",
    "<description>",
    "<category>",
];

proptest! {
    #![proptest_config(ProptestConfig::with_cases(1000))]

    #[test]
    fn any_damage_inside_a_feed_leaves_well_formed_items(pieces in prop::collection::vec(prop::sample::select(PIECES), 0..24)) {
        let reading = read(rss(&["<title>First</title>", &pieces.concat()]));
        prop_assert_eq!(&titles(&reading)[0], "First");
        for (original, copy) in reading.items.iter().zip(round_trip(&reading.items)) {
            prop_assert_eq!(observable(original), observable(&copy));
            let again = read(original.xml());
            prop_assert_eq!(again.warnings.len(), 0);
            prop_assert_eq!(again.items[0].snippet(), original.snippet());
        }
    }
}
