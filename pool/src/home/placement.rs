//! Keeps track of where each of a home's filters is, with three marks in place of a table.
//!
//! The driver supplies the stored filters a page at a time, in order of ID. So a filter's ID says where it is:
//!
//! ```text
//! ID 0              last_moved             last_placed          last_stored
//!    |-------------------|----------------------|--------------------|
//!     under the current     under the previous      not in the pool
//!        assignment             assignment                yet
//! ```
//!
//! Each mark is the last ID of the range to its left. The middle range exists only during a rebalance, which is a pass
//! through the store from its start that moves `last_moved` up to `last_placed`. No new filter is placed meanwhile, and
//! no other rebalance starts.

use xtreenet_topology::RouterId;

use super::assignment::ShardAssignment;
use super::change_sender::AckPolicy;
use super::diff::{self, Transfer};
use super::prepared_filter::PreparedFilter;
use super::sessions::Sessions;
use crate::ids::SubscriptionId;
use crate::layout::Layout;

#[derive(Default)]
pub(super) struct Placement {
    /// The current assignment. The first is made only after a filter has been stored.
    assignment: Option<ShardAssignment>,
    rebalance: Option<Rebalance>,
    /// The changes for the filters up to this ID have been queued, though perhaps not acknowledged.
    last_placed: SubscriptionId,
    /// The highest ID that the driver has stored.
    last_stored: SubscriptionId,
    /// How many of the placed filters have no path to be indexed by.
    unindexed_count: usize,
}

struct Rebalance {
    previous: ShardAssignment,
    last_moved: SubscriptionId,
}

impl Placement {
    pub(super) fn new(last_stored: SubscriptionId) -> Self {
        Self { last_stored, ..Self::default() }
    }

    pub(super) fn assignment(&self) -> Option<&ShardAssignment> {
        self.assignment.as_ref()
    }

    pub(super) fn layout(&self) -> Option<&Layout> {
        self.assignment().map(|assignment| &assignment.layout)
    }

    pub(super) fn last_stored(&self) -> SubscriptionId {
        self.last_stored
    }

    pub(super) fn set_last_stored(&mut self, last_stored: SubscriptionId) {
        self.last_stored = self.last_stored.max(last_stored);
    }

    pub(super) fn has_unindexed_filters(&self) -> bool {
        self.unindexed_count > 0
    }

    /// Whether all filters up to `last_needed` are under the current assignment, and its sessions are all open.
    pub(super) fn is_complete(&self, last_needed: SubscriptionId, sessions: &Sessions) -> bool {
        self.rebalance.is_none() && self.last_placed >= last_needed && self.is_intact(sessions)
    }

    /// One rebalance must end before the next begins, so that each filter is in one of two known places. And a home
    /// that has no filters needs no assignment.
    pub(super) fn can_reassign(&self) -> bool {
        self.rebalance.is_none() && self.last_stored > SubscriptionId::ZERO
    }

    /// Makes `assignment` the current one, and starts a rebalance if any filters were placed under the last.
    pub(super) fn reassign(&mut self, assignment: ShardAssignment) {
        let previous = self.assignment.replace(assignment);
        if let Some(previous) = previous
            && self.last_placed > SubscriptionId::ZERO
        {
            self.rebalance = Some(Rebalance { previous, last_moved: SubscriptionId::ZERO });
        }
    }

    /// The ID after which the next page starts, if one is needed to rebalance or to place filters up to `last_needed`.
    pub(super) fn wanted_page(
        &self,
        last_needed: SubscriptionId,
        sessions: &Sessions,
    ) -> Option<SubscriptionId> {
        if let Some(rebalance) = &self.rebalance {
            // A rebalance goes on even if a member has gone, since the next one cannot start before it ends.
            Some(rebalance.last_moved)
        } else if self.last_placed < last_needed && self.is_intact(sessions) {
            Some(self.last_placed)
        } else {
            None
        }
    }

    /// Queues the changes for the page that [`Self::wanted_page`] asked for.
    pub(super) fn supply_page(&mut self, page: &[PreparedFilter], home: &RouterId, sessions: &mut Sessions) {
        match self.rebalance.take() {
            Some(rebalance) => self.rebalance_page(rebalance, page, home, sessions),
            None => self.place_page(page, home, sessions),
        }
    }

    /// Queues the changes that take deleted filters from wherever they are.
    ///
    /// The marks must not have passed a filter since it was deleted, or it would be looked for where it never went.
    /// [`Pool::remove`](crate::Pool::remove) asks the driver for that order.
    pub(super) fn remove(&mut self, filters: &[PreparedFilter], home: &RouterId, sessions: &mut Sessions) {
        let placed = filters.iter().filter(|filter| filter.id <= self.last_placed);
        let unindexed_count = placed.clone().filter(|filter| filter.is_unindexed()).count();
        self.unindexed_count = self.unindexed_count.saturating_sub(unindexed_count);

        let last_moved =
            self.rebalance.as_ref().map_or(SubscriptionId::MAX, |rebalance| rebalance.last_moved);
        let (under_current, under_previous) = placed.partition(|filter| filter.id <= last_moved);

        let transfer = Transfer { from: self.assignment(), to: None };
        sessions.queue(diff::changes(under_current, transfer, home), AckPolicy::Eventually);
        if let Some(rebalance) = &self.rebalance {
            let transfer = Transfer { from: Some(&rebalance.previous), to: None };
            sessions.queue(diff::changes(under_previous, transfer, home), AckPolicy::Eventually);
        }
    }

    fn place_page(&mut self, page: &[PreparedFilter], home: &RouterId, sessions: &mut Sessions) {
        self.last_placed = match page.last() {
            Some(last) => last.id,
            // The filters that were still to be placed have been deleted.
            None => self.last_placed.max(self.last_stored),
        };
        self.unindexed_count += page.iter().filter(|filter| filter.is_unindexed()).count();
        let transfer = Transfer { from: None, to: self.assignment() };
        sessions.queue(diff::changes(page.iter().collect(), transfer, home), AckPolicy::BeforeMatching);
    }

    /// Moves one page to the current assignment, and puts `rebalance` back unless that was its last.
    fn rebalance_page(
        &mut self,
        mut rebalance: Rebalance,
        page: &[PreparedFilter],
        home: &RouterId,
        sessions: &mut Sessions,
    ) {
        // The page may reach beyond the placed filters. The rest are asked for again after the rebalance.
        let placed = page.iter().filter(|filter| filter.id <= self.last_placed).collect();
        let transfer = Transfer { from: Some(&rebalance.previous), to: self.assignment() };
        sessions.queue(diff::changes(placed, transfer, home), AckPolicy::BeforeMatching);

        rebalance.last_moved = page.last().map_or(self.last_placed, |last| last.id);
        if rebalance.last_moved < self.last_placed {
            self.rebalance = Some(rebalance);
        }
    }

    fn is_intact(&self, sessions: &Sessions) -> bool {
        self.assignment().is_some_and(|assignment| assignment.is_intact(sessions))
    }
}
