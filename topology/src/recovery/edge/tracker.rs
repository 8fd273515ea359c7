//! The state machine that keeps an edge up to date with one origin. The [`recovery`](crate::recovery) module draws it.
//!
//! The `on_*` methods record what has arrived. [`Tracker::advance`] makes the transitions and sends the requests. The
//! one exception is a refused fetch, with which `on_page` ends the catch-up at once.
//!
//! Invariants:
//!
//! - One catch-up runs at a time, and it has at most one fetch pending. It may have several syncs pending, one for each
//!   path that the families' trees take to the origin.
//! - A reply counts only if its request is still pending. So late and repeated replies do no harm.
//! - Changed cursors go into the outbox only while the reorder buffer is empty, since a cursor may have passed items
//!   that are still in the buffer.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::catch_up::{CatchUp, CursorTarget, FetchPlan, PendingSync, Syncing};
use super::cursors::{Cursors, SyncStatus};
use super::defined::DefinedInterests;
use super::interests::InterestTable;
use super::outbox::Outbox;
use super::reorder::ReorderBuffer;
use super::requests::{RequestId, RequestQueue, RetryTimers};
use crate::api::{Cursor, CursorChange, Gap, LogPosition, ReceivedItem};
use crate::id::{CdId, Epoch, RouterId, Seq, Time};
use crate::recovery::clock::at_the_latest;
use crate::recovery::unpack::UnpackedPage;
use crate::routing::Routing;
use crate::wire::message::{Sync, Synced};

pub(super) struct Tracker {
    origin: RouterId,
    cursors: Cursors,
    catch_up: CatchUp,
    timers: RetryTimers,
    reorder_buffer: ReorderBuffer,
    /// The origin has been reachable at some time. An advert can arrive before the paths to its router are computed,
    /// and the origin then seems unreachable for a moment. Such a new origin's live items wait for the first catch-up,
    /// whereas those of an origin that has gone out of reach do not.
    was_reachable: bool,
    /// When the tracker fell behind, or `None` while it is caught up. A new tracker has `Time(0)`, since it may lack
    /// items of any age.
    behind_since: Option<Time>,
}

/// What a tracker needs in order to advance.
pub(super) struct AdvanceContext<'a> {
    pub now: Time,
    pub routing: &'a Routing,
    pub interests: &'a InterestTable,
    pub defined: &'a DefinedInterests,
    pub outbox: &'a mut Outbox,
    pub requests: &'a mut RequestQueue,
    /// A tracker that puts its origin here is woken when the driver has stored more.
    pub waiting_for_room: &'a mut BTreeSet<RouterId>,
}

/// When the state machine can take its next step.
enum NextStep {
    Now,
    At(Time),
    AfterEvent,
}

impl Tracker {
    pub(super) fn new(origin: RouterId) -> Self {
        Self {
            origin,
            cursors: Cursors::default(),
            catch_up: CatchUp::Idle { not_before: Time(0) },
            timers: RetryTimers::new(),
            reorder_buffer: ReorderBuffer::default(),
            was_reachable: false,
            behind_since: Some(Time(0)),
        }
    }

    pub(super) fn cursors(&self) -> &Cursors {
        &self.cursors
    }

    pub(super) fn cursors_mut(&mut self) -> &mut Cursors {
        &mut self.cursors
    }

    pub(super) fn behind_since(&self) -> Option<Time> {
        self.behind_since
    }

    /// Gives up any catch-up, and goes back to the stored cursors. Items are missed from `now` on.
    pub(super) fn rewind(&mut self, now: Time) {
        self.behind_since.get_or_insert(now);
        self.cursors.rewind();
        self.catch_up = CatchUp::Idle { not_before: Time(0) };
    }

    /// Whether the tracker holds nothing, and can be dropped.
    pub(super) fn is_empty(&self) -> bool {
        self.cursors.is_empty() && self.reorder_buffer.is_empty()
    }

    pub(super) fn is_caught_up(&self) -> bool {
        !self.is_behind() && self.reorder_buffer.is_empty()
    }

    fn is_behind(&self) -> bool {
        !self.cursors.behind().is_empty()
    }
}

/// Events.
impl Tracker {
    /// While any family is behind, the items of all families wait, so that the origin's order is kept across families.
    pub(super) fn on_live_items(&mut self, items: Vec<ReceivedItem>, outbox: &mut Outbox) {
        if self.is_behind() {
            self.reorder_buffer.hold_back(items, outbox);
        } else {
            outbox.push_items(items);
        }
    }

