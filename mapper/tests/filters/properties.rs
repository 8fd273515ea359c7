//! Every fast path against plain evaluation. `XTREENET_SEEDS=1000` tries more cases.

use std::collections::BTreeMap;

use xtreenet_mapper::{Filter, FilterId, Frequencies, Hints, Index, Item, Matcher, Outline, Place, Reader};

use crate::described::Described;
use crate::random::Random;
use crate::{matched, protecting};

fn seeds() -> impl Iterator<Item = (u64, Random)> {
    let count = std::env::var("XTREENET_SEEDS").map_or(4, |count| count.parse().unwrap());
    (0..count).map(|seed| (seed, Random(fastrand::Rng::with_seed(seed))))
}

fn filter(random: &mut Random) -> Filter {
    let spec = random.filter();
    Filter::compile(&spec).unwrap_or_else(|error| panic!("{spec:?}: {error}"))
}

fn items(reader: &Reader, random: &mut Random) -> Vec<Item> {
    reader.read(random.document().as_bytes(), &Hints::default()).unwrap().items
}

#[test]
fn the_index_equals_plain_evaluation_under_inserts_and_removals() {
    let (mut matcher, mut matches) = (Matcher::default(), 0);
    for (seed, mut random) in seeds() {
        let (mut index, mut held) = (Index::default(), Vec::<(FilterId, Filter)>::new());
        for round in 0..24 {
            // The index grows, then shrinks.
            let (inserts, removals) = if round < 16 { (60, 15) } else { (10, 80) };
            for _ in 0..inserts {
                let filter = filter(&mut random);
                held.push((index.insert(&filter), filter));
            }
            for _ in 0..removals {
                index.remove(held.swap_remove(random.0.usize(..held.len())).0);
            }
            let distinct: BTreeMap<_, _> = held.iter().map(|(id, filter)| (*id, filter)).collect();
            for item in items(&Reader::default(), &mut random) {
                let found = matched(&mut matcher, &index, &item);
                for (id, filter) in &distinct {
                    let times = found.iter().filter(|found| *found == id).count();
                    assert_eq!(
                        times,
                        usize::from(filter.matches(&item).unwrap()),
                        "seed {seed}: {filter:?}\n{}",
                        item.xml()
                    );
                }
                assert!(found.iter().all(|id| distinct.contains_key(id)), "seed {seed}");
                matches += found.len();
            }
        }
        held.into_iter().for_each(|(id, _)| index.remove(id));
        assert_eq!((index.len(), index.states()), (0, 0), "seed {seed}");
    }
    assert!(matches > 1000);
}

#[test]
fn a_match_implies_that_the_trail_can_be_followed() {
    let (mut followed, mut ruled_out) = (0, 0);
    for (seed, mut random) in seeds() {
        let filters: Vec<_> = (0..400).map(|_| filter(&mut random)).map(|it| (it.trail(), it)).collect();
        for item in (0..16).flat_map(|_| items(&Reader::default(), &mut random)) {
            let (mut outline, leaves) = (Outline::new(&item), item.leaf_steps());
            for (trail, filter) in &filters {
                let place = trail.steps.iter().try_fold(Place::ROOT, |place, step| {
                    Some(outline.moves(place).unwrap().iter().find(|to| to.0 == *step)?.1)
                });
                let leads = place.is_some() || matches!(trail.steps[..], [step] if leaves.contains(&step));
                if !leads || trail.value.is_some_and(|value| !outline.may_have(value)) {
                    assert!(!filter.matches(&item).unwrap(), "seed {seed}: {filter:?}\n{}", item.xml());
                    ruled_out += 1;
                } else {
                    followed += usize::from(!trail.steps.is_empty());
                }
            }
        }
    }
    assert!(followed > 1000 && ruled_out > 1000);
}

#[test]
fn a_match_in_any_view_implies_a_shared_descriptor_and_a_true_condition() {
    let rules = [("//b", "one"), ("//@m | //item/title | //category[2]", "two")];
    let roles = [vec![], vec!["one".into()], vec!["two".into()], vec!["one".into(), "two".to_owned()]];
    let (mut matches, mut ruled_out) = (0, 0);
    for (seed, mut random) in seeds() {
        let mut frequencies = Frequencies::default();
        for _ in 0..seed % 2 * 20 {
            items(&Reader::default(), &mut random).iter().for_each(|item| frequencies.observe(item));
        }
        let filters: Vec<_> = (0..400)
            .map(|_| filter(&mut random))
            .map(|f| (f.anchors(&frequencies), f.condition(), f))
            .collect();
        for round in 0..16 {
            let reader = if round % 4 == 0 { protecting(&rules) } else { Reader::default() };
            for item in items(&reader, &mut random) {
                let described = Described::new(&item);
                let views = roles
                    .iter()
                    .take(if item.is_protected() { 4 } else { 1 })
                    .filter_map(|roles| item.view(roles));
                let views: Vec<Item> = views.collect();
                for (anchors, condition, filter) in &filters {
                    let found =
                        (anchors.iter().any(|anchor| described.has(anchor)), described.meets(condition));
                    if views.iter().any(|view| filter.matches(view).unwrap()) {
                        assert_eq!(found, (true, true), "seed {seed}: {filter:?}\n{}", item.xml());
                        matches += 1;
                    }
                    ruled_out += usize::from(found == (false, false));
                }
            }
        }
    }
    assert!(matches > 1000 && ruled_out > 1000);
}

#[test]
fn an_item_in_its_feed_matches_as_it_does_alone_and_as_its_verdict_says() {
    for (seed, mut random) in seeds() {
        let filters: Vec<Filter> = (0..150).map(|_| filter(&mut random)).collect();
        for item in (0..6).flat_map(|_| items(&Reader::default(), &mut random)) {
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
