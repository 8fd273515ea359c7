//! Repair: after each change, a router looks over the overlay and adds a link that it lacks.
//!
//! Two kinds of link can be lacking. A bypass takes precedence:
//!
//! 1. A **bypass**. A neighbour is parting, and without it this router would be cut off from the largest component.
//! 2. A **spare link**. The failure of one router that this one relies on would cut it off from the largest component.
//!
//! For example, in the row `a - b - c`, the failure of `b` would leave two components of one router each. Of equal
//! components, the one with the smallest name counts as the largest. So it is `c` that would be cut off, and `c` dials
//! `a`.
//!
//! A router that is cut off already does not repair: its [contacts](super::contacts) dial the routers that it has lost.

use std::time::Duration;

use fastrand::Rng;

use super::dialling::{DialTarget, Dialler, Purpose};
use super::neighbourhood::Neighbourhood;
use super::placement::Placement;
use crate::api::Membership;
use crate::id::Time;
use crate::routing::{LinkStateDb, RouterIndex, Sketch};

/// A check comes at a random time, so that of several routers that see the same lack, one repairs it first.
const MIN_DELAY: Duration = Duration::from_millis(20);
const URGENT_JITTER: Duration = Duration::from_millis(80);
/// A check's work grows with the overlay, and so does the time between two routine ones.
const ROUTINE_JITTER_PER_ROUTER: Duration = Duration::from_millis(25);

pub(super) struct Repair {
    has_seeds: bool,
    check_due: Option<Time>,
    /// How many routers were reachable when the paths were last computed.
    reachable_count: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Urgency {
    /// The change concerns this router's own links, or routers have been lost.
    Urgent,
    /// The change was elsewhere.
    Routine,
}

impl Repair {
    pub(super) fn new(settings: &Membership) -> Self {
        Self { has_seeds: !settings.seeds.is_empty(), check_due: None, reachable_count: 0 }
    }

    pub(super) fn check_due(&self) -> Option<Time> {
        self.check_due
    }

    pub(super) fn set_next_check(&mut self, due: Option<Time>) {
        self.check_due = due;
    }

    /// Returns whether fewer routers are reachable than before.
    pub(super) fn update_reachable_count(&mut self, count: usize) -> bool {
        let has_fallen = count < self.reachable_count;
        self.reachable_count = count;
        has_fallen
    }

    /// Plans a check. One that is planned already can only come sooner, and only for an urgent reason.
    pub(super) fn schedule_check(&mut self, urgency: Urgency, db: &LinkStateDb, rng: &mut Rng, now: Time) {
        let jitter = match urgency {
            Urgency::Urgent => URGENT_JITTER,
            Urgency::Routine if self.check_due.is_some() => return,
            Urgency::Routine => ROUTINE_JITTER_PER_ROUTER * db.reachable_count() as u32,
        };
        let due = now + MIN_DELAY + jitter.mul_f64(rng.f64());
        self.check_due = Some(self.check_due.map_or(due, |planned| planned.min(due)));
    }

    /// The bypass or the spare link to dial for, if one is lacking. `interests` is this router's own sketch.
    pub(super) fn missing_link(
        &self,
        interests: Sketch,
        dialler: &Dialler,
        neighbourhood: &Neighbourhood,
        rng: &mut Rng,
    ) -> Option<DialTarget> {
        let placement = neighbourhood.placement();
        let graph = placement.graph();
        let mut hosts = placement.shuffled_hosts(rng);
        hosts.retain(|&host| {
            let router = graph.name(host);
            !dialler.avoids(router) && neighbourhood.links.port_to(router).is_none()
        });

        let largest = graph.largest_component();
        let needs_bypass = !largest.contains(graph.me());
        let host = if !needs_bypass {
            self.spare_link_host(hosts, &placement, neighbourhood)?
        } else if neighbourhood.has_parting_neighbour() {
            hosts.retain(|&host| largest.contains(host));
            placement.sort_hosts(&mut hosts, interests);
            *hosts.first()?
        } else {
            // The bypass is left to the routers that have a chosen link to the parting one.
            return None;
        };
        Some(DialTarget {
            address: graph.membership(host).address.clone()?,
            router: Some(graph.name(host).clone()),
            purpose: Purpose::Repair,
            insists: needs_bypass || !placement.has_room(host),
        })
    }

    /// The best of `hosts` for a way around the first router whose failure would cut this one off.
    fn spare_link_host(
        &self,
        mut hosts: Vec<RouterIndex>,
        placement: &Placement,
        neighbourhood: &Neighbourhood,
    ) -> Option<RouterIndex> {
        // Making a full router drop a link helps only if this one has room for the dropped neighbour too.
        if neighbourhood.free_links() < 2 {
            hosts.retain(|&host| placement.has_room(host));
        }
        let graph = placement.graph();
        for failed in self.routers_relied_on(placement, neighbourhood) {
            let largest = graph.largest_component_without(failed);
            if largest.contains(graph.me()) {
                continue;
            }
            let candidates = hosts.iter().copied().filter(|&host| largest.contains(host));
            if let Some(host) = placement.best_spare_host(candidates) {
                return Some(host);
            }
        }
        None
    }

    /// The chosen neighbours and the ancestors in the hub's tree, in order of name.
    fn routers_relied_on(&self, placement: &Placement, neighbourhood: &Neighbourhood) -> Vec<RouterIndex> {
        let graph = placement.graph();
        let chosen = neighbourhood.links.chosen_neighbours();
        let mut routers: Vec<RouterIndex> =
            chosen.filter_map(|neighbour| graph.index_of(neighbour)).collect();
        // A router with no seeds was given its place by configuration, and makes no way around its ancestors.
        if self.has_seeds {
            routers.extend(placement.tree().path_to_root(graph.me()).skip(1));
        }
        routers.sort_unstable();
        routers.dedup();
        routers
    }
}
