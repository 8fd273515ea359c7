//! The edge's side of recovery, which receives items and keeps the cursors.
//!
//! ```text
//! Edge
//! |- Wants               which trees the edge joins
//! |  |- InterestTable    what the subscriptions want, and since when
//! |  |- DefinedInterests which of their definitions are sent
//! |  `- Coverage         whether the edge gets nearly every item
//! |- TrackerTable        a Tracker for each origin, and when each is next due
//! |  `- Tracker
//! |     |- Cursors       for each family: the cursor, and whether watermarks may move it
//! |     |- CatchUp       idle, syncing or fetching
//! |     |- RetryTimers   the timeout of a request, and the back-off
//! |     `- ReorderBuffer live items that wait for older ones
//! |- RequestQueue        syncs and fetches that the node is to send
//! `- Outbox              items, gaps and cursors on their way to the driver
//! ```
//!
//! An event (a reply, a watermark, a new interest) records its fact in a tracker, and makes that tracker due. It sends
//! nothing. Requests are made only in [`Edge::advance`], which the node calls once the joins are on their way.
//!
//! Read [`interests`] and [`cursors`] first, then [`catch_up`] and [`tracker`]. [`wants`] explains definitions. The other
//! modules serve those five.

mod catch_up;
mod coverage;
mod cursors;
mod defined;
mod interests;
mod outbox;
mod reorder;
mod requests;
mod tracker;
mod tracker_table;
mod wants;

use std::collections::BTreeSet;
use std::time::Duration;

use self::outbox::Outbox;
pub(crate) use self::outbox::OutboxOffset;
pub(super) use self::requests::RequestId;
use self::requests::RequestQueue;
use self::tracker::AdvanceContext;
use self::tracker_table::TrackerTable;
use self::wants::Wants;
use super::unpack::UnpackedPage;
use crate::api::{Config, CursorChange, Definition, Delivery, Interest, ReceivedItem};
use crate::id::{CdId, DefinitionId, Descriptor, Epoch, RouterId, Seq, SubscriptionId, Time};
use crate::routing::{Directory, Routing};
use crate::trees::Trees;
use crate::wire::Frame;
use crate::wire::message::{Synced, Watermark};

/// A cursor that a watermark has moved is stored with the next live items, or after this long. Otherwise every origin
/// would cost this edge a commit for each watermark. After a crash, the edge fetches the items of this much more time.
const WATERMARK_SAVE_DELAY: Duration = Duration::from_secs(1);

pub(crate) struct Edge {
    me: RouterId,
    wants: Wants,
    /// The driver is giving all its interests again. No tracker advances until it has given the last.
    is_reloading: bool,
    trackers: TrackerTable,
    /// The origins whose next fetch waits until the driver has stored more.
    waiting_for_room: BTreeSet<RouterId>,
    /// The origins whose watermarks have moved cursors that are not being stored yet, and when they must be.
    watermarked: BTreeSet<RouterId>,
    watermark_save_due: Option<Time>,
    requests: RequestQueue,
    outbox: Outbox,
}

