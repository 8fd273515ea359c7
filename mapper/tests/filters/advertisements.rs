//! Which filters an advertisement can satisfy.

use xtreenet_mapper::{Advertisement, Field, Topic};

use crate::{text, topic, xpath};

#[test]
fn a_topic_can_satisfy_filters_above_and_below_it() {
    let advertisement = Advertisement::default().within(Topic::new("history/rome").unwrap());
    for filter in ["history", "history/rome", "history/rome/emperors", "*/rome", "*/*/*", "**/emperors"] {
        assert!(advertisement.may_satisfy(&topic(filter)), "{filter}");
    }
    for filter in ["sport", "history/greece", "*/greece", "history/romeo", "sport/**/rome"] {
        assert!(!advertisement.may_satisfy(&topic(filter)), "{filter}");
    }
    assert!(advertisement.may_satisfy(&text("anything")) && advertisement.may_satisfy(&xpath("//a")));
}

#[test]
fn a_field_can_satisfy_only_what_its_values_do() {
    let advertisement = Advertisement::default()
        .with_values(Field::Title, [])
        .with_values(Field::Author, ["Jo Doe", "Al Roe"]);
    for filter in ["oil", "author:roe", "author=\"jo doe\"", "oil -title:gas", "title:oil OR author:jo"] {
        assert!(advertisement.may_satisfy(&text(filter)), "{filter}");
    }
    for filter in ["title:oil", "oil author:poe", "author=\"jo\"", "author:\"jo roe\"", "title=\"oil\""] {
        assert!(!advertisement.may_satisfy(&text(filter)), "{filter}");
    }
}

#[test]
fn what_takes_too_much_work_to_rule_out_may_be_satisfied() {
    let advertisement = Advertisement::default().with_values(Field::Title, [&*"a ".repeat(2000)]);
    let chain = |links| text(&format!("title:{}b", "a NEAR/9 ".repeat(links)));
    assert!(!advertisement.may_satisfy(&chain(10)) && advertisement.may_satisfy(&chain(1000)));
}

#[test]
fn the_text_of_any_view_asks_only_for_words() {
    for (filter, loosened) in [
        ("insured -asthma", Some("insured")),
        ("title:\"crude oil\" OR author=\"Jo\"", Some("((crude oil) OR author:jo)")),
        ("oil NEAR/2 gas", Some("(oil gas)")),
        ("oil OR -gas", None),
    ] {
        assert_eq!(text(filter).text_of_any_view().as_deref(), loosened);
    }
}
