//! The rounds of syncs and fetches that bring an edge up to date with one origin.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow::{self, Break, Continue};
use std::time::Duration;

use super::edge::Context;
use super::hold::Hold;
use super::requests::Pace;
use super::round::{Fetching, Round, Syncing, Target};
use super::streams::Streams;
use super::{Gap, at_the_latest};
use crate::wire::Kind;
use crate::wire::message::{Page, Sync, Synced};
use crate::{CdId, Cursor, CursorChange, Epoch, Received, RouterId, Seq, Stamp, Time};

pub(super) struct Tracker {
    origin: RouterId,
    pub streams: Streams,
    round: Round,
    pace: Pace,
    hold: Hold,
    /// The origin has been within reach, so if it is not now, it is lost rather than new.
    met: bool,
    /// Since when this edge may lack items of the origin.
    pub behind_since: Option<Time>,
}

impl Tracker {
    pub(super) fn new(origin: RouterId) -> Self {
        let round = Round::Resting { until: Time(0) };
        Self {
            origin,
            streams: Streams::default(),
            round,
            pace: Pace::new(),
            hold: Hold::default(),
            met: false,
            behind_since: Some(Time(0)),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.streams.is_empty() && self.hold.is_empty()
    }

    pub(super) fn is_level(&self) -> bool {
        !self.is_behind() && self.hold.is_empty()
    }

    pub(super) fn live_items(&mut self, items: Vec<Received>, context: &mut Context) {
        self.hold.live(items, self.is_behind(), context.outbox);
    }

    /// Does whatever is due, and says when to come back. Events bring the caller back too.
    pub(super) fn advance(&mut self, context: &mut Context) -> Option<Time> {
        let next = loop {
            if let Break(until) = self.step(context) {
                break until;
            }
        };
        let reachable = context.view.map.is_reachable(&self.origin);
        self.met |= reachable;
        // Nothing more will come from an origin that is lost, so its live items need not wait.
        self.hold.review(self.is_behind() && (reachable || !self.met), context.view.now, context.outbox);
        self.behind_since =
            self.behind_since.or(Some(context.view.now)).filter(|_| !self.met || !self.is_level());
        // A cursor may have passed items that are still held.
        if self.hold.is_empty() {
            for (family, cursor) in self.streams.take_unsaved() {
                context.outbox.save(CursorChange { origin: self.origin.clone(), family, cursor });
            }
        }
        next.into_iter().chain(self.hold.deadline).min()
    }

    /// The reply to a sync, or with `None` its refusal.
    pub(super) fn synced(&mut self, request: u64, reply: Option<Synced>, context: &mut Context) {
        let Round::Syncing(round) = &mut self.round else { return };
        let Some(place) = round.unanswered.iter().position(|(sent, _)| sent.id == request) else { return };
        let (sent, families) = round.unanswered.swap_remove(place);
        let Some(reply) = reply else { return };
        self.pace.answered(&sent, context.view.now);

        let cursor = Cursor { epoch: Epoch(reply.epoch), seq: Seq(reply.head), covers: round.covers };
        let plan =
            round.plan.get_or_insert_with(|| Fetching::new(cursor, Time(reply.clock), context.view.now));
        if plan.fetch.epoch != reply.epoch {
            return;
        }
        let stamps = reply.newest.iter().zip(&reply.newest_accepted);
        for (family, (&seq, &accepted)) in families.into_iter().zip(stamps) {
            if let Some(wants) = context.interest.family(family).filter(|_| self.streams.is_in_round(family))
            {
                let (from, newest) =
                    (self.streams.rebase(family, &reply), Stamp { seq: Seq(seq), accepted: Time(accepted) });
                plan.add(Target { family, cursor, synced: true }, wants, from, Some(newest));
            }
        }
    }

    /// The reply to a fetch, or with `None` its refusal.
    pub(super) fn page(&mut self, request: u64, reply: Option<(Page, Vec<Received>)>, context: &mut Context) {
        let Round::Fetching(round) = &mut self.round else { return };
        let Some(sent) = round.unanswered.take_if(|sent| sent.id == request) else { return };
        let Some((page, items)) = reply.filter(|(page, _)| page.upto > round.fetch.after) else {
            return self.end_round(&[], context);
        };
        self.pace.answered(&sent, context.view.now);
        round.fetch.after = page.upto;
        round.previous_page = context.outbox.handed();

        for (&range, &age) in page.gaps.iter().zip(&page.gap_age_ms) {
            let Some(&after_serial) = round.after_serials.get(range as usize) else { continue };
            let family = CdId(round.fetch.ranges[range as usize].family);
            let until = at_the_latest(context.view.now, Duration::from_millis(age));
            context.outbox.report(Gap { origin: self.origin.clone(), family, after_serial, until });
        }
        round.targets.iter().for_each(|target| self.streams.approach(target, Seq(page.upto)));
        // A want or a family that the round does not cover may be owed older items than these or the held ones.
        let behind = self.streams.behind();
        let covered = round.targets.iter().filter(|Target { family, cursor, .. }| {
            behind.contains(family) && context.interest.latest_claim(*family) <= cursor.covers
        });
        if covered.count() < behind.len() {
            self.live_items(items, context);
        } else {
            self.hold.page(items, Seq(page.upto), context.outbox);
        }
    }

    fn is_behind(&self) -> bool {
        !self.streams.behind().is_empty()
    }

    /// Takes one step, or breaks with the time until which there is none to take.
    fn step(&mut self, context: &mut Context) -> ControlFlow<Option<Time>> {
        let view = context.view;
        let timed_out = self.round.awaited().is_some_and(|sent| self.pace.deadline(sent) <= view.now);
        self.round.stop_awaiting(|sent| timed_out || sent.path_has_changed(view));
        if timed_out {
            self.pace.timed_out();
        }
        let (behind, reachable) = (self.is_behind(), view.map.is_reachable(&self.origin));
        if let Some(sent) = self.round.awaited().filter(|_| reachable) {
            return Break(Some(self.pace.deadline(sent)));
        }

        match &mut self.round {
            Round::Resting { .. } if !behind || !reachable => return Break(None),
            Round::Resting { until } if view.now < *until => return Break(Some(*until)),
            Round::Resting { .. } => self.send_syncs(context),
            _ if !reachable => self.end_round(&[], context),
            Round::Syncing(round) => match round.plan.take() {
                Some(plan) => self.start_fetching(plan, context),
                None => self.end_round(&[], context),
            },
            Round::Fetching(round) if round.is_done() => {
                let targets = std::mem::take(&mut round.targets);
                self.end_round(&targets, context);
            }
            Round::Fetching(round) if !context.outbox.has_room_after(round.previous_page) => {
                context.starved.insert(self.origin.clone());
                return Break(None);
            }
            // Pages need no tree, so they take the shortest way.
            Round::Fetching(round) => match view.map.shortest_path(&self.origin) {
                Some(path) => {
                    round.unanswered = Some(context.requests.send(Kind::Fetch, path, &[], &round.fetch, view))
                }
                None => self.end_round(&[], context),
            },
        }
        Continue(())
    }

    fn send_syncs(&mut self, context: &mut Context) {
        let view = context.view;
        let sync = Sync { epochs: self.streams.begin_round().into_iter().map(|epoch| epoch.0).collect() };
        let mut by_root: BTreeMap<&RouterId, Vec<CdId>> = BTreeMap::new();
        for &family in self.streams.behind() {
            if let Some(root) = view.directory.coordinator(family, view.map) {
                by_root.entry(root).or_default().push(family);
            }
        }
        // Different trees often take the same way to one origin, and then one sync serves them all.
        let mut by_path: BTreeMap<Vec<RouterId>, Vec<CdId>> = BTreeMap::new();
        for (root, families) in by_root {
            if let Some(path) = view.map.path(root, &self.origin) {
                by_path.entry(path).or_default().extend(families);
            }
        }
        let send = |(path, families): (_, Vec<CdId>)| {
            (context.requests.send(Kind::Sync, path, &families, &sync, view), families)
        };
        let unanswered = by_path.into_iter().map(send).collect();
        self.round =
            Round::Syncing(Syncing { unanswered, covers: context.interest.latest_serial(), plan: None });
    }

    fn start_fetching(&mut self, mut plan: Fetching, context: &mut Context) {
        // Families that were announced meanwhile come along, or their first items would be overtaken by later ones.
        let synced: BTreeSet<CdId> = plan.targets.iter().map(|target| target.family).collect();
        let (epoch, seq) = (Epoch(plan.fetch.epoch), Seq(plan.fetch.upto));
        let cursor = Cursor { epoch, seq, covers: context.interest.latest_serial() };
        for family in self.streams.behind() - &synced {
            if let Some(wants) = context.interest.family(family)
                && self.streams.admit_if_new(family)
            {
                plan.add(Target { family, cursor, synced: false }, wants, None, None);
            }
        }
        self.round = Round::Fetching(plan);
    }

    fn end_round(&mut self, reached: &[Target], context: &mut Context) {
        let mut progress = false;
        for target in reached {
            progress |= self.streams.reach(target, context.interest.latest_claim(target.family));
        }
        self.round = Round::Resting { until: context.view.now + self.pace.rest(progress) };
    }
}
