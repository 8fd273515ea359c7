//! A multimap from each filter that a member holds to its subscriptions.
//!
//! Most filters have one subscription, and a tree takes twice the memory of a vector. So each filter has a slot for
//! one subscription in a vector, and any more go into a tree. A subscription is in one of the two, never in both. A
//! slot is not refilled from the tree, so it can be empty while its filter has subscriptions there.

use std::collections::BTreeSet;
use std::num::NonZeroU64;

use xtreenet_mapper::FilterId;

use crate::ids::{HomeId, SubscriptionId};

/// The fields are in sort order, so one home's subscriptions to one filter are a range.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Subscription {
    filter: FilterId,
    home: HomeId,
    /// A [`SubscriptionId`]. It is stored as non-zero so that an `Option<Subscription>` takes no more memory.
    id: NonZeroU64,
}

#[derive(Default)]
pub(super) struct Subscribers {
    /// By the filter's index.
    slots: Vec<Option<Subscription>>,
    overflow: BTreeSet<Subscription>,
    len: usize,
}

impl Subscription {
    /// `id` must not be zero.
    pub(super) fn new(filter: FilterId, home: HomeId, id: SubscriptionId) -> Self {
        Self { filter, home, id: NonZeroU64::new(id.0).expect("the filter table ignores ID 0") }
    }

    fn id(&self) -> SubscriptionId {
        SubscriptionId(self.id.get())
    }
}

impl Subscribers {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Returns whether the subscription is new.
    pub(super) fn insert(&mut self, subscription: Subscription) -> bool {
        let occupant = *self.slot(subscription.filter);
        let is_new = match occupant {
            Some(occupant) if occupant == subscription => false,
            Some(_) => self.overflow.insert(subscription),
            None if self.overflow.contains(&subscription) => false,
            None => {
                *self.slot(subscription.filter) = Some(subscription);
                true
            }
        };
        if is_new {
            self.len += 1;
        }
        is_new
    }

    /// Returns whether the subscription was there.
    pub(super) fn remove(&mut self, subscription: Subscription) -> bool {
        let slot = self.slot(subscription.filter);
        let was_there = if *slot == Some(subscription) {
            *slot = None;
            true
        } else {
            self.overflow.remove(&subscription)
        };
        if was_there {
            self.len -= 1;
        }
        was_there
    }

    /// Removes all subscriptions of these homes, and calls `on_removed` with the filter of each.
    pub(super) fn evict(&mut self, homes: &[HomeId], mut on_removed: impl FnMut(FilterId)) {
        for slot in &mut self.slots {
            if let Some(subscription) = *slot
                && homes.contains(&subscription.home)
            {
                *slot = None;
                self.len -= 1;
                on_removed(subscription.filter);
            }
        }
        for subscription in self.overflow.extract_if(.., |subscription| homes.contains(&subscription.home)) {
            self.len -= 1;
            on_removed(subscription.filter);
        }
    }

    /// One home's subscriptions to one filter.
    pub(super) fn of_filter(&self, filter: FilterId, home: HomeId) -> impl Iterator<Item = SubscriptionId> {
        let in_slot = self.slots.get(filter.index()).and_then(Option::as_ref);
        let lowest = Subscription { filter, home, id: NonZeroU64::MIN };
        let highest = Subscription { filter, home, id: NonZeroU64::MAX };
        ids_of_home(in_slot.into_iter().chain(self.overflow.range(lowest..=highest)), home)
    }

    /// All subscriptions of one home.
    pub(super) fn of_home(&self, home: HomeId) -> impl Iterator<Item = SubscriptionId> {
        ids_of_home(self.slots.iter().flatten().chain(&self.overflow), home)
    }

    /// A filter's slot, for which the vector grows if it must.
    fn slot(&mut self, filter: FilterId) -> &mut Option<Subscription> {
        if self.slots.len() <= filter.index() {
            self.slots.resize(filter.index() + 1, None);
        }
        &mut self.slots[filter.index()]
    }
}

fn ids_of_home<'a>(
    subscriptions: impl Iterator<Item = &'a Subscription>,
    home: HomeId,
) -> impl Iterator<Item = SubscriptionId> {
    subscriptions.filter(move |subscription| subscription.home == home).map(Subscription::id)
}
