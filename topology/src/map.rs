//! Link state: every router's neighbours, and the shortest paths between them.
//!
//! In the tree rooted at a router, each router's parent is its smallest-named neighbour that is one hop nearer the
//! root. Routers with the same link state therefore agree on every tree.

mod shape;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use foldhash::HashMap;
use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::visit::EdgeRef;

pub(crate) use self::shape::{Branch, Shape};
use crate::membership::Standing;
use crate::wire::Frame;
use crate::{Epoch, RouterId, RouterStatus, Time};

const UNREACHABLE: u32 = u32::MAX;

/// Orders the things that one router floods. The epoch only breaks ties between its runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version {
    pub number: u64,
    pub epoch: Epoch,
}

impl Version {
    pub(crate) fn new(number: u64, epoch: u64) -> Self {
        Self { number, epoch: Epoch(epoch) }
    }
}

/// What one router last said about itself.
pub(crate) struct Record {
    pub version: Version,
    pub edge: bool,
    pub pool: Option<String>,
    /// Sorted.
    pub neighbours: Vec<RouterId>,
    pub standing: Standing,
    /// As it arrived, to be passed on.
    pub frame: Frame,
    pub unreachable_since: Option<Time>,
}

pub(crate) struct Map {
    me: RouterId,
    records: BTreeMap<RouterId, Record>,
    /// Those that the graph does not reflect yet.
    changed: BTreeSet<RouterId>,
    roster: u64,
    reachable: usize,
    /// Nodes are added in order of name, so comparing their indices compares their names.
    graph: UnGraph<RouterId, ()>,
    nodes: HashMap<RouterId, NodeIndex>,
    /// For each node that is reachable, this router's parent in its tree. For this router, itself.
    next_hops: Vec<Option<NodeIndex>>,
    /// Each node's distance from the roots that have been asked about.
    distances: RefCell<HashMap<NodeIndex, Vec<u32>>>,
}

impl Map {
    pub(crate) fn new(me: RouterId) -> Self {
        Self {
            me,
            records: BTreeMap::new(),
            changed: BTreeSet::new(),
            roster: 0,
            reachable: 0,
            graph: UnGraph::default(),
            nodes: HashMap::default(),
            next_hops: Vec::new(),
            distances: RefCell::default(),
        }
    }

    pub(crate) fn records(&self) -> &BTreeMap<RouterId, Record> {
        &self.records
    }

    /// Stores a record. Paths change only at the next [`Self::recompute`].
    pub(crate) fn insert(&mut self, router: RouterId, record: Record) {
        let is_same = self.records.get(&router).is_some_and(|old| {
            (old.version.epoch, old.standing.stage) == (record.version.epoch, record.standing.stage)
        });
        self.roster += u64::from(!is_same);
        self.changed.insert(router.clone());
        self.records.insert(router, record);
    }

    pub(crate) fn forget(&mut self, router: &RouterId) {
        self.roster += 1;
        self.changed.insert(router.clone());
        self.records.remove(router);
    }

    /// A number that changes when a router comes, goes or starts to leave, but not when only links do.
    pub(crate) fn roster(&self) -> u64 {
        self.roster
    }

    /// How many routers are within reach, this one included.
    pub(crate) fn reachable(&self) -> usize {
        self.reachable
    }

    pub(crate) fn recompute(&mut self, now: Time) {
        self.distances.get_mut().clear();
        let changed = std::mem::take(&mut self.changed);
        if changed.iter().any(|id| self.nodes.contains_key(id) != self.records.contains_key(id)) {
            self.renumber();
        }
        changed.iter().for_each(|id| self.relink(id));

        let hops = self.first_hops(self.nodes[&self.me]);
        self.roster +=
            u64::from(!hops.iter().map(Option::is_some).eq(self.next_hops.iter().map(Option::is_some)));
        (self.reachable, self.next_hops) = (hops.iter().flatten().count(), hops);
        for (record, hop) in self.records.values_mut().zip(&self.next_hops) {
            record.unreachable_since = hop.is_none().then(|| record.unreachable_since.unwrap_or(now));
        }
    }

    pub(crate) fn is_reachable(&self, router: &RouterId) -> bool {
        self.next_hop(router).is_some()
    }

    /// Whether a reachable router lists a neighbour of which there is no record.
    pub(crate) fn has_loose_ends(&self) -> bool {
        let reachable = self.records.values().filter(|record| record.unreachable_since.is_none());
        reachable.flat_map(|record| &record.neighbours).any(|neighbour| !self.nodes.contains_key(neighbour))
    }

    /// This router's parent in the tree rooted at `root`, or this router if it is the root.
    pub(crate) fn next_hop(&self, root: &RouterId) -> Option<&RouterId> {
        Some(&self.graph[self.next_hops[self.nodes.get(root)?.index()]?])
    }

    /// No path without a loop is longer than this.
    pub(crate) fn hop_limit(&self) -> u8 {
        self.records.len().try_into().unwrap_or(u8::MAX)
    }

