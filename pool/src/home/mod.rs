//! An edge as the home of its own subscriptions.
//!
//! It keeps no filter in memory, but pages through the driver's store: onward to place new filters, and from the
//! start to move shares. Items are matched only while every member has all of its share, and are matched again if
//! that ceases to be so before they are done.

mod batch;
mod census;
mod channel;
mod placement;

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;
use xtreenet_mapper::Item;
use xtreenet_topology::{RouterId, Time};

use self::batch::Batch;
pub use self::batch::Outcome;
use self::census::Census;
use self::channel::{Channel, Session};
pub use self::placement::Entry;
use self::placement::Seating;
use crate::layout::{Key, Layout, Ring, Seat};
use crate::post::Post;
use crate::wire::{Change, Receipt, Report, Want};
use crate::{Member, Settings};

/// Changes of membership are gathered for this long before shares move.
const SETTLING_TIME: Duration = Duration::from_millis(200);
/// A home that starts with filters waits this long for its links, or it would take them all on itself.
const STARTING_TIME: Duration = Duration::from_secs(2);
/// Items are matched again after this long without news. It doubles each time, since members may just be slow.
const LEAST_PATIENCE: Duration = Duration::from_secs(2);
pub(crate) const MOST_PATIENCE: Duration = Duration::from_secs(256);
/// How much of a batch's copies may be on their way at once. They may all have to pass one link.
const DOCUMENT_WINDOW_BYTES: u64 = 8 << 20;

pub(crate) struct Home {
    settings: Settings,
    hot: HashMap<Key, u8>,
    channels: BTreeMap<Session, Channel>,
    last_session: Session,
    /// None until there is a filter.
    seating: Option<Seating>,
    /// The seating that the filters after this serial number still have.
    moving: Option<(Seating, u64)>,
    /// When to make a new seating.
    reseat: Option<Time>,
    stored: u64,
    placed: u64,
    /// How many of the placed filters could not be indexed.
    at_home: usize,
    batch: Option<Batch>,
    attempts: u64,
    patience: Duration,
    census: Census,
}

impl Home {
    pub(crate) fn new(settings: Settings, stored: u64, now: Time) -> Self {
        Self {
            settings,
            hot: HashMap::default(),
            channels: BTreeMap::new(),
            last_session: 0,
            seating: None,
            moving: None,
            reseat: (stored > 0).then(|| now + STARTING_TIME),
            stored,
            placed: 0,
            at_home: 0,
            batch: None,
            attempts: 0,
            patience: LEAST_PATIENCE,
            census: Census::new(0),
        }
    }

    pub(crate) fn set_members(&mut self, members: &[&Member], now: Time) {
        self.channels.retain(|_, channel| members.contains(&&channel.member));
        for &member in members {
            if self.channels.values().all(|channel| channel.member != *member) {
                self.open_session(member.clone());
            }
        }
        self.reseat.get_or_insert(now + SETTLING_TIME);
    }

    pub(crate) fn set_settings(&mut self, settings: Settings, now: Time) {
        (self.settings, self.hot) = (settings, HashMap::default());
        self.census = Census::new(self.seating.as_ref().map_or(0, |seating| seating.sessions.len()));
        self.reseat.get_or_insert(now);
    }

    pub(crate) fn stored(&mut self, upto: u64) {
        self.stored = self.stored.max(upto);
    }

    pub(crate) fn has_room(&self) -> bool {
        self.channels.values().all(Channel::has_room)
    }

    pub(crate) fn wanted(&self) -> Option<u64> {
        // Items that have all the filters they need go first, or a stream of subscriptions would starve them.
        let upto = self.batch.as_ref().map_or(self.stored, |batch| batch.upto);
        let after = match &self.moving {
            Some((_, moved)) => Some(*moved),
            None => (self.placed < upto && self.is_whole()).then_some(self.placed),
        };
        after.filter(|_| self.has_room())
    }

    pub(crate) fn supply(&mut self, page: &[Entry], me: &Member) {
        let last = page.last().map(|entry| entry.serial);
        let seating = self.seating.as_ref();
        let changes = if let Some((old, moved)) = &mut self.moving {
            let placed = page.iter().filter(|entry| entry.serial <= self.placed).collect();
            *moved = last.unwrap_or(self.placed);
            placement::changes(placed, [Some(old), seating], &me.name)
        } else {
            self.placed = last.unwrap_or(self.stored.max(self.placed));
            self.at_home += page.iter().filter(|entry| entry.stays_home()).count();
            placement::changes(page.iter().collect(), [None, seating], &me.name)
        };
        self.moving.take_if(|(_, moved)| *moved >= self.placed);
        self.send(changes, true);
    }

    pub(crate) fn remove(&mut self, entries: &[Entry], me: &Member) {
        let placed = entries.iter().filter(|entry| entry.serial <= self.placed);
        self.at_home = self.at_home.saturating_sub(placed.clone().filter(|entry| entry.stays_home()).count());
        let (old, moved) = self.moving.as_ref().map_or((None, u64::MAX), |(old, moved)| (Some(old), *moved));
        let (moved, unmoved) = placed.partition(|entry| entry.serial <= moved);
        let moved = placement::changes(moved, [self.seating.as_ref(), None], &me.name);
        let unmoved = placement::changes(unmoved, [old, None], &me.name);
        self.send(moved.chain(unmoved), false);
    }

    pub(crate) fn submit(&mut self, items: &[Item]) {
        self.batch = Some(Batch::new(items, self.stored));
    }

