//! Shortest paths by breadth-first search, with the tie-break that makes all routers agree.
//!
//! In the tree rooted at a router, each router's parent is its smallest-named neighbour that is one hop nearer the
//! root. Routers with the same link states therefore compute the same trees.
//!
//! ```text
//! the overlay    the tree of a    the tree of d
//!
//!   a - b             a                d
//!   |   |            / \              / \
//!   c - d           b   c            b   c
//!                   |                |
//!                   d                a
//! ```
//!
//! In the tree of `a`, the way from `c` to `d` is `c a b d`, although the two are neighbours.
//!
//! Invariant: the graph's nodes are in order of name, so comparing their indices compares their names.

use std::collections::VecDeque;

use petgraph::graph::{NodeIndex, UnGraph};

use crate::id::RouterId;

pub(super) type Graph = UnGraph<RouterId, ()>;

const UNREACHABLE: u32 = u32::MAX;

/// Every node's distance in hops from one root, which is all that it takes to walk that root's tree.
pub(super) struct Distances(Vec<u32>);

impl Distances {
    pub(super) fn from_root(graph: &Graph, root: NodeIndex) -> Self {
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
        Self(distances)
    }

    /// `None` for the root, and for a node that the root cannot reach.
    pub(super) fn parent(&self, graph: &Graph, node: NodeIndex) -> Option<NodeIndex> {
        self.nearer_neighbours(graph, node).min()
    }

    /// The way between two nodes within the tree, both ends included.
    pub(super) fn path(
        &self,
        graph: &Graph,
        mut from: NodeIndex,
        mut to: NodeIndex,
    ) -> Option<Vec<RouterId>> {
        // The deeper end climbs, until both meet at their lowest common ancestor.
        let mut ascent = Vec::new();
        let mut descent = Vec::new();
        while from != to {
            if self.of(from) >= self.of(to) {
                ascent.push(from);
                from = self.parent(graph, from)?;
            } else {
                descent.push(to);
                to = self.parent(graph, to)?;
            }
        }
        let nodes = ascent.into_iter().chain([from]).chain(descent.into_iter().rev());
        Some(nodes.map(|node| graph[node].clone()).collect())
    }

    fn of(&self, node: NodeIndex) -> u32 {
        self.0[node.index()]
    }

    fn nearer_neighbours(&self, graph: &Graph, node: NodeIndex) -> impl Iterator<Item = NodeIndex> {
        graph.neighbors(node).filter(move |&other| self.of(other) < self.of(node))
    }
}

/// For each node, the smallest first hop among the shortest paths from `me` to it. That is also the parent of `me` in
/// the node's tree, so one search gives the parent in every tree. For `me` it is `me`.
pub(super) fn first_hops(graph: &Graph, me: NodeIndex) -> Vec<Option<NodeIndex>> {
    let distances = Distances::from_root(graph, me);
    let mut nearest_first: Vec<NodeIndex> = graph.node_indices().collect();
    nearest_first.sort_by_key(|&node| distances.of(node));
    let mut hops = vec![None; graph.node_count()];
    for node in nearest_first {
        hops[node.index()] = match distances.of(node) {
            0 | 1 => Some(node),
            UNREACHABLE => None,
            _ => distances.nearer_neighbours(graph, node).filter_map(|other| hops[other.index()]).min(),
        };
    }
    hops
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_in_the_module_doc() {
        let mut graph = Graph::default();
        let [a, b, c, d] = ["a", "b", "c", "d"].map(|name| graph.add_node(name.parse().unwrap()));
        for (near, far) in [(a, b), (a, c), (b, d), (c, d)] {
            graph.add_edge(near, far, ());
        }
        let tree_of_a = Distances::from_root(&graph, a);
        assert_eq!(
            [a, b, c, d].map(|node| tree_of_a.parent(&graph, node)),
            [None, Some(a), Some(a), Some(b)]
        );
        let way = tree_of_a.path(&graph, c, d).unwrap();
        assert_eq!(Vec::from_iter(way.iter().map(RouterId::as_str)), ["c", "a", "b", "d"]);
        assert_eq!(first_hops(&graph, a)[d.index()], Some(b));
    }
}
