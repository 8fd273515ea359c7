//! Every fast path against plain evaluation. `XTREENET_SEEDS=1000` tries more cases.

use std::collections::BTreeMap;

use xtreenet_mapper::{
    Anchor, Definition, DefinitionSet, DescriptorId, Filter, FilterId, FilterSpec, Frequencies, Hints, Index,
    Item, Matcher, Outline, PathSetId, Reader, StepLabel,
};

use crate::described::ItemDescriptors;
use crate::random::Random;
use crate::{matched, protecting};

const PROTECT_RULES: [(&str, &str); 2] = [("//b", "one"), ("//@m | //item/title | //category[2]", "two")];

/// The lists of roles that see different views under [`PROTECT_RULES`].
fn audiences() -> [Vec<String>; 4] {
    [vec![], vec!["one".into()], vec!["two".into()], vec!["one".into(), "two".into()]]
}

/// A subscription whose definitions are at an origin.
struct Defined {
    spec: FilterSpec,
    filter: Filter,
    roles: Vec<String>,
    anchors: Vec<Anchor>,
    /// The keys of its definitions in the origin's set.
    of_anchors: Option<usize>,
    of_overflow: usize,
}

impl Defined {
    fn matches(&self, item: &Item) -> bool {
        item.view(&self.roles).is_some_and(|view| self.filter.matches(&view).unwrap())
    }
}

/// Random subscriptions with random roles, and an origin's set of their definitions.
fn random_definitions(count: usize, random: &mut Random) -> (Vec<Defined>, DefinitionSet<usize>) {
    let mut set = DefinitionSet::default();
    let mut subscriptions = Vec::new();
    for number in 0..count {
        let spec = random.filter();
        let filter = Filter::compile(&spec).unwrap();
        let roles = audiences()[random.below(4)].clone();
        let anchors = filter.anchors(&Frequencies::default());
        let encoded = spec.clone().into_definitions(&anchors, &roles);
        let of_anchors = encoded.of_anchors.is_some().then_some(2 * number);
        let of_overflow = 2 * number + 1;
        if let Some(bytes) = &encoded.of_anchors {
            set.insert(2 * number, Definition::compile(bytes).unwrap());
        }
        set.insert(of_overflow, Definition::compile(&encoded.of_overflow).unwrap());
        subscriptions.push(Defined { spec, filter, roles, anchors, of_anchors, of_overflow });
    }
    (subscriptions, set)
}

/// A generator for each seed, with the seed to report on failure.
fn seeds() -> impl Iterator<Item = (u64, Random)> {
    let count = std::env::var("XTREENET_SEEDS").map_or(4, |count| count.parse().unwrap());
    (0..count).map(|seed| (seed, Random::with_seed(seed)))
}

fn random_filter(random: &mut Random) -> Filter {
    let spec = random.filter();
    Filter::compile(&spec).unwrap_or_else(|error| panic!("{spec:?}: {error}"))
}

fn random_items(reader: &Reader, random: &mut Random) -> Vec<Item> {
    reader.read(random.document().as_bytes(), &Hints::default()).unwrap().items
}

/// Whether the steps lead anywhere from the outline's root.
fn can_follow(outline: &mut Outline, steps: &[StepLabel]) -> bool {
    let mut set = PathSetId::ROOT;
    for step in steps {
        match outline.successors(set).unwrap().iter().find(|(label, _)| label == step) {
            Some(&(_, next)) => set = next,
            None => return false,
        }
    }
    true
}

