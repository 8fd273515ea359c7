//! Every fast path against plain evaluation. `XTREENET_SEEDS=1000` tries more cases.

use std::collections::BTreeMap;

use xtreenet_mapper::{
    Filter, FilterId, Frequencies, Hints, Index, Item, Matcher, Outline, PathSetId, Reader, StepLabel,
};

use crate::described::ItemDescriptors;
use crate::random::Random;
use crate::{matched, protecting};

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
    let rules = [("//b", "one"), ("//@m | //item/title | //category[2]", "two")];
    let audiences = [vec![], vec!["one".into()], vec!["two".into()], vec!["one".into(), "two".to_owned()]];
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
            let reader = if round % 4 == 0 { protecting(&rules) } else { Reader::default() };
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
