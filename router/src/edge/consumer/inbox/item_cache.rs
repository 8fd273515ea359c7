//! The parsed items of the newest deliveries, so that an item for many streams is not loaded and parsed for each.
//!
//! It is a FIFO cache with a limit on its weight. The items of one commit share buffers, which are freed only when the
//! last of those items goes. So a commit's whole weight is charged to its last item, and the others weigh nothing.

use std::collections::VecDeque;

use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use crate::store::DeliveryNo;

const MAX_WEIGHT: usize = 4 << 20;

#[derive(Default)]
pub(super) struct ItemCache {
    /// Ascending by delivery number.
    slots: VecDeque<Slot>,
    /// The sum of the slots' weights.
    weight: usize,
}

#[derive(Clone)]
pub(crate) struct CachedItem {
    pub number: DeliveryNo,
    /// When the delivery was made.
    pub at: Time,
    /// The whole item, not a view.
    pub item: Item,
}

struct Slot {
    cached: CachedItem,
    /// Above 0 exactly for the last item of a commit that has ended.
    weight: usize,
}

impl ItemCache {
    pub(super) fn get(&self, number: DeliveryNo) -> Option<&CachedItem> {
        let index = self.slots.binary_search_by_key(&number, |slot| slot.cached.number).ok()?;
        Some(&self.slots[index].cached)
    }

    /// Adds an item. Call [`Self::end_commit`] after the last of a commit.
    pub(super) fn push(&mut self, cached: CachedItem) {
        self.slots.push_back(Slot { cached, weight: 0 });
    }

    /// Charges `weight` for the items pushed since the last call, if there are any, and evicts the oldest commits.
    pub(super) fn end_commit(&mut self, weight: usize) {
        if let Some(last) = self.slots.back_mut()
            && last.weight == 0
        {
            last.weight = weight.max(1);
            self.weight += last.weight;
        }
        while self.weight > MAX_WEIGHT
            && let Some(oldest) = self.slots.pop_front()
        {
            self.weight -= oldest.weight;
        }
    }
}
