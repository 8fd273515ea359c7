//! An edge's cursors in one origin's log, and the rounds that bring them up to date.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use prost::Message;

use super::edge::{Context, Request};
use super::hold::Hold;
use super::round::{Fetching, Round, Sent, Syncing, Target};
use super::{Gap, at_the_latest};
use crate::wire::Kind;
use crate::wire::message::{Page, Sync, Synced};
use crate::{CdId, Cursor, CursorChange, Epoch, Received, RouterId, Seq, Stamp, Time};

/// The rest after a round that did not get everything. Usually a join was still on its way.
const FIRST_REST: Duration = Duration::from_millis(10);
const LONGEST_REST: Duration = Duration::from_millis(500);
/// How long to wait for a reply on a path that has not changed. Slow links earn more.
const LEAST_PATIENCE: Duration = Duration::from_secs(2);
const MOST_PATIENCE: Duration = Duration::from_secs(300);

pub(super) struct Tracker {
    origin: RouterId,
    streams: BTreeMap<CdId, Stream>,
    /// The families that are published, wanted, and not known to be up to date.
    behind: BTreeSet<CdId>,
    /// The families whose cursors have changed since they were handed to the edge.
    unsaved: BTreeSet<CdId>,
    round: Round,
    rest: Duration,
    patience: Duration,
    hold: Hold,
}

/// One origin's items of one family.
#[derive(Default)]
struct Stream {
    cursor: Option<Cursor>,
    /// The directory says that the origin publishes the family, and it is wanted.
    tracked: bool,
    /// Every item after the cursor comes live, so watermarks count.
    live: bool,
    /// It takes part in the current round.
    in_round: bool,
    /// A void has come since the last sync was sent.
    voided: bool,
}

impl Tracker {
    pub(super) fn new(origin: RouterId) -> Self {
        Self {
            origin,
            streams: BTreeMap::new(),
            behind: BTreeSet::new(),
            unsaved: BTreeSet::new(),
            round: Round::Resting { until: Time(0) },
            rest: FIRST_REST,
            patience: LEAST_PATIENCE,
            hold: Hold::default(),
        }
    }

    /// How many cursors there are, and how many of them are behind.
    pub(super) fn sizes(&self) -> (usize, usize) {
        (self.streams.len(), self.behind.len())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.streams.is_empty() && self.unsaved.is_empty() && self.hold.is_empty()
    }

    pub(super) fn restore(&mut self, family: CdId, cursor: Cursor) {
        self.streams.entry(family).or_default().cursor = Some(cursor);
    }

    /// The origin publishes `family`, and it has been claimed up to the serial number `claimed`.
    pub(super) fn track(&mut self, family: CdId, claimed: u64) {
        let stream = self.streams.entry(family).or_default();
        stream.tracked = true;
        if stream.is_current(claimed) {
            self.behind.remove(&family);
        } else {
            self.behind.insert(family);
        }
    }

    pub(super) fn untrack(&mut self, family: CdId) {
        if self.streams.remove(&family).is_some() {
            self.behind.remove(&family);
            self.unsaved.insert(family);
        }
    }

    /// Drops restored cursors for which no use has turned up.
    pub(super) fn sweep(&mut self) {
        let unused = self.streams.extract_if(.., |_, stream| !stream.tracked);
        self.unsaved.extend(unused.map(|(family, _)| family));
    }

    pub(super) fn void(&mut self, family: CdId) {
        if let Some(stream) = self.streams.get_mut(&family).filter(|stream| stream.tracked) {
            (stream.live, stream.voided) = (false, true);
            self.behind.insert(family);
        }
    }

    pub(super) fn watermark(&mut self, family: CdId, epoch: Epoch, upto: Seq, latest_serial: u64) {
        if let Some(Stream { cursor: Some(cursor), live: true, .. }) = self.streams.get_mut(&family)
            && cursor.epoch == epoch
        {
            cursor.seq = cursor.seq.max(upto);
            if !self.behind.contains(&family) {
                // Wants that others stood in for may be the only ones left after a restart.
                cursor.covers = cursor.covers.max(latest_serial);
            }
            self.unsaved.insert(family);
        }
    }

