//! Works out which of a protected item's descriptors are only in its hidden parts, and so need a [`Mark`].

use foldhash::HashSet;
use xtreenet_mapper::Item;
use xtreenet_topology::CdId;

use super::descriptors;
use crate::overlay::Mark;
use crate::store::items::PackedItem;

/// Making an item's view parses its envelope too, which would take quadratic time for a feed with a large envelope and
/// many items. So if the envelope is over this many times the size of the body, the origin makes no view of it.
/// The whole item then counts as hidden.
const MAX_ENVELOPE_RATIO: usize = 64;

/// Those of an item's announced descriptors that a reader with no role would not find in it, sorted.
#[derive(Default)]
pub(super) struct HiddenFamilies(Vec<CdId>);

pub(super) fn are_views_affordable(packed: &PackedItem) -> bool {
    packed.envelope.len() <= MAX_ENVELOPE_RATIO * packed.body.len()
}

impl HiddenFamilies {
    /// `families` are all of the item's announced descriptors.
    pub(super) fn of(item: &Item, packed: &PackedItem, families: &[CdId]) -> Self {
        if !item.is_protected() {
            return Self::default();
        }
        let view = if are_views_affordable(packed) { item.view(&[]) } else { None };
        let shown: HashSet<CdId> = view.iter().flat_map(descriptors::announced).collect();
        let mut hidden: Vec<CdId> =
            families.iter().copied().filter(|family| !shown.contains(family)).collect();
        hidden.sort_unstable();
        Self(hidden)
    }

    /// Adds the item's marks to its `families`. Returns the marks that this router has yet to announce, with their
    /// labels.
    pub(super) fn add_marks(
        &self,
        families: &mut Vec<CdId>,
        is_announced: impl Fn(CdId) -> bool,
    ) -> Vec<(CdId, String)> {
        let mut unannounced = Vec::new();
        // The range is fixed before any mark is pushed, so the loop sees only the item's own families.
        for place in 0..families.len() {
            let family = families[place];
            let Some(mark) = self.mark_for(family, &is_announced) else { continue };
            families.push(mark.on(family));
            if !is_announced(mark.on(family)) {
                unannounced.push((mark.on(family), mark.label(family)));
            }
        }
        unannounced
    }

    /// The mark that this item needs on one of its families.
    fn mark_for(&self, family: CdId, is_announced: impl Fn(CdId) -> bool) -> Option<Mark> {
        let is_marked_hidden = is_announced(Mark::Hidden.on(family));
        let is_hidden_here = self.0.binary_search(&family).is_ok();
        if is_hidden_here {
            // A family that is announced with no mark has been shown by an earlier item, and stays visible.
            (is_marked_hidden || !is_announced(family)).then_some(Mark::Hidden)
        } else {
            is_marked_hidden.then_some(Mark::Shown)
        }
    }
}
