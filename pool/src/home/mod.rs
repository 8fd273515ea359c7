//! An edge as the home of its own subscriptions: it places their filters on the members, and has items matched there.
//!
//! The [crate's glossary](crate#glossary) defines the terms, such as layout, session, bucket, check and attempt.
//!
//! # Layout
//!
//! ```text
//! Home
//!  ├─ Sessions      a ChangeSender for each member: numbered changes, sent until they are acknowledged
//!  ├─ Placement     the ShardAssignment (a layout, and each member's session), and how far it has been carried out
//!  ├─ Batch         the submitted items
//!  ├─ Attempt       the current try at that batch: requests to send, matches so far, the sum of tokens
//!  └─ LoadStats     steps by member and visits by state, for replicas by frequency
//! ```
//!
//! The home keeps no table of its filters. It reads them from the driver's store a page at a time, as
//! [`PreparedFilter`]s, and [`diff`] turns each page into changes for the sessions.
//!
//! # Invariants
//!
//! Matching is exact: an item's [`Outcome`] has every matching subscription that was stored before the item was
//! submitted and has not been removed, once, and none that does not match. These rules keep it so.
//!
//! 1. **The home alone decides where its filters are.** Members route its items by the layout that it sent them, and
//!    not by their own idea of the membership.
//! 2. **A member holds exactly what its session's changes say, or nothing.** Changes are applied once each and in
//!    order, whatever is lost or overtaken. A member that restarts or drops the share stops answering the home's match
//!    requests, and is sent its whole part again in a new session.
//! 3. **Each filter is in one known place**, which follows from its ID, even in the middle of a rebalance. So a removal
//!    finds it, and no two members end up with it. See [`placement`].
//! 4. **An attempt runs only on complete shares.** It starts when every filter that the batch needs is under the
//!    current assignment, and the changes that put it there are acknowledged. It is abandoned if a session of the
//!    assignment closes or a new assignment is made.
//! 5. **An attempt counts whole or not at all.** It is done only when every request has been answered (see
//!    [`attempt`]). If a message is lost, it times out, and the next attempt starts with no matches and a new number.
//!    Reports with any other number are ignored.
//! 6. **Only a check produces matches, and each member checks a document at most once in an attempt.** The automaton
//!    may name members in vain, but never leaves out one that holds a matching filter.
//!
//! # Example
//!
//! Home `a` is in a pool with `b` and `c`, with no fragments (`l` = 0) and no replicas. Its subscription 1 has the
//! filter `/order/part`. The hash ring gives the start state and the filter's bucket to `c`, and the state `/order` to
//! `b`. The acknowledgement of each change is left out below.
//!
//! **Placing the filter.** After the layout, the owner of each state is sent the transition out of that state, and the
//! owner of the bucket is sent the whole filter:
//!
//! ```text
//! a -> a, b, c   layout: a b c
//! a -> b         one more filter takes the transition into /order/part
//! a -> c         one more filter takes the transition into /order; add filter 1
//! ```
//!
//! **Matching `<order><part/></order>`.** Once those changes are acknowledged, an attempt starts. A member fetches the
//! document when it first needs it. `t1`, `t2` and `t3` are the tokens of the requests: random numbers, which the home
//! XORs (`^`) into a sum once for a request's sender and once for its answer.
//!
//! ```text
//!                                               tokens    the home's sum
//! a -> c   expand the start state               t1        t1
//! c -> a   send the document;  a -> c  here it is
//! c -> b   expand /order                        t2
//! c -> a   report                               t1 ^ t2   t2
//! b -> a   send the document;  a -> b  here it is
//! b -> a   report: c must check                 t2        0, but a check is queued
//! a -> c   check                                t3        t3
//! c -> a   report: subscription 1 matches       t3        0
//! ```
//!
//! **Knowing that it is done.** The sum is zero and nothing is queued, so the outcome is `[1]`. If the report of `b`
//! had overtaken the first one of `c`, the sum would have included `t1` until that came too. If either had been lost,
//! the sum would have stayed non-zero, and after 2 s the home would have started a new attempt.
//!
//! **Rebalancing.** `c` dies, so its session closes, and items wait. After 200 ms the home makes a new assignment,
//! which gives the part of `c` to `b`. It reads its filters again, and sends only what changes hands:
//!
//! ```text
//! a -> a, b      layout: a b
//! a -> b         one more filter takes the transition into /order; add filter 1
//! ```
//!
//! When `c` comes back, with a new session, the same part moves back:
//!
//! ```text
//! a -> a, b, c   layout: a b c
//! a -> b         one filter less takes the transition into /order; remove filter 1
//! a -> c         one more filter takes the transition into /order; add filter 1
//! ```

