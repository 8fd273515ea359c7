//! A router is asked for a link: it grants it, if need be in place of another, or refers the dialler to better hosts
//! (CoDD, section 3.1). The decision leaves no state behind.
//!
//! | The dialler | Is granted the link if this router |
//! |---|---|
//! | is in the overlay, and repairs or moves | has room |
//! | is a newcomer that was referred here | has room |
//! | is any newcomer | is the best host, or can take it while no host has room |
//! | insists | can take it |
//!
//! A router *can take* a dialler if it has room, or agrees to drop another link. One that is parting never can. A
//! newcomer is declined in any case if it has become reachable meanwhile.

use fastrand::Rng;

use super::dialling::MAX_REFERRALS;
use super::neighbourhood::Neighbourhood;
use super::placement::Placement;
use crate::link::Peer;
use crate::routing::{RouterIndex, Sketch};
use crate::wire::message::{LinkRequest, Referral};

pub(crate) enum LinkDecision {
    Grant,
    /// With the routers to try instead, best first. Only a newcomer is given any.
    Decline(Vec<Referral>),
}

/// Decides on the request of a router that is not a neighbour yet. The paths must be up to date.
pub(super) fn decide(
    peer: &Peer,
    request: &LinkRequest,
    neighbourhood: &Neighbourhood,
    rng: &mut Rng,
) -> LinkDecision {
    let has_room = !neighbourhood.is_parting() && neighbourhood.has_room();
    let can_take = has_room || (!neighbourhood.is_parting() && neighbourhood.agrees_to_make_room(rng));
    let must_take = can_take && request.insists;

    // Only a newcomer's request has a count of referrals.
    let Some(referrals_followed) = request.referrals_followed else {
        return if has_room || must_take { LinkDecision::Grant } else { LinkDecision::Decline(Vec::new()) };
    };
    if is_in_overlay(peer, neighbourhood) {
        // Another link has joined the two parts of the overlay already.
        return LinkDecision::Decline(Vec::new());
    }
    if must_take || (has_room && referrals_followed > 0) {
        return LinkDecision::Grant;
    }

    let placement = neighbourhood.placement();
    let me = placement.graph().me();
    let mut hosts = placement.shuffled_hosts(rng);
    hosts.retain(|&host| *placement.graph().name(host) != peer.id && (host != me || has_room));
    placement.sort_hosts(&mut hosts, Sketch::from_wire(&request.interests));
    match hosts.first() {
        Some(&best) if best == me => LinkDecision::Grant,
        Some(&best) if placement.has_room(best) => {
            hosts.retain(|&host| placement.has_room(host));
            refer_to(&hosts, &placement)
        }
        // No host has room, so some router has to drop a link.
        _ if can_take => LinkDecision::Grant,
        _ => refer_to(&hosts, &placement),
    }
}

/// Whether this very run of the peer is reachable. An earlier run may still seem to be.
fn is_in_overlay(peer: &Peer, neighbourhood: &Neighbourhood) -> bool {
    let db = &neighbourhood.routing.db;
    db.get(&peer.id).is_some_and(|record| record.version.epoch == peer.epoch) && db.is_reachable(&peer.id)
}

fn refer_to(hosts: &[RouterIndex], placement: &Placement) -> LinkDecision {
    let graph = placement.graph();
    let referral = |&host: &RouterIndex| {
        Some(Referral {
            router: graph.name(host).to_string(),
            address: graph.membership(host).address.clone()?,
        })
    };
    LinkDecision::Decline(hosts.iter().filter_map(referral).take(MAX_REFERRALS).collect())
}
