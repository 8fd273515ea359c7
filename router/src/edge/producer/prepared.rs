//! The work on an item that can be done before the log is locked.

use xtreenet_mapper::Item;
use xtreenet_topology::{CdId, MAX_ITEM_BYTES};

use super::descriptors;
use super::hidden::HiddenFamilies;
use crate::api::{Cause, Refusal};
use crate::policy::access::Viewer;
use crate::shared::Shared;
use crate::store::items::PackedItem;

/// An item that has been checked, packed and mapped to its families, and is ready for the log.
pub(super) struct PreparedItem {
    pub item: Item,
    pub packed: PackedItem,
    /// The date that the item gives itself, in milliseconds since 1970. `None` for a protected item, whose date may be
    /// hidden.
    pub dated: Option<i64>,
    /// The item's announced descriptors. The commit adds its marks, and replaces those that there is no room for.
    pub families: Vec<CdId>,
    pub hidden: HiddenFamilies,
}

impl PreparedItem {
    /// Refuses an item that is too large, or that `publisher` may not publish.
    pub(super) fn new(item: Item, publisher: &Viewer, shared: &Shared) -> Result<Self, Refusal> {
        publisher.may_publish(&item)?;
        let packed = PackedItem::of(&item);
        if packed.envelope.len() + packed.body.len() > MAX_ITEM_BYTES {
            return Err(Cause::TooLarge
                .because(format_args!("as UTF-8 it is over the limit of {} MiB", MAX_ITEM_BYTES >> 20)));
        }
        shared.observe(&item);
        let dated = item.published().filter(|_| !item.is_protected()).map(|date| date.as_millisecond());
        let families = descriptors::announced(&item);
        let hidden = HiddenFamilies::of(&item, &packed, &families);
        Ok(Self { item, packed, dated, families, hidden })
    }
}
