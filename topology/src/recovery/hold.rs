//! Live items wait while older ones are fetched, so that an origin's items keep their order.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Received;
use crate::{Seq, Time};

/// Order is worth this much delay. A catch-up that takes longer lets live items pass it.
const MAX_DELAY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Hold {
    items: BTreeMap<Seq, Received>,
    weight: usize,
    /// Live items pass until the catch-up is over.
    pub given_up: bool,
}

impl Hold {
    pub(super) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub(super) fn weight(&self) -> usize {
        self.weight
    }

    /// Holds an item. If one with its number is held already, gives that back.
    ///
    /// It is all but surely the same item. But a restored origin uses numbers again, so the edge gets both.
    pub(super) fn push(&mut self, item: Received) -> Option<Received> {
        self.weight += item.weight;
        let other = self.items.insert(item.seq, item)?;
        self.weight -= other.weight;
        (other.body != self.items[&other.seq].body).then_some(other)
    }

    /// The oldest item, if its number is at most `upto`.
    pub(super) fn pop(&mut self, upto: Seq) -> Option<Received> {
        let item = self.items.first_entry().filter(|first| *first.key() <= upto)?.remove();
        self.weight -= item.weight;
        Some(item)
    }

    /// When the oldest item must go.
    pub(super) fn deadline(&self) -> Option<Time> {
        Some(self.items.first_key_value()?.1.accepted + MAX_DELAY)
    }
}