#[test]
fn the_index_equals_plain_evaluation_under_inserts_and_removals() {
    let mut matcher = Matcher::default();
    let mut matches = 0;
    for (seed, mut random) in seeds() {
        let mut index = Index::default();
        let mut inserted: Vec<(FilterId, Filter)> = Vec::new();
        for round in 0..24 {
            // The index grows, then shrinks.
            let (inserts, removals) = if round < 16 { (60, 15) } else { (10, 80) };
            for _ in 0..inserts {
                let filter = random_filter(&mut random);
                inserted.push((index.insert(&filter), filter));
            }
            for _ in 0..removals {
                let (id, _) = inserted.swap_remove(random.below(inserted.len()));
                index.remove(id);
            }
            let distinct: BTreeMap<_, _> = inserted.iter().map(|(id, filter)| (*id, filter)).collect();
            for item in random_items(&Reader::default(), &mut random) {
                let found = matched(&mut matcher, &index, &item);
                for (id, filter) in &distinct {
                    let times = found.iter().filter(|found| *found == id).count();
                    let expected = usize::from(filter.matches(&item).unwrap());
                    assert_eq!(times, expected, "seed {seed}: {filter:?}\n{}", item.xml());
                }
                assert!(found.iter().all(|id| distinct.contains_key(id)), "seed {seed}");
                matches += found.len();
            }
        }
        for (id, _) in inserted {
            index.remove(id);
        }
        assert_eq!((index.len(), index.states()), (0, 0), "seed {seed}");
    }
    assert!(matches > 1000);
}

#[test]
fn a_match_implies_that_the_required_path_can_be_followed() {
    let mut followed = 0;
    let mut ruled_out = 0;
    for (seed, mut random) in seeds() {
        let filters = (0..400).map(|_| random_filter(&mut random));
        let filters: Vec<_> = filters.map(|filter| (filter.required_path(), filter)).collect();
        for item in (0..16).flat_map(|_| random_items(&Reader::default(), &mut random)) {
            let mut outline = Outline::new(&item);
            let labels = item.word_and_topic_labels();
            for (path, filter) in &filters {
                let has_path = can_follow(&mut outline, &path.steps)
                    || matches!(path.steps[..], [step] if labels.contains(&step));
                let has_value = path.value.is_none_or(|value| outline.may_have(value));
                if has_path && has_value {
                    followed += usize::from(!path.steps.is_empty());
                } else {
                    assert!(!filter.matches(&item).unwrap(), "seed {seed}: {filter:?}\n{}", item.xml());
                    ruled_out += 1;
                }
            }
        }
    }
    assert!(followed > 1000 && ruled_out > 1000);
}

#[test]
fn a_match_in_any_view_implies_a_shared_descriptor_and_a_true_condition() {
    let audiences = audiences();
    let mut matches = 0;
    let mut ruled_out = 0;
    for (seed, mut random) in seeds() {
        // Every other seed chooses its anchors with nothing observed.
        let observed_documents = if seed % 2 == 0 { 0 } else { 20 };
        let mut frequencies = Frequencies::default();
        for _ in 0..observed_documents {
            for item in random_items(&Reader::default(), &mut random) {
                frequencies.observe(&item);
            }
        }
        let filters: Vec<_> = (0..400)
            .map(|_| random_filter(&mut random))
            .map(|filter| (filter.anchors(&frequencies), filter.condition(), filter))
            .collect();
        for round in 0..16 {
            let reader = if round % 4 == 0 { protecting(&PROTECT_RULES) } else { Reader::default() };
            for item in random_items(&reader, &mut random) {
                let described = ItemDescriptors::new(&item);
                // An item that is not protected is the same for every audience.
                let audiences = if item.is_protected() { &audiences[..] } else { &audiences[..1] };
                let views: Vec<Item> = audiences.iter().filter_map(|roles| item.view(roles)).collect();
                for (anchors, condition, filter) in &filters {
                    let has_anchor = anchors.iter().any(|anchor| described.has(anchor));
                    let meets_condition = described.meets(condition);
                    if views.iter().any(|view| filter.matches(view).unwrap()) {
                        assert!(has_anchor, "seed {seed}: {filter:?}\n{}", item.xml());
                        assert!(meets_condition, "seed {seed}: {filter:?}\n{}", item.xml());
                        matches += 1;
                    }
                    ruled_out += usize::from(!has_anchor && !meets_condition);
                }
            }
        }
    }
    assert!(matches > 1000 && ruled_out > 1000);
}

