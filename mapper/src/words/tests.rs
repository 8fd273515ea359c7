use super::*;
use crate::{Hints, Reader};

const FEED: &str = "<rss><channel><item><title>U.S. crude oil rises</title><author>Jo Doe</author>\
    <description>The price of oil, and of gas, rose in 東京都 as oil fell</description></item></channel></rss>";

#[test]
fn each_form_means_what_the_manual_says() {
    let item = Reader::default().read(FEED.as_bytes(), &Hints::default()).unwrap().items.remove(0);
    let words = ItemWords::new(&item);
    for (source, expected) in [
        ("OIL price", true),
        ("oil AND coal", false),
        ("coal OR oil NOT gas", false),
        ("oil OR coal NOT gas", true),
        ("(oil OR coal) -gas", false),
        ("oil and gas", true),
        ("oil - gas & price", true),
        ("U.S. “crude oil”", true),
        ("\"rises the\"", false),
        ("oil NEAR/1 price", true),
        ("oil NEAR/0 price", false),
        ("oil BEFORE/1 price", false),
        ("gas NEAR/9 gas", false),
        ("price BEFORE/2..5 gas BEFORE/1.. oil", true),
        ("price BEFORE/2..9 oil BEFORE/3 gas", false),
        ("\"crude oil\" NEAR/0 U.S.", true),
        ("title:(gas OR crude)", true),
        ("title:-gas", true),
        ("title:oil NEAR/5 price", false),
        ("doe", false),
        ("author=\"jo doe\"", true),
        ("author=jo", false),
        ("京都", true),
        ("都京", false),
    ] {
        assert_eq!(Query::parse(source).unwrap().matches(&words), expected, "{source}");
    }
}

#[test]
fn a_mistake_is_named_with_its_position() {
    for (source, expected) in [
        ("oil OR", "position 7: expected a word"),
        ("é (oil", "position 3: this ( is never closed"),
        ("oil)", "closes nothing"),
        ("\"oil", "no closing quote"),
        ("titel:oil", "titel is not a field"),
        ("a NEAR b", "needs a distance"),
        ("a BEFORE/5..2 b", "no valid distance"),
        ("(a OR b) NEAR/2 c", "between two words or phrases"),
        ("oil*", "no wildcards"),
        ("...", "expected a word"),
        (&"(".repeat(100), "limit of 32"),
        (&"a ".repeat(2000), "limit of 1024 words"),
    ] {
        let error = Query::parse(source).unwrap_err().to_string();
        assert!(error.contains(expected), "{source}: {error}");
    }
}
