use super::*;
use crate::budget::Budget;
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
        let query = Query::parse(source).unwrap();
        assert_eq!(query.matches(&words, Budget::BASE), Ok(expected), "{source}");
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

/// Phrases with one letter for each word, each after its least and most distance and whether it is ordered.
type Chain = [(usize, usize, bool, String)];

/// Whether `chain` can go on from the start and end of the `last` phrase, by trying every position.
fn goes_on(text: &str, chain: &Chain, last: Option<(usize, usize)>) -> bool {
    let [(min_between, max_between, is_ordered, phrase), rest @ ..] = chain else { return true };
    let fits = |from: usize, to: usize| (from + min_between..=from + max_between).contains(&to);
    (0..text.len()).filter(|&at| text[at..].starts_with(phrase)).any(|at| {
        let own_end = at + phrase.len();
        last.is_none_or(|(start, end)| fits(end, at) || (!is_ordered && fits(own_end, start)))
            && goes_on(text, rest, Some((at, own_end)))
    })
}

proptest::proptest! {
    #[test]
    fn a_chain_is_found_where_brute_force_finds_it(
        text in "[abc]{0,16}",
        chain in proptest::collection::vec((0..3usize, 2..4usize, proptest::bool::ANY, "[abc]{1,2}"), 1..4),
    ) {
        let spaced = |letters: &str| letters.replace("", " ");
        let mut source = format!("\"{}\"", spaced(&chain[0].3));
        for (min_between, max_between, is_ordered, phrase) in &chain[1..] {
            let operator = if *is_ordered { "BEFORE" } else { "NEAR" };
            source += &format!(" {operator}/{min_between}..{max_between} \"{}\"", spaced(phrase));
        }
        let document = format!("<r>{}</r>", spaced(&text));
        let item = Reader::default().read(document.as_bytes(), &Hints::default()).unwrap().items.remove(0);
        let found = Query::parse(&source).unwrap().matches(&ItemWords::new(&item), Budget::BASE);
        proptest::prop_assert_eq!(found, Ok(goes_on(&text, &chain, None)));
    }
}