#[test]
fn a_match_in_the_subscribers_view_implies_a_passed_definition_whose_anchor_the_item_has() {
    let mut matcher = Matcher::default();
    let mut by_anchor = 0;
    let mut by_overflow = 0;
    for (seed, mut random) in seeds() {
        let (subscriptions, set) = random_definitions(400, &mut random);
        for round in 0..16 {
            let reader = if round % 4 == 0 { protecting(&PROTECT_RULES) } else { Reader::default() };
            // In the later rounds, the origin has had no room to announce about half of the families.
            let is_announced = |family: DescriptorId| round < 8 || (family.get() >> round) & 1 == 0;
            for item in random_items(&reader, &mut random) {
                let described = ItemDescriptors::new(&item);
                let (announced, unannounced): (Vec<_>, Vec<_>) =
                    item.announced().into_iter().partition(|family| is_announced(family.id));
                let is_offered_under = |anchor: &Anchor| match anchor {
                    Anchor::Descriptor { family, .. } => is_announced(*family) && described.has(anchor),
                    Anchor::Topics(pattern) => announced.iter().any(|topic| pattern.covers(&topic.spelling)),
                };
                let mut passed = set.passed(&item, &mut matcher).unwrap();
                passed.extend(set.passed_by_overflow(&item, is_announced));

                for defined in subscriptions.iter().filter(|defined| defined.matches(&item)) {
                    let Defined { spec, roles, anchors, of_anchors, of_overflow, .. } = defined;
                    if anchors.iter().any(is_offered_under)
                        && of_anchors.is_none_or(|key| passed.contains(&key))
                    {
                        by_anchor += 1;
                    } else {
                        let is_sent = !unannounced.is_empty() && passed.contains(of_overflow);
                        assert!(is_sent, "seed {seed}: {spec:?} for {roles:?}\n{}", item.xml());
                        by_overflow += 1;
                    }
                }
            }
        }
    }
    assert!(by_anchor > 1000 && by_overflow > 300, "{by_anchor} {by_overflow}");
}

#[test]
fn an_item_that_does_not_match_passes_no_definition_unless_its_xpath_is_costly() {
    let mut matcher = Matcher::default();
    let mut refused = 0;
    let mut undecided = 0;
    for (seed, mut random) in seeds() {
        for round in 0..48 {
            // So few that each has its full budget, whatever the others take.
            let (subscriptions, set) = random_definitions(32, &mut random);
            let reader = if round % 4 == 0 { protecting(&PROTECT_RULES) } else { Reader::default() };
            for item in random_items(&reader, &mut random) {
                let mut passed = set.passed(&item, &mut matcher).unwrap();
                passed.extend(set.passed_by_overflow(&item, |_| true));
                for defined in subscriptions.iter().filter(|defined| !defined.matches(&item)) {
                    let Defined { spec, roles, of_anchors, of_overflow, .. } = defined;
                    if of_anchors.iter().chain([of_overflow]).any(|key| passed.contains(key)) {
                        assert!(spec.xpath.is_some(), "seed {seed}: {spec:?} for {roles:?}\n{}", item.xml());
                        undecided += 1;
                    } else {
                        refused += 1;
                    }
                }
            }
        }
    }
    assert!(refused > 1000 && undecided <= refused / 200, "{undecided} passed, and {refused} did not");
}

#[test]
fn an_item_in_its_feed_matches_as_it_does_alone_and_as_its_verdict_says() {
    for (seed, mut random) in seeds() {
        let filters: Vec<Filter> = (0..150).map(|_| random_filter(&mut random)).collect();
        for item in (0..6).flat_map(|_| random_items(&Reader::default(), &mut random)) {
            let alone = crate::item(&item.xml());
            for filter in &filters {
                let verdict = filter.explain_item(&alone);
                assert_eq!(
                    filter.matches(&item),
                    Ok(verdict.matches),
                    "seed {seed}: {filter:?}\n{}",
                    item.xml()
                );
            }
        }
    }
}
