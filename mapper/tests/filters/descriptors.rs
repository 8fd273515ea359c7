//! Spellings, the choice of anchors, and the limits.

use xtreenet_mapper::{
    Announced, DESCRIPTOR_VERSION, DescriptorId, Filter, Frequencies, Hints, Refined, family_is_indexed,
};

use crate::described::ItemDescriptors;
use crate::{item, protecting, story, text, topic, xpath};

/// The spellings of the filter's anchors, joined by ` | `.
fn anchors(filter: &Filter, frequencies: &Frequencies) -> String {
    let explanation = filter.explain(frequencies);
    let spellings = explanation.descriptors.into_iter().map(|descriptor| descriptor.spelling);
    spellings.chain(explanation.topic_patterns).collect::<Vec<_>>().join(" | ")
}

/// A change to these needs a new version.
#[test]
fn spellings_and_their_hashes_never_change() {
    assert_eq!(DESCRIPTOR_VERSION, 1);
    let item = item(
        "<feed xmlns='http://www.w3.org/2005/Atom'><entry><title>Oil</title><category term='A/B'/></entry></feed>",
    );
    assert_eq!(
        item.announced().into_iter().map(|announced| announced.spelling).collect::<Vec<_>>().join(" "),
        "any words:text pairs:text words:title pairs:title topic:/a topic:/a/b element:feed grams:feed \
         element:entry child:feed/entry grams:entry element:title child:entry/title grams:title \
         element:category child:entry/category attribute:term grams:@term"
    );
    let any = Announced::any_item().id;
    let overflow = Announced::overflow().id;
    assert_eq!(
        format!("{any} {overflow} {}", any.unlisted()),
        "de59722e4904e3e3 4c37f199a3115714 3756d0a19603f691"
    );
    for (filter, expected) in [
        (topic("Places/USA"), "topic:/places/usa"),
        (topic("*/crude"), "/*/crude"),
        (text("the Zürich"), "words:text=zurich"),
        (text("author:doe OR summary:oil"), "words:author=doe | words:text=oil"),
        (text("title:\"crude oil\""), "pairs:title=crude oil"),
        (text("-oil"), "any"),
        (xpath("//item[category='Oil']"), "element:category=Oil"),
        (xpath("//*[@dc:n=05.50]"), "attribute:n#5.5"),
        (xpath("//item[contains(title, 'OPEC')]"), "grams:title=OPEC"),
        (xpath("//a[starts-with(@href, '東京')]"), "grams:@href=東京"),
        (xpath("//item/enclosure[not(@length > 5)]"), "child:item/enclosure"),
        (xpath("//*[local-name()='thumbnail']/.."), "element:thumbnail"),
        (xpath("count(//a) = 0"), "any"),
    ] {
        assert_eq!(anchors(&filter, &Frequencies::default()), expected);
        for descriptor in filter.explain(&Frequencies::default()).descriptors {
            assert_eq!(descriptor.id.get(), xxhash_rust::xxh3::xxh3_64(descriptor.spelling.as_bytes()));
        }
    }
}

/// The example in the documentation of the `descriptor` module.
#[test]
fn a_price_is_refined_as_a_text_as_a_number_and_by_its_grams() {
    let item = item("<quote><price>5.50</price></quote>");
    for (family, refinements) in [
        ("any", &[][..]),
        ("child:quote/price", &[]),
        ("element:price", &["=5.50", "#5.5"]),
        ("grams:price", &["=5.5", "=.50", "=5.50"]),
    ] {
        let family_id = DescriptorId::of(family);
        assert!(item.announced_ids().contains(&family_id), "{family}");
        let mut expected: Vec<_> =
            refinements.iter().map(|end| DescriptorId::of(&format!("{family}{end}"))).collect();
        expected.sort_unstable();
        let refined = item.refined(|id| id == family_id);
        assert_eq!(refined.iter().map(|refined| refined.id).collect::<Vec<_>>(), expected, "{family}");
    }
    let frequencies = Frequencies::default();
    assert_eq!(anchors(&xpath("/quote[price = 5.5]"), &frequencies), "element:price#5.5");
    assert_eq!(anchors(&text("the (cocoa OR tin)"), &frequencies), "words:text=cocoa | words:text=tin");
}

#[test]
fn a_conjunction_is_anchored_by_what_is_seen_least() {
    let filter = text("government tin");
    let mut frequencies = Frequencies::default();
    assert_eq!(anchors(&filter, &frequencies), "words:text=government");
    for number in 0..20 {
        frequencies.observe(&story("Government", if number == 0 { "tin" } else { "news" }));
    }
    assert_eq!(anchors(&filter, &frequencies), "words:text=tin");
}

#[test]
fn only_wanted_families_are_refined_and_only_words_and_values_are_indexed() {
    let item = story("Crude oil", "Oil is up");
    let indexed = item.indexed();
    for family in item.announced() {
        for refined in item.refined(|id| id == family.id) {
            assert_eq!(refined.family, family.id);
            assert_eq!(
                indexed.contains(&refined.id),
                family_is_indexed(&family.spelling),
                "{}",
                family.spelling
            );
        }
    }
    assert_eq!(item.announced(), story("Quite other words", "and many more of them").announced());
}

#[test]
fn an_item_has_the_same_descriptors_in_its_feed_and_alone() {
    // The channel's only text is in a table of contents, which no item's document has.
    let in_feed =
        item("<RDF><channel><items>contents</items></channel><item><title>Oil</title></item></RDF>");
    assert_eq!(in_feed.announced(), item(&in_feed.xml()).announced());
    assert!(in_feed.announced().iter().all(|announced| announced.spelling != "grams:channel"));
}

#[test]
fn a_protected_item_lists_no_refinement() {
    let reading = protecting(&[("//b", "doctor")]).read(b"<a>open <b>secret</b></a>", &Hints::default());
    let item = reading.unwrap().items.remove(0);
    assert!(item.refined(|_| true).iter().all(|Refined { family, id }| family == id));
    assert!(!ItemDescriptors::new(&item).meets(&text("secret").terms()[0].condition()));
}

#[test]
fn an_item_past_a_limit_is_still_found() {
    let names: String = (0..3000).map(|n| format!("<e{n}/>")).collect();
    for (document, filter) in
        [(format!("<r>{names}</r>"), "//e2999"), (format!("<{}/>", "e".repeat(600)), "/*/@a")]
    {
        let item = item(&document);
        assert!(item.announced().len() <= 4097);
        assert_eq!(item.announced().last(), Some(&Announced::overflow()));
        assert!(ItemDescriptors::new(&item).meets(&xpath(filter).condition()));
    }
    let words: String = (0..70_000).map(|n| format!("w{n} ")).collect();
    let described = ItemDescriptors::new(&item(&format!("<r>{words}</r>")));
    for filter in [text("w69999"), text("\"w1 w2\""), xpath("/r[contains(., 'w69999')]")] {
        assert!(
            described.has(&filter.anchors(&Frequencies::default())[0])
                && described.meets(&filter.condition())
        );
    }
}
