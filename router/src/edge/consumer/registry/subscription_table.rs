//! A compact map from ID to subscription, for an edge whose filters are in a remote index.
//!
//! The subscriptions of one request have consecutive IDs, and mostly the same `since`, owner and `dedup`. So up to 16
//! of them share a *block*, which has those values once, and a bitmap of the IDs. If 40, 41 and 42 are alike, 43
//! differs, and 41 has been removed, the table is:
//!
//! ```text
//! { first: 40, present: 0b101, .. }   { first: 43, present: 0b1, .. }
//! ```
//!
//! Blocks are ascending by `first`, and every ID in a block is below the next block's `first`. So the only block that
//! can have an ID is the last one that starts at or before it.

use xtreenet_topology::Time;

use super::active_subscription::{ActiveSubscription, OwnerId};
use crate::api::options::Dedup;
use crate::store::SubscriptionId;

#[derive(Default)]
pub(super) struct SubscriptionTable {
    blocks: Vec<Block>,
    /// How many blocks have lost their last subscription. They are swept out once they are over half of all.
    empty_blocks: usize,
}

/// Subscriptions that differ only in their IDs. A block is no larger than one [`ActiveSubscription`].
struct Block {
    first: SubscriptionId,
    /// Bit `n` is set if the block has the subscription `first + n`.
    present: u16,
    since: Time,
    owner: OwnerId,
    dedup: Dedup,
}

impl SubscriptionTable {
    /// Adds a subscription, whose ID must be the highest so far.
    pub(super) fn push(&mut self, subscription: ActiveSubscription) {
        let ActiveSubscription { id, since, owner, dedup } = subscription;
        // An empty block is not used again, since it has been counted in `empty_blocks`.
        if let Some(last) = self.blocks.last_mut()
            && last.present != 0
            && last.subscription(id) == subscription
            && let Some(bit) = last.bit(id)
        {
            last.present |= bit;
        } else {
            self.blocks.push(Block { first: id, present: 1, since, owner, dedup });
        }
    }

    pub(super) fn get(&self, id: SubscriptionId) -> Option<ActiveSubscription> {
        let (index, _) = self.find(id)?;
        Some(self.blocks[index].subscription(id))
    }

    pub(super) fn remove(&mut self, id: SubscriptionId) -> Option<ActiveSubscription> {
        let (index, bit) = self.find(id)?;
        let block = &mut self.blocks[index];
        let subscription = block.subscription(id);
        block.present &= !bit;
        if block.present == 0 {
            self.empty_blocks += 1;
        }
        if 2 * self.empty_blocks > self.blocks.len() {
            self.blocks.retain(|block| block.present != 0);
            self.blocks.shrink_to_fit();
            self.empty_blocks = 0;
        }
        Some(subscription)
    }

    /// The index of the block that has a subscription, and the subscription's bit there.
    fn find(&self, id: SubscriptionId) -> Option<(usize, u16)> {
        let index = self.blocks.partition_point(|block| block.first <= id).checked_sub(1)?;
        let block = &self.blocks[index];
        let bit = block.bit(id)?;
        (block.present & bit != 0).then_some((index, bit))
    }
}

impl Block {
    /// The mask for an ID that is at least `first`. `None` if the ID is beyond the bitmap.
    fn bit(&self, id: SubscriptionId) -> Option<u16> {
        let offset = u32::try_from(id.0 - self.first.0).ok()?;
        1u16.checked_shl(offset)
    }

    /// What the subscription with this ID is, if it belongs to this block.
    fn subscription(&self, id: SubscriptionId) -> ActiveSubscription {
        ActiveSubscription { id, since: self.since, owner: self.owner, dedup: self.dedup }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    fn subscription(id: u64) -> ActiveSubscription {
        let owner = OwnerId::from_index(0);
        ActiveSubscription { id: SubscriptionId(id), since: Time(0), owner, dedup: Dedup::Off }
    }

    #[test]
    fn it_holds_what_a_plain_map_does() {
        let mut table = SubscriptionTable::default();
        let mut plain = BTreeMap::new();
        let mut rng = fastrand::Rng::with_seed(1);
        let mut next = subscription(0);
        for round in 0..4000 {
            match rng.u8(..40) {
                0 => next.id.0 += rng.u64(..40),
                1 => next.since.0 += 1,
                2 => next.owner = OwnerId::from_index(rng.u32(..3) as usize),
                3 => next.dedup = [Dedup::Off, Dedup::Exact][rng.usize(..2)],
                _ => next.id.0 += 1,
            }
            if !plain.contains_key(&next.id) && next.id.0 > 0 {
                table.push(next);
                plain.insert(next.id, next);
            }
            next.id.0 += u64::from(rng.bool());
            // Late rounds empty the table faster than they fill it.
            for _ in 0..round / 500 {
                let id = SubscriptionId(rng.u64(..next.id.0.max(1)));
                assert_eq!(table.remove(id), plain.remove(&id));
            }
        }
        for id in (0..next.id.0 + 20).map(SubscriptionId) {
            assert_eq!(table.get(id), plain.get(&id).copied());
        }
        for (id, subscription) in plain {
            assert_eq!(table.remove(id), Some(subscription));
        }
        assert!(table.blocks.is_empty());
    }

    #[test]
    fn the_subscriptions_of_one_request_take_two_bytes_each() {
        let mut table = SubscriptionTable::default();
        for id in 1..=1000 {
            table.push(subscription(id));
        }
        assert!(size_of_val(&*table.blocks) <= 2000);
        assert!(size_of::<Block>() <= size_of::<ActiveSubscription>());
    }
}