/// An origin's family is *tracked* while the origin announces it and a subscription wants any of its descriptors.
impl Edge {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            me: config.id.clone(),
            wants: Wants::new(config.definition_limits()),
            is_reloading: false,
            trackers: TrackerTable::default(),
            waiting_for_room: BTreeSet::new(),
            watermarked: BTreeSet::new(),
            watermark_save_due: None,
            requests: RequestQueue::new(config.epoch),
            outbox: Outbox::new(config.edge_queue_bytes),
        }
    }

    /// Takes back a cursor that an earlier run stored. Its family is not tracked until the origin's advert and an
    /// interest have both come.
    pub(crate) fn restore_cursor(&mut self, change: CursorChange) {
        if let Some(cursor) = change.cursor {
            self.trackers.wake(&change.origin).cursors_mut().restore(change.family, cursor);
        }
    }

    /// Adds an interest, and joins what it needs. Returns whether it needs a backfill. If so, call
    /// [`Self::update_tracking`].
    pub(crate) fn add_interest(
        &mut self,
        interest: Interest,
        definition: Option<&Definition>,
        trees: &mut Trees,
    ) -> bool {
        self.wants.add(interest, definition, trees)
    }

    /// Removes an interest, and prunes what is no longer needed. Returns whether the family's descriptors have changed.
    /// If so, call [`Self::update_tracking`].
    pub(crate) fn remove_interest(
        &mut self,
        descriptor: Descriptor,
        definition: Option<DefinitionId>,
        subscription: SubscriptionId,
        trees: &mut Trees,
    ) -> bool {
        self.wants.remove(descriptor, definition, subscription, trees)
    }

    /// Drops every interest, and goes back to the stored cursors, as a restart would.
    pub(crate) fn begin_reload(&mut self, trees: &mut Trees, now: Time) {
        self.is_reloading = true;
        self.wants.clear(trees);
        for origin in self.trackers.origins() {
            self.trackers.wake(&origin).rewind(now);
        }
    }

    pub(crate) fn end_reload(&mut self) {
        self.is_reloading = false;
    }

    /// Makes any change of precision that is due, and resets the flows of the families whose joins have been replaced.
    pub(crate) fn update_precision(&mut self, trees: &mut Trees, directory: &Directory) {
        self.wants.review_coverage(trees);
        for family in self.wants.take_rejoined() {
            for origin in directory.publishers(family) {
                self.on_flow_reset(origin, &[family]);
            }
        }
    }

    /// The interests in a family have changed. Tracks each of its publishers if it is wanted, and none otherwise.
    pub(crate) fn update_tracking(&mut self, family: CdId, directory: &Directory) {
        let is_wanted = self.wants.interests.family(family).is_some();
        for origin in directory.publishers(family) {
            if is_wanted {
                self.track(origin, family);
            } else {
                self.untrack(origin, family);
            }
        }
    }

    /// `origin` has announced `family`.
    pub(super) fn on_listed(&mut self, origin: &RouterId, family: CdId) {
        if self.wants.interests.family(family).is_some() {
            self.track(origin, family);
        }
    }

    /// Stops tracking an origin's family, and has the driver delete its cursor.
    pub(super) fn untrack(&mut self, origin: &RouterId, family: CdId) {
        if self.trackers.get(origin).is_some() {
            self.trackers.wake(origin).cursors_mut().untrack(family);
        }
    }

    /// Deletes the restored cursors whose origin and family have not been tracked since the start. The node calls this
    /// when it forgets unreachable routers, so an origin has [`forget_after`](crate::Config::forget_after) to show up.
    pub(crate) fn drop_unused_cursors(&mut self) {
        self.wants.coverage.retain_origins(|origin| self.trackers.get(origin).is_some());
        if self.is_reloading {
            return;
        }
        for origin in self.trackers.origins() {
            self.trackers.wake(&origin).cursors_mut().drop_untracked();
        }
    }

    /// Wakes every tracker, since requests may have been lost, and origins may have become reachable or unreachable.
    pub(crate) fn on_paths_changed(&mut self) {
        for origin in self.trackers.origins() {
            self.trackers.wake_if_present(&origin);
        }
    }

    fn track(&mut self, origin: &RouterId, family: CdId) {
        let must_cover = self.wants.interests.latest_backfill(family);
        self.trackers.wake(origin).cursors_mut().track(family, must_cover);
    }
}

/// What arrives from origins.
impl Edge {
    /// Whether the outbox has room for live items and watermarks. A caller that drops items for lack of room must end
    /// their flows.
    pub(crate) fn has_room(&self) -> bool {
        self.outbox.has_room_for_live_items()
    }

    pub(crate) fn on_live_items(&mut self, origin: &RouterId, items: Vec<ReceivedItem>) {
        self.wants.coverage.on_items(origin, items.iter().map(|item| item.seq));
        self.trackers.wake(origin).on_live_items(items, &mut self.outbox);
        self.save_watermarks();
    }

    pub(super) fn on_watermark(
        &mut self,
        origin: &RouterId,
        families: impl Iterator<Item = CdId>,
        watermark: &Watermark,
    ) {
        // This router's own items cross no link, so they say nothing about what precision saves.
        if *origin != self.me {
            self.wants.coverage.on_watermark(origin, Epoch(watermark.epoch), Seq(watermark.upto));
        }
        self.watermarked.insert(origin.clone());
        let latest_subscription = self.wants.interests.latest_subscription();
        let cursors = self.trackers.wake(origin).cursors_mut();
        for family in families {
            cursors.on_watermark(family, Epoch(watermark.epoch), Seq(watermark.upto), latest_subscription);
        }
    }

    pub(super) fn on_flow_reset(&mut self, origin: &RouterId, families: &[CdId]) {
        let cursors = self.trackers.wake(origin).cursors_mut();
        for &family in families {
            cursors.on_flow_reset(family);
        }
    }