    pub(crate) fn on_receipt(&mut self, receipt: &Receipt, now: Time) {
        if let Some(next) = receipt.next {
            self.channels.get_mut(&receipt.session).into_iter().for_each(|channel| channel.acknowledge(next));
        } else if let Some(channel) = self.channels.remove(&receipt.session) {
            self.open_session(channel.member);
            self.reseat.get_or_insert(now + SETTLING_TIME);
        }
    }

    pub(crate) fn on_want(&mut self, from: &RouterId, want: Want) {
        if let (Some(seat), Some(batch)) = (self.sender(from, want.attempt), &mut self.batch) {
            batch.on_want(seat, &want.documents);
        }
    }

    pub(crate) fn on_report(&mut self, from: &RouterId, report: Report, now: Time) {
        if let (Some(seat), Some(batch), Some(seating)) =
            (self.sender(from, report.attempt), &mut self.batch, &self.seating)
        {
            self.census.count(seat, report.steps, &report.visited);
            batch.on_report(report, seating.sessions.len(), now + self.patience);
        }
    }

    /// Does what has become possible or due. Gives the outcomes of the batch if that is done.
    pub(crate) fn advance(&mut self, post: &mut Post, now: Time) -> Option<Vec<Outcome>> {
        if self.reseat_due().is_some_and(|due| due <= now) {
            self.change_seating();
        }
        let outcomes = self.advance_batch(post, now);
        self.channels.values_mut().for_each(|channel| channel.transmit(post, now));
        outcomes
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let attempt = self.batch.iter().flat_map(|batch| &batch.attempt).map(|attempt| attempt.due);
        self.channels.values().filter_map(|channel| channel.due).chain(attempt).chain(self.reseat_due()).min()
    }

    pub(crate) fn imbalance(&self) -> f64 {
        self.census.imbalance()
    }

    fn advance_batch(&mut self, post: &mut Post, now: Time) -> Option<Vec<Outcome>> {
        if let Some(batch) = self.batch.take_if(|batch| batch.upto == 0) {
            return Some(vec![Outcome::default(); batch.documents.len()]);
        }
        let is_whole = self.batch.is_some() && self.is_whole();
        let (batch, layout) = (self.batch.as_mut()?, &self.seating.as_ref()?.layout);
        if !is_whole || self.moving.is_some() || self.placed < batch.upto {
            batch.attempt = None;
            return None;
        }
        if batch.attempt.take_if(|attempt| attempt.due <= now).is_some() {
            self.patience = MOST_PATIENCE.min(2 * self.patience);
            self.channels.values_mut().for_each(Channel::probe);
        }
        if batch.attempt.is_none() && self.channels.values().all(Channel::is_ready) {
            self.attempts += 1;
            let home = layout.seat(&post.me.name).filter(|_| self.at_home > 0);
            batch.start(self.attempts, layout, home, now + self.patience);
        }
        // A burst that has overrun a queue would do so again, so after a loss documents go to one member at a time.
        let window = if self.patience > LEAST_PATIENCE { 0 } else { DOCUMENT_WINDOW_BYTES };
        let outcomes = batch.attempt.take_if(|attempt| attempt.flush(layout, window, post))?.outcomes;
        (self.batch, self.patience) = (None, LEAST_PATIENCE.max(self.patience / 2));
        if let Some(hot) = self.census.review(outcomes.len()).filter(|hot| !hot.is_empty()) {
            self.hot = hot;
            self.reseat.get_or_insert(now);
        }
        Some(outcomes)
    }

    /// One move ends before the next begins, so that each filter is in one of two known places.
    fn reseat_due(&self) -> Option<Time> {
        self.reseat.filter(|_| self.moving.is_none() && self.stored > 0)
    }

    fn change_seating(&mut self) {
        let mut seats: Vec<_> = self.channels.iter().map(|(&id, it)| (it.member.name.clone(), id)).collect();
        seats.sort_unstable();
        let (members, sessions): (_, Vec<_>) = seats.into_iter().unzip();
        if self.seating.as_ref().is_none_or(|old| old.sessions != sessions) {
            self.census = Census::new(sessions.len());
        }
        let layout = Layout::new(Ring::new(members).into(), self.settings, self.hot.clone());
        let change = Change { layout: Some(layout.write()), ..Change::default() };
        self.channels.values_mut().for_each(|channel| channel.push(change.clone(), true));
        let old = self.seating.replace(Seating { layout, sessions });
        (self.moving, self.reseat) = (old.filter(|_| self.placed > 0).map(|old| (old, 0)), None);
        self.batch.iter_mut().for_each(|batch| batch.attempt = None);
    }

    /// Whether all who have a seat are still there.
    fn is_whole(&self) -> bool {
        self.seating.as_ref().is_some_and(|it| it.sessions.iter().all(|id| self.channels.contains_key(id)))
    }

    /// The seat of a member that speaks of the present attempt.
    fn sender(&self, name: &RouterId, attempt: u64) -> Option<Seat> {
        self.batch.as_ref()?.attempt.as_ref().filter(|present| present.number == attempt)?;
        self.seating.as_ref()?.layout.seat(name)
    }

    fn open_session(&mut self, member: Member) {
        self.last_session += 1;
        self.channels.insert(self.last_session, Channel::new(member, self.last_session));
    }

    /// What is meant for a session that has ended is dropped: the next move sends it to whoever takes over.
    fn send(&mut self, changes: impl Iterator<Item = (Session, Change)>, is_needed: bool) {
        for (session, change) in changes {
            if let Some(channel) = self.channels.get_mut(&session) {
                channel.push(change, is_needed);
            }
        }
    }
}
