//! What must hold of any filter on any item. The targets check it beside the absence of panics.

#[path = "../../mapper/tests/filters/described.rs"]
mod described;

use xtreenet_mapper::{Announced, Filter, FilterSpec, Frequencies, Hints, Index, Item, Matcher, Reader};

use self::described::ItemDescriptors;

/// An item with its descriptors.
pub struct Subject {
    item: Item,
    described: ItemDescriptors,
    overflows: bool,
}

impl Subject {
    pub fn new(item: Item) -> Self {
        let overflows = item.announced().contains(&Announced::overflow());
        Self { described: ItemDescriptors::new(&item), overflows, item }
    }

    pub fn read(document: &str) -> Vec<Self> {
        let reading = Reader::default().read(document.as_bytes(), &Hints::default());
        reading.into_iter().flat_map(|reading| reading.items).map(Self::new).collect()
    }
}

/// If the filter compiles, the index and the descriptors must agree with its plain evaluation.
pub fn check(spec: &FilterSpec, subjects: &[Subject]) {
    let Ok(filter) = Filter::compile(spec) else { return };
    let frequencies = Frequencies::default();
    let (anchors, condition) = (filter.anchors(&frequencies), filter.condition());
    filter.explain(&frequencies).to_string();
    let (mut index, mut matcher) = (Index::default(), Matcher::default());
    let id = index.insert(&filter);
    for subject in subjects {
        let Ok(matches) = filter.matches(&subject.item) else { break };
        assert_eq!(matcher.run(&index, &subject.item).matched == [id], matches, "the index differs");
        assert_eq!(filter.explain_item(&subject.item).matches, matches, "the verdict differs");
        assert!(filter.relevance(&subject.item, &[]).is_finite());
        if matches {
            let is_shared = anchors.iter().any(|anchor| subject.described.has(anchor));
            assert!(is_shared || subject.overflows, "no descriptor is shared");
            assert!(subject.described.meets(&condition), "the condition is false");
        }
    }
    index.remove(id);
    assert_eq!(index.states(), 0);
}
