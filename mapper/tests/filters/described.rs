//! Whether an item has what a filter asks the overlay for. The fuzz targets use this file too.

use std::collections::HashSet;

use xtreenet_mapper::{Anchor, Announced, Condition, DescriptorId, Item, Refined};

/// An item as the overlay and the query index see it.
pub(crate) struct ItemDescriptors {
    announced: Vec<Announced>,
    refined: HashSet<Refined>,
    indexed: HashSet<DescriptorId>,
}

impl ItemDescriptors {
    pub(crate) fn new(item: &Item) -> Self {
        Self {
            announced: item.announced(),
            refined: item.refined(|_| true).into_iter().collect(),
            indexed: item.indexed().into_iter().collect(),
        }
    }

    /// Whether the overlay would forward the item to a subscriber that wants `anchor`.
    pub(crate) fn has(&self, anchor: &Anchor) -> bool {
        match *anchor {
            Anchor::Topics(ref pattern) => {
                self.announced.iter().any(|announced| pattern.covers(&announced.spelling))
            }
            Anchor::Descriptor { family, id } => {
                let is_listed = self.refined.contains(&Refined { family, id });
                let is_family_unlisted = self.refined.contains(&Refined { family, id: family });
                self.announced.iter().any(|announced| announced.id == family)
                    && (id == family || is_listed || is_family_unlisted)
            }
        }
    }

    /// Whether a search of the query index for `condition` would find the item.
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
