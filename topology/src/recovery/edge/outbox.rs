//! The bounded queue from a node to its driver, for items, gaps and cursors.
//!
//! The outbox is measured as one endless stream of bytes, to which each item, gap and cursor adds its *weight*, the
//! memory that it holds. The *limit* is [`Config::edge_queue_bytes`](crate::Config::edge_queue_bytes).
//!
//! ```text
//! 0                    stored                                     end
//! |--- on the disk ----|--- with the driver ---|--- in `next` ----|
//!                      `---------------- backlog -----------------'
//! ```
//!
//! Pushing never fails. Callers ask for room first, and each kind of input has its own bound:
//!
//! | Input | Is taken while | Otherwise |
//! |---|---|---|
//! | live items and watermarks | the backlog is under the limit | they are dropped, and dropped items end their flows |
//! | another page | the backlog is under twice the limit, and all that was pushed before the latest page is stored | the fetch waits |
//! | items in reorder buffers | they weigh at most half the limit together | the buffer that grows releases all its items |
//!
//! Invariant: the driver stores deliveries in order, so a cursor is stored with or after the items pushed before it.

use crate::api::{CursorChange, Delivery, Gap, ReceivedItem};

/// What a cursor or a gap is taken to weigh, so that they too fill the queue of a driver that is stuck.
const CURSOR_OR_GAP_WEIGHT: usize = 64;

/// A position in the outbox's stream: the weight of all that was pushed before it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OutboxOffset(u64);

#[derive(Default)]
pub(super) struct Outbox {
    /// What has been pushed since the driver last took a delivery.
    next: Delivery,
    limit: usize,
    end: OutboxOffset,
    stored: OutboxOffset,
    /// The weight of the items in all trackers' reorder buffers. They are not in the stream yet.
    reordering: usize,
}

impl Outbox {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, ..Self::default() }
    }

    pub(super) fn push_item(&mut self, item: ReceivedItem) {
        self.add_weight(item.weight);
        self.next.items.push(item);
    }

    pub(super) fn push_items(&mut self, items: Vec<ReceivedItem>) {
        for item in items {
            self.push_item(item);
        }
    }

    pub(super) fn push_cursor(&mut self, change: CursorChange) {
        self.add_weight(CURSOR_OR_GAP_WEIGHT);
        self.next.cursors.push(change);
    }

    pub(super) fn push_gap(&mut self, gap: Gap) {
        self.add_weight(CURSOR_OR_GAP_WEIGHT);
        self.next.gaps.push(gap);
    }

    pub(super) fn take_delivery(&mut self) -> Option<Delivery> {
        if self.next.is_empty() { None } else { Some(std::mem::take(&mut self.next)) }
    }

    pub(super) fn on_stored(&mut self, weight: usize) {
        self.stored.0 += weight as u64;
    }

    pub(super) fn end(&self) -> OutboxOffset {
        self.end
    }

    pub(super) fn is_stored_up_to(&self, offset: OutboxOffset) -> bool {
        self.stored >= offset
    }

    pub(super) fn backlog(&self) -> usize {
        self.end.0.saturating_sub(self.stored.0) as usize
    }

    pub(super) fn has_room_for_live_items(&self) -> bool {
        self.backlog() < self.limit
    }

    /// Whether to fetch another page. The next page may be fetched while the latest is being stored, but no further
    /// ahead. Pages have twice the limit, so that one origin's live items, which stop at the limit, cannot starve the
    /// catch-up with another origin.
    pub(super) fn has_room_for_page(&self, last_page_start: OutboxOffset) -> bool {
        self.backlog() < self.limit.saturating_mul(2) && self.is_stored_up_to(last_page_start)
    }

    pub(super) fn reordering(&self) -> usize {
        self.reordering
    }

    pub(super) fn add_reordering(&mut self, weight: usize) {
        self.reordering += weight;
    }

    pub(super) fn remove_reordering(&mut self, weight: usize) {
        self.reordering -= weight;
    }

    pub(super) fn is_reordering_too_much(&self) -> bool {
        self.reordering > self.limit / 2
    }

    fn add_weight(&mut self, weight: usize) {
        self.end.0 += weight as u64;
        self.next.weight += weight;
    }
}
