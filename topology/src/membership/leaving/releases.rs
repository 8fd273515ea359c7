//! An edge's side of leaving: it makes sure that it has stored all that a draining router has, and then releases it.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::id::{Epoch, RouterId, Time};
use crate::link::{Links, source_route};
use crate::recovery::{Edge, OutboxOffset};
use crate::routing::{LeaveStage, LinkStateDb, RosterVersion, Routing};
use crate::wire::Kind;
use crate::wire::message::SourceRouted;

/// A release is lost if a link on its way closes, so it is repeated for as long as the leaver drains.
const RELEASE_INTERVAL: Duration = Duration::from_millis(400);

#[derive(Default)]
pub(super) struct Releases {
    /// The other routers that are reachable and draining.
    leavers: BTreeMap<RouterId, Leaver>,
    /// The roster that `leavers` reflects.
    roster_version: RosterVersion,
}

#[derive(Clone, Copy)]
struct Leaver {
    epoch: Epoch,
    progress: ReleaseProgress,
}

/// What the edge waits for, in the order of the variants.
#[derive(Clone, Copy)]
enum ReleaseProgress {
    /// The leaver's last advert. Without it, the edge might not know of a family that it wants.
    AwaitingAdvert,
    /// The end of a catch-up that began after that advert had come.
    CatchingUp,
    /// The driver has to store the outbox up to here.
    Storing(OutboxOffset),
    Releasing {
        next_release: Time,
    },
}

impl Releases {
    pub(super) fn is_empty(&self) -> bool {
        self.leavers.is_empty()
    }

    pub(super) fn is_stale(&self, db: &LinkStateDb) -> bool {
        self.roster_version != db.roster_version()
    }

    /// Finds the leavers anew. The progress with each is kept, unless it has restarted.
    pub(super) fn refresh(&mut self, db: &LinkStateDb) {
        self.roster_version = db.roster_version();
        let before = std::mem::take(&mut self.leavers);
        for (router, record) in db.records() {
            if record.membership.stage == LeaveStage::Draining && router != db.me() && db.is_reachable(router)
            {
                let epoch = record.version.epoch;
                let leaver = match before.get(router) {
                    Some(&known) if known.epoch == epoch => known,
                    _ => Leaver { epoch, progress: ReleaseProgress::AwaitingAdvert },
                };
                self.leavers.insert(router.clone(), leaver);
            }
        }
    }

    /// Takes at most one step for each leaver.
    pub(super) fn advance(&mut self, edge: &mut Edge, routing: &Routing, links: &mut Links, now: Time) {
        for (router, leaver) in &mut self.leavers {
            leaver.progress = match leaver.progress {
                ReleaseProgress::AwaitingAdvert if has_final_advert(router, routing) => {
                    edge.resync(router);
                    ReleaseProgress::CatchingUp
                }
                ReleaseProgress::CatchingUp if edge.is_caught_up_with(router) => {
                    ReleaseProgress::Storing(edge.outbox_end())
                }
                ReleaseProgress::Storing(offset) if edge.has_stored_up_to(offset) => {
                    ReleaseProgress::Releasing { next_release: now }
                }
                ReleaseProgress::Releasing { next_release } if next_release <= now => {
                    send_release(router, leaver.epoch, &routing.db, links);
                    ReleaseProgress::Releasing { next_release: now + RELEASE_INTERVAL }
                }
                unchanged => unchanged,
            };
        }
    }
}

/// Whether the directory has as much of a leaver's advert as its link state names.
fn has_final_advert(leaver: &RouterId, routing: &Routing) -> bool {
    let Some(record) = routing.db.get(leaver) else { return true };
    routing.directory.progress(leaver).is_some_and(|stored| stored >= record.membership.final_advert)
}

/// Does nothing if there is no path just now.
fn send_release(leaver: &RouterId, epoch: Epoch, db: &LinkStateDb, links: &mut Links) {
    let Some(path) = db.shortest_path(leaver) else { return };
    let path = path.iter().map(RouterId::to_string).collect();
    let frame = source_route::frame(
        Kind::Release,
        &SourceRouted { path, request: epoch.0, ..SourceRouted::default() },
    );
    source_route::relay(&frame, db.me(), links).expect("this router's own release is well-formed");
}
