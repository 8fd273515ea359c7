//! Which link to add and which to drop, as functions of the map.
//!
//! Depths are measured from the *hub*, the router from which most items are expected to flow.

use std::cmp::Reverse;

use fastrand::Rng;

use super::{Sketch, Stage};
use crate::RouterId;
use crate::map::{Branch, Shape};

/// What one more hop from the hub is worth, where 1 is a transfer of every item that a router receives. It keeps the
/// trees shallow.
pub(crate) const HOP_COST: f64 = 0.1;

/// The overlay as it will be once those who are parting have gone.
pub(crate) struct Prospect<'a> {
    pub shape: Shape<'a>,
    tree: Vec<Option<Branch>>,
}

impl<'a> Prospect<'a> {
    pub(crate) fn new(mut shape: Shape<'a>, hub: Option<&RouterId>) -> Self {
        let hub = hub.and_then(|hub| shape.place(hub)).or_else(|| shape.present().next());
        let tree = shape.tree(hub.unwrap_or(shape.me));
        for place in 0..shape.routers.len() {
            if shape.routers[place].1.standing.stage == Stage::Parting {
                shape.remove(place);
            }
        }
        Self { shape, tree }
    }

    pub(crate) fn has_room(&self, place: usize) -> bool {
        self.shape.neighbours(place).count() < self.shape.routers[place].1.standing.max_links
    }

    /// Those who can be dialled and mean to stay, in random order, and this router if it stays.
    pub(crate) fn hosts(&self, rng: &mut Rng) -> Vec<usize> {
        let is_host = |&place: &usize| {
            let standing = &self.shape.routers[place].1.standing;
            standing.stage == Stage::Staying && (standing.address.is_some() || place == self.shape.me)
        };
        let mut hosts: Vec<usize> = self.shape.present().filter(is_host).collect();
        rng.shuffle(&mut hosts);
        hosts
    }

    /// Puts those with room first, and of them those that suit a router with these interests best.
    pub(crate) fn rank(&self, hosts: &mut [usize], interests: Sketch) {
        hosts.sort_by_cached_key(|&host| {
            let unwanted = interests.beyond(self.shape.routers[host].1.standing.interests);
            let cost = unwanted + HOP_COST * f64::from(self.depth(host));
            if self.has_room(host) { (cost * 1000.0) as u64 } else { u64::MAX }
        });
    }

    /// The best end for a spare link: one that leaves the hub's tree as it is, in another branch of it.
    pub(crate) fn spare_among(&self, hosts: impl Iterator<Item = usize>) -> Option<usize> {
        let me = self.shape.me;
        let limb = |place| self.ancestors(place).find(|&ancestor| self.depth(ancestor) == 1);
        let own_limb = limb(me);
        hosts.min_by_key(|&host| {
            let reshapes = self.would_adopt(me, host) || self.would_adopt(host, me);
            let links = self.shape.neighbours(host).count();
            (!self.has_room(host), reshapes, limb(host) == own_limb, Reverse(self.depth(host)), links)
        })
    }

    /// The neighbour that is missed least: one that is parting, else one that stays within reach without the link.
    /// Also says whether it is either.
    pub(crate) fn least_needed(&mut self, neighbours: &[usize]) -> Option<(usize, bool)> {
        let me = self.shape.me;
        let judged = neighbours.iter().map(|&other| {
            let is_linked = self.shape.neighbours(me).any(|neighbour| neighbour == other);
            self.shape.set_link(me, other, false);
            let stays_in_reach = self.shape.tree(me)[other].is_some();
            self.shape.set_link(me, other, is_linked);
            let is_parting = self.shape.routers[other].1.standing.stage == Stage::Parting;
            let is_idle = self.parent(me) != Some(other) && self.parent(other) != Some(me);
            (is_parting, stays_in_reach, is_idle, self.shape.neighbours(other).count(), other)
        });
        judged.max().map(|(is_parting, stays_in_reach, .., other)| (other, is_parting || stays_in_reach))
    }

    /// From a router up to the hub, both included.
    pub(crate) fn ancestors(&self, place: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(place), |&place| self.parent(place))
    }

    pub(crate) fn depth(&self, place: usize) -> u32 {
        self.tree[place].map_or(0, |branch| branch.depth)
    }

    /// The neighbours that this router has to drop so that `host` becomes its parent, if that changes nobody else's.
    pub(crate) fn move_under(&self, host: usize) -> Option<Vec<usize>> {
        let (me, mut shape) = (self.shape.me, self.shape.clone());
        let (hub, depth) = (self.ancestors(me).last()?, self.depth(host) + 1);
        let interferes = |&other: &usize| {
            let would_be_parent = (self.depth(other) + 1, other) < (depth, host);
            let would_be_child = Some((depth + 1, me)) < self.parent(other).map(|it| (self.depth(other), it));
            let is_child = self.parent(other) == Some(me);
            other != host
                && !is_child
                && (self.parent(me) == Some(other) || would_be_parent || would_be_child)
        };
        let dropped: Vec<usize> = shape.neighbours(me).filter(interferes).collect();
        dropped.iter().for_each(|&other| shape.set_link(me, other, false));
        shape.set_link(me, host, true);
        let after = shape.tree(hub);
        let is_as_meant = |place: usize| {
            let meant = if place == me { Some(host) } else { self.tree[place].map(|branch| branch.parent) };
            after[place].map(|branch| branch.parent) == meant
        };
        shape.present().all(is_as_meant).then_some(dropped)
    }

    fn parent(&self, place: usize) -> Option<usize> {
        self.tree[place].map(|branch| branch.parent).filter(|&parent| parent != place)
    }

    /// Whether a link between the two would make `host` the parent of `guest`.
    fn would_adopt(&self, host: usize, guest: usize) -> bool {
        self.parent(guest).is_some_and(|parent| (self.depth(host), host) < (self.depth(parent), parent))
    }
}
