//! The index at its limits, which the random cases of `properties` are too small to reach.

use xtreenet_mapper::{Filter, FilterSpec, Index, Matcher};

use crate::{item, matched, story, text, topic, xpath};

/// Checks the index against plain evaluation, and gives the number of matches.
fn checked_match_count(filters: impl IntoIterator<Item = Filter>, document: &str) -> usize {
    let item = item(document);
    let mut index = Index::default();
    let mut expected = Vec::new();
    for filter in filters {
        let id = index.insert(&filter);
        if filter.matches(&item).unwrap() {
            expected.push(id);
        }
    }
    assert_eq!(matched(&mut Matcher::default(), &index, &item), expected);
    expected.len()
}

#[test]
fn equal_filters_share_an_id_until_the_last_is_removed() {
    let mut index = Index::default();
    let mut matcher = Matcher::default();
    let item = story("Oil", "");
    let id = index.insert(&topic("places"));
    assert_eq!(index.insert(&topic("/Places/**")), id);
    index.remove(id);
    assert_eq!(matched(&mut matcher, &index, &item), [id]);
    index.remove(id);
    index.remove(id);
    assert_eq!(matched(&mut matcher, &index, &item), []);
    assert_eq!([index.insert(&text("oil")).index(), index.insert(&text("gas")).index()], [0, 1]);
}

#[test]
fn many_ranges_and_substrings_on_one_element_are_told_apart() {
    let ranges =
        (-50..50).flat_map(|n| ["<", "<=", ">", ">="].map(|sign| xpath(&format!("//a[. {sign} {n}]/@k"))));
    assert_eq!(checked_match_count(ranges, "<r><a k=''>-7</a><a>40</a><a k=''>x</a></r>"), 200);
    let substrings = (0..200).map(|n| xpath(&format!("//a[contains(., 'no{n}')]")));
    assert_eq!(checked_match_count(substrings, "<r><a>é<a>no1</a>23</a><a>no77</a></r>"), 5);
}

#[test]
fn a_filter_too_large_for_the_automaton_is_still_exact() {
    let choices: String = (0..40).map(|n| format!("(a{n} OR b{n}) ")).collect();
    let words = |count| (0..count).map(|n| format!("b{n} ")).collect::<String>();
    assert_eq!(checked_match_count([text(&choices)], &format!("<r>{}</r>", words(40))), 1);
    assert_eq!(checked_match_count([text(&choices)], &format!("<r>{}</r>", words(39))), 0);
    let paths = [99, 100, 101, 4000].map(|depth| xpath(&"/a".repeat(depth)));
    assert_eq!(checked_match_count(paths, &format!("{}{}", "<a>".repeat(100), "</a>".repeat(100))), 2);
    let long = "x".repeat(300);
    assert_eq!(
        checked_match_count(
            [xpath(&format!("/a = '{long}'")), xpath(&format!("/a = 'x{long}'"))],
            &format!("<a>{long}</a>")
        ),
        1
    );
}

#[test]
fn a_walk_finds_every_match_after_its_node_sets_are_compacted() {
    // Each bound gives another large set, and together they are more than the matcher keeps.
    let rows: String = (0..3000).map(|n| format!("<a>{n}</a>")).collect();
    let mut index = Index::default();
    let ids: Vec<_> =
        (0..3000).map(|n| index.insert(&xpath(&format!("/r[a[. >= {n}][. >= 0]]/b")))).collect();
    assert_eq!(matched(&mut Matcher::default(), &index, &item(&format!("<r>{rows}<b/></r>"))), ids);
}

#[test]
fn a_filter_that_keeps_going_over_budget_is_reported_and_cut_back_for_a_while() {
    let mut index = Index::default();
    let mut matcher = Matcher::default();
    let costly = index.insert(&xpath("//*[count(//*) < 0]"));
    let plain = index.insert(&xpath("/list"));
    let mut overruns = |rows| {
        let matches = matcher.run(&index, &item(&format!("<list>{}</list>", "<row/>".repeat(rows))));
        assert_eq!(matches.matched, [plain]);
        matches.over_budget == [costly]
    };
    assert!(!overruns(200));
    // Overruns cut the budget, until the item that fitted is too much.
    for _ in 0..5 {
        assert!(overruns(2000));
    }
    assert!(overruns(200));
    // Evaluations within budget restore it.
    for _ in 0..200 {
        assert!(!overruns(1));
    }
    assert!(!overruns(200));
}

#[test]
fn a_word_filter_that_takes_too_much_work_is_reported() {
    // Each link of the chain goes through all the words, and the phrase fails late at each of its positions.
    let item = item(&format!("<r>{}</r>", format!("{}b ", "a ".repeat(1000)).repeat(40)));
    let chain = ["a"; 1024].join(" NEAR/9 ");
    let phrase = format!("\"{}\"", "a ".repeat(1001));
    for filter in [text(&chain), text(&phrase)] {
        let mut index = Index::default();
        let costly = index.insert(&filter);
        let linear = index.insert(&text("a NEAR/9 a BEFORE/9 b"));
        let matches = Matcher::default().run(&index, &item).clone();
        assert_eq!((matches.matched, matches.over_budget), (vec![linear], vec![costly]));
        assert!(filter.matches(&item).is_err());
        assert!(
            filter.explain_item(&item).to_string().contains("text: no, the expression went over its work")
        );
    }
}

#[test]
fn a_spec_refuses_unknown_keys_and_names_the_part_at_fault() {
    let compile = |json| Filter::compile(&serde_json::from_str(json).unwrap()).unwrap_err().to_string();
    assert!(compile("{}").contains("topic, xpath and text"));
    assert!(compile(r#"{"topic": "/", "text": "a"}"#).starts_with("topic, position 1: "));
    assert!(compile(r#"{"xpath": "//a[", "text": "a"}"#).starts_with("xpath, position 5: "));
    assert!(compile(r#"{"xpath": "a", "text": "a OR"}"#).starts_with("text, position 5: "));
    assert!(serde_json::from_str::<FilterSpec>(r#"{"topik": "a"}"#).is_err());
    let spec = FilterSpec { text: Some("oil".into()), ..FilterSpec::default() };
    assert_eq!(serde_json::to_string(&spec).unwrap(), r#"{"text":"oil"}"#);
}
