//! Pins the examples in this module's documentation.

use crate::{Filter, FilterSpec};

fn xpath(source: &str) -> Filter {
    Filter::compile(&FilterSpec { xpath: Some(source.into()), ..FilterSpec::default() }).unwrap()
}

fn text(source: &str) -> Filter {
    Filter::compile(&FilterSpec { text: Some(source.into()), ..FilterSpec::default() }).unwrap()
}

#[test]
fn what_a_pattern_can_express_leaves_no_residual() {
    for filter in [xpath("//a[@n > 5]/b"), text("\"crude oil\" OR gas")] {
        assert!(filter.relax().residual.is_empty(), "{filter:?}");
    }
}

#[test]
fn anything_else_is_weakened_and_leaves_a_residual() {
    for (filter, weaker) in [
        (xpath("//a[not(b)]"), xpath("//a")),
        (xpath("//a[2]"), xpath("//a")),
        (xpath("count(//a) > 2"), xpath("//a")),
        (xpath("count(//a) = 0"), xpath("true()")),
        (xpath("/a/b/parent::c"), xpath("/a/b[//c]")),
        (text("\"crude oil price\""), text("\"crude oil\" \"oil price\"")),
        (text("oil -gas"), text("oil")),
    ] {
        let relaxed = filter.relax();
        assert_eq!(format!("{:?}", relaxed.pattern), format!("{:?}", weaker.relax().pattern));
        assert!(!relaxed.residual.is_empty(), "{filter:?}");
    }
}