mod assignment;
mod attempt;
mod batch;
mod change_sender;
mod diff;
mod load_stats;
mod placement;
mod prepared_filter;
mod sessions;
#[cfg(test)]
mod tests;

use std::time::Duration;

use xtreenet_mapper::Item;
use xtreenet_topology::{RouterId, Time};

use self::assignment::ShardAssignment;
use self::attempt::Attempt;
use self::batch::Batch;
pub use self::batch::Outcome;
use self::load_stats::LoadStats;
use self::placement::Placement;
pub use self::prepared_filter::PreparedFilter;
use self::sessions::Sessions;
use crate::ids::{AttemptNo, ChangeNo, DocumentNo, MemberIndex, SessionId, SubscriptionId};
use crate::layout::{HotStates, Layout};
use crate::member::Member;
use crate::outbox::Outbox;
use crate::settings::Settings;
use crate::wire::{Ack, DocumentRequest, MAX_ATTEMPT_TIMEOUT, Report};

/// A new assignment is made this long after the membership changes, so that one rebalance serves a burst of changes.
const SETTLING_DELAY: Duration = Duration::from_millis(200);
/// A home that starts with filters waits this long to hear of other members, or it would place all on itself.
const STARTUP_DELAY: Duration = Duration::from_secs(2);
/// An attempt is abandoned after this long without a report. Members may just be slow, so the timeout doubles each
/// time, up to [`MAX_ATTEMPT_TIMEOUT`]. It halves with each attempt that succeeds.
const MIN_ATTEMPT_TIMEOUT: Duration = Duration::from_secs(2);
/// The bytes of documents that may be in flight to all members together, since they may all have to pass one link.
const DOCUMENT_WINDOW_BYTES: u64 = 8 << 20;

pub(crate) struct Home {
    /// For the next assignment. The current one has its own copy, in its layout.
    settings: Settings,
    /// The replicas by frequency, likewise for the next assignment.
    hot_states: HotStates,
    /// When to make the next assignment, if the current one is out of date.
    reassign_at: Option<Time>,
    sessions: Sessions,
    placement: Placement,
    batch: Option<Batch>,
    /// Always for `batch`, and under the current assignment.
    attempt: Option<Attempt>,
    /// The number of the latest attempt. Numbers go on rising from one batch to the next.
    last_attempt: AttemptNo,
    /// From [`MIN_ATTEMPT_TIMEOUT`] up. It is above that while the home is backing off after a timeout.
    attempt_timeout: Duration,
    load_stats: LoadStats,
}

impl Home {
    pub(crate) fn new(settings: Settings, last_stored: SubscriptionId, now: Time) -> Self {
        let has_filters = last_stored > SubscriptionId::ZERO;
        Self {
            settings,
            hot_states: HotStates::default(),
            reassign_at: has_filters.then(|| now + STARTUP_DELAY),
            sessions: Sessions::default(),
            placement: Placement::new(last_stored),
            batch: None,
            attempt: None,
            last_attempt: AttemptNo::default(),
            attempt_timeout: MIN_ATTEMPT_TIMEOUT,
            load_stats: LoadStats::new(0),
        }
    }

    pub(crate) fn set_members(&mut self, members: &[&Member], now: Time) {
        self.sessions.set_members(members);
        self.schedule_reassignment(now + SETTLING_DELAY);
    }

