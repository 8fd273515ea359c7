//! The link-state database: the newest link state of every router, and the graph that they form.
//!
//! The records change at once, but the graph and the [`paths`] only at the next [`LinkStateDb::recompute`]. So a burst
//! of link states costs one search.
//!
//! Invariants after `recompute`:
//!
//! - The graph has a node for each record, in the same order, which is that of the names.
//! - The graph has an edge exactly where both ends list each other. One end is not enough, because a dead router's
//!   last link state still lists its links.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use petgraph::graph::NodeIndex;
use petgraph::visit::EdgeRef;

use super::graph::{OverlayGraph, RouterIndex};
use super::link_state::RouterRecord;
use super::paths::{self, Distances, Graph};
use crate::api::RouterStatus;
use crate::id::{RouterId, Time};

pub(crate) struct LinkStateDb {
    me: RouterId,
    records: BTreeMap<RouterId, RouterRecord>,
    /// The routers whose records have changed since the last `recompute`.
    changed: BTreeSet<RouterId>,
    roster_version: RosterVersion,
    reachable_count: usize,
    graph: Graph,
    nodes: HashMap<RouterId, NodeIndex>,
    /// The result of [`paths::first_hops`], which is `None` for an unreachable node.
    next_hops: Vec<Option<NodeIndex>>,
    /// A cache of the trees that have been asked about since the last `recompute`, by root.
    distances: RefCell<HashMap<NodeIndex, Distances>>,
}

/// Changes when a router appears, restarts, changes its stage of leaving, is forgotten, or goes out of or comes into
/// reach. A change of links alone leaves it as it is, so work that depends only on the set of routers can be skipped.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct RosterVersion(u64);

/// Changes whenever a router on a path floods a new link state, as it does when it gains or loses a link.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct PathVersion(u64);

/// The records.
impl LinkStateDb {
    pub(super) fn new(me: RouterId) -> Self {
        Self {
            me,
            records: BTreeMap::new(),
            changed: BTreeSet::new(),
            roster_version: RosterVersion::default(),
            reachable_count: 0,
            graph: Graph::default(),
            nodes: HashMap::default(),
            next_hops: Vec::new(),
            distances: RefCell::default(),
        }
    }

    pub(crate) fn me(&self) -> &RouterId {
        &self.me
    }

    pub(crate) fn records(&self) -> &BTreeMap<RouterId, RouterRecord> {
        &self.records
    }

    pub(crate) fn get(&self, router: &RouterId) -> Option<&RouterRecord> {
        self.records.get(router)
    }

    pub(crate) fn contains(&self, router: &RouterId) -> bool {
        self.records.contains_key(router)
    }

    /// Whether a router's last link state says that it is parting. That stays so after the router has gone.
    pub(crate) fn is_parting(&self, router: &RouterId) -> bool {
        self.get(router).is_some_and(RouterRecord::is_parting)
    }

    pub(crate) fn insert(&mut self, router: RouterId, record: RouterRecord) {
        let keeps_roster = self.get(&router).is_some_and(|old| {
            old.version.epoch == record.version.epoch && old.membership.stage == record.membership.stage
        });
        if !keeps_roster {
            self.roster_version.0 += 1;
        }
        self.changed.insert(router.clone());
        self.records.insert(router, record);
    }

    pub(crate) fn forget(&mut self, router: &RouterId) {
        self.roster_version.0 += 1;
        self.changed.insert(router.clone());
        self.records.remove(router);
    }

    pub(crate) fn roster_version(&self) -> RosterVersion {
        self.roster_version
    }

    pub(crate) fn path_version(&self, path: &[RouterId]) -> PathVersion {
        let records = path.iter().filter_map(|router| self.get(router));
        PathVersion(records.fold(0, |sum, record| sum.wrapping_add(record.version.number)))
    }

    /// The hop limit for a new frame. No path without a loop is longer.
    pub(crate) fn hop_limit(&self) -> u8 {
        self.records.len().try_into().unwrap_or(u8::MAX)
    }

    pub(crate) fn statuses(&self) -> impl Iterator<Item = RouterStatus> {
        self.records.iter().map(|(id, record)| RouterStatus {
            id: id.clone(),
            edge: record.is_edge,
            epoch: record.version.epoch,
            pool: record.pool.clone(),
            takes_definitions: record.takes_definitions,
            reachable: self.is_reachable(id),
            neighbours: record.neighbours.clone(),
        })
    }
}

/// The paths, as of the last [`Self::recompute`].
impl LinkStateDb {
    pub(crate) fn is_reachable(&self, router: &RouterId) -> bool {
        self.next_hop(router).is_some()
    }

    /// How many routers are reachable, this one included.
    pub(crate) fn reachable_count(&self) -> usize {
        self.reachable_count
    }

