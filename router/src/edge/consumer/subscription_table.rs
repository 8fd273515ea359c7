//! Subscriptions by serial number. This is all that an edge keeps of them in memory while their filters lie elsewhere.

use xtreenet_topology::Time;

use super::registry::Member;
use crate::api::options::Dedup;
use crate::store::SubscriptionId;

#[derive(Default)]
pub(super) struct SubscriptionTable {
    /// Ascending. One that has lost its last subscription stays until there are many such.
    runs: Vec<Run>,
    empty: usize,
}

/// Subscriptions that differ only in their serial numbers, as those of one request do. It is no larger than one
/// [`Member`].
struct Run {
    first: SubscriptionId,
    /// A bit for each serial number from `first` on.
    present: u16,
    since: Time,
    owner: u32,
    dedup: Dedup,
}

impl SubscriptionTable {
    /// Serial numbers must rise.
    pub(super) fn push(&mut self, Member { subscription_id, since, owner, dedup }: Member) {
        let is_alike =
            |run: &&mut Run| run.present != 0 && (run.since, run.owner, run.dedup) == (since, owner, dedup);
        match self.runs.last_mut().filter(is_alike).and_then(|run| Some((run.bit(subscription_id)?, run))) {
            Some((bit, run)) => run.present |= bit,
            None => self.runs.push(Run { first: subscription_id, present: 1, since, owner, dedup }),
        }
    }

    pub(super) fn get(&self, subscription_id: SubscriptionId) -> Option<Member> {
        let Run { since, owner, dedup, .. } = self.runs[self.find(subscription_id)?.0];
        Some(Member { subscription_id, since, owner, dedup })
    }

    pub(super) fn remove(&mut self, subscription_id: SubscriptionId) -> Option<Member> {
        let (member, (place, bit)) = (self.get(subscription_id)?, self.find(subscription_id)?);
        self.runs[place].present &= !bit;
        self.empty += usize::from(self.runs[place].present == 0);
        if 2 * self.empty > self.runs.len() {
            self.runs.retain(|run| run.present != 0);
            self.runs.shrink_to_fit();
            self.empty = 0;
        }
        Some(member)
    }

    /// The place of a subscription's run, and its bit there.
    fn find(&self, subscription_id: SubscriptionId) -> Option<(usize, u16)> {
        let place = self.runs.partition_point(|run| run.first <= subscription_id).checked_sub(1)?;
        let run = &self.runs[place];
        run.bit(subscription_id).filter(|bit| run.present & bit != 0).map(|bit| (place, bit))
    }
}

impl Run {
    fn bit(&self, subscription_id: SubscriptionId) -> Option<u16> {
        1u16.checked_shl((subscription_id.0 - self.first.0).try_into().ok()?)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_holds_what_a_plain_map_does() {
        let (mut table, mut plain, mut rng) =
            (SubscriptionTable::default(), BTreeMap::new(), fastrand::Rng::with_seed(1));
        let mut next =
            Member { subscription_id: SubscriptionId(0), since: Time(0), owner: 0, dedup: Dedup::Off };
        for round in 0..4000 {
            match rng.u8(..40) {
                0 => next.subscription_id.0 += rng.u64(..40),
                1 => next.since.0 += 1,
                2 => next.owner = rng.u32(..3),
                3 => next.dedup = [Dedup::Off, Dedup::Exact][rng.usize(..2)],
                _ => next.subscription_id.0 += 1,
            }
            if !plain.contains_key(&next.subscription_id) && next.subscription_id.0 > 0 {
                table.push(next);
                plain.insert(next.subscription_id, next);
            }
            next.subscription_id.0 += u64::from(rng.bool());
            // Late rounds empty it faster than it fills.
            for _ in 0..round / 500 {
                let subscription_id = SubscriptionId(rng.u64(..next.subscription_id.0.max(1)));
                assert_eq!(table.remove(subscription_id), plain.remove(&subscription_id));
            }
        }
        (0..next.subscription_id.0 + 20).map(SubscriptionId).for_each(|subscription_id| {
            assert_eq!(table.get(subscription_id), plain.get(&subscription_id).copied())
        });
        plain
            .into_iter()
            .for_each(|(subscription_id, member)| assert_eq!(table.remove(subscription_id), Some(member)));
        assert!(table.runs.is_empty());
    }

    #[test]
    fn the_subscriptions_of_one_request_take_two_bytes_each() {
        let mut table = SubscriptionTable::default();
        (1..=1000).map(SubscriptionId).for_each(|subscription_id| {
            table.push(Member { subscription_id, since: Time(5), owner: 0, dedup: Dedup::Off })
        });
        assert!(size_of_val(&*table.runs) <= 2000 && size_of::<Run>() <= size_of::<Member>());
    }
}
