//! The leaver's side of leaving: it waits for the edges' releases, and then for its neighbours to bypass it.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::id::{Epoch, RouterId, Time};
use crate::link::Links;
use crate::routing::{LeaveStage, LinkStateDb, RouterRecord};
use crate::wire::message::SourceRouted;
use crate::wire::{self, Malformed};

/// Longer than the default link timeout, so that a silent failure on the way to an edge can be repaired first.
const DRAINING_TIMEOUT: Duration = Duration::from_secs(5);
const PARTING_TIMEOUT: Duration = Duration::from_millis(1500);
/// An edge that was reachable this recently is probably finding its way back, and is waited for.
const RETURN_GRACE: Duration = Duration::from_secs(2);

pub(super) struct Departure {
    epoch: Epoch,
    stage: LeaveStage,
    /// When the present stage ends at the latest. `None` while this router stays, and once it has left.
    stage_deadline: Option<Time>,
    released_by: BTreeSet<RouterId>,
    /// The edges whose releases were awaited at the last check while draining.
    unconfirmed: Vec<RouterId>,
}

pub(in crate::membership) enum LeaveEvent {
    /// The new stage must be flooded.
    StartedParting,
    Left {
        unconfirmed: Vec<RouterId>,
    },
}

impl Departure {
    pub(super) fn new(epoch: Epoch) -> Self {
        Self {
            epoch,
            stage: LeaveStage::Staying,
            stage_deadline: None,
            released_by: BTreeSet::new(),
            unconfirmed: Vec::new(),
        }
    }

    pub(super) fn stage(&self) -> LeaveStage {
        self.stage
    }

    pub(super) fn is_under_way(&self) -> bool {
        self.stage_deadline.is_some()
    }

    pub(super) fn start_draining(&mut self, now: Time) {
        self.stage = LeaveStage::Draining;
        self.stage_deadline = Some(now + DRAINING_TIMEOUT);
    }

    pub(super) fn start_parting(&mut self, now: Time) {
        self.stage = LeaveStage::Parting;
        self.stage_deadline = Some(now + PARTING_TIMEOUT);
    }

    /// A release counts only for this run, and only from a known router, which bounds `released_by`. Its `request`
    /// field carries the leaver's epoch.
    pub(super) fn on_release(&mut self, release: &SourceRouted, db: &LinkStateDb) -> Result<(), Malformed> {
        if Epoch(release.request) == self.epoch {
            let edge = wire::parse_router(&release.path[0])?;
            if db.contains(&edge) {
                self.released_by.insert(edge);
            }
        }
        Ok(())
    }

    /// Ends the present stage, if its goal is reached or its time is up.
    pub(super) fn advance(&mut self, db: &LinkStateDb, links: &Links, now: Time) -> Option<LeaveEvent> {
        let is_overdue = self.stage_deadline? <= now;
        if self.stage == LeaveStage::Draining {
            let others = db.records().iter().filter(|(router, _)| *router != db.me());
            let awaited = others.filter(|(router, record)| self.awaits_release(router, record, now));
            self.unconfirmed = awaited.map(|(router, _)| router.clone()).collect();
            if is_overdue || self.unconfirmed.is_empty() {
                self.start_parting(now);
                return Some(LeaveEvent::StartedParting);
            }
        } else if is_overdue || is_bypassed(db, links) {
            self.stage_deadline = None;
            return Some(LeaveEvent::Left { unconfirmed: std::mem::take(&mut self.unconfirmed) });
        }
        None
    }

    fn awaits_release(&self, router: &RouterId, record: &RouterRecord, now: Time) -> bool {
        let may_answer = record.unreachable_since.is_none_or(|since| now.since(since) < RETURN_GRACE);
        record.is_edge && !record.is_parting() && may_answer && !self.released_by.contains(router)
    }
}

/// Whether every chosen neighbour that stays will be in the largest component once the parting routers have gone.
fn is_bypassed(db: &LinkStateDb, links: &Links) -> bool {
    let mut graph = db.overlay_graph();
    graph.remove_parting_routers();
    let largest = graph.largest_component();
    let staying = links.chosen_neighbours().filter(|neighbour| !db.is_parting(neighbour));
    staying.filter_map(|neighbour| graph.index_of(neighbour)).all(|neighbour| largest.contains(neighbour))
}
