//! A program written against the released names still compiles, and gets the same answers.

#![allow(deprecated)]

use xtreenet_mapper::{
    Filter, FilterSpec, Finding, Frequencies, Hints, Item, Outline, Place, Reader, Spelled, Step, Trail,
};

fn item() -> Item {
    Reader::default().read(b"<news>oil</news>", &Hints::default()).unwrap().items.remove(0)
}

fn filter() -> Filter {
    Filter::compile(&FilterSpec { xpath: Some("/news".into()), ..FilterSpec::default() }).unwrap()
}

#[test]
fn a_trail_is_followed_through_an_outline() {
    let Trail { steps, .. } = filter().trail();
    assert_eq!(steps, filter().required_path().steps);
    let Step(label) = steps[0];
    let moves = Outline::new(&item()).moves(Place::ROOT).unwrap();
    assert!(moves.iter().any(|&(step, _): &(Step, Place)| step == Step(label)));
    assert_eq!(item().leaf_steps(), item().word_and_topic_labels());
}

#[test]
fn explanations_and_verdicts_are_taken_apart() {
    let Spelled { spelling, .. } = filter().explain(&Frequencies::default()).descriptors.remove(0);
    assert_eq!(spelling, "element:news");
    let Finding { matches, .. } = filter().explain_item(&item()).parts.remove(0);
    assert!(matches);
}
