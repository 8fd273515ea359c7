//! Items and filters with no XML in them: a topic is an announced descriptor, and a word refines it.

use std::collections::BTreeSet;

use bytes::{Buf, BufMut, Bytes};
use xtreenet_topology::{CdId, Descriptor, Hit, ItemDescriptors};

/// An item's index in the history. Its body is this number and padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ItemId(pub usize);

#[derive(Clone, Debug, Default)]
pub(super) struct Content {
    pub topics: Vec<u32>,
    pub words: Vec<u32>,
    /// The item's words are hidden from the overlay, so it goes to every edge that wants any word of its topics.
    pub protected: bool,
    /// Extra bytes in the body, to fill queues and links.
    pub padding: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Filter {
    /// An item must have one of these. With none, the filter is a wildcard.
    pub topics: Vec<u32>,
    /// Its anchor within each topic.
    pub word: Option<u32>,
    /// More words that an item must have. If there are any, the filter has a definition.
    pub also: Vec<u32>,
}

/// How much more than its matches a subscription may be sent in a run.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Coarseness {
    /// The items that have its anchor.
    #[default]
    Anchor,
    /// All items of its topics, since its edge may ask for whole families.
    Family,
}

impl ItemId {
    pub(super) fn read(mut body: &[u8]) -> Self {
        Self(body.get_u64() as usize)
    }

    pub(super) fn body(self, padding: usize) -> Bytes {
        let mut body = Vec::with_capacity(8 + padding);
        body.put_u64(self.0 as u64);
        body.put_bytes(0, padding);
        body.into()
    }

    /// The item as a query's hit. There are only 23 scores, so that ties occur and keys must break them.
    pub(super) fn hit(self) -> Hit {
        Hit { score: (self.0 * 37 % 23) as f64, key: self.body(0), body: Bytes::new() }
    }
}

impl Content {
    pub(super) fn families(&self) -> impl Iterator<Item = CdId> {
        self.topics.iter().copied().map(family)
    }

    /// The item's descriptors, with refinements for the families that are `refined`.
    pub(super) fn descriptors(&self, refined: impl Fn(CdId) -> bool) -> ItemDescriptors {
        let mut mapped = ItemDescriptors { announced: self.families().collect(), refined: Vec::new() };
        for family in self.families().filter(|&family| refined(family)) {
            if self.protected {
                mapped.refined.push(Descriptor::whole_family(family));
            } else {
                mapped.refined.extend(self.words.iter().map(|&word| refinement(family, word)));
            }
        }
        mapped
    }
}

impl Filter {
    pub(super) fn of_topics(topics: Vec<u32>) -> Self {
        Self { topics, word: None, also: Vec::new() }
    }

    /// All the filter's words, as a set.
    pub(super) fn words(&self) -> BTreeSet<u32> {
        self.word.into_iter().chain(self.also.iter().copied()).collect()
    }

    pub(super) fn is_wildcard(&self) -> bool {
        self.topics.is_empty()
    }

    pub(super) fn matches(&self, content: &Content) -> bool {
        self.has_anchor_of(content) && self.also.iter().all(|word| content.words.contains(word))
    }

    /// Whether the overlay is right to bring the item for this filter, even if it does not match.
    pub(super) fn attracts(&self, content: &Content, coarseness: Coarseness) -> bool {
        let goes_by_family = content.protected || coarseness == Coarseness::Family;
        self.has_anchor_of(content) || goes_by_family && self.has_topic_of(content)
    }

    pub(super) fn descriptor(&self, family: CdId) -> Descriptor {
        self.word.map_or(Descriptor::announced(family), |word| refinement(family, word))
    }

    fn has_anchor_of(&self, content: &Content) -> bool {
        self.has_topic_of(content) && self.word.is_none_or(|word| content.words.contains(&word))
    }

    fn has_topic_of(&self, content: &Content) -> bool {
        self.is_wildcard() || self.topics.iter().any(|topic| content.topics.contains(topic))
    }
}

/// A topic's announced descriptor. [`topic`] is the inverse.
pub(super) fn family(topic: u32) -> CdId {
    CdId(u64::from(topic) + 1)
}

pub(super) fn topic(family: CdId) -> u32 {
    (family.0 - 1) as u32
}

fn refinement(family: CdId, word: u32) -> Descriptor {
    // Families have IDs up to 2^32, so the shift keeps a word's ID apart from all of them.
    Descriptor::new(family, CdId((u64::from(word) + 1) << 33))
}
