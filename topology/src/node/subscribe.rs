//! What the consumers' side of the edge tells its node.

use std::collections::BTreeSet;

use super::Node;
use crate::api::{CursorChange, Definition, Interest};
use crate::id::{CdId, DefinitionId, Descriptor, SubscriptionId, Time};

impl Node {
    /// Takes back the cursors that an earlier run stored. Call it before [`Self::want`].
    pub fn restore_cursors(&mut self, cursors: impl IntoIterator<Item = CursorChange>) {
        for change in cursors {
            self.recovery.edge_mut().restore_cursor(change);
        }
    }

    /// Joins the descriptors' subscriber trees, now or whenever they get a publisher.
    ///
    /// From here on, every item that has one of the descriptors and was accepted from [`Interest::since`] on is
    /// delivered. If that time lies in the past, set [`Interest::reaches_back`].
    ///
    /// Give each subscription's interests in one call, and subscriptions in the order of their serial numbers: a cursor
    /// that covers a number is taken to cover all interests up to it. An interest that comes later under a covered
    /// number is joined, but nothing is fetched for its sake, so the items that pass before its join arrives can be
    /// lost. Only in answer to [`Announced`](crate::Action::Announced) may an interest come later, since the node holds
    /// back its syncs until that action has been polled.
    pub fn want(&mut self, interests: impl IntoIterator<Item = Interest>, now: Time) {
        self.want_defined(interests.into_iter().map(|interest| (interest, None)), now);
    }

    /// As [`Self::want`], but an interest with a definition needs only those of its descriptor's items that pass the
    /// definition. It may get more: [`Self::precision`] tells.
    pub fn want_defined(
        &mut self,
        interests: impl IntoIterator<Item = (Interest, Option<Definition>)>,
        now: Time,
    ) {
        self.now = now;
        let mut changed_families = BTreeSet::new();
        for (interest, definition) in interests {
            self.membership.add_interest(interest.descriptor);
            let needs_backfill =
                self.recovery.edge_mut().add_interest(interest, definition.as_ref(), &mut self.trees);
            if needs_backfill {
                changed_families.insert(interest.descriptor.family);
            }
        }
        self.update_tracking(changed_families);
        self.settle();
    }

    /// Takes back interests, each named by its descriptor and its subscription's serial number. Each must have been
    /// given to [`Self::want`], and not yet taken back.
    ///
    /// With the last interest in a descriptor, the edge gives up that descriptor's items, even those that are on their
    /// way or that it has missed. With the last interest in a family, the family's cursors are deleted too.
    ///
    /// To replace an interest without missing an item, first `want` the new one, under a serial number above all
    /// earlier ones. Its descriptor must select every item that the subscription needs. Then there are two ways:
    ///
    /// - Give the new interest the old one's `since`, and let it reach back. The old one can go at once, but all items
    ///   since then are fetched again.
    /// - If both are of one family, let the new interest start at the present, with `reaches_back` set so that a
    ///   catch-up follows in any case. Keep the old one until every origin of the family has had a cursor delivered
    ///   that [covers](crate::Cursor::covers) the new number.
    pub fn unwant(&mut self, interests: impl IntoIterator<Item = (Descriptor, u64)>, now: Time) {
        self.unwant_defined(
            interests.into_iter().map(|(descriptor, serial)| (descriptor, serial, None)),
            now,
        );
    }

    /// Takes back interests of [`Self::want_defined`], each with the ID of the definition that it was given with.
    pub fn unwant_defined(
        &mut self,
        interests: impl IntoIterator<Item = (Descriptor, u64, Option<DefinitionId>)>,
        now: Time,
    ) {
        self.now = now;
        let mut changed_families = BTreeSet::new();
        for (descriptor, serial, definition) in interests {
            self.membership.remove_interest(descriptor);
            let edge = self.recovery.edge_mut();
            let was_last =
                edge.remove_interest(descriptor, definition, SubscriptionId(serial), &mut self.trees);
            if was_last {
                changed_families.insert(descriptor.family);
            }
        }
        self.update_tracking(changed_families);
        self.settle();
    }

    /// Drops every interest, so that the driver can give them all again, in order, as it does after a restart. Their
    /// definitions may then differ, and those that there was no room for get another chance.
    ///
    /// No item is missed: after [`Self::end_reload`], the edge catches up from the cursors that it last delivered.
    pub fn begin_reload(&mut self, now: Time) {
        self.now = now;
        self.membership.clear_interests();
        self.recovery.edge_mut().begin_reload(&mut self.trees, now);
        self.settle();
    }

    /// The driver has given all its interests since [`Self::begin_reload`].
    pub fn end_reload(&mut self, now: Time) {
        self.now = now;
        self.recovery.edge_mut().end_reload();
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
