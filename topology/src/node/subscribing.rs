//! What the consumer's edge tells its node.

use std::collections::BTreeSet;

use super::Node;
use crate::ports::Port;
use crate::{CdId, CursorChange, Descriptor, Time, Want};

impl Node {
    /// Takes back the cursors that an earlier run stored. Call it before [`Self::want`].
    pub fn restore_cursors(&mut self, cursors: impl IntoIterator<Item = CursorChange>) {
        cursors.into_iter().for_each(|change| self.edge.restore(change));
    }

    /// Joins the descriptors' subscriber trees, now or whenever they get a publisher.
    ///
    /// From here on, every item that has one of them and was accepted since the want's time is delivered.
    ///
    /// Give each subscription's wants in one call, and subscriptions in the order of their numbers: a cursor that covers
    /// a number is taken to cover all wants up to it. Only in answer to [`Announced`](crate::Action::Announced) may a
    /// want come later.
    pub fn want(&mut self, wants: impl IntoIterator<Item = Want>, now: Time) {
        self.now = now;
        let mut families = BTreeSet::new();
        for want in wants {
            self.member.interests.count(want.descriptor, 1);
            if self.edge.want(want) {
                self.trees.set_subscriber(want.descriptor, Port::LOCAL, true);
                families.insert(want.descriptor.family);
            }
        }
        self.track(families);
    }

    /// Takes back wants, each named by its descriptor and serial number.
    pub fn unwant(&mut self, wants: impl IntoIterator<Item = (Descriptor, u64)>, now: Time) {
        self.now = now;
        let mut families = BTreeSet::new();
        for (descriptor, serial) in wants {
            self.member.interests.count(descriptor, -1);
            if self.edge.unwant(descriptor, serial) {
                self.trees.set_subscriber(descriptor, Port::LOCAL, false);
                families.insert(descriptor.family);
            }
        }
        self.track(families);
    }

    /// The edge has stored deliveries of this [weight](crate::Delivery::weight), and has room for more.
    pub fn delivered(&mut self, weight: usize, now: Time) {
        self.now = now;
        self.edge.stored(weight);
        self.settle();
    }

    fn track(&mut self, families: BTreeSet<CdId>) {
        for family in families {
            self.directory.publishers(family).for_each(|origin| self.edge.track(origin, family));
        }
        self.settle();
    }
}
