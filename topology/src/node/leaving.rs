//! Leaving with nothing owed (CoDD, section 3.2).
//!
//! 1. *Draining.* Each edge syncs with the leaver once more, stores what it lacked, and sends a release.
//! 2. *Parting.* The neighbours link up around it.
//!
//! Both stages are announced in link state, and both end after a fixed time whatever the others do.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Node;
use super::catch_up::routed_frame;
use crate::map::Record;
use crate::membership::Stage;
use crate::membership::placement::Prospect;
use crate::wire::message::Routed;
use crate::wire::{self, Frame, Kind, Malformed};
use crate::{Action, Epoch, RouterId, Time};

/// Longer than the link timeout, so that a silent failure on the way to an edge can be mended first.
const DRAINING_TIME: Duration = Duration::from_secs(5);
const PARTING_TIME: Duration = Duration::from_millis(1500);
/// An edge that was within reach this recently is probably finding its way back, and is waited for.
const RETURN_TIME: Duration = Duration::from_secs(2);
const CHECK_EVERY: Duration = Duration::from_millis(25);
/// A release is lost if a link on its way closes.
const REPEAT_RELEASE: Duration = Duration::from_millis(400);

#[derive(Default)]
pub(super) struct Leaving {
    pub stage: Stage,
    pub due: Option<Time>,
    /// The end of the present stage, until this router has left.
    until: Option<Time>,
    released_by: BTreeSet<RouterId>,
    unreleased: Vec<RouterId>,
    /// The other routers that are draining.
    leavers: BTreeMap<RouterId, (Epoch, Step)>,
    /// The [roster](crate::map::Map::roster) that they reflect.
    roster: u64,
}

/// What an edge waits for before it releases a leaver.
#[derive(Clone, Copy)]
enum Step {
    Advert,
    Items,
    /// Until it has stored this much of all that it was handed.
    Store(u64),
    /// Until it is time to send the release.
    Release(Time),
}

impl Node {
    /// Hands over this router's items and neighbours. Publish nothing afterwards, and go on driving the node until
    /// [`Action::Left`], which comes within 6.5 s. It comes at once if the router has never had a chosen link or a seed.
    pub fn leave(&mut self, now: Time) {
        self.now = now;
        if !self.member.is_active {
            self.actions.push_back(Action::Left { unconfirmed: Vec::new() });
        } else if self.leaving.stage == Stage::Staying {
            self.update_contacts();
            self.begin(if self.origin.extents.is_empty() { Stage::Parting } else { Stage::Draining });
            self.settle();
        }
    }

    /// Whether a router's last word was that it [leaves](Self::leave), with the handing over of its items done. Its
    /// advert and the cursors in its log are kept until it is forgotten, since it may only be restarting.
    pub fn has_left(&self, router: &RouterId) -> bool {
        self.stage_of(router) == Stage::Parting
    }

    pub(super) fn is_parting(&self) -> bool {
        self.leaving.stage == Stage::Parting
    }

    pub(super) fn watch_leavers(&mut self) {
        if !self.config.edge
            || std::mem::replace(&mut self.leaving.roster, self.map.roster()) == self.map.roster()
        {
            return;
        }
        let old = std::mem::take(&mut self.leaving.leavers);
        for (id, record) in self.map.records().iter().filter(|it| it.1.standing.stage == Stage::Draining) {
            if *id != self.config.id && self.map.is_reachable(id) {
                let known = old.get(id).copied().filter(|&(epoch, _)| epoch == record.version.epoch);
                self.leaving
                    .leavers
                    .insert(id.clone(), known.unwrap_or((record.version.epoch, Step::Advert)));
                self.leaving.due = Some(self.now);
            }
        }
    }

    pub(super) fn tend_leaving(&mut self) {
        if self.leaving.due.is_none_or(|due| due > self.now) {
            return;
        }
        self.survey_now();
        for (leaver, (epoch, step)) in std::mem::take(&mut self.leaving.leavers) {
            let step = self.see_off(&leaver, epoch, step);
            self.leaving.leavers.insert(leaver, (epoch, step));
        }
        if let Some(is_late) = self.leaving.until.map(|until| until <= self.now) {
            if self.leaving.stage == Stage::Draining {
                let awaited = self.map.records().iter().filter(|(id, record)| self.awaits(id, record));
                self.leaving.unreleased = awaited.map(|(id, _)| id.clone()).collect();
                if is_late || self.leaving.unreleased.is_empty() {
                    self.begin(Stage::Parting);
                }
            } else if is_late || self.is_bypassed() {
                self.leaving.until = None;
                let unconfirmed = std::mem::take(&mut self.leaving.unreleased);
                self.actions.push_back(Action::Left { unconfirmed });
            }
        }
        let is_waiting = self.leaving.until.is_some() || !self.leaving.leavers.is_empty();
        self.leaving.due = is_waiting.then(|| self.now + CHECK_EVERY);
    }

    pub(super) fn on_release(&mut self, frame: &Frame) -> Result<(), Malformed> {
        if let Some(Routed { path, request, .. }) = self.pass_on(frame)?
            && request == self.config.epoch.0
            && let edge = wire::router(&path[0])?
            && self.map.records().contains_key(&edge)
        {
            self.leaving.released_by.insert(edge);
        }
        Ok(())
    }

    fn begin(&mut self, stage: Stage) {
        self.leaving.stage = stage;
        self.leaving.until =
            Some(self.now + if stage == Stage::Draining { DRAINING_TIME } else { PARTING_TIME });
        self.links_changed();
        self.survey_now();
        self.leaving.due = Some(self.now + CHECK_EVERY);
    }

    /// Takes this edge's next step toward releasing a leaver.
    fn see_off(&mut self, leaver: &RouterId, epoch: Epoch, step: Step) -> Step {
        let advert =
            self.directory.adverts().get(leaver).map(|parts| (parts.version.number, parts.frames.len()));
        match step {
            Step::Advert if advert >= self.map.records().get(leaver).map(|record| record.standing.advert) => {
                self.edge.doubt(leaver);
                Step::Items
            }
            Step::Items => self.edge.level_with(leaver).map_or(step, Step::Store),
            Step::Store(handed) if self.edge.has_stored(handed) => Step::Release(self.now),
            Step::Release(due) if due <= self.now => {
                let path =
                    self.map.shortest_path(leaver).into_iter().flatten().map(|router| router.to_string());
                let release = Routed { path: path.collect(), request: epoch.0, ..Routed::default() };
                // With no path now, there is another try.
                let _ = self.pass_on(&routed_frame(Kind::Release, &release));
                Step::Release(self.now + REPEAT_RELEASE)
            }
            _ => step,
        }
    }

    fn awaits(&self, router: &RouterId, record: &Record) -> bool {
        let is_about = record.unreachable_since.is_none_or(|since| self.now.since(since) < RETURN_TIME);
        let is_staying_edge = record.edge && record.standing.stage != Stage::Parting;
        is_about && is_staying_edge && *router != self.config.id && !self.leaving.released_by.contains(router)
    }

    /// Whether the neighbours that were chosen can all reach each other without this router.
    fn is_bypassed(&self) -> bool {
        let Prospect { shape, .. } = Prospect::new(self.map.shape(), None);
        let rest = shape.main_part(None);
        let mut staying = self.chosen_neighbours().filter(|it| self.stage_of(it) != Stage::Parting);
        staying.all(|neighbour| shape.place(neighbour).is_none_or(|place| rest[place]))
    }
}
