//! What the consumer tells the overlay: what its subscriptions want, and how far it has stored what came.

use xtreenet_topology::{CursorChange, Time};

use super::{Overlay, SubscriptionInterest};

impl Overlay {
    /// Gives the node the cursors that the last run stored. Call it before the first [`Self::subscribe`].
    pub(crate) fn restore_cursors(&self, cursors: impl IntoIterator<Item = CursorChange>) {
        self.with(|state| state.node.restore_cursors(cursors));
    }

    /// Asks for these subscriptions' items. Over all calls, subscriptions must come in the order of their IDs.
    pub(crate) fn subscribe(&self, interests: &[SubscriptionInterest]) {
        for chunk in chunks(interests) {
            self.with(|state| state.directory.subscribe(chunk, &mut state.node, state.now));
        }
    }

    pub(crate) fn unsubscribe(&self, interests: &[SubscriptionInterest]) {
        for chunk in chunks(interests) {
            self.with(|state| state.directory.unsubscribe(chunk, &mut state.node, state.now));
        }
    }

    /// Drops every subscription's interests. [`Self::subscribe`] must follow for all of them, and then
    /// [`Self::end_reload`]. No item is missed meanwhile.
    pub(crate) fn begin_reload(&self) {
        self.with(|state| {
            state.directory.clear_subscriptions();
            state.node.begin_reload(state.now);
        });
    }

    pub(crate) fn end_reload(&self) {
        self.with(|state| state.node.end_reload(state.now));
    }

    /// Flow control: the edge has stored deliveries of this total `weight`, so the node may queue as much again.
    pub(crate) fn deliveries_stored(&self, weight: usize) {
        self.with(|state| state.node.delivered(weight, state.now));
    }

    /// The last time at which this edge was known to be up to date with every origin. `None` while deliveries wait to
    /// be stored.
    pub(crate) fn complete_until(&self) -> Option<Time> {
        self.with(|state| state.node.complete_until())
    }

    /// Whether this edge may lack items of some origin.
    pub(crate) fn is_catching_up(&self) -> bool {
        self.with(|state| state.node.table_sizes().catching_up > 0)
    }
}

/// A wildcard walks the whole directory under the lock, so each chunk has at most one subscription with wildcards.
fn chunks(interests: &[SubscriptionInterest]) -> impl Iterator<Item = &[SubscriptionInterest]> {
    interests.split_inclusive(SubscriptionInterest::has_wildcards)
}
