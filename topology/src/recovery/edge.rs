//! The consumer's side of recovery: one tracker for each origin, and the queue to this router's own edge.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::interest::Interest;
use super::tracker::Tracker;
use crate::directory::Directory;
use crate::map::Map;
use crate::wire::Kind;
use crate::wire::message::{Page, Synced, Watermark};
use crate::{
    CdId, CursorChange, Delivery, Descriptor, Epoch, Footprint, Gap, Received, RouterId, Seq, Time, Want,
};

pub(crate) struct Edge {
    interest: Interest,
    trackers: BTreeMap<RouterId, (Tracker, Option<Time>)>,
    /// When each tracker next has something to do.
    agenda: BTreeSet<(Time, RouterId)>,
    /// Trackers that wait for the edge to make room.
    starved: BTreeSet<RouterId>,
    outbox: Outbox,
    requests: Vec<Request>,
    requests_made: u64,
}

/// A sync or a fetch, to be sent along `path`.
pub(crate) struct Request {
    pub kind: Kind,
    pub id: u64,
    pub path: Vec<RouterId>,
    pub families: Vec<u64>,
    pub body: Bytes,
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
    pub now: Time,
    pub map: &'a Map,
    pub directory: &'a Directory,
    pub interest: &'a Interest,
    pub outbox: &'a mut Outbox,
    pub starved: &'a mut BTreeSet<RouterId>,
    pub requests: &'a mut Vec<Request>,
    pub requests_made: &'a mut u64,
}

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

impl Edge {
    pub(crate) fn new(queue_limit: usize, epoch: Epoch) -> Self {
        Self {
            interest: Interest::default(),
            trackers: BTreeMap::new(),
            agenda: BTreeSet::new(),
            starved: BTreeSet::new(),
            outbox: Outbox { limit: queue_limit, ..Outbox::default() },
            requests: Vec::new(),
            // A late reply to this router's previous run must not pass for a reply to this one.
            requests_made: epoch.0 >> 1,
        }
    }

    pub(crate) fn measure(&self, footprint: &mut Footprint) {
        for (cursors, behind) in self.trackers.values().map(|(tracker, _)| tracker.sizes()) {
            footprint.cursors += cursors;
            footprint.catching_up += behind;
        }
        footprint.edge_queue_bytes = self.outbox.backlog() + self.outbox.held;
    }

    pub(crate) fn restore(&mut self, change: CursorChange) {
        if let Some(cursor) = change.cursor {
            self.tracker(&change.origin).restore(change.family, cursor);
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
        match self.interest.family(family).map(|wants| wants.latest_claim()) {
            Some(claimed) => self.tracker(origin).track(family, claimed),
            None => self.untrack(origin, family),
        }
    }

    pub(crate) fn wants(&self, family: CdId) -> bool {
        self.interest.family(family).is_some()
    }

    pub(crate) fn untrack(&mut self, origin: &RouterId, family: CdId) {
        if self.trackers.contains_key(origin) {
            self.tracker(origin).untrack(family);
        }
    }

    pub(crate) fn sweep(&mut self) {
        self.trackers.values_mut().for_each(|(tracker, _)| tracker.sweep());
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
        families.iter().for_each(|&family| tracker.void(CdId(family)));
    }

    pub(crate) fn watermark(&mut self, origin: &RouterId, families: &[u64], mark: &Watermark) {
        let latest_serial = self.interest.latest_serial();
        let tracker = self.tracker(origin);
        for &family in families {
            tracker.watermark(CdId(family), Epoch(mark.epoch), Seq(mark.upto), latest_serial);
        }
    }

    /// Whether live items can be taken now.
    pub(crate) fn has_room(&self) -> bool {
        self.outbox.backlog() < self.outbox.limit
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
        self.outbox.stored += weight as u64;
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
        std::mem::take(&mut self.requests)
    }

    pub(crate) fn take_delivery(&mut self) -> Option<Delivery> {
        (!self.outbox.next.is_empty()).then(|| std::mem::take(&mut self.outbox.next))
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
            now: view.now,
            map: view.map,
            directory: view.directory,
            interest: &self.interest,
            outbox: &mut self.outbox,
            starved: &mut self.starved,
            requests: &mut self.requests,
            requests_made: &mut self.requests_made,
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

impl Outbox {
    /// What a cursor or a gap is taken to weigh, so that they too fill the queue of an edge that is stuck.
    const NOTE_WEIGHT: usize = 64;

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

    pub(super) fn handed(&self) -> u64 {
        self.handed
    }

    pub(super) fn holds_too_much(&self) -> bool {
        self.held > self.limit / 2
    }

    /// Whether to fetch another page. One may be fetched while the last is being stored, even if live items have
    /// filled the queue, so that a busy origin cannot starve the catch-up with a quiet one.
    pub(super) fn has_room_after(&self, previous_page: u64) -> bool {
        self.backlog() < 2 * self.limit && self.stored >= previous_page
    }

    fn backlog(&self) -> usize {
        self.handed.saturating_sub(self.stored) as usize
    }

    fn charge(&mut self, weight: usize) {
        self.handed += weight as u64;
        self.next.weight += weight;
    }
}
