//! Ranking.

use std::collections::BTreeMap;

use xtreenet_mapper::{Score, Term, term_weight};

use crate::described::ItemDescriptors;
use crate::{item, story, text};

#[test]
fn a_score_is_an_xpath_number() {
    let score = Score::compile("//price * 2", &BTreeMap::new()).unwrap();
    assert_eq!(score.of(&item("<a><price>2.5</price></a>")), Ok(5.0));
    assert!(score.of(&item("<a/>")).unwrap().is_nan());
    assert!(
        Score::compile("1 +", &BTreeMap::new()).unwrap_err().to_string().starts_with("score, position 4")
    );
}

#[test]
fn terms_are_the_distinct_words_that_are_not_negated() {
    let terms = text("\"Crude oil\" (title:oil OR gas) -coal").terms();
    assert_eq!(terms.iter().map(Term::word).collect::<Vec<_>>(), ["crude", "oil", "gas"]);
    let described = ItemDescriptors::new(&story("News", "Oil and gas"));
    assert_eq!(
        terms.iter().map(|term| described.meets(&term.condition())).collect::<Vec<_>>(),
        [false, true, true]
    );
}

#[test]
fn titles_rare_words_and_short_items_rank_higher() {
    let filter = text("tin OR said");
    let weights = [term_weight(1000, 5), term_weight(1000, 1000)];
    let long = format!("tin {}", "word ".repeat(500));
    let best_first =
        [("Tin", "news"), ("News", "tin"), ("News", &long), ("Said", "said said"), ("News", "none")];
    let scores =
        best_first.map(|(title, description)| filter.relevance(&story(title, description), &weights));
    assert!(scores.is_sorted_by(|better, worse| better > worse), "{scores:?}");
}
