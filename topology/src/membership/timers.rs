//! Membership's timers. Once the [deadline](MembershipProtocol::deadline) has come, the node calls the `tick_*` methods
//! in the order in which they stand here. Each does nothing unless its own timer is due.

use super::dialling::{DialFailure, DialTarget, Purpose};
use super::leaving::LeaveEvent;
use super::reorganisation::{MovePhase, Probing};
use super::repair::Urgency;
use super::{MembershipContext, MembershipProtocol};
use crate::api::Action;
use crate::id::{RouterId, Time};
use crate::interface::Port;
use crate::recovery::Edge;
use crate::routing::LeaveStage;
use crate::trees::Trees;

impl MembershipProtocol {
    pub(crate) fn deadline(&self) -> Option<Time> {
        if !self.is_active {
            // An edge with only configured links still releases the routers that leave.
            return self.leaving.deadline();
        }
        let timers = [
            self.own_info.sketch_due(),
            self.repair.check_due(),
            self.leaving.deadline(),
            self.reorganiser.as_ref().and_then(|reorganiser| reorganiser.deadline()),
            self.dialler.deadline(self.contacts.first_due()),
        ];
        timers.into_iter().flatten().min()
    }

    /// Floods the sketch of this router's interests, if it has changed.
    pub(crate) fn tick_sketch(&mut self, context: &mut MembershipContext) {
        if self.is_active && is_due(self.own_info.sketch_due(), context.now) {
            self.flood_own_info(context);
        }
    }

    /// Looks over the overlay, and dials for a link that it lacks.
    pub(crate) fn tick_repair(&mut self, context: &mut MembershipContext) {
        if !is_due(self.repair.check_due(), context.now) {
            return;
        }
        self.refresh_paths(context);
        self.refresh_contacts(context);
        // A router that is avoided for now may be the only one that can give the missing link.
        self.dialler.stop_avoiding_expired(context.now);
        self.repair.set_next_check(self.dialler.next_avoidance_end());

        let is_moving = self.reorganiser.as_ref().is_some_and(|reorganiser| reorganiser.mover.is_under_way());
        let neighbourhood = self.neighbourhood(context);
        if is_moving
            || self.dialler.is_changing_links()
            || neighbourhood.is_parting()
            || !neighbourhood.has_room()
        {
            return;
        }
        let missing =
            self.repair.missing_link(self.own_info.sketch(), &self.dialler, &neighbourhood, &mut self.rng);
        if let Some(target) = missing {
            self.dialler.dial(target, context.actions, context.now);
        }
    }

    /// Takes the next steps toward releasing the routers that drain, and toward this router's own departure.
    pub(crate) fn tick_leaving(&mut self, edge: &mut Edge, context: &mut MembershipContext) {
        if !is_due(self.leaving.deadline(), context.now) {
            return;
        }
        self.refresh_paths(context);
        match self.leaving.check(edge, context.flooding.routing(), context.links, context.now) {
            Some(LeaveEvent::StartedParting) => self.flood_own_info(context),
            Some(LeaveEvent::Left { unconfirmed }) => context.actions.push(Action::Left { unconfirmed }),
            None => {}
        }
        self.leaving.schedule_next_check(context.now);
    }

    /// Asks neighbours to move, and takes the next step of this router's own move.
    ///
    /// At the end of a move, returns the neighbours whose links it has replaced. The caller must close the
    /// [`Self::replaced_link`] of each in turn, and then call [`Self::on_move_finished`].
    pub(crate) fn tick_reorganisation(
        &mut self,
        trees: &Trees,
        context: &mut MembershipContext,
    ) -> Option<Vec<RouterId>> {
        let reorganiser = self.reorganiser.as_mut()?;
        reorganiser.traffic.tick(trees, context.links, context.now);
        let ended = reorganiser.mover.take_ended_phase(context.now)?;
        self.refresh_paths(context);
        match ended {
            MovePhase::Probing(probing) => {
                self.take_best_offer(probing, context);
                // No repair is made during a move, so one may be needed now.
                self.schedule_repair(Urgency::Urgent, context);
                None
            }
            MovePhase::Overlapping { old_neighbours } => Some(old_neighbours),
        }
    }

    /// The link to a neighbour that a move has replaced, if it can go. Other routers may have moved meanwhile, and have
    /// come to rely on it.
    pub(crate) fn replaced_link(
        &mut self,
        neighbour: &RouterId,
        context: &mut MembershipContext,
    ) -> Option<Port> {
        self.refresh_paths(context);
        let mut graph = context.flooding.routing().db.overlay_graph();
        let index = graph.index_of(neighbour)?;
        if graph.has_detour_to(index) { context.links.chosen_port_to(neighbour) } else { None }
    }

    /// The move may have used up this router's spare link.
    pub(crate) fn on_move_finished(&mut self, context: &MembershipContext) {
        self.schedule_repair(Urgency::Urgent, context);
    }

    /// Gives up on attempts that have taken too long. Then follows the next referral, or else dials a lost router.
    pub(crate) fn tick_dialling(&mut self, context: &mut MembershipContext) {
        while let Some(dial) = self.dialler.first_expired(context.now) {
            self.fail_attempt(dial, DialFailure::Unanswered, context);
        }
        if !is_due(self.dialler.deadline(self.contacts.first_due()), context.now) {
            return;
        }
        self.refresh_paths(context);
        let Some(target) = self.next_join_target(context) else { return };
        let neighbourhood = self.neighbourhood(context);
        // Two attempts at one address would only be referred to the same routers.
        if self.dialler.is_dialling(&target.address) || neighbourhood.is_parting() {
            return;
        }
        if neighbourhood.has_room() || neighbourhood.agrees_to_make_room(&mut self.rng) {
            self.dialler.dial(target, context.actions, context.now);
        }
    }

    fn next_join_target(&mut self, context: &MembershipContext) -> Option<DialTarget> {
        let db = &context.flooding.routing().db;
        if let Some(referral) = self.dialler.take_referral(db) {
            return Some(referral);
        }
        let address = self.contacts.take_due(db, &mut self.rng, context.now)?;
        Some(DialTarget {
            address,
            router: None,
            purpose: Purpose::Join { referrals_followed: 0 },
            insists: false,
        })
    }

    /// The time for offers is over. Moves under the best one, if any is worth it.
    fn take_best_offer(&mut self, probing: Probing, context: &mut MembershipContext) {
        if self.leaving.stage() != LeaveStage::Staying || self.dialler.is_changing_links() {
            return;
        }
        let neighbourhood = self.neighbourhood(context);
        let Some(reorganiser) = &mut self.reorganiser else { return };
        let Some(chosen) = reorganiser.mover.choose_parent(probing, &self.dialler, &neighbourhood) else {
            return;
        };
        if neighbourhood.links.port_to(&chosen.parent).is_some() {
            // A spare link leads there already, so it is enough to drop the old links.
            reorganiser.mover.on_moved(&chosen.plan, &chosen.parent, &neighbourhood);
        } else {
            let target = DialTarget {
                address: chosen.address,
                router: Some(chosen.parent),
                purpose: Purpose::Move(chosen.plan),
                insists: false,
            };
            self.dialler.dial(target, context.actions, context.now);
        }
    }
}

fn is_due(timer: Option<Time>, now: Time) -> bool {
    timer.is_some_and(|due| due <= now)
}