    pub(super) fn live_items(&mut self, items: Vec<Received>, context: &mut Context) {
        let holding = !self.behind.is_empty() && !self.hold.given_up;
        for item in items {
            if holding {
                self.keep(item, context);
            } else {
                context.outbox.push(item);
            }
        }
        if holding && context.outbox.holds_too_much() {
            self.give_up_order(context);
        }
    }

    /// Does whatever is due, and says when to come back. Events bring the caller back too.
    pub(super) fn advance(&mut self, context: &mut Context) -> Option<Time> {
        let next = loop {
            match self.step(context) {
                Step::Again => {}
                Step::Wait(until) => break until,
            }
        };
        if self.behind.is_empty() {
            self.release(Seq(u64::MAX), context);
            self.hold.given_up = false;
        } else if self.hold.deadline().is_some_and(|deadline| deadline <= context.now) {
            self.give_up_order(context);
        }
        if self.hold.is_empty() {
            for family in std::mem::take(&mut self.unsaved) {
                let cursor = self.streams.get(&family).and_then(|stream| stream.cursor);
                context.outbox.save(CursorChange { origin: self.origin.clone(), family, cursor });
            }
        }
        next.into_iter().chain(self.hold.deadline()).min()
    }

    /// The reply to a sync, or with `None` its refusal.
    pub(super) fn synced(&mut self, request: u64, reply: Option<Synced>, context: &mut Context) {
        let Round::Syncing(round) = &mut self.round else { return };
        let Some(place) = round.unanswered.iter().position(|(sent, _)| sent.id == request) else { return };
        let (sent, families) = round.unanswered.swap_remove(place);
        let Some(reply) = reply else { return };
        self.patience = patience_after(&sent, context.now);

        let (epoch, head) = (Epoch(reply.epoch), Seq(reply.head));
        let plan = round.plan.get_or_insert_with(|| Fetching::new(epoch, Time(reply.clock), context.now));
        if plan.fetch.epoch != epoch.0 {
            return;
        }
        for ((family, &seq), &accepted) in families.into_iter().zip(&reply.newest).zip(&reply.newest_accepted)
        {
            let stream = self.streams.get_mut(&family).filter(|stream| stream.in_round);
            let (Some(stream), Some(wants)) = (stream, context.interest.family(family)) else { continue };
            stream.rebase(&reply);
            let target =
                Target { family, cursor: Cursor { epoch, seq: head, covers: round.covers }, synced: true };
            plan.add(target, wants, stream.cursor, Some(Stamp { seq: Seq(seq), accepted: Time(accepted) }));
        }
    }

    /// The reply to a fetch, or with `None` its refusal.
    pub(super) fn page(&mut self, request: u64, reply: Option<(Page, Vec<Received>)>, context: &mut Context) {
        let Round::Fetching(round) = &mut self.round else { return };
        let Some(sent) = round.unanswered.take_if(|sent| sent.id == request) else { return };
        let Some((page, items)) = reply.filter(|(page, _)| page.upto > round.fetch.after) else {
            return self.end_round(Vec::new(), context);
        };
        self.patience = patience_after(&sent, context.now);
        round.fetch.after = page.upto;
        round.previous_page = context.outbox.handed();

        for (&range, &age) in page.gaps.iter().zip(&page.gap_age_ms) {
            let Some(&after_serial) = round.after_serials.get(range as usize) else { continue };
            let family = CdId(round.fetch.ranges[range as usize].family);
            let until = at_the_latest(context.now, Duration::from_millis(age));
            context.outbox.report(Gap { origin: self.origin.clone(), family, after_serial, until });
        }
        // A crash in the middle of a long catch-up should not start it again.
        for target in &round.targets {
            let reached = Cursor { seq: target.cursor.seq.min(Seq(page.upto)), ..target.cursor };
            if let Some(stream) = self.streams.get_mut(&target.family).filter(|stream| stream.in_round)
                && stream.cursor.is_none_or(|cursor| cursor.seq <= reached.seq)
            {
                stream.cursor = Some(reached);
                self.unsaved.insert(target.family);
            }
        }
        items.into_iter().for_each(|item| self.keep(item, context));
        self.release(Seq(page.upto), context);
    }

