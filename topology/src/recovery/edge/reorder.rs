//! The reorder buffer: live items wait while older ones are fetched, so that an origin's items keep their order.
//!
//! For example, items 7 and 9 come live during a catch-up. A page with 5, 6 and 7 that ends at 8 releases 5, 6 and one
//! copy of 7. Item 9 goes once no family of the origin is behind, which may take several catch-ups.
//!
//! Order is kept only where that is cheap. After [`MAX_DELAY`], or if the buffers of all origins together weigh too
//! much, the buffer gives up: it releases everything, and lets live items pass until no family is behind. That loses no
//! item, but the fetched ones then come late.
//!
//! Invariants:
//!
//! - The buffer drops an item only for another with the same number and body.
//! - [`Outbox::reordering`] includes the weight of every item in the buffer.

use std::collections::BTreeMap;
use std::time::Duration;

use super::outbox::Outbox;
use crate::api::ReceivedItem;
use crate::id::{Seq, Time};

/// The longest that a catch-up may delay live items. It runs from when the buffer ceases to be empty.
const MAX_DELAY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct ReorderBuffer {
    items: BTreeMap<Seq, ReceivedItem>,
    has_given_up: bool,
    /// When the buffer gives up.
    deadline: Option<Time>,
}

impl ReorderBuffer {
    pub(super) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    /// Takes items that older ones may yet have to precede: live items, or a page that another catch-up must follow.
    pub(super) fn hold_back(&mut self, items: Vec<ReceivedItem>, outbox: &mut Outbox) {
        if self.has_given_up {
            outbox.push_items(items);
            return;
        }
        self.insert_all(items, outbox);
        if outbox.is_reordering_too_much() {
            self.give_up(outbox);
        }
    }

    /// Takes a page's items, and releases everything up to the number at which the page ends.
    pub(super) fn merge_page(&mut self, items: Vec<ReceivedItem>, upto: Seq, outbox: &mut Outbox) {
        self.insert_all(items, outbox);
        self.release(upto, outbox);
    }

    /// While a family is behind: starts the timer if items have begun to wait, and gives up if it has run out.
    pub(super) fn enforce_deadline(&mut self, now: Time, outbox: &mut Outbox) {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.give_up(outbox);
        }
        if self.is_empty() {
            self.deadline = None;
        } else {
            self.deadline.get_or_insert(now + MAX_DELAY);
        }
    }

    /// No older items are expected. Releases everything, and is ready for the next catch-up.
    pub(super) fn stop_waiting(&mut self, outbox: &mut Outbox) {
        self.release(Seq(u64::MAX), outbox);
        self.has_given_up = false;
        self.deadline = None;
    }

    fn give_up(&mut self, outbox: &mut Outbox) {
        self.release(Seq(u64::MAX), outbox);
        self.has_given_up = true;
    }

    fn insert_all(&mut self, items: Vec<ReceivedItem>, outbox: &mut Outbox) {
        for item in items {
            outbox.add_reordering(item.weight);
            let Some(displaced) = self.items.insert(item.seq, item) else { continue };
            outbox.remove_reordering(displaced.weight);
            // Two items with one number are nearly always the same item. But a restored origin uses numbers again.
            if displaced.body != self.items[&displaced.seq].body {
                outbox.push_item(displaced);
            }
        }
    }

    fn release(&mut self, upto: Seq, outbox: &mut Outbox) {
        for (_, item) in self.items.extract_if(..=upto, |_, _| true) {
            outbox.remove_reordering(item.weight);
            outbox.push_item(item);
        }
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;

    fn items(numbers: &[u64]) -> Vec<ReceivedItem> {
        let item = |&number| ReceivedItem {
            origin: "a".parse().unwrap(),
            seq: Seq(number),
            accepted: Time(0),
            envelope: Bytes::new(),
            body: Bytes::new(),
            weight: 1,
        };
        numbers.iter().map(item).collect()
    }

    fn released(outbox: &mut Outbox) -> Vec<u64> {
        outbox.take_delivery().unwrap_or_default().items.iter().map(|item| item.seq.0).collect()
    }

    #[test]
    fn the_example_in_the_module_doc() {
        let mut outbox = Outbox::new(100);
        let mut buffer = ReorderBuffer::default();
        buffer.hold_back(items(&[7, 9]), &mut outbox);
        assert_eq!(released(&mut outbox), []);
        buffer.merge_page(items(&[5, 6, 7]), Seq(8), &mut outbox);
        assert_eq!(released(&mut outbox), [5, 6, 7]);
        buffer.stop_waiting(&mut outbox);
        assert_eq!(released(&mut outbox), [9]);
        assert_eq!(outbox.reordering(), 0);
    }
}
