//! Membership's part in the life of a link: the dial, the request, the welcome or the referrals, and the end.

use super::admitting::{self, LinkDecision};
use super::dialling::{DialFailure, Purpose};
use super::repair::Urgency;
use super::{MembershipContext, MembershipProtocol};
use crate::api::CloseReason;
use crate::id::{DialId, LinkId};
use crate::interface::Port;
use crate::link::Peer;
use crate::link::handshake::Handshake;
use crate::wire::message::{LinkRequest, Referral};

/// A link that this router asked for has been granted, and is to come up.
pub(crate) struct GrantedLink {
    pub peer: Peer,
    /// A link to close first, because a full router moves.
    pub replaces: Option<Port>,
}

/// The end that dials.
impl MembershipProtocol {
    /// The request for the hello on the connection of `dial`.
    pub(crate) fn link_request(&self, dial: DialId) -> LinkRequest {
        self.dialler.link_request(dial, self.own_info.sketch())
    }

    pub(crate) fn on_dial_connected(&mut self, dial: DialId, link: LinkId) {
        self.dialler.on_connected(dial, link);
    }

    /// The connection was made, but this router has no slot for another link.
    pub(crate) fn on_dial_without_slot(&mut self, dial: DialId, context: &MembershipContext) {
        self.fail_attempt(dial, DialFailure::Declined, context);
    }

    pub(crate) fn on_dial_failed(&mut self, dial: DialId, context: &MembershipContext) {
        self.fail_attempt(dial, DialFailure::Unanswered, context);
    }

    /// The router that was dialled has said who it is. The link is not up until its welcome comes too.
    pub(crate) fn on_dialled_hello(
        &mut self,
        link: LinkId,
        peer: Peer,
        handshake: &Handshake,
    ) -> Result<(), CloseReason> {
        let address = self.dialler.address_of(link).ok_or(CloseReason::Declined)?;
        self.contacts.on_answered(address, &peer.id);
        handshake.check_other_id(&peer)?;
        self.dialler.on_hello(link, peer)
    }

    /// The router that was dialled has granted the link. This router may have filled up meanwhile, and then refuses it
    /// unless the purpose is worth another link.
    pub(crate) fn on_welcome(
        &mut self,
        link: LinkId,
        context: &mut MembershipContext,
    ) -> Result<GrantedLink, CloseReason> {
        let (peer, purpose) = self.dialler.on_welcome(link, context.now).ok_or(CloseReason::Stranger)?;
        let neighbourhood = self.neighbourhood(context);
        if let Purpose::Move(plan) = &purpose
            && let Some(reorganiser) = &mut self.reorganiser
        {
            reorganiser.mover.on_moved(plan, &peer.id, &neighbourhood);
        }

        let fits = neighbourhood.has_room() || neighbourhood.links.port_to(&peer.id).is_some();
        match &purpose {
            _ if fits => Ok(GrantedLink { peer, replaces: None }),
            // `link_to_displace` picks the link that goes.
            Purpose::Join { .. } if neighbourhood.can_make_room() => Ok(GrantedLink { peer, replaces: None }),
            // A full router cannot keep all its old links during the overlap. The old parent is first in the list, so
            // its link goes at once only if there is no other to drop.
            Purpose::Move(plan) if let Some(old) = plan.old_neighbours.last() => {
                Ok(GrantedLink { peer, replaces: neighbourhood.links.chosen_port_to(old) })
            }
            _ => {
                self.schedule_repair(Urgency::Urgent, context);
                Err(CloseReason::Rearranged)
            }
        }
    }

    /// The router that was dialled has declined, and may have named others to try.
    pub(crate) fn on_declined(&mut self, link: LinkId, referrals: Vec<Referral>) {
        self.dialler.on_referrals(link, referrals);
    }

    /// A connection has ended before its link came up.
    pub(crate) fn on_handshake_failed(&mut self, link: LinkId, context: &MembershipContext) {
        if let Some((dial, failure)) = self.dialler.failure_on(link) {
            self.fail_attempt(dial, failure, context);
        }
    }

    pub(super) fn fail_attempt(&mut self, dial: DialId, failure: DialFailure, context: &MembershipContext) {
        let purpose = self.dialler.fail(dial, failure, context.now);
        if matches!(purpose, Some(Purpose::Repair | Purpose::Move(_))) {
            // No repair is made while such an attempt is under way, so one may be needed now.
            self.schedule_repair(Urgency::Urgent, context);
        }
    }
}

/// The end that accepts.
impl MembershipProtocol {
    pub(crate) fn on_link_request(
        &mut self,
        peer: &Peer,
        request: &LinkRequest,
        context: &mut MembershipContext,
    ) -> LinkDecision {
        if context.links.port_to(&peer.id).is_some() {
            // A second link to a neighbour takes no room, since the handshake keeps only one of the two.
            return LinkDecision::Grant;
        }
        self.refresh_paths(context);
        admitting::decide(peer, request, &self.neighbourhood(context), &mut self.rng)
    }
}

/// Both ends.
impl MembershipProtocol {
    /// A link to a new neighbour is about to come up. If that is one too many, returns the chosen link to close. The
    /// router at its other end then has room, and usually links to the newcomer.
    pub(crate) fn link_to_displace(&mut self, context: &mut MembershipContext) -> Option<Port> {
        let is_full = context.links.neighbours().count() >= self.max_links;
        if !is_full || context.links.chosen_neighbours().next().is_none() {
            return None;
        }
        self.refresh_paths(context);
        Some(self.neighbourhood(context).least_needed_link()?.port)
    }

    pub(crate) fn on_chosen_link_up(&mut self) {
        self.is_active = true;
    }

    pub(crate) fn on_link_down(&mut self, port: Port) {
        if let Some(reorganiser) = &mut self.reorganiser {
            reorganiser.traffic.on_link_down(port);
        }
    }
}
