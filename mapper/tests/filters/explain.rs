//! Verdicts and explanations, as their users read them.

use xtreenet_mapper::Frequencies;

use crate::{story, text, topic, xpath};

#[test]
fn a_verdict_names_what_decided_it() {
    let item = story("Crude oil", "Prices rose");
    for (filter, expected) in [
        (
            topic("places/uk"),
            r#"topic: no, none of the item's topics is within /places/uk: it has "/places/usa""#,
        ),
        (xpath("//item/title"), "xpath: yes, it selects 1 node"),
        (xpath("/rss/item/title"), "xpath: no, the step item at position 6 finds nothing from 1 node"),
        (
            xpath("//item[title][category='usa']"),
            r#"[category='usa'] keeps none (for the first, comparing "Places/USA" with "usa" is false)"#,
        ),
        (text("oil gas"), r#"text: no, the word "gas" is not in the title, summary or content"#),
        (text("oil -prices"), r#""prices" is in the summary, which NOT forbids"#),
        (text("title:\"oil crude\""), "are in the title, but not placed like that"),
    ] {
        let verdict = filter.explain_item(&item).to_string();
        assert!(verdict.contains(expected), "{verdict}");
    }
}

#[test]
fn a_filter_with_no_anchor_is_told_so() {
    let explanation = text("NOT oil").explain(&Frequencies::default());
    assert!(explanation.to_string().contains("falls back to \"any item\""));
    assert_eq!(serde_json::to_value(&explanation).unwrap()["any_item"], true);
    assert!(!text("oil").explain(&Frequencies::default()).any_item);
}