    /// The way from this router to `target` within the tree rooted at `root`, both ends included.
    pub(crate) fn path(&self, root: &RouterId, target: &RouterId) -> Option<Vec<RouterId>> {
        let (root, mut near, mut far) =
            (*self.nodes.get(root)?, self.nodes[&self.me], *self.nodes.get(target)?);
        let graph = &self.graph;
        let mut cache = self.distances.borrow_mut();
        let distance = cache.entry(root).or_insert_with(|| distances(graph, root));
        let (mut up, mut down) = (Vec::new(), Vec::new());
        while near != far {
            let (side, node) = if distance[near.index()] >= distance[far.index()] {
                (&mut up, &mut near)
            } else {
                (&mut down, &mut far)
            };
            side.push(*node);
            *node = parent(graph, distance, *node)?;
        }
        Some(
            up.into_iter()
                .chain([near])
                .chain(down.into_iter().rev())
                .map(|node| graph[node].clone())
                .collect(),
        )
    }

    /// A shortest way from this router to `target`, both ends included.
    pub(crate) fn shortest_path(&self, target: &RouterId) -> Option<Vec<RouterId>> {
        self.path(target, target)
    }

    /// The routers whose parent is this one, in the tree rooted at `root`.
    pub(crate) fn children(&self, root: &RouterId) -> Vec<&RouterId> {
        let (Some(&root), me, graph) = (self.nodes.get(root), self.nodes[&self.me], &self.graph) else {
            return Vec::new();
        };
        let mut cache = self.distances.borrow_mut();
        let distance = cache.entry(root).or_insert_with(|| distances(graph, root));
        let children = graph.neighbors(me).filter(|&node| parent(graph, distance, node) == Some(me));
        children.map(|node| &graph[node]).collect()
    }

    /// A number that changes whenever a router on `path` gains or loses a link.
    pub(crate) fn stamp(&self, path: &[RouterId]) -> u64 {
        let records = path.iter().filter_map(|router| self.records.get(router));
        records.fold(0, |stamp, record| stamp.wrapping_add(record.version.number))
    }

    pub(crate) fn statuses(&self) -> impl Iterator<Item = RouterStatus> {
        self.records.iter().map(|(id, record)| RouterStatus {
            id: id.clone(),
            edge: record.edge,
            epoch: record.version.epoch,
            pool: record.pool.clone(),
            reachable: self.is_reachable(id),
            neighbours: record.neighbours.clone(),
        })
    }

    /// Gives the graph a node for each record, and keeps the edges between those that it had.
    fn renumber(&mut self) {
        let old = std::mem::take(&mut self.graph);
        self.nodes = self.records.keys().map(|id| (id.clone(), self.graph.add_node(id.clone()))).collect();
        let places: Vec<_> = old.node_weights().map(|id| self.nodes.get(id)).collect();
        for edge in old.edge_references() {
            if let (Some(&a), Some(&b)) = (places[edge.source().index()], places[edge.target().index()]) {
                self.graph.add_edge(a, b, ());
            }
        }
    }

    /// Brings one router's edges in line with the records.
    fn relink(&mut self, router: &RouterId) {
        let Some(&near) = self.nodes.get(router) else { return };
        while let Some(edge) = self.graph.edges(near).next().map(|edge| edge.id()) {
            self.graph.remove_edge(edge);
        }
        // A link counts once both ends report it: a dead router's last word still lists its links.
        let agrees = |record: &Record| record.neighbours.binary_search(router).is_ok();
        for neighbour in &self.records[router].neighbours {
            if neighbour != router && self.records.get(neighbour).is_some_and(agrees) {
                self.graph.add_edge(near, self.nodes[neighbour], ());
            }
        }
    }

    /// The smallest first hop among the shortest paths to each node, which is `me`'s parent in that node's tree.
    fn first_hops(&self, me: NodeIndex) -> Vec<Option<NodeIndex>> {
        let distance = distances(&self.graph, me);
        let mut nearest_first: Vec<NodeIndex> = self.graph.node_indices().collect();
        nearest_first.sort_by_key(|node| distance[node.index()]);
        let mut hops = vec![None; distance.len()];
        for node in nearest_first {
            hops[node.index()] = match distance[node.index()] {
                0 | 1 => Some(node),
                UNREACHABLE => None,
                own => {
                    let nearer = self.graph.neighbors(node).filter(|other| distance[other.index()] < own);
                    nearer.filter_map(|other| hops[other.index()]).min()
                }
            };
        }
        hops
    }
}

fn parent(graph: &UnGraph<RouterId, ()>, distance: &[u32], node: NodeIndex) -> Option<NodeIndex> {
    graph.neighbors(node).filter(|other| distance[other.index()] < distance[node.index()]).min()
}

fn distances(graph: &UnGraph<RouterId, ()>, root: NodeIndex) -> Vec<u32> {
    let mut distances = vec![UNREACHABLE; graph.node_count()];
    distances[root.index()] = 0;
    let mut frontier = VecDeque::from([root]);
    while let Some(near) = frontier.pop_front() {
        for far in graph.neighbors(near) {
            if distances[far.index()] == UNREACHABLE {
                distances[far.index()] = distances[near.index()] + 1;
                frontier.push_back(far);
            }
        }
    }
    distances
}
