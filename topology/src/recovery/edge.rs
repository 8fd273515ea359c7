//! The consumer's side of recovery: one tracker for each origin, and when each is due.

use std::collections::{BTreeMap, BTreeSet};

use super::interest::Interest;
use super::outbox::Outbox;
use super::requests::{Request, Requests};
use super::tracker::Tracker;
use crate::directory::Directory;
use crate::map::Map;
use crate::wire::message::{Page, Synced, Watermark};
use crate::{
    CdId, CursorChange, Delivery, Descriptor, Epoch, Footprint, Received, RouterId, Seq, Time, Want,
};

pub(crate) struct Edge {
    interest: Interest,
    trackers: BTreeMap<RouterId, (Tracker, Option<Time>)>,
    /// When each tracker next has something to do.
    agenda: BTreeSet<(Time, RouterId)>,
    /// Trackers that wait for the edge to make room.
    starved: BTreeSet<RouterId>,
    outbox: Outbox,
    requests: Requests,
}

/// The rest of the node, as an edge sees it.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub now: Time,
    pub map: &'a Map,
    pub directory: &'a Directory,
}

/// All that a tracker works with.
pub(super) struct Context<'a> {
    pub view: View<'a>,
    pub interest: &'a Interest,
    pub outbox: &'a mut Outbox,
    pub starved: &'a mut BTreeSet<RouterId>,
    pub requests: &'a mut Requests,
}

impl Edge {
    pub(crate) fn new(queue_limit: usize, epoch: Epoch) -> Self {
        Self {
            interest: Interest::default(),
            trackers: BTreeMap::new(),
            agenda: BTreeSet::new(),
            starved: BTreeSet::new(),
            outbox: Outbox::new(queue_limit),
            requests: Requests::new(epoch),
        }
    }

    pub(crate) fn measure(&self, footprint: &mut Footprint) {
        for (tracker, _) in self.trackers.values() {
            footprint.cursors += tracker.streams.len();
            footprint.catching_up += tracker.streams.behind().len();
        }
        footprint.edge_queue_bytes = self.outbox.backlog() + self.outbox.held;
    }

    pub(crate) fn restore(&mut self, change: CursorChange) {
        if let Some(cursor) = change.cursor {
            self.tracker(&change.origin).streams.restore(change.family, cursor);
        }
    }

    /// Returns whether the want's family has to be [tracked](Self::track) anew.
    pub(crate) fn want(&mut self, want: Want) -> bool {
        self.interest.add(want)
    }

    /// Returns whether nobody here wants the descriptor any more.
    pub(crate) fn unwant(&mut self, descriptor: Descriptor, serial: u64) -> bool {
        self.interest.remove(descriptor, serial)
    }

    /// Follows an origin's items of a family, or stops to, according to whether it is wanted.
    pub(crate) fn track(&mut self, origin: &RouterId, family: CdId) {
        if self.wants(family) {
            let claimed = self.interest.latest_claim(family);
            self.tracker(origin).streams.track(family, claimed);
        } else {
            self.untrack(origin, family);
        }
    }

    pub(crate) fn wants(&self, family: CdId) -> bool {
        self.interest.family(family).is_some()
    }

    pub(crate) fn untrack(&mut self, origin: &RouterId, family: CdId) {
        if self.trackers.contains_key(origin) {
            self.tracker(origin).streams.untrack(family);
        }
    }

    pub(crate) fn sweep(&mut self) {
        self.trackers.values_mut().for_each(|(tracker, _)| tracker.streams.sweep());
        self.review();
    }

    /// Paths have changed: requests may have been lost, and origins may have come back.
    pub(crate) fn review(&mut self) {
        for origin in self.trackers.keys().cloned().collect::<Vec<_>>() {
            self.schedule(&origin, Some(Time(0)));
        }
    }

    pub(crate) fn void(&mut self, origin: &RouterId, families: &[u64]) {
        let tracker = self.tracker(origin);
        families.iter().for_each(|&family| tracker.streams.void(CdId(family)));
    }

    /// Syncs with an origin again, for every family.
    pub(crate) fn doubt(&mut self, origin: &RouterId) {
        self.tracker(origin).streams.void_all();
    }

