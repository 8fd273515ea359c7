//! Flooding: how link states and adverts get to every router.
//!
//! A router floods its link state or its advert when that changes, and never repeats it, since links are reliable. A
//! router that receives a newer version than its own stores it, and sends it to all other neighbours. When a link comes
//! up, its ends exchange [summaries](summary) and send what the other lacks.
//!
//! [`Flooding`] owns the [`Routing`], and nothing else changes it. The layers above hear of changes in two ways. Calls
//! that change the directory return [`DirectoryChanges`]. New paths are reported by [`Flooding::take_paths_changed`].
//!
//! | Module | Content |
//! |---|---|
//! | [`link_states`] | sending and receiving link states |
//! | [`adverts`] | sending and receiving adverts |
//! | [`summary`] | the exchange on a new link |
//! | [`id_conflict`] | two live routers with one ID |

mod adverts;
mod id_conflict;
mod link_states;
pub(crate) mod summary;

use std::time::Duration;

use self::id_conflict::IdConflicts;
use crate::api::Config;
use crate::id::{Epoch, RouterId, Time};
use crate::interface::Port;
use crate::link::Links;
use crate::routing::{DirectoryChanges, Routing};

/// Changes of link state are gathered for this long before the paths are computed again.
const RECOMPUTE_DELAY: Duration = Duration::from_millis(10);

pub(crate) struct Flooding {
    routing: Routing,
    epoch: Epoch,
    is_edge: bool,
    pool: Option<String>,
    takes_definitions: bool,
    started: Time,

    /// The version numbers that this router last gave out. They start from its clock, so that those of a new run
    /// usually beat those of the last run at once.
    link_state_number: u64,
    advert_number: u64,
    id_conflicts: IdConflicts,
    /// This router's link state must be flooded again. Whenever this is set, a recomputation is due too.
    is_own_link_state_stale: bool,

    /// `Some` while the paths do not reflect all link states.
    recompute_due: Option<Time>,
    paths_changed: bool,

    forget_after: Duration,
    forgetting_due: Time,
    /// This run has forgotten a router. Neighbours assume that it still has all that they once sent, so it has to ask
    /// for a forgotten router that comes back. It asks by sending them a summary.
    has_forgotten: bool,
    /// A summary is to be sent at the next recomputation.
    is_summary_due: bool,
}

impl Flooding {
    /// The caller must [originate](Self::originate_link_state) the first link state and [recompute](Self::recompute).
    pub(crate) fn new(config: &Config, now: Time) -> Self {
        Self {
            routing: Routing::new(config.id.clone()),
            epoch: config.epoch,
            is_edge: config.edge,
            pool: config.pool.clone(),
            takes_definitions: config.definitions.is_some(),
            started: now,
            link_state_number: now.0,
            advert_number: now.0,
            id_conflicts: IdConflicts::new(config.epoch),
            is_own_link_state_stale: true,
            recompute_due: Some(now),
            paths_changed: false,
            forget_after: config.forget_after,
            forgetting_due: now + config.forget_after,
            has_forgotten: false,
            is_summary_due: false,
        }
    }

    pub(crate) fn routing(&self) -> &Routing {
        &self.routing
    }

    pub(crate) fn deadline(&self) -> Time {
        self.recompute_due.map_or(self.forgetting_due, |due| due.min(self.forgetting_due))
    }

    /// This router's links or its membership information have changed.
    pub(crate) fn mark_own_link_state_stale(&mut self, now: Time) {
        self.is_own_link_state_stale = true;
        self.recompute_soon(now);
    }

    pub(crate) fn is_own_link_state_stale(&self) -> bool {
        self.is_own_link_state_stale
    }

    /// Whether there are changes that the paths do not reflect yet.
    pub(crate) fn are_paths_stale(&self) -> bool {
        self.recompute_due.is_some()
    }

    pub(crate) fn is_recompute_due(&self, now: Time) -> bool {
        self.recompute_due.is_some_and(|due| due <= now)
    }

    /// Computes the paths. If this router's own link state is stale, originate that first.
    pub(crate) fn recompute(&mut self, links: &mut Links, now: Time) {
        self.recompute_due = None;
        self.routing.db.recompute(now);
        self.paths_changed = true;

        // A router that was forgotten just as it came back shows only as a name in its neighbours' link states.
        if self.is_summary_due || (self.has_forgotten && self.routing.db.has_unknown_neighbours()) {
            self.is_summary_due = false;
            links.flood(&summary::frame(&self.routing), Port::LOCAL);
        }
    }

    /// Whether the paths have been computed since the last call.
    pub(crate) fn take_paths_changed(&mut self) -> bool {
        std::mem::take(&mut self.paths_changed)
    }

    /// Starts the exchange of summaries with a new neighbour.
    pub(crate) fn on_link_up(&mut self, port: Port, links: &mut Links, now: Time) {
        links.send_control(port, summary::frame(&self.routing));
        self.mark_own_link_state_stale(now);
    }

    pub(crate) fn is_forgetting_due(&self, now: Time) -> bool {
        self.forgetting_due <= now
    }

    /// Forgets the routers that have been unreachable for too long, and adverts whose router has no link state.
    pub(crate) fn forget_unreachable(&mut self, now: Time) -> Vec<DirectoryChanges> {
        let Routing { db, directory } = &self.routing;
        let mut forgotten: Vec<RouterId> = Vec::new();
        self.forgetting_due = now + self.forget_after;
        for (router, record) in db.records() {
            let Some(since) = record.unreachable_since else { continue };
            let expiry = since + self.forget_after;
            if expiry <= now {
                forgotten.push(router.clone());
            } else {
                self.forgetting_due = self.forgetting_due.min(expiry);
            }
        }
        forgotten.extend(directory.adverts().keys().filter(|router| !db.contains(router)).cloned());

        let mut changes = Vec::new();
        for router in &forgotten {
            self.has_forgotten = true;
            self.routing.db.forget(router);
            changes.push(self.routing.directory.forget(router));
            self.recompute_soon(now);
        }
        changes
    }

    /// A frame has arrived that may be from a forgotten router, so the neighbours will be asked for the rest.
    fn ask_for_forgotten_state(&mut self, now: Time) {
        if self.has_forgotten {
            self.is_summary_due = true;
            self.recompute_soon(now);
        }
    }

    fn recompute_soon(&mut self, now: Time) {
        self.recompute_due.get_or_insert(now + RECOMPUTE_DELAY);
    }
}