    pub(crate) fn set_settings(&mut self, settings: Settings, now: Time) {
        self.settings = settings;
        self.hot_states = HotStates::default();
        self.load_stats = LoadStats::new(self.placement.layout().map_or(0, Layout::member_count));
        self.schedule_reassignment(now);
    }

    pub(crate) fn set_last_stored(&mut self, last_stored: SubscriptionId) {
        self.placement.set_last_stored(last_stored);
    }

    pub(crate) fn has_room(&self) -> bool {
        self.sessions.have_room()
    }

    pub(crate) fn wanted_page(&self) -> Option<SubscriptionId> {
        // While a batch waits, ask only for the filters that it needs. Otherwise a steady stream of subscriptions would
        // always leave changes unacknowledged, and no attempt could start.
        let last_needed = self.batch.as_ref().map_or(self.placement.last_stored(), |batch| batch.last_needed);
        let after = self.placement.wanted_page(last_needed, &self.sessions)?;
        self.has_room().then_some(after)
    }

    pub(crate) fn supply_page(&mut self, page: &[PreparedFilter], me: &RouterId) {
        self.placement.supply_page(page, me, &mut self.sessions);
    }

    pub(crate) fn remove(&mut self, filters: &[PreparedFilter], me: &RouterId) {
        self.placement.remove(filters, me, &mut self.sessions);
    }

    pub(crate) fn submit(&mut self, items: &[Item]) {
        self.batch = Some(Batch::new(items, self.placement.last_stored()));
        self.attempt = None;
    }

    pub(crate) fn on_ack(&mut self, ack: &Ack, now: Time) {
        let session = SessionId(ack.session);
        if let Some(next_change) = ack.next_change {
            self.sessions.acknowledge(session, ChangeNo(next_change));
        } else if self.sessions.is_open(session) {
            // The member lost sight of this home for a while, and dropped what it held.
            self.sessions.reopen(session);
            self.schedule_reassignment(now + SETTLING_DELAY);
        }
    }

    pub(crate) fn on_document_request(&mut self, from: &RouterId, request: &DocumentRequest) {
        let Some(member) = self.member_in_attempt(from, AttemptNo(request.attempt)) else { return };
        let (Some(attempt), Some(batch)) = (&mut self.attempt, &self.batch) else { return };
        attempt.queue_documents(member, request.documents.iter().copied().map(DocumentNo), batch);
    }

    pub(crate) fn on_report(&mut self, from: &RouterId, report: Report, now: Time) {
        let Some(member) = self.member_in_attempt(from, AttemptNo(report.attempt)) else { return };
        let (Some(attempt), Some(batch)) = (&mut self.attempt, &self.batch) else { return };
        let Some(layout) = self.placement.layout() else { return };
        self.load_stats.count_report(member, &report);
        attempt.deadline = now + self.attempt_timeout;
        attempt.on_report(report, batch, layout);
    }

    /// Does whatever has become possible or due. Returns the outcomes of the batch if it is done.
    pub(crate) fn advance(&mut self, outbox: &mut Outbox, now: Time) -> Option<Vec<Outcome>> {
        if self.reassignment_deadline().is_some_and(|due| due <= now) {
            self.reassign();
        }
        let outcomes = self.advance_batch(outbox, now);
        self.sessions.transmit(outbox, now);
        outcomes
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let attempt_deadline = self.attempt.as_ref().map(|attempt| attempt.deadline);
        [self.sessions.deadline(), attempt_deadline, self.reassignment_deadline()].into_iter().flatten().min()
    }

    pub(crate) fn imbalance(&self) -> f64 {
        self.load_stats.imbalance()
    }