    fn step(&mut self, context: &mut Context) -> Step {
        let (now, patience) = (context.now, self.patience);
        let mut timed_out = false;
        let mut is_lost = |sent: &Sent| {
            timed_out |= now >= sent.at + patience;
            now >= sent.at + patience || context.map.stamp(&sent.path) != sent.stamp
        };
        match &mut self.round {
            Round::Resting { .. } => {}
            Round::Syncing(round) => round.unanswered.retain(|(sent, _)| !is_lost(sent)),
            Round::Fetching(round) => drop(round.unanswered.take_if(|sent| is_lost(sent))),
        }
        if timed_out {
            self.patience = (2 * patience).min(MOST_PATIENCE);
        }
        let reachable = context.map.is_reachable(&self.origin);

        match &mut self.round {
            Round::Resting { .. } if self.behind.is_empty() || !reachable => return Step::Wait(None),
            Round::Resting { until } if now < *until => return Step::Wait(Some(*until)),
            Round::Resting { .. } => self.send_syncs(context),
            _ if !reachable => self.end_round(Vec::new(), context),
            Round::Syncing(round) => match (round.unanswered.first(), round.plan.take()) {
                (Some((sent, _)), plan) => {
                    round.plan = plan;
                    return Step::Wait(Some(sent.at + self.patience));
                }
                (None, Some(plan)) => self.start_fetching(plan, context),
                (None, None) => self.end_round(Vec::new(), context),
            },
            Round::Fetching(Fetching { unanswered: Some(sent), .. }) => {
                return Step::Wait(Some(sent.at + self.patience));
            }
            Round::Fetching(round) if round.is_done() => {
                let targets = std::mem::take(&mut round.targets);
                self.end_round(targets, context);
            }
            Round::Fetching(round) if !context.outbox.has_room_after(round.previous_page) => {
                context.starved.insert(self.origin.clone());
                return Step::Wait(None);
            }
            Round::Fetching(round) => match context.map.path(&self.origin, &self.origin) {
                Some(path) => round.unanswered = Some(send(Kind::Fetch, path, &[], &round.fetch, context)),
                None => self.end_round(Vec::new(), context),
            },
        }
        Step::Again
    }

    fn send_syncs(&mut self, context: &mut Context) {
        let mut by_root: BTreeMap<&RouterId, Vec<CdId>> = BTreeMap::new();
        let mut epochs = BTreeSet::new();
        for &family in &self.behind {
            let stream = self.streams.get_mut(&family).expect("a family that is behind has a stream");
            (stream.in_round, stream.voided) = (true, false);
            epochs.extend(stream.cursor.map(|cursor| cursor.epoch.0));
            if let Some(root) = context.directory.coordinator(family, context.map) {
                by_root.entry(root).or_default().push(family);
            }
        }
        // Different trees often take the same way to one origin, and then one sync serves them all.
        let mut by_path: BTreeMap<Vec<RouterId>, Vec<CdId>> = BTreeMap::new();
        for (root, families) in by_root {
            if let Some(path) = context.map.path(root, &self.origin) {
                by_path.entry(path).or_default().extend(families);
            }
        }
        let sync = Sync { epochs: epochs.into_iter().collect() };
        let sent = by_path
            .into_iter()
            .map(|(path, families)| (send(Kind::Sync, path, &families, &sync, context), families));
        self.round = Round::Syncing(Syncing {
            unanswered: sent.collect(),
            covers: context.interest.latest_serial(),
            plan: None,
        });
    }