    /// Adds the families of one sync to the plan of what to fetch. Those of a refused sync stay behind.
    pub(super) fn on_synced(
        &mut self,
        request: RequestId,
        reply: Option<Synced>,
        interests: &InterestTable,
        now: Time,
    ) {
        let CatchUp::Syncing(syncing) = &mut self.catch_up else { return };
        let Some(sync) = syncing.take_pending(request) else { return };
        let Some(reply) = reply else { return };
        self.timers.on_reply(&sync.request, now);

        let head = Cursor::new(Epoch(reply.epoch), Seq(reply.head), syncing.covers);
        let plan = syncing.plan.get_or_insert_with(|| FetchPlan::new(head, Time(reply.clock), now));
        if plan.epoch() != head.epoch {
            // The origin has restarted between two replies. These families are left to the next catch-up.
            return;
        }
        let newest_items = (reply.newest.iter().zip(&reply.newest_accepted))
            .map(|(&seq, &accepted)| LogPosition { seq: Seq(seq), accepted: Time(accepted) });
        for (family, newest) in sync.families.into_iter().zip(newest_items) {
            if let Some(wanted) = interests.family(family)
                && self.cursors.is_in_catch_up(family)
            {
                let cursor = self.cursors.on_synced(family, &reply);
                let target = CursorTarget { family, cursor: head, sync: SyncStatus::Acknowledged };
                plan.add_family(target, wanted, cursor, Some(newest));
            }
        }
    }

    /// Hands over a page's gaps and items, and moves the cursors up to its end.
    pub(super) fn on_page(
        &mut self,
        request: RequestId,
        reply: Option<UnpackedPage>,
        interests: &InterestTable,
        outbox: &mut Outbox,
        now: Time,
    ) {
        let CatchUp::Fetching { plan, pending } = &mut self.catch_up else { return };
        let Some(fetch) = pending.take_if(|fetch| fetch.id == request) else { return };
        // A page that ends no later than the previous one counts as a refusal. The origin sends one if it cannot read
        // its log.
        let Some(UnpackedPage { page, items }) =
            reply.filter(|reply| Seq(reply.page.upto) > plan.fetched_upto())
        else {
            self.back_off(now);
            return;
        };
        let upto = Seq(page.upto);
        self.timers.on_reply(&fetch, now);
        plan.on_page(upto, outbox.end());

        for (&range, &age_ms) in page.gaps.iter().zip(&page.gap_age_ms) {
            let Some((family, served_after)) = plan.range_subject(range as usize) else { continue };
            let until = at_the_latest(now, Duration::from_millis(age_ms));
            outbox.push_gap(Gap { origin: self.origin.clone(), family, after_serial: served_after.0, until });
        }
        for target in plan.targets() {
            self.cursors.on_page(target.family, target.cursor, upto);
        }
        if plan.serves_all(self.cursors.behind(), interests) {
            self.reorder_buffer.merge_page(items, upto, outbox);
        } else {
            // The next catch-up may bring items that are older than these, so these wait for it as live items do.
            self.on_live_items(items, outbox);
        }
    }
}

/// Transitions.
impl Tracker {
    /// Does all that can be done now. Returns when to call again, or `None` if only an event can bring more to do.
    pub(super) fn advance(&mut self, context: &mut AdvanceContext) -> Option<Time> {
        let is_reachable = context.routing.db.is_reachable(&self.origin);
        let next_step = loop {
            self.drop_lost_requests(context);
            let next =
                if is_reachable { self.step(context) } else { self.step_while_unreachable(context.now) };
            match next {
                NextStep::Now => {}
                NextStep::At(time) => break Some(time),
                NextStep::AfterEvent => break None,
            }
        };
        self.was_reachable |= is_reachable;

        // No older items will come from an origin that has gone out of reach, so its live items need not wait.
        let has_gone_out_of_reach = self.was_reachable && !is_reachable;
        if self.is_behind() && !has_gone_out_of_reach {
            self.reorder_buffer.enforce_deadline(context.now, context.outbox);
        } else {
            self.reorder_buffer.stop_waiting(context.outbox);
        }
        if self.was_reachable && self.is_caught_up() {
            self.behind_since = None;
        } else {
            self.behind_since.get_or_insert(context.now);
        }
        if self.reorder_buffer.is_empty() {
            for (family, cursor) in
                self.cursors.take_unsaved(|family| context.interests.latest_backfill(family))
            {
                context.outbox.push_cursor(CursorChange { origin: self.origin.clone(), family, cursor });
            }
        }
        next_step.into_iter().chain(self.reorder_buffer.deadline()).min()
    }

    /// Stops waiting for the requests that count as lost. All pending requests were sent together, so they time out
    /// together. Before that, a request is lost if a link state on its path has changed.
    fn drop_lost_requests(&mut self, context: &AdvanceContext) {
        let first = self.catch_up.first_pending();
        if first.is_some_and(|request| self.timers.deadline(request) <= context.now) {
            self.catch_up.retain_pending(|_| false);
            self.timers.on_timeout();
        } else {
            self.catch_up.retain_pending(|request| !request.has_path_changed(&context.routing.db));
        }
    }