    /// If all that an origin had at the last sync has been handed over, a mark for [`Self::has_stored`].
    pub(crate) fn level_with(&self, origin: &RouterId) -> Option<u64> {
        self.trackers.get(origin).is_none_or(|(tracker, _)| tracker.is_level()).then(|| self.outbox.handed())
    }

    /// Since when this edge may lack items of each origin that it is behind with.
    pub(crate) fn behind_since(&self) -> impl Iterator<Item = Time> {
        self.trackers.values().filter_map(|(tracker, _)| tracker.behind_since)
    }

    pub(crate) fn is_all_stored(&self) -> bool {
        self.outbox.backlog() == 0
    }

    pub(crate) fn has_stored(&self, mark: u64) -> bool {
        self.outbox.handed() - self.outbox.backlog() as u64 >= mark
    }

    pub(crate) fn watermark(&mut self, origin: &RouterId, families: &[u64], mark: &Watermark) {
        let latest_serial = self.interest.latest_serial();
        let tracker = self.tracker(origin);
        for &family in families {
            tracker.streams.watermark(CdId(family), Epoch(mark.epoch), Seq(mark.upto), latest_serial);
        }
    }

    /// Whether live items can be taken now.
    pub(crate) fn has_room(&self) -> bool {
        self.outbox.has_room()
    }

    pub(crate) fn live_items(&mut self, origin: &RouterId, items: Vec<Received>, view: View) {
        self.with(origin, view, |tracker, context| tracker.live_items(items, context));
    }

    pub(crate) fn synced(&mut self, origin: &RouterId, request: u64, reply: Option<Synced>, view: View) {
        self.with(origin, view, |tracker, context| tracker.synced(request, reply, context));
    }

    pub(crate) fn page(
        &mut self,
        origin: &RouterId,
        request: u64,
        reply: Option<(Page, Vec<Received>)>,
        view: View,
    ) {
        self.with(origin, view, |tracker, context| tracker.page(request, reply, context));
    }

    pub(crate) fn stored(&mut self, weight: usize) {
        self.outbox.stored(weight);
        for origin in std::mem::take(&mut self.starved) {
            self.schedule(&origin, Some(Time(0)));
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.agenda.first().map(|&(time, _)| time)
    }

    /// Lets every tracker that is due take its next steps, and returns the requests that they make.
    pub(crate) fn advance(&mut self, view: View) -> Vec<Request> {
        while let Some((_, origin)) = self.agenda.first().filter(|(time, _)| *time <= view.now).cloned() {
            let next = self.with(&origin, view, Tracker::advance);
            if self.trackers[&origin].0.is_empty() {
                self.schedule(&origin, None);
                self.trackers.remove(&origin);
            } else {
                self.schedule(&origin, next);
            }
        }
        std::mem::take(&mut self.requests.unsent)
    }

    pub(crate) fn take_delivery(&mut self) -> Option<Delivery> {
        self.outbox.take()
    }

    /// An origin's tracker, made if need be, and put on the agenda since it is about to change.
    fn tracker(&mut self, origin: &RouterId) -> &mut Tracker {
        self.trackers.entry(origin.clone()).or_insert_with(|| (Tracker::new(origin.clone()), None));
        self.schedule(origin, Some(Time(0)));
        &mut self.trackers.get_mut(origin).expect("it has just been made").0
    }

    fn with<T>(
        &mut self,
        origin: &RouterId,
        view: View,
        work: impl FnOnce(&mut Tracker, &mut Context) -> T,
    ) -> T {
        self.tracker(origin);
        let mut context = Context {
            view,
            interest: &self.interest,
            outbox: &mut self.outbox,
            starved: &mut self.starved,
            requests: &mut self.requests,
        };
        work(&mut self.trackers.get_mut(origin).expect("it has just been made").0, &mut context)
    }

    fn schedule(&mut self, origin: &RouterId, time: Option<Time>) {
        let Some((_, due)) = self.trackers.get_mut(origin).filter(|(_, due)| *due != time) else { return };
        if let Some(old) = std::mem::replace(due, time) {
            self.agenda.remove(&(old, origin.clone()));
        }
        self.agenda.extend(time.map(|time| (time, origin.clone())));
    }
}
