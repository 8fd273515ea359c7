//! Filters, the index and descriptors, through the public API.

mod advertisements;
mod definitions;
mod described;
mod descriptors;
mod explain;
mod index;
mod properties;
mod random;
mod scores;

use xtreenet_mapper::{Filter, FilterId, FilterSpec, Hints, Index, Item, Matcher, ProtectSpec, Reader};

/// The first item of a document.
fn item(document: &str) -> Item {
    Reader::default().read(document.as_bytes(), &Hints::default()).unwrap().items.remove(0)
}

/// An RSS item with the topic `/places/usa`.
fn story(title: &str, description: &str) -> Item {
    item(&format!(
        "<rss><channel><item><title>{title}</title><description>{description}</description>\
         <category>Places/USA</category></item></channel></rss>"
    ))
}

/// A reader that confines what each expression selects to one role.
fn protecting(rules: &[(&str, &str)]) -> Reader {
    let spec = |(xpath, role)| serde_json::from_value(serde_json::json!({ "xpath": xpath, "roles": [role] }));
    let specs: Vec<ProtectSpec> = rules.iter().map(|&rule| spec(rule).unwrap()).collect();
    Reader::default().with_protection(&specs, [7; 32]).unwrap()
}

fn topic(source: &str) -> Filter {
    Filter::compile(&FilterSpec { topic: Some(source.into()), ..FilterSpec::default() }).unwrap()
}

fn xpath(source: &str) -> Filter {
    Filter::compile(&FilterSpec { xpath: Some(source.into()), ..FilterSpec::default() }).unwrap()
}

fn text(source: &str) -> Filter {
    Filter::compile(&FilterSpec { text: Some(source.into()), ..FilterSpec::default() }).unwrap()
}

/// The filters that match, sorted.
fn matched(matcher: &mut Matcher, index: &Index, item: &Item) -> Vec<FilterId> {
    let mut ids = matcher.run(index, item).matched.clone();
    ids.sort_unstable();
    ids
}
