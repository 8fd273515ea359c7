//! Works out which of a protected item's descriptors are only in its hidden parts, and so need a [`Mark`].

use foldhash::HashSet;
use xtreenet_mapper::Item;
use xtreenet_topology::CdId;

use super::descriptors;
use crate::overlay::Mark;
use crate::store::items::PackedItem;

/// A view costs a parse of the item's envelope too. Past this many times the item's size, a feed would take quadratic
/// time, so all of the item counts as hidden.
const MAX_ENVELOPE_RATIO: usize = 64;

/// Those of an item's announced descriptors that a reader with no role would not find in it, sorted.
#[derive(Default)]
pub(super) struct Concealed(Vec<CdId>);

impl Concealed {
    /// `families` are the item's own.
    pub(super) fn of(item: &Item, packed: &PackedItem, families: &[CdId]) -> Self {
        if !item.is_protected() {
            return Self::default();
        }
        let is_affordable = packed.envelope.len() <= MAX_ENVELOPE_RATIO * packed.body.len();
        let view = is_affordable.then(|| item.view(&[])).flatten();
        let shown: HashSet<CdId> = view.iter().flat_map(descriptors::announced).collect();
        let mut hidden: Vec<CdId> =
            families.iter().copied().filter(|family| !shown.contains(family)).collect();
        hidden.sort_unstable();
        Self(hidden)
    }

    /// Adds the item's marks to its `families`. Returns those that this router has yet to announce, with their labels.
    /// They must go first, so that no descriptor finds room where its mark has found none.
    pub(super) fn mark(
        &self,
        families: &mut Vec<CdId>,
        is_announced: impl Fn(CdId) -> bool,
    ) -> Vec<(CdId, String)> {
        let mut new = Vec::new();
        for place in 0..families.len() {
            let family = families[place];
            let is_marked = is_announced(Mark::Hidden.on(family));
            let mark = match self.0.binary_search(&family) {
                Ok(_) if is_marked || !is_announced(family) => Mark::Hidden,
                Err(_) if is_marked => Mark::Shown,
                _ => continue,
            };
            families.push(mark.on(family));
            if !is_announced(mark.on(family)) {
                new.push((mark.on(family), mark.label(family)));
            }
        }
        new
    }
}