    /// Makes one transition, or says what to wait for. The origin must be reachable.
    fn step(&mut self, context: &mut AdvanceContext) -> NextStep {
        if let Some(request) = self.catch_up.first_pending() {
            return NextStep::At(self.timers.deadline(request));
        }
        match &mut self.catch_up {
            CatchUp::Idle { .. } if self.cursors.behind().is_empty() => return NextStep::AfterEvent,
            CatchUp::Idle { not_before } if context.now < *not_before => return NextStep::At(*not_before),
            CatchUp::Idle { .. } => self.start_syncing(context),

            CatchUp::Syncing(syncing) => match syncing.plan.take() {
                Some(plan) => self.start_fetching(plan, context.interests),
                None => self.back_off(context.now),
            },

            CatchUp::Fetching { plan, .. } if plan.is_done() => {
                let targets = plan.take_targets();
                self.finish_catch_up(&targets, context.interests, context.now);
            }
            CatchUp::Fetching { plan, .. } if !context.outbox.has_room_for_page(plan.last_page_start()) => {
                context.waiting_for_room.insert(self.origin.clone());
                return NextStep::AfterEvent;
            }
            CatchUp::Fetching { plan, pending } => {
                // Pages need no tree, so they take the shortest way.
                let db = &context.routing.db;
                match db.shortest_path(&self.origin) {
                    Some(path) => {
                        let fetch = context.defined.spell_out(plan.fetch());
                        *pending = Some(context.requests.push_fetch(path, &fetch, db, context.now));
                    }
                    None => self.back_off(context.now),
                }
            }
        }
        NextStep::Now
    }

    /// Gives up any catch-up. The tracker is woken again when the paths change.
    fn step_while_unreachable(&mut self, now: Time) -> NextStep {
        if !matches!(self.catch_up, CatchUp::Idle { .. }) {
            self.back_off(now);
        }
        NextStep::AfterEvent
    }

    fn start_syncing(&mut self, context: &mut AdvanceContext) {
        let epochs = self.cursors.begin_catch_up();
        let sync = Sync { epochs: epochs.into_iter().map(|epoch| epoch.0).collect() };
        let mut pending = Vec::new();
        for (path, families) in self.sync_paths(context.routing) {
            let request =
                context.requests.push_sync(path, &families, &sync, &context.routing.db, context.now);
            pending.push(PendingSync { request, families });
        }
        let covers = context.interests.latest_subscription();
        self.catch_up = CatchUp::Syncing(Syncing { pending, covers, plan: None });
    }

    /// The families that are behind, by the path that their tree takes to the origin. Different trees often take the
    /// same path, and then one sync serves them all.
    fn sync_paths(&self, routing: &Routing) -> BTreeMap<Vec<RouterId>, Vec<CdId>> {
        // Grouping by coordinator first makes it one path search for each tree, and not one for each family.
        let mut by_coordinator: BTreeMap<&RouterId, Vec<CdId>> = BTreeMap::new();
        for &family in self.cursors.behind() {
            if let Some(coordinator) = routing.coordinator(family) {
                by_coordinator.entry(coordinator).or_default().push(family);
            }
        }
        let mut by_path: BTreeMap<Vec<RouterId>, Vec<CdId>> = BTreeMap::new();
        for (coordinator, families) in by_coordinator {
            if let Some(path) = routing.db.path_in_tree(coordinator, &self.origin) {
                by_path.entry(path).or_default().extend(families);
            }
        }
        by_path
    }

    fn start_fetching(&mut self, mut plan: FetchPlan, interests: &InterestTable) {
        // Families with no cursor are fetched too, even if no sync was answered for them. The origin may have announced
        // them since the syncs were sent, and their first items would otherwise be overtaken by later items of the
        // other families. They get a cursor but no flow, so they stay behind, and the next catch-up goes on from that
        // cursor.
        let synced: BTreeSet<CdId> = plan.targets().iter().map(|target| target.family).collect();
        let head = Cursor::new(plan.epoch(), plan.end(), interests.latest_subscription());
        for family in self.cursors.behind() - &synced {
            let Some(wanted) = interests.family(family) else { continue };
            let was_added = self.cursors.add_to_catch_up_if_no_cursor(family);
            if was_added {
                plan.add_family(
                    CursorTarget { family, cursor: head, sync: SyncStatus::Missing },
                    wanted,
                    None,
                    None,
                );
            }
        }
        self.catch_up = CatchUp::Fetching { plan, pending: None };
    }

    /// All pages have come. If any of their families is live, the next catch-up may start at once.
    fn finish_catch_up(&mut self, targets: &[CursorTarget], interests: &InterestTable, now: Time) {
        let mut any_is_live = false;
        for &CursorTarget { family, cursor, sync } in targets {
            any_is_live |=
                self.cursors.finish_catch_up(family, cursor, sync, interests.latest_backfill(family));
        }
        if any_is_live {
            self.timers.reset_back_off();
            self.catch_up = CatchUp::Idle { not_before: now };
        } else {
            self.back_off(now);
        }
    }

    /// Ends a catch-up that has failed, or has left none of its families live. The families stay behind, so another
    /// follows after the back-off.
    fn back_off(&mut self, now: Time) {
        self.catch_up = CatchUp::Idle { not_before: now + self.timers.next_back_off() };
    }
}
