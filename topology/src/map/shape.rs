//! A copy of the overlay's graph on which to try out changes of links.

use smallvec::SmallVec;

use super::{Map, Record};
use crate::RouterId;

/// Routers are named by their places, which are in order of name.
#[derive(Clone)]
pub(crate) struct Shape<'a> {
    pub routers: Vec<(&'a RouterId, &'a Record)>,
    pub me: usize,
    /// `None` for a router that is out of reach, or has been removed.
    links: Vec<Option<SmallVec<[u32; 8]>>>,
}

/// A router's place in a tree. The root is its own parent.
#[derive(Clone, Copy)]
pub(crate) struct Branch {
    pub depth: u32,
    pub parent: usize,
}

impl Map {
    /// The map must have been [recomputed](Self::recompute) since its last change.
    pub(crate) fn shape(&self) -> Shape<'_> {
        let links = self.graph.node_indices().map(|node| {
            let neighbours = self.graph.neighbors(node).map(|other| other.index() as u32);
            self.next_hops[node.index()].map(|_| neighbours.collect())
        });
        Shape {
            routers: self.records.iter().collect(),
            me: self.nodes[&self.me].index(),
            links: links.collect(),
        }
    }
}

impl Shape<'_> {
    pub(crate) fn place(&self, router: &RouterId) -> Option<usize> {
        self.routers.binary_search_by_key(&router, |&(id, _)| id).ok()
    }

    pub(crate) fn present(&self) -> impl Iterator<Item = usize> {
        (0..self.links.len()).filter(|&place| self.links[place].is_some())
    }

    pub(crate) fn neighbours(&self, place: usize) -> impl Iterator<Item = usize> {
        self.links[place].iter().flatten().map(|&other| other as usize)
    }

    pub(crate) fn set_link(&mut self, a: usize, b: usize, linked: bool) {
        for (near, far) in [(a, b as u32), (b, a as u32)] {
            if let Some(links) = &mut self.links[near] {
                links.retain(|other| *other != far);
                links.extend(linked.then_some(far));
            }
        }
    }

    pub(crate) fn remove(&mut self, place: usize) {
        for other in self.links[place].take().into_iter().flatten() {
            self.set_link(place, other as usize, false);
        }
    }

    /// The tree that the map would give for `root`.
    pub(crate) fn tree(&self, root: usize) -> Vec<Option<Branch>> {
        let mut tree = vec![None; self.links.len()];
        self.grow(root, &mut tree);
        tree
    }

    /// Who is in the largest of the parts that are left if `failed` fails. Every router picks the same one.
    pub(crate) fn main_part(&self, failed: Option<usize>) -> Vec<bool> {
        let (mut seen, mut largest) = (vec![None; self.links.len()], Vec::new());
        failed.into_iter().for_each(|place| seen[place] = Some(Branch { depth: 0, parent: place }));
        for root in self.present() {
            if seen[root].is_none() {
                largest = std::cmp::max_by_key(self.grow(root, &mut seen), largest, Vec::len);
            }
        }
        let mut members = vec![false; self.links.len()];
        largest.into_iter().for_each(|place| members[place] = true);
        members
    }

    /// Searches breadth first, around what is in `tree` already. Returns those that it added.
    fn grow(&self, root: usize, tree: &mut [Option<Branch>]) -> Vec<usize> {
        tree[root] = Some(Branch { depth: 0, parent: root });
        let (mut order, mut next) = (vec![root], 0);
        while let Some(&parent) = order.get(next) {
            let depth = tree[parent].map_or(0, |branch| branch.depth + 1);
            for child in self.neighbours(parent) {
                match &mut tree[child] {
                    Some(branch) if branch.depth == depth => branch.parent = branch.parent.min(parent),
                    Some(_) => {}
                    unseen => {
                        *unseen = Some(Branch { depth, parent });
                        order.push(child);
                    }
                }
            }
            next += 1;
        }
        order
    }
}
