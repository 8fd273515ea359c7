//! Leaving the overlay without losing an item or splitting it (CoDD, section 3.2).
//!
//! A router that leaves goes through two stages, and announces each in its link state:
//!
//! 1. *Draining.* Each edge syncs with the leaver once more, stores what it lacked, and sends the leaver a *release*,
//!    which says that the edge needs its log no longer. A router that publishes nothing skips this stage.
//! 2. *Parting.* The leaver's neighbours link up around it, as [`repair`](super::repair) has them do.
//!
//! Each stage ends when its goal is reached, or after a fixed time whatever the other routers do.
//!
//! [`departure`] is the leaver's side, and [`releases`] is the side of every other edge. Both poll their conditions on
//! one timer, which runs only while a router is leaving.

mod departure;
mod releases;

use std::time::Duration;

use self::departure::Departure;
pub(super) use self::departure::LeaveEvent;
use self::releases::Releases;
use crate::api::Config;
use crate::id::Time;
use crate::link::Links;
use crate::recovery::Edge;
use crate::routing::{LeaveStage, LinkStateDb, Routing};
use crate::wire::Malformed;
use crate::wire::message::SourceRouted;

const CHECK_INTERVAL: Duration = Duration::from_millis(25);

pub(super) struct Leaving {
    departure: Departure,
    releases: Releases,
    /// An interior router has no items to wait for, and so releases no leaver.
    is_edge: bool,
    check_due: Option<Time>,
}

impl Leaving {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            departure: Departure::new(config.epoch),
            releases: Releases::default(),
            is_edge: config.edge,
            check_due: None,
        }
    }

    /// This router's own stage.
    pub(super) fn stage(&self) -> LeaveStage {
        self.departure.stage()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.check_due
    }

    pub(super) fn start_draining(&mut self, now: Time) {
        self.departure.start_draining(now);
    }

    pub(super) fn start_parting(&mut self, now: Time) {
        self.departure.start_parting(now);
    }

    /// Notices which other routers are draining.
    pub(super) fn on_paths_changed(&mut self, db: &LinkStateDb, now: Time) {
        if self.is_edge && self.releases.is_stale(db) {
            self.releases.refresh(db);
            if !self.releases.is_empty() {
                self.check_due = Some(now);
            }
        }
    }

    /// A release has come to the end of its path.
    pub(super) fn on_release(&mut self, release: &SourceRouted, db: &LinkStateDb) -> Result<(), Malformed> {
        self.departure.on_release(release, db)
    }

    /// Takes the next steps on both sides. The paths must be up to date, and [`Self::schedule_next_check`] must follow.
    pub(super) fn check(
        &mut self,
        edge: &mut Edge,
        routing: &Routing,
        links: &mut Links,
        now: Time,
    ) -> Option<LeaveEvent> {
        self.releases.advance(edge, routing, links, now);
        self.departure.advance(&routing.db, links, now)
    }

    pub(super) fn schedule_next_check(&mut self, now: Time) {
        let is_waiting = self.departure.is_under_way() || !self.releases.is_empty();
        self.check_due = is_waiting.then(|| now + CHECK_INTERVAL);
    }
}
