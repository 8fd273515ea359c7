//! How common descriptors are, so that a conjunction can be anchored by its rarest part.

use std::fmt;

use super::DescriptorId;
use super::need::Leaf;
use super::spelling::{Descriptor, Family, Name, Refinement};
use crate::Item;
use crate::words::commonness;

/// The counters in each sketch. Two sketches take 1 MB.
const COUNTERS: usize = 1 << 18;
/// Counts are halved on reaching this many items, so that they follow the news and never fill up.
const HALVE_AT: u16 = 2048;
/// The prior counts as this many items.
const PRIOR_ITEMS: f32 = 8.0;
/// The most descriptors that one item adds to a sketch. One huge item would otherwise fill it.
const MAX_OBSERVED: usize = 16_384;
/// The guessed share of items under a wildcard, which has no count of its own.
const WILDCARD_SHARE: f32 = 0.1;

/// Estimates of the share of items that have each descriptor, in at most 1 MB.
///
/// With nothing observed, it takes refined descriptors to be rarer than announced ones, and long words to be
/// rarer than short ones.
#[derive(Clone, Default)]
pub struct Frequencies {
    items: u16,
    plain: CountMin,
    /// Apart, since they are so many that they would drown the rest.
    grams: CountMin,
}

/// A count-min sketch with conservative update. It is empty until something is added.
#[derive(Clone, Default)]
struct CountMin(Vec<u16>);

impl Frequencies {
    /// Counts an item. This works out all its descriptors, so call it on a sample.
    ///
    /// A protected item is not counted, since the choice of anchors shows in [`explain`](crate::Filter::explain).
    pub fn observe(&mut self, item: &Item) {
        if item.is_protected() {
            return;
        }
        item.each_announced(|id, _| self.plain.add(id));
        for (sketch, takes_grams) in [(&mut self.plain, false), (&mut self.grams, true)] {
            let refined = item.refine(&|family, _| matches!(family, Family::Grams(_)) == takes_grams);
            let sample = refined.iter().step_by(refined.len().div_ceil(MAX_OBSERVED).max(1));
            sample.filter(|refined| refined.id != refined.family).for_each(|refined| sketch.add(refined.id));
        }
        self.items += 1;
        if self.items == HALVE_AT {
            self.items /= 2;
            self.plain.0.iter_mut().chain(&mut self.grams.0).for_each(|count| *count /= 2);
        }
    }

    pub(super) fn share(&self, leaf: Leaf<'_>) -> f32 {
        let Leaf::Descriptor(descriptor) = leaf else { return WILDCARD_SHARE };
        let count = match descriptor.family {
            _ if self.items == 0 => 0,
            Family::Grams(_) => self.grams.count(descriptor.ids().1),
            _ => self.plain.count(descriptor.ids().1),
        };
        (f32::from(count) + PRIOR_ITEMS * prior(descriptor)) / (f32::from(self.items) + PRIOR_ITEMS)
    }
}

fn prior(Descriptor { family, refinement }: Descriptor<'_>) -> f32 {
    // What every feed has tells nothing, and nor do the values that most have.
    let is_usual = |name| {
        matches!(name, "rss" | "channel" | "item" | "feed" | "entry" | "title" | "link" | "description")
    };
    match (family, refinement) {
        (_, Some(Refinement::Pair(first, second))) => {
            let (first, second) = (commonness(first), commonness(second));
            first.min(second) * (0.1 + first.max(second))
        }
        (Family::Words(_), Some(Refinement::Text(word))) => commonness(word),
        (Family::Grams(_), Some(Refinement::Text(gram))) if "https://www.".contains(gram) => 0.35,
        (Family::Grams(_), Some(Refinement::Text(gram))) => {
            0.8 / (gram.len() + gram.bytes().filter(|b| !b" etaoinsr".contains(b)).count()).pow(2) as f32
        }
        (
            Family::Node(Name::Element("language") | Name::Attribute("version" | "rel" | "type" | "lang")),
            Some(_),
        ) => 0.3,
        (_, Some(_)) => 0.01,
        (Family::Topic(path), None) => 0.2 / path.matches('/').count().pow(2) as f32,
        (Family::Node(Name::Element(name)) | Family::Child(_, name), None) if is_usual(name) => 0.9,
        (Family::Child(..), None) => 0.4,
        (_, None) => 0.5,
    }
}

impl CountMin {
    fn add(&mut self, id: DescriptorId) {
        self.0.resize(COUNTERS, 0);
        let count = self.count(id).saturating_add(1);
        for slot in Self::slots(id) {
            self.0[slot] = self.0[slot].max(count);
        }
    }

    fn count(&self, id: DescriptorId) -> u16 {
        Self::slots(id).iter().map(|&slot| self.0.get(slot).copied().unwrap_or(0)).min().unwrap_or(0)
    }

    fn slots(id: DescriptorId) -> [usize; 3] {
        [0, 21, 42].map(|shift| (id.get() >> shift) as usize % COUNTERS)
    }
}

impl fmt::Debug for Frequencies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frequencies").field("items", &self.items).finish_non_exhaustive()
    }
}
