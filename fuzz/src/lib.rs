//! What must hold of any filter on any item. The targets check it beside the absence of panics.

use xtreenet_mapper::{
    Anchor, Announced, Condition, DescriptorId, Filter, FilterSpec, Frequencies, Hints, Index, Item, Matcher,
    Reader, Refined,
};

/// An item with its descriptors.
pub struct Subject {
    item: Item,
    announced: Vec<Announced>,
    refined: Vec<Refined>,
    indexed: Vec<DescriptorId>,
}

impl Subject {
    pub fn new(item: Item) -> Self {
        Self { announced: item.announced(), refined: item.refined(|_| true), indexed: item.indexed(), item }
    }

    pub fn read(document: &str) -> Vec<Self> {
        let reading = Reader::default().read(document.as_bytes(), &Hints::default());
        reading.into_iter().flat_map(|reading| reading.items).map(Self::new).collect()
    }

    fn has(&self, anchor: &Anchor) -> bool {
        match *anchor {
            Anchor::Topics(ref pattern) => {
                self.announced.iter().any(|announced| pattern.covers(&announced.spelling))
            }
            Anchor::Descriptor { family, id } => {
                let is_listed = |id| self.refined.binary_search(&Refined { family, id }).is_ok();
                self.announced.iter().any(|announced| announced.id == family)
                    && (id == family || is_listed(id) || is_listed(family))
            }
        }
    }

    fn meets(&self, condition: &Condition) -> bool {
        match condition {
            Condition::Always => true,
            Condition::Has(id) => self.indexed.binary_search(id).is_ok(),
            Condition::Topics(pattern) => self.has(&Anchor::Topics(pattern.clone())),
            Condition::All(parts) => parts.iter().all(|part| self.meets(part)),
            Condition::Any(parts) => parts.iter().any(|part| self.meets(part)),
        }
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
            let overflows = subject.announced.contains(&Announced::overflow());
            assert!(overflows || anchors.iter().any(|anchor| subject.has(anchor)), "no descriptor is shared");
            assert!(subject.meets(&condition), "the condition is false");
        }
    }
    index.remove(id);
    assert_eq!(index.states(), 0);
}
