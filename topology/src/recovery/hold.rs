//! Live items wait while older ones are fetched, so that an origin's items keep their order.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Received;
use super::outbox::Outbox;
use crate::{Seq, Time};

/// Order is worth this much delay. A catch-up that takes longer lets live items pass it.
const MAX_DELAY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Hold {
    items: BTreeMap<Seq, Received>,
    /// Live items pass until the catch-up is over.
    given_up: bool,
    /// When the items must go.
    pub deadline: Option<Time>,
}

impl Hold {
    pub(super) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Takes live items, and passes them on at once unless older ones are being fetched.
    pub(super) fn live(&mut self, items: Vec<Received>, catching_up: bool, outbox: &mut Outbox) {
        if !catching_up || self.given_up {
            return items.into_iter().for_each(|item| outbox.push(item));
        }
        items.into_iter().for_each(|item| self.keep(item, outbox));
        if outbox.holds_too_much() {
            self.give_up(outbox);
        }
    }

    /// Takes a page, and passes on everything up to the number at which that ends.
    pub(super) fn page(&mut self, items: Vec<Received>, upto: Seq, outbox: &mut Outbox) {
        items.into_iter().for_each(|item| self.keep(item, outbox));
        self.release(upto, outbox);
    }

    /// Lets everything go if the catch-up is over, or has taken too long.
    pub(super) fn review(&mut self, catching_up: bool, now: Time, outbox: &mut Outbox) {
        if !catching_up || self.deadline.is_some_and(|deadline| deadline <= now) {
            self.give_up(outbox);
        }
        self.given_up &= catching_up;
        self.deadline = (!self.is_empty()).then(|| self.deadline.unwrap_or(now + MAX_DELAY));
    }

    fn keep(&mut self, item: Received, outbox: &mut Outbox) {
        outbox.held += item.weight;
        let Some(namesake) = self.items.insert(item.seq, item) else { return };
        outbox.held -= namesake.weight;
        // It is all but surely the same item. But a restored origin uses numbers again, so the edge gets both.
        if namesake.body != self.items[&namesake.seq].body {
            outbox.push(namesake);
        }
    }

    fn release(&mut self, upto: Seq, outbox: &mut Outbox) {
        for (_, item) in self.items.extract_if(..=upto, |_, _| true) {
            outbox.held -= item.weight;
            outbox.push(item);
        }
    }

    fn give_up(&mut self, outbox: &mut Outbox) {
        self.release(Seq(u64::MAX), outbox);
        self.given_up = true;
    }
}
