//! The bounded queue from a node to its own edge.

use crate::{CursorChange, Delivery, Gap, Received};

/// The next delivery, and the account of what the edge has yet to store.
#[derive(Default)]
pub(super) struct Outbox {
    next: Delivery,
    limit: usize,
    handed: u64,
    stored: u64,
    /// The weight of all trackers' holds.
    pub held: usize,
}

impl Outbox {
    /// What a cursor or a gap is taken to weigh, so that they too fill the queue of an edge that is stuck.
    const NOTE_WEIGHT: usize = 64;

    pub(super) fn new(limit: usize) -> Self {
        Self { limit, ..Self::default() }
    }

    pub(super) fn push(&mut self, item: Received) {
        self.charge(item.weight);
        self.next.items.push(item);
    }

    pub(super) fn save(&mut self, change: CursorChange) {
        self.charge(Self::NOTE_WEIGHT);
        self.next.cursors.push(change);
    }

    pub(super) fn report(&mut self, gap: Gap) {
        self.charge(Self::NOTE_WEIGHT);
        self.next.gaps.push(gap);
    }

    pub(super) fn take(&mut self) -> Option<Delivery> {
        (!self.next.is_empty()).then(|| std::mem::take(&mut self.next))
    }

    pub(super) fn stored(&mut self, weight: usize) {
        self.stored += weight as u64;
    }

    /// Whether live items can be taken now.
    pub(super) fn has_room(&self) -> bool {
        self.backlog() < self.limit
    }

    pub(super) fn handed(&self) -> u64 {
        self.handed
    }

    pub(super) fn holds_too_much(&self) -> bool {
        self.held > self.limit / 2
    }

    /// Whether to fetch another page. One may be fetched while the last is being stored, even if live items have
    /// filled the queue, so that a busy origin cannot starve the catch-up with a quiet one.
    pub(super) fn has_room_after(&self, previous_page: u64) -> bool {
        self.backlog() < self.limit.saturating_mul(2) && self.stored >= previous_page
    }

    pub(super) fn backlog(&self) -> usize {
        self.handed.saturating_sub(self.stored) as usize
    }

    fn charge(&mut self, weight: usize) {
        self.handed += weight as u64;
        self.next.weight += weight;
    }
}