    fn advance_batch(&mut self, outbox: &mut Outbox, now: Time) -> Option<Vec<Outcome>> {
        let batch = self.batch.as_ref()?;
        if batch.last_needed == SubscriptionId::ZERO {
            // No filter had been stored, so there is nothing to ask the members.
            let outcomes = batch.empty_outcomes();
            self.batch = None;
            return Some(outcomes);
        }
        if !self.placement.is_complete(batch.last_needed, &self.sessions) {
            self.attempt = None;
            return None;
        }
        if self.attempt.as_ref().is_some_and(|attempt| attempt.deadline <= now) {
            self.on_attempt_timeout();
        }
        if self.attempt.is_none() && self.sessions.are_ready_to_match() {
            self.start_attempt(&outbox.me().name, now);
        }

        let window_bytes = self.document_window_bytes();
        let attempt = self.attempt.as_mut()?;
        attempt.send_requests(self.placement.layout()?, window_bytes, outbox);
        if attempt.is_done() { self.finish_batch(now) } else { None }
    }

    fn on_attempt_timeout(&mut self) {
        self.attempt = None;
        self.attempt_timeout = MAX_ATTEMPT_TIMEOUT.min(2 * self.attempt_timeout);
        // A member that has dropped this home's share ignores match requests, and says so only in answer to a change.
        self.sessions.probe();
    }

    fn start_attempt(&mut self, me: &RouterId, now: Time) {
        let (Some(batch), Some(layout)) = (&self.batch, self.placement.layout()) else { return };
        self.last_attempt = self.last_attempt.next();
        let mut attempt = Attempt::new(self.last_attempt, batch, now + self.attempt_timeout);
        // The automaton does not lead to unindexed filters, so a home that has any checks every document itself.
        let unindexed_owner = if self.placement.has_unindexed_filters() { layout.index_of(me) } else { None };
        for document in batch.documents() {
            attempt.queue_start_task(document, layout);
            if let Some(member) = unindexed_owner {
                attempt.queue_check(member, document);
            }
        }
        self.attempt = Some(attempt);
    }

    /// A timeout may mean that a burst of documents overran a link's queue, and the same burst would do so again. So
    /// the window is then 0, which sends documents to one member at a time, until successes have brought the timeout
    /// back to its minimum.
    fn document_window_bytes(&self) -> u64 {
        if self.attempt_timeout > MIN_ATTEMPT_TIMEOUT { 0 } else { DOCUMENT_WINDOW_BYTES }
    }

    /// Ends the batch with the outcomes of the current attempt, which is done.
    fn finish_batch(&mut self, now: Time) -> Option<Vec<Outcome>> {
        let outcomes = self.attempt.take()?.into_outcomes();
        self.batch = None;
        self.attempt_timeout = MIN_ATTEMPT_TIMEOUT.max(self.attempt_timeout / 2);

        self.load_stats.count_matched_items(outcomes.len());
        if self.load_stats.is_period_over() {
            let hot_states = self.load_stats.end_period();
            // After a balanced period the replicas stay as they are, since they may be what balances it.
            if !hot_states.is_empty() {
                self.hot_states = hot_states;
                self.schedule_reassignment(now);
            }
        }
        Some(outcomes)
    }

    /// The index of a message's sender, if the message belongs to the current attempt.
    fn member_in_attempt(&self, sender: &RouterId, attempt: AttemptNo) -> Option<MemberIndex> {
        if self.attempt.as_ref()?.number != attempt {
            return None;
        }
        self.placement.layout()?.index_of(sender)
    }

    /// A time that is already set stays, so that a stream of changes cannot put the assignment off for ever.
    fn schedule_reassignment(&mut self, at: Time) {
        if self.reassign_at.is_none() {
            self.reassign_at = Some(at);
        }
    }

    fn reassignment_deadline(&self) -> Option<Time> {
        if self.placement.can_reassign() { self.reassign_at } else { None }
    }

    /// Makes an assignment to the current members, sends them its layout, and starts to rebalance.
    fn reassign(&mut self) {
        let assignment = ShardAssignment::new(&self.sessions, self.settings, self.hot_states.clone());
        if self.placement.assignment().is_none_or(|current| !current.has_same_sessions(&assignment)) {
            // The counts go by `MemberIndex`, which means something else among other members.
            self.load_stats = LoadStats::new(assignment.layout.member_count());
        }
        self.sessions.queue_layout(assignment.layout.encode());
        self.placement.reassign(assignment);
        self.reassign_at = None;
        self.attempt = None;
    }
}
