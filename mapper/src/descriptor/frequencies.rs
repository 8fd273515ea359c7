//! How common descriptors are, so that a conjunction can be anchored by its rarest part.
//!
//! The estimate for a descriptor is `(count + 8 * prior) / (items + 8)`. The count of observed items that had
//! it comes from a count-min sketch, and the prior is a guess from its spelling. So the guess decides at
//! first, and fades as items are seen. A word with the prior 0.03 that was in 1 of 20 items is put at 1.24 /
//! 28, or 4.4 %.
//!
//! A wrong estimate costs bandwidth and nothing else, so the numbers here may be tuned freely.

use std::fmt;

use super::DescriptorId;
use super::refined::Refined;
use super::requirement::RequiredDescriptor;
use super::spelling::{Descriptor, Family, NodeName, Refinement};
use crate::Item;
use crate::words::commonness;

/// The counters in each sketch. Two sketches take 1 MB.
const COUNTERS: usize = 1 << 18;
/// Counts are halved on reaching this many items, so that old items fade and no counter saturates.
const HALVE_AT: u16 = 2048;
/// The prior counts as this many items.
const PRIOR_ITEMS: f32 = 8.0;
/// The most refinements that one item adds to a sketch. One huge item would otherwise fill it.
const MAX_OBSERVED: usize = 16_384;
/// The guessed share of items under a wildcard, which has no count of its own.
const WILDCARD_SHARE: f32 = 0.1;

/// Estimates of the share of items that have each descriptor, in at most 1 MB.
///
/// With nothing observed, it takes refined descriptors to be rarer than announced ones, and long words to be
/// rarer than short ones.
#[derive(Clone, Default)]
pub struct Frequencies {
    /// How many items were observed. It is halved whenever the counts are.
    items: u16,
    /// The n-grams have a sketch of their own, since they are so many that they would collide with all the
    /// rest.
    grams: CountMinSketch,
    others: CountMinSketch,
}

/// A count-min sketch with conservative update. An ID has three counters in one array, and its count is the
/// least of them, which collisions can only raise. The array is allocated on the first addition.
#[derive(Clone, Default)]
struct CountMinSketch(Vec<u16>);

impl Frequencies {
    /// Counts an item. This works out all its descriptors, so call it on a sample.
    ///
    /// A protected item is not counted. [`explain`](crate::Filter::explain) shows which anchors were chosen,
    /// and that choice could give away what hidden parts contain.
    pub fn observe(&mut self, item: &Item) {
        if item.is_protected() {
            return;
        }
        item.visit_announced(|id, _| self.others.add(id));
        self.others.add_sample(&item.distinct_refinements(&|family, _| !matches!(family, Family::Grams(_))));
        self.grams.add_sample(&item.distinct_refinements(&|family, _| matches!(family, Family::Grams(_))));
        self.items += 1;
        if self.items == HALVE_AT {
            self.items /= 2;
            self.others.halve();
            self.grams.halve();
        }
    }

    /// The estimated share of all items that have the descriptor.
    pub(super) fn share(&self, required: RequiredDescriptor<'_>) -> f32 {
        let RequiredDescriptor::One(descriptor) = required else { return WILDCARD_SHARE };
        let count = match descriptor.family {
            // This only spares the hashing.
            _ if self.items == 0 => 0,
            Family::Grams(_) => self.grams.count(descriptor.ids().own),
            _ => self.others.count(descriptor.ids().own),
        };
        (f32::from(count) + PRIOR_ITEMS * prior(descriptor)) / (f32::from(self.items) + PRIOR_ITEMS)
    }
}

/// A guess at the share of items that have the descriptor, from its spelling alone.
fn prior(Descriptor { family, refinement }: Descriptor<'_>) -> f32 {
    match refinement {
        Some(refinement) => prior_of_refinement(family, refinement),
        None => prior_of_announced(family),
    }
}

fn prior_of_announced(family: Family<'_>) -> f32 {
    let is_in_most_feeds = |name| {
        matches!(name, "rss" | "channel" | "item" | "feed" | "entry" | "title" | "link" | "description")
    };
    match family {
        Family::Topic(path) => {
            let depth = path.matches('/').count();
            0.2 / depth.pow(2) as f32
        }
        Family::Node(NodeName::Element(name)) | Family::Child { child: name, .. }
            if is_in_most_feeds(name) =>
        {
            0.9
        }
        Family::Child { .. } => 0.4,
        _ => 0.5,
    }
}

fn prior_of_refinement(family: Family<'_>, refinement: Refinement<'_>) -> f32 {
    match (family, refinement) {
        // A pair is rarer than the rarer of its words, and more so if the other word is rare too.
        (_, Refinement::WordPair(first, second)) => {
            let rarer = commonness(first).min(commonness(second));
            let commoner = commonness(first).max(commonness(second));
            rarer * (0.1 + commoner)
        }
        (Family::Words(_), Refinement::Text(word)) => commonness(word),
        // A piece of the start of a URL is in a great many values.
        (Family::Grams(_), Refinement::Text(gram)) if "https://www.".contains(gram) => 0.35,
        // A longer n-gram is rarer. A byte counts twice unless it is a space or one of the commonest English
        // letters.
        (Family::Grams(_), Refinement::Text(gram)) => {
            let uncommon_bytes = gram.bytes().filter(|byte| !b" etaoinsr".contains(byte)).count();
            0.8 / (gram.len() + uncommon_bytes).pow(2) as f32
        }
        // These have few different values, so each value is common.
        (
            Family::Node(
                NodeName::Element("language") | NodeName::Attribute("version" | "rel" | "type" | "lang"),
            ),
            _,
        ) => 0.3,
        _ => 0.01,
    }
}

impl CountMinSketch {
    /// Adds at most [`MAX_OBSERVED`] of an item's refinements, evenly spaced.
    fn add_sample(&mut self, refinements: &[Refined]) {
        let stride = refinements.len().div_ceil(MAX_OBSERVED).max(1);
        for refined in refinements.iter().step_by(stride) {
            let is_unlisted = refined.id == refined.family;
            if !is_unlisted {
                self.add(refined.id);
            }
        }
    }

    fn add(&mut self, id: DescriptorId) {
        self.0.resize(COUNTERS, 0);
        // The conservative update: no counter is raised beyond the ID's new count.
        let count = self.count(id).saturating_add(1);
        for slot in Self::slots(id) {
            self.0[slot] = self.0[slot].max(count);
        }
    }

    fn count(&self, id: DescriptorId) -> u16 {
        Self::slots(id).iter().map(|&slot| self.0.get(slot).copied().unwrap_or(0)).min().unwrap_or(0)
    }

    fn halve(&mut self) {
        for counter in &mut self.0 {
            *counter /= 2;
        }
    }

    /// An ID is a hash already, so three separate runs of its bits serve as three hash functions.
    fn slots(id: DescriptorId) -> [usize; 3] {
        [0, 21, 42].map(|shift| (id.get() >> shift) as usize % COUNTERS)
    }
}

impl fmt::Debug for Frequencies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frequencies").field("items", &self.items).finish_non_exhaustive()
    }
}
