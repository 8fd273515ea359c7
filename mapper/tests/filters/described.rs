//! Whether an item has what a filter asks the overlay for. The fuzz targets use this file too.

use std::collections::HashSet;

use xtreenet_mapper::{Anchor, Announced, Condition, DescriptorId, Item, Refined};

/// An item as the overlay and the query index see it.
pub(crate) struct Described {
    announced: Vec<Announced>,
    refined: HashSet<Refined>,
    indexed: HashSet<DescriptorId>,
}

impl Described {
    pub(crate) fn new(item: &Item) -> Self {
        let (refined, indexed) = (item.refined(|_| true), item.indexed());
        Self {
            announced: item.announced(),
            refined: refined.into_iter().collect(),
            indexed: indexed.into_iter().collect(),
        }
    }

    pub(crate) fn has(&self, anchor: &Anchor) -> bool {
        match *anchor {
            Anchor::Topics(ref pattern) => {
                self.announced.iter().any(|announced| pattern.covers(&announced.spelling))
            }
            Anchor::Descriptor { family, id } => {
                let is_listed = |id| self.refined.contains(&Refined { family, id });
                self.announced.iter().any(|announced| announced.id == family)
                    && (id == family || is_listed(id) || is_listed(family))
            }
        }
    }

    pub(crate) fn meets(&self, condition: &Condition) -> bool {
        match condition {
            Condition::Always => true,
            Condition::Has(id) => self.indexed.contains(id),
            Condition::Topics(pattern) => self.has(&Anchor::Topics(pattern.clone())),
            Condition::All(parts) => parts.iter().all(|part| self.meets(part)),
            Condition::Any(parts) => parts.iter().any(|part| self.meets(part)),
        }
    }
}
