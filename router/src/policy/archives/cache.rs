//! A cache of the items that archives have answered with, so that a client can follow a snippet with the whole item.
//!
//! An archive's items are not in the store, and an archive cannot be asked for an item by its ID.

use std::collections::{BTreeMap, HashMap};

use xtreenet_mapper::ItemId;

use crate::store::items::PackedItem;

/// Beyond this size, the items that were inserted longest ago are evicted.
const MAX_BYTES: usize = 64 << 20;
/// What an item costs besides its bytes.
const OVERHEAD_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct ResultCache {
    items: HashMap<ItemId, CachedItem>,
    /// The same items, oldest first. Inserting an item again makes it the newest, but reading it does not.
    by_insertion: BTreeMap<u64, ItemId>,
    insertions: u64,
    bytes: usize,
}

struct CachedItem {
    /// The item's key in `by_insertion`.
    insertion: u64,
    packed: PackedItem,
}

impl ResultCache {
    pub(super) fn get(&self, id: ItemId) -> Option<PackedItem> {
        self.items.get(&id).map(|cached| cached.packed.clone())
    }

    pub(super) fn insert(&mut self, id: ItemId, packed: PackedItem) {
        self.remove(id);
        self.insertions += 1;
        self.bytes += size(&packed);
        self.by_insertion.insert(self.insertions, id);
        self.items.insert(id, CachedItem { insertion: self.insertions, packed });
        while self.bytes > MAX_BYTES
            && let Some((_, &oldest)) = self.by_insertion.first_key_value()
        {
            self.remove(oldest);
        }
    }

    fn remove(&mut self, id: ItemId) {
        if let Some(cached) = self.items.remove(&id) {
            self.by_insertion.remove(&cached.insertion);
            self.bytes -= size(&cached.packed);
        }
    }
}

fn size(packed: &PackedItem) -> usize {
    OVERHEAD_BYTES + packed.envelope.len() + packed.body.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_item_that_was_answered_with_longest_ago_makes_room() {
        let mut cache = ResultCache::default();
        let id = |n| ItemId::from_bytes([n; 16]);
        let third = PackedItem { body: vec![0; MAX_BYTES / 3].into(), ..PackedItem::default() };
        for n in [1, 2, 1, 3] {
            cache.insert(id(n), third.clone());
        }
        assert_eq!([1, 2, 3].map(|n| cache.get(id(n)).is_some()), [true, false, true]);
    }
}
