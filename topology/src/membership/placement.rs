//! Which link to add and which to drop, as functions of the link-state database.
//!
//! Choices are judged on one tree. Its root is usually the *hub*, the router from which most items are expected to
//! flow. A *host* is a router at which a new link could end.

use std::cmp::Reverse;

use fastrand::Rng;

use crate::id::RouterId;
use crate::routing::{LeaveStage, LinkStateDb, OverlayGraph, RouterIndex, ShortestPathTree, Sketch};

/// The cost of one more hop from the root, in unwanted transfers for each item that the router receives. A host that is
/// one hop deeper must save a tenth of a transfer for each item to be as good. This keeps the trees shallow.
const HOP_COST: f64 = 0.1;

pub(super) struct Placement<'a> {
    /// The overlay as it will be once the routers that are parting have gone.
    graph: OverlayGraph<'a>,
    /// The root's tree as it is now, with those routers still in it.
    tree: ShortestPathTree,
}

/// The result of [`Placement::least_needed`].
pub(super) struct LeastNeeded<'a> {
    pub neighbour: &'a RouterId,
    /// The neighbour is parting, or stays reachable without the link.
    pub is_expendable: bool,
}

/// The least of these is the best host for a *spare link*: one that gives a second way around a router that might fail.
/// Fields are compared in order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SpareLinkCost {
    is_full: bool,
    changes_tree: bool,
    is_in_own_branch: bool,
    /// A deeper host is better.
    depth: Reverse<u32>,
    links: usize,
}

/// The greatest of these is the neighbour whose link is missed least. Fields are compared in order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct DropPreference {
    is_parting: bool,
    /// The neighbour stays reachable without the link.
    has_detour: bool,
    is_outside_tree: bool,
    links: usize,
    neighbour: RouterIndex,
}

impl<'a> Placement<'a> {
    /// With no `root`, or an unknown one, the reachable router with the smallest name takes its place.
    pub(super) fn new(db: &'a LinkStateDb, root: Option<&RouterId>) -> Self {
        let mut graph = db.overlay_graph();
        let root = root.and_then(|root| graph.index_of(root)).or_else(|| graph.present().next());
        let tree = graph.tree(root.unwrap_or(graph.me()));
        graph.remove_parting_routers();
        Self { graph, tree }
    }

