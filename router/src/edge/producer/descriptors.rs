//! From the mapper's descriptors of an item to the overlay's.

use xtreenet_mapper::Item;
use xtreenet_topology::{CdId, Descriptor};

use crate::overlay::Anchor;

/// An item's families.
pub(super) fn announced(item: &Item) -> Vec<CdId> {
    item.announced_ids().into_iter().map(|id| CdId(id.get())).collect()
}

/// An item's refinements of the families that `wanted` accepts.
///
/// Where the mapper does not list a family's refinements, as for a protected item, it gives the family's own ID. The
/// item then goes to every edge that wants any refinement of that family.
pub(super) fn refined(item: &Item, wanted: impl Fn(CdId) -> bool) -> Vec<Descriptor> {
    let refined = item.refined(|family| wanted(CdId(family.get()))).into_iter();
    let convert = |family, id| {
        if family == id { Descriptor::whole_family(family) } else { Descriptor::new(family, id) }
    };
    refined.map(|refined| convert(CdId(refined.family.get()), CdId(refined.id.get()))).collect()
}

/// Puts the overflow descriptor in the place of the families that this router had no room to announce.
pub(super) fn replace_unannounced(families: &mut Vec<CdId>, is_announced: impl Fn(CdId) -> bool) {
    let before = families.len();
    families.retain(|&family| is_announced(family));
    if families.len() < before && !families.contains(&Anchor::overflow()) {
        families.push(Anchor::overflow());
    }
}
