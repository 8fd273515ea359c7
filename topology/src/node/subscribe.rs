//! What the consumers' side of the edge tells its node.

use std::collections::BTreeSet;

use super::Node;
use crate::api::{CursorChange, Interest};
use crate::id::{CdId, Descriptor, SubscriptionId, Time};
use crate::interface::Port;

impl Node {
    /// Takes back the cursors that an earlier run stored. Call it before [`Self::want`].
    pub fn restore_cursors(&mut self, cursors: impl IntoIterator<Item = CursorChange>) {
        for change in cursors {
            self.recovery.edge_mut().restore_cursor(change);
        }
    }

    /// Joins the descriptors' subscriber trees, now or whenever they get a publisher.
    ///
    /// From here on, every item that has one of the descriptors and was accepted since the interest's time is
    /// delivered.
    ///
    /// Give each subscription's interests in one call, and subscriptions in the order of their serial numbers: a cursor
    /// that covers a number is taken to cover all interests up to it. Only in answer to
    /// [`Announced`](crate::Action::Announced) may an interest come later.
    pub fn want(&mut self, interests: impl IntoIterator<Item = Interest>, now: Time) {
        self.now = now;
        let mut changed_families = BTreeSet::new();
        for interest in interests {
            self.membership.add_interest(interest.descriptor);
            let needs_backfill = self.recovery.edge_mut().add_interest(interest);
            if needs_backfill {
                self.trees.add_subscriber(interest.descriptor, Port::LOCAL);
                changed_families.insert(interest.descriptor.family);
            }
        }
        self.update_tracking(changed_families);
        self.settle();
    }

    /// Takes back interests, each named by its descriptor and its subscription's serial number.
    pub fn unwant(&mut self, interests: impl IntoIterator<Item = (Descriptor, u64)>, now: Time) {
        self.now = now;
        let mut changed_families = BTreeSet::new();
        for (descriptor, serial) in interests {
            self.membership.remove_interest(descriptor);
            let was_last = self.recovery.edge_mut().remove_interest(descriptor, SubscriptionId(serial));
            if was_last {
                self.trees.remove_subscriber(descriptor, Port::LOCAL);
                changed_families.insert(descriptor.family);
            }
        }
        self.update_tracking(changed_families);
        self.settle();
    }

    /// The edge has stored deliveries of this [weight](crate::Delivery::weight), and has room for more.
    pub fn delivered(&mut self, weight: usize, now: Time) {
        self.now = now;
        self.recovery.edge_mut().on_stored(weight);
        self.settle();
    }

    fn update_tracking(&mut self, families: BTreeSet<CdId>) {
        for family in families {
            self.recovery.edge_mut().update_tracking(family, &self.flooding.routing().directory);
        }
    }
}