    /// Whether a reachable router lists a neighbour of which there is no record.
    pub(crate) fn has_unknown_neighbours(&self) -> bool {
        let reachable = self.records.values().filter(|record| record.unreachable_since.is_none());
        reachable.flat_map(|record| &record.neighbours).any(|neighbour| !self.nodes.contains_key(neighbour))
    }

    /// This router's parent in the tree rooted at `root`, or this router if it is the root.
    pub(crate) fn next_hop(&self, root: &RouterId) -> Option<&RouterId> {
        let root = self.nodes.get(root)?;
        let hop = self.next_hops[root.index()]?;
        Some(&self.graph[hop])
    }

    /// The way from this router to `target` within the tree rooted at `root`, both ends included.
    pub(crate) fn path_in_tree(&self, root: &RouterId, target: &RouterId) -> Option<Vec<RouterId>> {
        let root = *self.nodes.get(root)?;
        let target = *self.nodes.get(target)?;
        self.with_tree(root, |tree| tree.path(&self.graph, self.own_node(), target))
    }

    /// A shortest way from this router to `target`, both ends included.
    pub(crate) fn shortest_path(&self, target: &RouterId) -> Option<Vec<RouterId>> {
        self.path_in_tree(target, target)
    }

    /// The routers whose parent is this one, in the tree rooted at `root`.
    pub(crate) fn children(&self, root: &RouterId) -> Vec<&RouterId> {
        let Some(&root) = self.nodes.get(root) else { return Vec::new() };
        let me = self.own_node();
        self.with_tree(root, |tree| {
            let children =
                self.graph.neighbors(me).filter(|&node| tree.parent(&self.graph, node) == Some(me));
            children.map(|node| &self.graph[node]).collect()
        })
    }

    /// A copy of the reachable part of the overlay. No record may have changed since the last [`Self::recompute`].
    pub(crate) fn overlay_graph(&self) -> OverlayGraph<'_> {
        let index = |node: NodeIndex| RouterIndex::new(node.index());
        let links = self.graph.node_indices().map(|node| {
            let is_reachable = self.next_hops[node.index()].is_some();
            is_reachable.then(|| self.graph.neighbors(node).map(index).collect())
        });
        OverlayGraph::new(self.records.iter().collect(), index(self.own_node()), links.collect())
    }

    fn own_node(&self) -> NodeIndex {
        self.nodes[&self.me]
    }

    fn with_tree<T>(&self, root: NodeIndex, read: impl FnOnce(&Distances) -> T) -> T {
        let mut cache = self.distances.borrow_mut();
        read(cache.entry(root).or_insert_with(|| Distances::from_root(&self.graph, root)))
    }
}

/// From the records to the paths.
impl LinkStateDb {
    /// Brings the graph and the paths in line with the records, which must include this router's own.
    pub(crate) fn recompute(&mut self, now: Time) {
        self.distances.get_mut().clear();
        let changed = std::mem::take(&mut self.changed);
        if changed.iter().any(|router| self.nodes.contains_key(router) != self.contains(router)) {
            self.rebuild_nodes();
        }
        for router in &changed {
            self.rebuild_edges_of(router);
        }

        let next_hops = paths::first_hops(&self.graph, self.own_node());
        let was_reachable = self.next_hops.iter().map(Option::is_some);
        if !next_hops.iter().map(Option::is_some).eq(was_reachable) {
            self.roster_version.0 += 1;
        }
        self.reachable_count = next_hops.iter().flatten().count();
        self.next_hops = next_hops;
        for (record, next_hop) in self.records.values_mut().zip(&self.next_hops) {
            record.unreachable_since = match next_hop {
                Some(_) => None,
                None => record.unreachable_since.or(Some(now)),
            };
        }
    }

    /// Gives the graph a node for each record, in order of name, and keeps the edges between the nodes that stay.
    fn rebuild_nodes(&mut self) {
        let old = std::mem::take(&mut self.graph);
        self.nodes.clear();
        for router in self.records.keys() {
            let node = self.graph.add_node(router.clone());
            self.nodes.insert(router.clone(), node);
        }
        let new_nodes: Vec<Option<&NodeIndex>> =
            old.node_weights().map(|router| self.nodes.get(router)).collect();
        for edge in old.edge_references() {
            if let Some(&source) = new_nodes[edge.source().index()]
                && let Some(&target) = new_nodes[edge.target().index()]
            {
                self.graph.add_edge(source, target, ());
            }
        }
    }

    fn rebuild_edges_of(&mut self, router: &RouterId) {
        let Some(&node) = self.nodes.get(router) else { return };
        while let Some(edge) = self.graph.edges(node).next().map(|edge| edge.id()) {
            self.graph.remove_edge(edge);
        }
        let lists_router = |record: &RouterRecord| record.neighbours.binary_search(router).is_ok();
        for neighbour in &self.records[router].neighbours {
            if neighbour != router && self.records.get(neighbour).is_some_and(lists_router) {
                self.graph.add_edge(node, self.nodes[neighbour], ());
            }
        }
    }
}
