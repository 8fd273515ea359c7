//! What every router knows of the whole overlay, and the paths that follow from it.
//!
//! This layer only stores and computes. [`flooding`](crate::flooding) owns the [`Routing`] and keeps it up to date, and
//! all other layers get a shared reference.
//!
//! | Module | Content |
//! |---|---|
//! | [`link_state`] | what one router says about itself |
//! | [`sketch`] | the summary of a router's interests that its link state carries |
//! | [`db`] | the link-state database: every router's link state |
//! | [`paths`] | shortest paths and trees |
//! | [`graph`] | a copy of the overlay on which membership tries out changes of links |
//! | [`directory`] | every router's advert, and so the publishers of each announced descriptor |

mod db;
mod directory;
mod graph;
mod link_state;
mod paths;
mod sketch;

pub(crate) use db::{LinkStateDb, PathVersion, RosterVersion};
pub(crate) use directory::{Directory, DirectoryChanges, PartOrder};
pub(crate) use graph::{OverlayGraph, RouterIndex, ShortestPathTree};
pub(crate) use link_state::{AdvertProgress, LeaveStage, RouterRecord, Version};
pub(crate) use sketch::{CountingSketch, Sketch};

use crate::id::{CdId, RouterId};
use crate::interface::Port;
use crate::link::Links;

pub(crate) struct Routing {
    pub db: LinkStateDb,
    pub directory: Directory,
}

impl Routing {
    pub(crate) fn new(me: RouterId) -> Self {
        Self { db: LinkStateDb::new(me), directory: Directory::default() }
    }

    /// This router's name.
    pub(crate) fn me(&self) -> &RouterId {
        self.db.me()
    }

    /// The root of a family's trees: the first of its [publishers](Directory::publishers) that is reachable.
    pub(crate) fn coordinator(&self, family: CdId) -> Option<&RouterId> {
        self.directory.publishers(family).find(|publisher| self.db.is_reachable(publisher))
    }

    /// The reachable router with the longest advert, which probably coordinates most. A tie goes to the smallest name.
    pub(crate) fn hub(&self) -> Option<&RouterId> {
        // Of equal elements `max_by_key` gives the last, so the names are taken in reverse.
        let reachable =
            self.directory.adverts().iter().rev().filter(|(router, _)| self.db.is_reachable(router));
        let (hub, _) = reachable.max_by_key(|(_, advert)| advert.bytes())?;
        Some(hub)
    }

    /// The link with which a shortest path to another router starts.
    pub(crate) fn port_toward(&self, router: &RouterId, links: &Links) -> Option<Port> {
        links.port_to(self.db.next_hop(router)?)
    }

    /// The link to this router's parent in a family's trees. `None` at the coordinator, or if there is none.
    pub(crate) fn port_toward_coordinator(&self, family: CdId, links: &Links) -> Option<Port> {
        self.port_toward(self.coordinator(family)?, links)
    }
}