    fn start_fetching(&mut self, mut plan: Fetching, context: &mut Context) {
        // Families that were announced meanwhile come along, or their first items would be overtaken by later ones.
        let synced: BTreeSet<CdId> = plan.targets.iter().map(|target| target.family).collect();
        let (epoch, seq) = (Epoch(plan.fetch.epoch), Seq(plan.fetch.upto));
        let cursor = Cursor { epoch, seq, covers: context.interest.latest_serial() };
        for &family in self.behind.difference(&synced) {
            if let Some(stream) = self.streams.get_mut(&family).filter(|stream| stream.cursor.is_none())
                && let Some(wants) = context.interest.family(family)
            {
                stream.in_round = true;
                plan.add(Target { family, cursor, synced: false }, wants, None, None);
            }
        }
        self.round = Round::Fetching(plan);
    }

    fn end_round(&mut self, reached: Vec<Target>, context: &mut Context) {
        let mut settled = 0;
        for Target { family, cursor, synced } in reached {
            let Some(stream) = self.streams.get_mut(&family).filter(|stream| stream.in_round) else {
                continue;
            };
            let seq = stream.cursor.map_or(cursor.seq, |old| old.seq.max(cursor.seq));
            stream.cursor = Some(Cursor { seq, ..cursor });
            stream.live = synced && !stream.voided;
            settled += usize::from(stream.live);
            self.unsaved.insert(family);
            self.track(family, context.interest.family(family).map_or(0, |wants| wants.latest_claim()));
        }
        for family in &self.behind {
            self.streams.entry(*family).and_modify(|stream| stream.in_round = false);
        }
        if settled > 0 {
            self.rest = FIRST_REST;
            self.round = Round::Resting { until: context.now };
        } else {
            self.round = Round::Resting { until: context.now + self.rest };
            self.rest = (2 * self.rest).min(LONGEST_REST);
        }
    }

    fn keep(&mut self, item: Received, context: &mut Context) {
        let before = self.hold.weight();
        if let Some(namesake) = self.hold.push(item) {
            context.outbox.push(namesake);
        }
        context.outbox.held = context.outbox.held + self.hold.weight() - before;
    }

    fn release(&mut self, upto: Seq, context: &mut Context) {
        while let Some(item) = self.hold.pop(upto) {
            context.outbox.held -= item.weight;
            context.outbox.push(item);
        }
    }

    fn give_up_order(&mut self, context: &mut Context) {
        self.release(Seq(u64::MAX), context);
        self.hold.given_up = true;
    }
}

enum Step {
    Again,
    Wait(Option<Time>),
}

impl Stream {
    fn is_current(&self, claimed: u64) -> bool {
        self.live && self.cursor.is_some_and(|cursor| cursor.covers >= claimed)
    }

    /// Restates the cursor in the origin's present epoch.
    fn rebase(&mut self, reply: &Synced) {
        let epoch = Epoch(reply.epoch);
        self.cursor = match self.cursor {
            // The reply came down an unbroken flow, so it is as good as a watermark.
            Some(cursor) if cursor.epoch == epoch && self.live => {
                Some(Cursor { seq: cursor.seq.max(Seq(reply.head)), ..cursor })
            }
            Some(cursor) if cursor.epoch == epoch => Some(cursor),
            // A restored log may end before the cursor. An emptied one never knew its epoch, and age decides.
            Some(cursor) => (reply.epochs.iter().find(|past| past.epoch == cursor.epoch.0))
                .map(|past| Cursor { epoch, seq: cursor.seq.min(Seq(past.upto)), ..cursor }),
            None => None,
        };
    }
}

fn send(
    kind: Kind,
    path: Vec<RouterId>,
    families: &[CdId],
    body: &impl Message,
    context: &mut Context,
) -> Sent {
    *context.requests_made += 1;
    let id = *context.requests_made;
    let families = families.iter().map(|family| family.0).collect();
    context.requests.push(Request {
        kind,
        id,
        path: path.clone(),
        families,
        body: body.encode_to_vec().into(),
    });
    Sent { id, stamp: context.map.stamp(&path), path, at: context.now }
}

fn patience_after(answered: &Sent, now: Time) -> Duration {
    (4 * now.since(answered.at)).clamp(LEAST_PATIENCE, MOST_PATIENCE)
}