    /// The reply to a sync, or with `None` its refusal.
    pub(super) fn on_synced(
        &mut self,
        origin: &RouterId,
        request: RequestId,
        reply: Option<Synced>,
        now: Time,
    ) {
        self.trackers.wake(origin).on_synced(request, reply, &self.wants.interests, now);
    }

    /// The reply to a fetch, or with `None` its refusal.
    pub(super) fn on_page(
        &mut self,
        origin: &RouterId,
        request: RequestId,
        reply: Option<UnpackedPage>,
        now: Time,
    ) {
        self.trackers.wake(origin).on_page(request, reply, &self.wants.interests, &mut self.outbox, now);
    }

    fn save_watermarks(&mut self) {
        self.watermark_save_due = None;
        for origin in std::mem::take(&mut self.watermarked) {
            self.trackers.wake(&origin).cursors_mut().save_watermarks();
        }
    }

    /// Syncs with an origin again for every family, as if all its flows had been reset.
    pub(crate) fn resync(&mut self, origin: &RouterId) {
        self.trackers.wake(origin).cursors_mut().reset_all();
    }
}

/// What the edge sends, and hands to the driver.
impl Edge {
    pub(super) fn deadline(&self) -> Option<Time> {
        self.trackers
            .deadline()
            .into_iter()
            .chain(self.watermark_save_due)
            .min()
            .filter(|_| !self.is_reloading)
    }

    /// Lets every tracker that is due take its next steps. Returns the syncs and fetches that they have made, for
    /// [`Recovery::on_request`](super::Recovery::on_request).
    pub(crate) fn advance(&mut self, routing: &Routing, now: Time) -> Vec<Frame> {
        if self.is_reloading {
            return Vec::new();
        }
        if !self.watermarked.is_empty()
            && *self.watermark_save_due.get_or_insert(now + WATERMARK_SAVE_DELAY) <= now
        {
            self.save_watermarks();
        }
        self.trackers.advance_due(&mut AdvanceContext {
            now,
            routing,
            interests: &self.wants.interests,
            defined: &self.wants.defined,
            outbox: &mut self.outbox,
            requests: &mut self.requests,
            waiting_for_room: &mut self.waiting_for_room,
        });
        self.requests.take_unsent()
    }

    pub(crate) fn take_delivery(&mut self) -> Option<Delivery> {
        self.outbox.take_delivery()
    }

    /// The driver has stored deliveries of this weight.
    pub(crate) fn on_stored(&mut self, weight: usize) {
        self.outbox.on_stored(weight);
        for origin in std::mem::take(&mut self.waiting_for_room) {
            self.trackers.wake_if_present(&origin);
        }
    }
}

/// How far the edge has got.
impl Edge {
    /// Whether no family of `origin` is behind, and none of its items waits in the reorder buffer. All that the origin
    /// had at the last sync has then gone into the outbox.
    pub(crate) fn is_caught_up_with(&self, origin: &RouterId) -> bool {
        !self.is_reloading && self.trackers.get(origin).is_none_or(|tracker| tracker.is_caught_up())
    }

    /// The present end of the outbox, for [`Self::has_stored_up_to`].
    pub(crate) fn outbox_end(&self) -> OutboxOffset {
        self.outbox.end()
    }

    pub(crate) fn has_stored_up_to(&self, offset: OutboxOffset) -> bool {
        self.outbox.is_stored_up_to(offset)
    }

    /// The last time at which this edge was caught up with every origin: `now`, or else the earliest time at which a
    /// tracker fell behind. `None` while deliveries wait to be stored, and during a reload.
    pub(crate) fn complete_until(&self, now: Time) -> Option<Time> {
        let behind_since = self.trackers.iter().filter_map(|tracker| tracker.behind_since());
        (self.outbox.backlog() == 0 && !self.is_reloading).then(|| behind_since.fold(now, Time::min))
    }

    pub(crate) fn wants(&self) -> &Wants {
        &self.wants
    }

    pub(crate) fn cursor_count(&self) -> usize {
        self.trackers.iter().map(|tracker| tracker.cursors().len()).sum()
    }

    pub(crate) fn behind_count(&self) -> usize {
        self.trackers.iter().map(|tracker| tracker.cursors().behind().len()).sum()
    }

    /// The weight of all that waits in the outbox and the reorder buffers.
    pub(crate) fn queued_bytes(&self) -> usize {
        self.outbox.backlog() + self.outbox.reordering()
    }
}