    pub(super) fn graph(&self) -> &OverlayGraph<'a> {
        &self.graph
    }

    pub(super) fn tree(&self) -> &ShortestPathTree {
        &self.tree
    }

    pub(super) fn has_room(&self, router: RouterIndex) -> bool {
        self.graph.neighbours(router).count() < self.graph.membership(router).max_links
    }

    /// The routers that are not leaving and have an address, in random order. This router needs no address to be
    /// listed.
    pub(super) fn shuffled_hosts(&self, rng: &mut Rng) -> Vec<RouterIndex> {
        let is_host = |&router: &RouterIndex| {
            let membership = self.graph.membership(router);
            membership.stage == LeaveStage::Staying
                && (membership.address.is_some() || router == self.graph.me())
        };
        let mut hosts: Vec<RouterIndex> = self.graph.present().filter(is_host).collect();
        rng.shuffle(&mut hosts);
        hosts
    }

    /// Sorts hosts for a router with these interests, best first. The best has room, wants most of the same
    /// descriptors, and is near the root. Hosts of equal cost keep their order.
    pub(super) fn sort_hosts(&self, hosts: &mut [RouterIndex], interests: Sketch) {
        hosts.sort_by_cached_key(|&host| {
            let unwanted = interests.fraction_missing_from(self.graph.membership(host).interests);
            let cost = unwanted + HOP_COST * f64::from(self.tree.depth(host));
            // The cost is scaled to an integer, since floats cannot be sort keys.
            if self.has_room(host) { (cost * 1000.0) as u64 } else { u64::MAX }
        });
    }

    /// The best host for a spare link: one with room, that leaves the tree as it is, in another branch of the tree.
    pub(super) fn best_spare_host(&self, hosts: impl Iterator<Item = RouterIndex>) -> Option<RouterIndex> {
        let me = self.graph.me();
        let own_branch = self.branch_of(me);
        hosts.min_by_key(|&host| SpareLinkCost {
            is_full: !self.has_room(host),
            changes_tree: self.would_become_parent(me, host) || self.would_become_parent(host, me),
            is_in_own_branch: self.branch_of(host) == own_branch,
            depth: Reverse(self.tree.depth(host)),
            links: self.graph.neighbours(host).count(),
        })
    }

    /// Of these neighbours, the one whose link is missed least. `None` if the database has none of them.
    pub(super) fn least_needed<'n>(
        &mut self,
        neighbours: impl Iterator<Item = &'n RouterId>,
    ) -> Option<LeastNeeded<'a>> {
        let me = self.graph.me();
        let mut preferences = Vec::new();
        for name in neighbours {
            let Some(neighbour) = self.graph.index_of(name) else { continue };
            let has_detour = self.graph.has_detour_to(neighbour);
            preferences.push(DropPreference {
                is_parting: self.graph.membership(neighbour).stage == LeaveStage::Parting,
                has_detour,
                is_outside_tree: self.tree.parent(me) != Some(neighbour)
                    && self.tree.parent(neighbour) != Some(me),
                links: self.graph.neighbours(neighbour).count(),
                neighbour,
            });
        }
        let best = preferences.into_iter().max()?;
        Some(LeastNeeded {
            neighbour: self.graph.name(best.neighbour),
            is_expendable: best.is_parting || best.has_detour,
        })
    }

    /// The neighbours whose links this router must drop so that `host` becomes its parent. `None` if the move would
    /// change the parent of any other router.
    pub(super) fn links_to_drop_for_move(&self, host: RouterIndex) -> Option<Vec<RouterIndex>> {
        let me = self.graph.me();
        let root = self.tree.path_to_root(me).last()?;
        let dropped: Vec<RouterIndex> =
            self.graph.neighbours(me).filter(|&neighbour| self.obstructs_move(neighbour, host)).collect();

        let mut graph = self.graph.clone();
        for &neighbour in &dropped {
            graph.remove_link(me, neighbour);
        }
        graph.add_link(me, host);
        let tree_after = graph.tree(root);
        let has_intended_parent = |router: RouterIndex| {
            let intended = if router == me { Some(host) } else { self.tree.parent_or_root(router) };
            tree_after.parent_or_root(router) == intended
        };
        graph.present().all(has_intended_parent).then_some(dropped)
    }

    /// Whether the link to `neighbour` has to go if this router is to move under `host`.
    fn obstructs_move(&self, neighbour: RouterIndex, host: RouterIndex) -> bool {
        let me = self.graph.me();
        let is_child = self.tree.parent(neighbour) == Some(me);
        if neighbour == host || is_child {
            return false;
        }
        let is_parent = self.tree.parent(me) == Some(neighbour);
        let would_be_parent = self.parent_rank(neighbour) < self.parent_rank(host);
        let own_rank_after = (self.tree.depth(host) + 1, me);
        let would_be_child =
            self.tree.parent(neighbour).is_some_and(|parent| own_rank_after < self.parent_rank(parent));
        is_parent || would_be_parent || would_be_child
    }

    /// Whether a link between the two would make `candidate` the parent of `router`.
    fn would_become_parent(&self, candidate: RouterIndex, router: RouterIndex) -> bool {
        self.tree.parent(router).is_some_and(|parent| self.parent_rank(candidate) < self.parent_rank(parent))
    }

    /// Of a router's neighbours, the one with the least rank is its parent: the least depth, then the smallest name.
    /// Indices are in the order of names.
    fn parent_rank(&self, router: RouterIndex) -> (u32, RouterIndex) {
        (self.tree.depth(router), router)
    }

    /// The child of the root under which a router hangs. `None` for the root.
    fn branch_of(&self, router: RouterIndex) -> Option<RouterIndex> {
        self.tree.path_to_root(router).find(|&ancestor| self.tree.depth(ancestor) == 1)
    }
}
