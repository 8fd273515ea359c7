//! Whole filters as they travel to origins, and as origins run them. `properties` has the random cases.

use xtreenet_mapper::{
    Anchor, Definition, DefinitionError, DefinitionSet, DescriptorId, EncodedDefinitions, Filter, FilterSpec,
    Frequencies, Hints, Item, Matcher,
};

use crate::{item, protecting, story};

fn spec(json: serde_json::Value) -> FilterSpec {
    serde_json::from_value(json).unwrap()
}

fn words(text: &str) -> FilterSpec {
    FilterSpec { text: Some(text.into()), ..FilterSpec::default() }
}

fn path(xpath: &str) -> FilterSpec {
    FilterSpec { xpath: Some(xpath.into()), ..FilterSpec::default() }
}

fn encode(spec: FilterSpec, roles: &[&str]) -> EncodedDefinitions {
    let anchors = Filter::compile(&spec).unwrap().anchors(&Frequencies::default());
    let roles: Vec<String> = roles.iter().map(|&role| role.into()).collect();
    spec.into_definitions(&anchors, &roles)
}

fn definition(spec: FilterSpec, roles: &[&str]) -> Definition {
    Definition::compile(&encode(spec, roles).of_anchors.unwrap()).unwrap()
}

/// Each has its position as its key.
fn set_of(definitions: impl IntoIterator<Item = Definition>) -> DefinitionSet<usize> {
    let mut set = DefinitionSet::default();
    for (key, definition) in definitions.into_iter().enumerate() {
        set.insert(key, definition);
    }
    set
}

/// Sorted.
fn passed(set: &DefinitionSet<usize>, item: &Item) -> Option<Vec<usize>> {
    let mut keys = set.passed(item, &mut Matcher::default())?;
    keys.sort_unstable();
    Some(keys)
}

#[test]
fn the_bytes_that_routers_exchange_never_change() {
    let filter = spec(serde_json::json!({
        "topic": "Oil/**", "xpath": "//p:a", "text": "tin", "namespaces": { "p": "urn:p" },
    }));
    let anchor = |family| Anchor::Descriptor { family: DescriptorId::new(family), id: DescriptorId::new(9) };
    let roles = ["nurse", "doctor", "nurse"].map(String::from);
    let encoded = filter.into_definitions(&[anchor(0x0302), anchor(1), anchor(1)], &roles);

    let of_anchors =
        b"\x08\x01\x12\x04/oil\x1a\x05//p:a\x22\x03tin\x2a\x0a\x0a\x01p\x12\x05urn:p\x32\x06doctor\x32\x05nurse";
    let of_overflow = b"\x08\x01\x3a\x10\x01\0\0\0\0\0\0\0\x02\x03\0\0\0\0\0\0";
    assert_eq!(encoded.of_anchors.unwrap(), of_anchors);
    assert_eq!(encoded.of_overflow, of_overflow);
    assert!(Definition::compile(of_anchors).is_ok() && Definition::compile(of_overflow).is_ok());
}

#[test]
fn a_topic_alone_needs_a_definition_only_for_overflow_and_words_share_theirs() {
    let topic = encode(spec(serde_json::json!({ "topic": "places/usa" })), &[]);
    assert_eq!(topic.of_anchors, None);
    let set = set_of([Definition::compile(&topic.of_overflow).unwrap()]);
    assert_eq!(passed(&set, &story("Oil", "")), Some(vec![0]));
    assert_eq!(passed(&set, &item("<a/>")), Some(vec![]));

    assert_eq!(encode(words("oil gas"), &[]).of_overflow, encode(words("tin"), &["doctor"]).of_overflow);
}

#[test]
fn garbage_other_versions_and_bad_filters_are_refused() {
    let refusal = |bytes: &[u8]| Definition::compile(bytes).unwrap_err();
    assert!(matches!(refusal(b"\xff\xff\xff"), DefinitionError::Malformed));
    assert!(matches!(refusal(b"\x08\x01\x22\x02\xff\xfe"), DefinitionError::Malformed));
    assert!(matches!(refusal(b""), DefinitionError::Version(0)));
    assert!(matches!(refusal(b"\x08\x02\x22\x03tin"), DefinitionError::Version(2)));
    assert!(matches!(refusal(b"\x08\x01"), DefinitionError::Filter(_)));
    assert!(matches!(refusal(b"\x08\x01\x1a\x03//["), DefinitionError::Filter(_)));
    let deep = path(&"(".repeat(10_000)).into_definitions(&[], &[]);
    assert!(matches!(refusal(&deep.of_overflow), DefinitionError::Filter(_)));
}

