//! The items that archives answered with last, so that a client can follow a snippet with the whole item.

use std::collections::{BTreeMap, HashMap};

use xtreenet_mapper::ItemId;

use crate::store::items::PackedItem;

/// Beyond this, the items that were answered with longest ago are forgotten.
const MAX_BYTES: usize = 64 << 20;
/// What an item costs besides its bytes.
const OVERHEAD_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Recent {
    items: HashMap<ItemId, (u64, PackedItem)>,
    by_age: BTreeMap<u64, ItemId>,
    added: u64,
    bytes: usize,
}

impl Recent {
    pub(super) fn get(&self, id: ItemId) -> Option<PackedItem> {
        self.items.get(&id).map(|(_, packed)| packed.clone())
    }

    pub(super) fn add(&mut self, id: ItemId, packed: PackedItem) {
        self.forget(id);
        (self.added, self.bytes) = (self.added + 1, self.bytes + size(&packed));
        self.by_age.insert(self.added, id);
        self.items.insert(id, (self.added, packed));
        while self.bytes > MAX_BYTES
            && let Some((_, &oldest)) = self.by_age.first_key_value()
        {
            self.forget(oldest);
        }
    }

    fn forget(&mut self, id: ItemId) {
        if let Some((age, packed)) = self.items.remove(&id) {
            self.by_age.remove(&age);
            self.bytes -= size(&packed);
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
        let (mut recent, id) = (Recent::default(), |n| ItemId::from_bytes([n; 16]));
        let third = PackedItem { body: vec![0; MAX_BYTES / 3].into(), ..PackedItem::default() };
        [1, 2, 1, 3].into_iter().for_each(|n| recent.add(id(n), third.clone()));
        assert_eq!([1, 2, 3].map(|n| recent.get(id(n)).is_some()), [true, false, true]);
    }
}
