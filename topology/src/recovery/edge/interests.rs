//! What this router's own subscriptions want, and since when.
//!
//! An interest is a subscription's ID, a descriptor, and the time `since` from which it wants items. Most interests
//! need nothing from recovery: if an older interest has the same descriptor, its items are coming already. An interest
//! needs a **backfill**, which is a fetch by time, if it
//!
//! - is the first in its descriptor, so that items may pass before its join has reached the origin,
//! - *reaches back*: it wants items from before it was made, or
//! - belongs to an older subscription than the descriptor's first interest does, so that the first one's backfill may
//!   start too late for it. This happens to a wildcard, which gets its interest in a descriptor only once the
//!   descriptor is announced.
//!
//! Only such interests are listed in `backfills`. The others are just counted. An entry is not removed when its
//! backfill is done, since each origin needs its own: an entry is outstanding for every cursor that does not cover its
//! subscription. For example, with two descriptors of one family:
//!
//! | Subscription | Descriptor | Backfill |
//! |--:|---|---|
//! | 1 | oil | yes, as the first |
//! | 2 | oil | no |
//! | 3 | gas | yes, as the first |
//! | 4 | oil, reaching back | yes |
//!
//! A defined route is here under its own descriptor, like any other refinement.
//!
//! A cursor of this family must cover subscription 4. One that covers 3 still needs a backfill of oil.
//!
//! Invariants:
//!
//! - The first interest in a descriptor stays in `backfills` until the descriptor's last interest goes, since the
//!   others rely on it. So `backfills` names every wanted descriptor, and fetches take their descriptors from it.
//! - Each `remove` matches an earlier `add`. The table cannot check that, since most interests are only counted.
//! - An interest that is added under a subscription that a cursor covers already gets no backfill from that cursor's
//!   origin. [`Node::want`](crate::Node::want) therefore prescribes the order of interests.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use crate::api::Interest;
use crate::id::{CdId, Descriptor, SubscriptionId, Time};

#[derive(Default)]
pub(super) struct InterestTable {
    /// Has no family without interests.
    families: HashMap<CdId, FamilyInterests>,
    latest_subscription: SubscriptionId,
}

#[derive(Default)]
pub(super) struct FamilyInterests {
    /// By the descriptor's ID.
    descriptors: HashMap<CdId, InterestCount>,
    /// The interests that need a backfill, by subscription and descriptor ID, each with the time since when it wants
    /// items.
    backfills: BTreeMap<(SubscriptionId, CdId), Time>,
}

struct InterestCount {
    interests: u32,
    /// The subscription of the interest that was added first.
    first: SubscriptionId,
}

impl InterestTable {
    /// The newest subscription that has had any interest.
    pub(super) fn latest_subscription(&self) -> SubscriptionId {
        self.latest_subscription
    }

    /// `None` if the family is not wanted.
    pub(super) fn family(&self, family: CdId) -> Option<&FamilyInterests> {
        self.families.get(&family)
    }

    pub(super) fn contains(&self, descriptor: Descriptor) -> bool {
        self.family(descriptor.family).is_some_and(|wanted| wanted.descriptors.contains_key(&descriptor.id))
    }

    pub(super) fn descriptor_count(&self, family: CdId) -> usize {
        self.family(family).map_or(0, |wanted| wanted.descriptors.len())
    }

    /// The family's wanted descriptors, sorted.
    pub(super) fn descriptors(&self, family: CdId) -> Vec<Descriptor> {
        let ids = self.family(family).into_iter().flat_map(|wanted| wanted.descriptors.keys());
        let mut descriptors: Vec<Descriptor> = ids.map(|&id| Descriptor { family, id }).collect();
        descriptors.sort_unstable();
        descriptors
    }

    /// The families of which at least so many descriptors are wanted.
    pub(super) fn families_with(&self, descriptors: usize) -> BTreeSet<CdId> {
        let large = self.families.iter().filter(|(_, wanted)| wanted.descriptors.len() >= descriptors);
        large.map(|(&family, _)| family).collect()
    }

    /// The newest subscription that needs a backfill of `family`. The family's cursors must come to cover it.
    pub(super) fn latest_backfill(&self, family: CdId) -> SubscriptionId {
        let latest = self.family(family).and_then(|wanted| wanted.backfills.keys().next_back());
        latest.map_or(SubscriptionId::NONE, |&(subscription, _)| subscription)
    }

    /// Returns whether the interest needs a backfill.
    pub(super) fn add(&mut self, interest: Interest) -> bool {
        let subscription = interest.subscription();
        let Descriptor { family, id } = interest.descriptor;
        self.latest_subscription = self.latest_subscription.max(subscription);
        let wanted = self.families.entry(family).or_default();
        let count =
            wanted.descriptors.entry(id).or_insert(InterestCount { interests: 0, first: subscription });
        count.interests += 1;
        let needs_backfill = count.interests == 1 || interest.reaches_back || subscription < count.first;
        if needs_backfill {
            wanted.backfills.insert((subscription, id), interest.since);
        }
        needs_backfill
    }

    /// Returns whether that was the descriptor's last interest.
    pub(super) fn remove(&mut self, descriptor: Descriptor, subscription: SubscriptionId) -> bool {
        let Some(wanted) = self.families.get_mut(&descriptor.family) else { return false };
        let Some(count) = wanted.descriptors.get_mut(&descriptor.id) else { return false };
        count.interests -= 1;
        if subscription != count.first {
            wanted.backfills.remove(&(subscription, descriptor.id));
        }
        if count.interests > 0 {
            return false;
        }
        wanted.backfills.remove(&(count.first, descriptor.id));
        wanted.descriptors.remove(&descriptor.id);
        if wanted.descriptors.is_empty() {
            self.families.remove(&descriptor.family);
        }
        true
    }
}

impl FamilyInterests {
    /// The descriptor IDs of the backfills of subscriptions after `covered`. An ID may come more than once. With
    /// [`SubscriptionId::NONE`], these are all wanted descriptors of the family.
    pub(super) fn descriptors_after(&self, covered: SubscriptionId) -> impl Iterator<Item = CdId> {
        self.backfills_after(covered).map(|(&(_, id), _)| id)
    }

    /// The earliest `since` among the backfills of subscriptions after `covered`.
    pub(super) fn earliest_backfill_after(&self, covered: SubscriptionId) -> Option<Time> {
        self.backfills_after(covered).map(|(_, &since)| since).min()
    }

    fn backfills_after(
        &self,
        covered: SubscriptionId,
    ) -> impl Iterator<Item = (&(SubscriptionId, CdId), &Time)> {
        let next = SubscriptionId(covered.0.saturating_add(1));
        self.backfills.range((next, CdId(0))..)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEWS: CdId = CdId(10);
    const OIL: CdId = CdId(11);
    const GAS: CdId = CdId(12);

    fn interest(serial: u64, id: CdId) -> Interest {
        Interest { descriptor: Descriptor::new(NEWS, id), serial, since: Time(0), reaches_back: false }
    }

    #[test]
    fn the_example_in_the_module_doc() {
        let mut table = InterestTable::default();
        assert!(table.add(interest(1, OIL)));
        assert!(!table.add(interest(2, OIL)));
        assert!(table.add(interest(3, GAS)));
        assert!(table.add(Interest { reaches_back: true, ..interest(4, OIL) }));
        assert_eq!(table.latest_backfill(NEWS), SubscriptionId(4));
        assert!(table.family(NEWS).unwrap().descriptors_after(SubscriptionId(3)).eq([OIL]));
    }
}
