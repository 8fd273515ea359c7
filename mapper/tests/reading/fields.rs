//! What each kind of feed means by a title, a link, an author and the rest.

use serde_json::json;
use xtreenet_mapper::{Field, Hints, Reader};

use crate::{atom, only_item, read, read_item, rss, titles, topics};

#[test]
fn an_rss_item_gives_its_snippet() {
    let story = read_item(rss(&[r#"<guid isPermaLink="false"> n-1 </guid><title>Oil rises</title>
        <link>https://daily.example/oil</link><description>&lt;p&gt;Up &amp;amp; up&lt;/p&gt;</description>
        <author>jo@daily.example (Jo Doe)</author><pubDate>Tue, 03 Mar 2026 09:30:00 +0100</pubDate>
        <category>Places/USA</category><dc:subject>Oil</dc:subject><category>oil</category>
        <content:encoded><![CDATA[<p>All of <b>it</b></p>]]></content:encoded>"#]));
    let expected = json!({
        "id": story.id(), "guid": "n-1", "source": "Daily", "title": "Oil rises", "link": "https://daily.example/oil",
        "summary": "Up & up", "author": "Jo Doe", "published": "2026-03-03T08:30:00Z", "topics": ["/places/usa", "/oil"],
    });
    assert_eq!(serde_json::to_value(story.snippet()).unwrap(), expected);
    assert_eq!(story.text(Field::Content), "All of it");
    assert_eq!(story.html().unwrap(), "<p>All of <b>it</b></p>");
}

#[test]
fn every_dialect_is_split_into_items() {
    let rdf = r#"xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#""#;
    for feed in [
        "<rss version='0.91'><channel><item><title>A</title></item></channel><item><title>B</title></item></rss>".to_owned(),
        format!(
            "<rdf:RDF {rdf} xmlns='http://purl.org/rss/1.0/'><channel><items><rdf:Seq/></items></channel>
             <item><title>A</title></item><item><title>B</title></item></rdf:RDF>"
        ),
        "<feed xmlns='http://purl.org/atom/ns#'><entry><title>A</title></entry><entry><title>B</title></entry></feed>".to_owned(),
        "<a:feed xmlns:a='http://www.w3.org/2005/Atom' xmlns:x='urn:x'><a:entry><x:title>No</x:title><a:title>A</a:title>
         </a:entry><a:entry><a:title>B</a:title></a:entry></a:feed>"
            .to_owned(),
    ] {
        let reading = read(&feed);
        assert_eq!(titles(&reading), ["A", "B"], "{feed}");
        let xml = reading.items[1].xml();
        assert!(xml.contains(">B<") && !xml.contains(">A<") && !xml.contains("Seq"), "{xml}");
    }
}

#[test]
fn a_title_is_decoded_exactly_once() {
    let xhtml = r#"<title type="xhtml"><div xmlns="http://www.w3.org/1999/xhtml">The <b>&lt;b&gt;</b> tag</div></title>"#;
    for feed in [
        atom("<title>The &lt;b&gt; tag</title>"),
        atom("<title type='html'>The &lt;i&gt;&amp;lt;b&amp;gt;&lt;/i&gt; tag</title>"),
        atom(xhtml),
        atom("<title type='text/html' mode='base64'>VGhlICZsdDtiJmd0OyB0YWc=</title>"),
        rss(&["<title>The &lt;b&gt; tag</title>"]),
        rss(&["<title><![CDATA[The <i>&lt;b&gt;</i> tag]]></title>"]),
    ] {
        assert_eq!(read_item(&feed).text(Field::Title), "The <b> tag", "{feed}");
    }
    assert_eq!(read_item(atom("<title>&amp;amp;</title>")).text(Field::Title), "&amp;");
    assert_eq!(read_item(atom("<content>1 &lt; 2</content>")).html().unwrap(), "1 &lt; 2");
}

#[test]
fn a_link_is_the_items_page_resolved_against_its_bases() {
    let based =
        "<feed xml:base='https://a.example/x/y/'><entry xml:base='../z/'><link href='p 1'/></entry></feed>";
    let relative =
        "<rss><channel><link>https://a.example/x/</link><item><link>/p</link></item></channel></rss>";
    for (feed, link) in [
        (
            atom(
                "<link rel='enclosure' href='urn:a'/><link type='application/pdf' href='urn:b'/><link href='urn:c'/>",
            ),
            Some("urn:c"),
        ),
        (based.to_owned(), Some("https://a.example/x/z/p%201")),
        (relative.to_owned(), Some("https://a.example/p")),
        (rss(&["<guid>https://a.example/1</guid>"]), Some("https://a.example/1")),
        (rss(&["<guid isPermaLink='false'>https://a.example/1</guid>"]), None),
    ] {
        assert_eq!(read_item(&feed).link().as_deref(), link, "{feed}");
    }
    let fetched = Hints { base: Some("https://b.example/feed".to_owned()), ..Hints::default() };
    let story = only_item(Reader::default().read(relative.as_bytes(), &fetched).unwrap());
    assert_eq!(
        (story.link().unwrap().as_str(), story.source()),
        ("https://b.example/p", fetched.base.as_deref())
    );
}

#[test]
fn the_source_is_the_feeds_own_address_before_its_site_and_its_title() {
    let links = "<link>https://a.example/</link><atom:link rel='hub' href='https://hub.example/'/>";
    let feed = rss(&[""]).replace("<title>", &format!("{links}<title>"));
    assert_eq!(read_item(&feed).source(), Some("https://a.example/"));
    let reading =
        read(feed.replace("<title>", "<atom:link rel='self' href='https://a.example/rss'/><title>"));
    assert_eq!(reading.items[0].source(), Some("https://a.example/rss"));
    assert_eq!(reading.self_link.unwrap(), "https://a.example/rss");
    assert_eq!(reading.hubs, ["https://hub.example/"]);
}

#[test]
fn authors_are_names_and_an_entry_inherits_the_feeds() {
    for (feed, authors) in [
        (
            rss(&["<dc:creator>Jo</dc:creator><dc:creator>Al</dc:creator><author>jo@a.example</author>"]),
            "Jo, Al",
        ),
        (rss(&["<author>Jo Doe &lt;jo@a.example&gt;</author>"]), "Jo Doe"),
        (rss(&["<author>Jo Doe (Oslo)</author>"]), "Jo Doe (Oslo)"),
        (atom("<author><email>jo@a.example</email><name>Jo</name></author>"), "Jo"),
        (atom("").replace("<title>", "<author><name>Desk</name></author><title>"), "Desk"),
    ] {
        assert_eq!(read_item(&feed).text(Field::Author), authors);
    }
}

#[test]
fn media_rss_fills_in_what_an_item_lacks() {
    let group = "<media:group><media:title>Clip</media:title><media:description>Seen</media:description></media:group>";
    let clip = read_item(rss(&[group]));
    assert_eq!((clip.text(Field::Title), clip.text(Field::Summary)), ("Clip", "Seen"));
    assert_eq!(titles(&read(rss(&[&format!("{group}<title>Own</title>")]))), ["Own"]);
}

#[test]
fn a_long_summary_is_cut_at_a_word_but_all_of_it_is_searched() {
    for (word, cut) in [("word ", "word…"), ("語", "語…")] {
        let story = read_item(rss(&[&format!("<description>{}end</description>", word.repeat(900))]));
        let summary = story.snippet().summary.unwrap();
        assert!(summary.ends_with(cut) && (495..=501).contains(&summary.chars().count()));
        assert!(story.text(Field::Summary).ends_with("end"));
    }
}

#[test]
fn an_ambiguous_date_is_left_out_with_a_warning() {
    let reading = read(rss(&["", "<pubDate>01/02/2026</pubDate>"]));
    assert_eq!(reading.items[1].published(), None);
    assert!(reading.warnings[0].contains("date of item 2"));
}

#[test]
fn other_xml_is_one_item_whose_text_is_its_content() {
    let hints = Hints { topics: vec!["Lab/Blood".to_owned()], ..Hints::default() };
    let record = b"<r><title>Visit</title><a>left</a><b>right</b><p>H<sub>2</sub>O &lt;b&gt;</p></r>";
    let record = only_item(Reader::default().read(record, &hints).unwrap());
    assert_eq!(record.text(Field::Content), "Visit left right H2O <b>");
    assert_eq!((record.text(Field::Title), record.source(), topics(&record)), ("", None, vec!["/lab/blood"]));
    assert_eq!(read("<feed><product/><product/></feed>").items.len(), 1);
}
