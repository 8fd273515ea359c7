//! This router's links as membership sees them: how much room is left, and which link it could do without.

use fastrand::Rng;

use super::placement::Placement;
use crate::id::Time;
use crate::interface::Port;
use crate::link::Links;
use crate::routing::{LeaveStage, Routing};

/// One time in so many, a full router agrees to drop a link that holds its overlay together.
const DROP_BRIDGE_ONE_IN: u8 = 16;

/// This router's place in the overlay, at the moment of one decision.
pub(super) struct Neighbourhood<'a> {
    pub now: Time,
    pub max_links: usize,
    /// This router's own stage.
    pub stage: LeaveStage,
    pub links: &'a mut Links,
    pub routing: &'a Routing,
}

/// The chosen link that would be missed least.
pub(super) struct LeastNeededLink {
    pub port: Port,
    /// The overlay stays whole without the link, or the neighbour is parting anyway.
    pub is_expendable: bool,
}

impl<'a> Neighbourhood<'a> {
    pub(super) fn is_parting(&self) -> bool {
        self.stage == LeaveStage::Parting
    }

    /// How many links may be added. One to a router that is parting counts as gone.
    pub(super) fn free_links(&self) -> usize {
        let staying = self.links.neighbours().filter(|neighbour| !self.routing.db.is_parting(neighbour));
        self.max_links.saturating_sub(staying.count())
    }

    pub(super) fn has_room(&self) -> bool {
        self.free_links() > 0
    }

    /// Whether the configured links, which are never dropped, leave room for any chosen one.
    pub(super) fn can_make_room(&self) -> bool {
        let configured = self.links.neighbours().count() - self.links.chosen_neighbours().count();
        configured < self.max_links
    }

    /// Decides whether a full router will drop a link for a new one. The paths must be up to date.
    ///
    /// It agrees if it has an expendable link. Any other link is a *bridge*, and dropping one only moves the split
    /// elsewhere. So without an expendable link it mostly refuses, but agrees now and then in case no router has one.
    pub(super) fn agrees_to_make_room(&self, rng: &mut Rng) -> bool {
        if !self.can_make_room() {
            return false;
        }
        if self.least_needed_link().is_some_and(|link| link.is_expendable) {
            return true;
        }
        rng.u8(..DROP_BRIDGE_ONE_IN) == 0
    }

    /// `None` if there is no chosen link. The paths must be up to date.
    pub(super) fn least_needed_link(&self) -> Option<LeastNeededLink> {
        let first = self.links.chosen_neighbours().next()?;
        let (neighbour, is_expendable) = match self.placement().least_needed(self.links.chosen_neighbours()) {
            Some(found) => (found.neighbour, found.is_expendable),
            // No chosen neighbour's link state has arrived yet.
            None => (first, false),
        };
        Some(LeastNeededLink { port: self.links.port_to(neighbour)?, is_expendable })
    }

    pub(super) fn has_parting_neighbour(&self) -> bool {
        self.links.chosen_neighbours().any(|neighbour| self.routing.db.is_parting(neighbour))
    }

    /// The overlay, with depths measured from the hub. The paths must be up to date.
    pub(super) fn placement(&self) -> Placement<'a> {
        Placement::new(&self.routing.db, self.routing.hub())
    }
}