#[test]
fn damaged_bytes_are_refused_or_run_and_leave_nothing_behind() {
    let filter =
        spec(serde_json::json!({ "topic": "/*/usa", "xpath": "//item[title != 'a']", "text": "oil -tin" }));
    let originals = [encode(filter, &["doctor"]).of_anchors.unwrap(), encode(words("oil"), &[]).of_overflow];
    let mut random = fastrand::Rng::with_seed(1);
    let mut set = DefinitionSet::default();
    let mut accepted = 0;
    for key in 0..4000 {
        let mut bytes = originals[key % 2].clone();
        let at = random.usize(..bytes.len());
        bytes[at] = random.u8(..);
        bytes.truncate(random.usize(..4 * bytes.len()));
        if let Ok(definition) = Definition::compile(&bytes) {
            set.insert(key, definition);
            accepted += 1;
        }
    }
    let item = story("Oil", "Prices rose");
    assert!((100..3900).contains(&accepted), "{accepted}");
    assert_ne!(passed(&set, &item), Some(vec![]));

    (0..4000).for_each(|key| set.remove(key));
    assert_eq!(passed(&set, &item), Some(vec![]));
    assert!(set.passed_by_overflow(&item, |_| false).is_empty());
}

#[test]
fn a_family_that_a_definition_repeats_is_kept_once() {
    let item = item("<a/>");
    let family = item.announced_ids()[0].get().to_le_bytes();
    let bytes = [&b"\x08\x01\x3a\x18"[..], &family, &family, &family].concat();
    let set = set_of([Definition::compile(&bytes).unwrap()]);
    assert_eq!(set.passed_by_overflow(&item, |_| false), [0]);
}

#[test]
fn a_costly_filter_is_undecided_and_so_passed_and_leaves_the_others_exact() {
    let costly = |count: usize| path(&format!("count(//row[count(//row) > 0]) = {count}"));
    let cheap = || [path("count(//row) = 7"), path("count(//row) = 300")];
    let short = item("<list><row/></list>");
    let long = item(&format!("<list>{}</list>", "<row/>".repeat(300)));
    assert_eq!(Filter::compile(&costly(5)).unwrap().matches(&long), Ok(false));

    let set = set_of([costly(5)].into_iter().chain(cheap()).map(|spec| definition(spec, &[])));
    assert_eq!(passed(&set, &long), Some(vec![0, 2]));
    assert_eq!(passed(&set, &short), Some(vec![]));

    // Many of them use up what all definitions share. Only those that the index decides by itself are then exact.
    let indexed = [path("/list/row"), path("/list/cell")];
    let set = set_of((5..45).map(costly).chain(cheap()).chain(indexed).map(|spec| definition(spec, &[])));
    assert_eq!(passed(&set, &long), Some((0..=42).collect()));
}

#[test]
fn a_filter_whose_alternatives_multiply_is_still_decided_exactly() {
    let text = "(a OR b) (c OR d) (e OR f) (g OR h) (i OR j) (k OR l) (m OR n)";
    let set = set_of([definition(words(text), &[])]);
    assert_eq!(passed(&set, &story("a d e h", "i l m")), Some(vec![0]));
    assert_eq!(passed(&set, &story("a d e h", "i l")), Some(vec![]));
}

#[test]
fn a_definition_sees_only_the_view_of_its_roles() {
    let reader = protecting(&[("//problems", "doctor")]);
    let record = b"<record><payer>insured</payer> <problems>gout</problems></record>";
    let item = reader.read(record, &Hints::default()).unwrap().items.remove(0);
    let mut set = set_of([
        definition(words("gout"), &["doctor"]),
        definition(words("gout"), &["clerk"]),
        definition(words("insured -gout"), &["doctor"]),
        definition(words("insured -gout"), &[]),
    ]);
    assert_eq!(passed(&set, &item), Some(vec![0, 3]));

    // Its filter stays in the index for the other roles.
    set.remove(2);
    set.insert(1, definition(words("gout"), &["clerk", "doctor"]));
    assert_eq!(passed(&set, &item), Some(vec![0, 1, 3]));
}

#[test]
fn an_item_with_more_than_eight_views_is_not_tested() {
    let reader = protecting(&[("//a", "a"), ("//b", "b"), ("//c", "c"), ("//d", "d")]);
    let item = reader.read(b"<r><a/><b/><c/><d/></r>", &Hints::default()).unwrap().items.remove(0);
    let with_roles = |bits: usize| {
        let roles = ["a", "b", "c", "d"].into_iter().zip(0..).filter(|(_, bit)| bits >> bit & 1 == 1);
        definition(path("//a"), &roles.map(|(role, _)| role).collect::<Vec<_>>())
    };
    let mut set = set_of((0..9).map(with_roles));
    assert_eq!(passed(&set, &item), None);
    set.remove(8);
    assert_eq!(passed(&set, &item), Some(vec![1, 3, 5, 7]));
}
