//! A copy of the overlay's graph, on which membership tries out changes of links.
//!
//! Routers are known by their [`RouterIndex`]. Every router of the database has one, but only those that are *present*
//! (reachable, and not removed from the copy) have links. Trees follow the same rule as in [`paths`](super::paths).

use smallvec::SmallVec;

use super::link_state::{MembershipInfo, RouterRecord};
use crate::id::RouterId;

/// A router's position in the order of names, so comparing indices compares names. It holds for one [`OverlayGraph`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RouterIndex(u32);

type Neighbours = SmallVec<[RouterIndex; 8]>;

#[derive(Clone)]
pub(crate) struct OverlayGraph<'a> {
    routers: Vec<(&'a RouterId, &'a RouterRecord)>,
    me: RouterIndex,
    /// `None` for a router that is not present.
    links: Vec<Option<Neighbours>>,
}

/// A shortest-path tree. It has `None` for each router that the root does not reach.
pub(crate) struct ShortestPathTree(Vec<Option<TreeNode>>);

#[derive(Clone, Copy)]
struct TreeNode {
    depth: u32,
    /// The root is its own parent.
    parent: RouterIndex,
}

/// A set of the routers of one [`OverlayGraph`].
pub(crate) struct RouterSet(Vec<bool>);

impl RouterIndex {
    pub(super) fn new(position: usize) -> Self {
        Self(position as u32)
    }

    fn position(self) -> usize {
        self.0 as usize
    }
}

impl<'a> OverlayGraph<'a> {
    pub(super) fn new(
        routers: Vec<(&'a RouterId, &'a RouterRecord)>,
        me: RouterIndex,
        links: Vec<Option<Neighbours>>,
    ) -> Self {
        Self { routers, me, links }
    }

    pub(crate) fn me(&self) -> RouterIndex {
        self.me
    }

    pub(crate) fn index_of(&self, router: &RouterId) -> Option<RouterIndex> {
        self.routers.binary_search_by_key(&router, |&(id, _)| id).ok().map(RouterIndex::new)
    }

    pub(crate) fn name(&self, router: RouterIndex) -> &'a RouterId {
        let (name, _) = self.routers[router.position()];
        name
    }

    pub(crate) fn membership(&self, router: RouterIndex) -> &'a MembershipInfo {
        let (_, record) = self.routers[router.position()];
        &record.membership
    }

    /// The routers that are reachable and have not been removed, in order of name.
    pub(crate) fn present(&self) -> impl Iterator<Item = RouterIndex> {
        (0..self.links.len()).filter(|&position| self.links[position].is_some()).map(RouterIndex::new)
    }

    pub(crate) fn neighbours(&self, router: RouterIndex) -> impl Iterator<Item = RouterIndex> {
        self.links[router.position()].iter().flatten().copied()
    }

    pub(crate) fn add_link(&mut self, a: RouterIndex, b: RouterIndex) {
        self.remove_link(a, b);
        for (near, far) in [(a, b), (b, a)] {
            if let Some(neighbours) = &mut self.links[near.position()] {
                neighbours.push(far);
            }
        }
    }

    pub(crate) fn remove_link(&mut self, a: RouterIndex, b: RouterIndex) {
        for (near, far) in [(a, b), (b, a)] {
            if let Some(neighbours) = &mut self.links[near.position()] {
                neighbours.retain(|other| *other != far);
            }
        }
    }

    /// Removes the routers that are parting, with their links.
    pub(crate) fn remove_parting_routers(&mut self) {
        for position in 0..self.routers.len() {
            let (_, record) = self.routers[position];
            if record.is_parting() {
                for neighbour in self.links[position].take().unwrap_or_default() {
                    self.remove_link(RouterIndex::new(position), neighbour);
                }
            }
        }
    }

    /// Whether this router would still reach `neighbour` without the link to it. The link is put back afterwards.
    pub(crate) fn has_detour_to(&mut self, neighbour: RouterIndex) -> bool {
        let was_linked = self.neighbours(self.me).any(|other| other == neighbour);
        self.remove_link(self.me, neighbour);
        let has_detour = self.tree(self.me).contains(neighbour);
        if was_linked {
            self.add_link(self.me, neighbour);
        }
        has_detour
    }

    pub(crate) fn tree(&self, root: RouterIndex) -> ShortestPathTree {
        let mut tree = self.empty_tree();
        self.search_from(root, &mut tree);
        tree
    }

    /// The largest connected component. Of equal ones it is that with the smallest name, so all routers pick the same.
    pub(crate) fn largest_component(&self) -> RouterSet {
        self.largest_component_outside(self.empty_tree())
    }

    /// The largest connected component that is left if one router fails.
    pub(crate) fn largest_component_without(&self, failed: RouterIndex) -> RouterSet {
        // No search passes a router that is marked as visited.
        let mut visited = self.empty_tree();
        visited.add_root(failed);
        self.largest_component_outside(visited)
    }

    fn largest_component_outside(&self, mut visited: ShortestPathTree) -> RouterSet {
        let mut largest = Vec::new();
        for root in self.present() {
            if !visited.contains(root) {
                let component = self.search_from(root, &mut visited);
                if component.len() > largest.len() {
                    largest = component;
                }
            }
        }
        let mut is_inside = vec![false; self.links.len()];
        for router in largest {
            is_inside[router.position()] = true;
        }
        RouterSet(is_inside)
    }

    fn empty_tree(&self) -> ShortestPathTree {
        ShortestPathTree(vec![None; self.links.len()])
    }

    /// Searches breadth first, around the routers that are in `tree` already. Returns the routers that it added.
    fn search_from(&self, root: RouterIndex, tree: &mut ShortestPathTree) -> Vec<RouterIndex> {
        tree.add_root(root);
        // This is also the search's queue, of which `next` is the front.
        let mut added = vec![root];
        let mut next = 0;
        while let Some(&parent) = added.get(next) {
            let depth = tree.depth(parent) + 1;
            for child in self.neighbours(parent) {
                match &mut tree.0[child.position()] {
                    // Of several parents at the same depth, the smallest name wins.
                    Some(node) if node.depth == depth => node.parent = node.parent.min(parent),
                    Some(_) => {}
                    unseen => {
                        *unseen = Some(TreeNode { depth, parent });
                        added.push(child);
                    }
                }
            }
            next += 1;
        }
        added
    }
}

impl ShortestPathTree {
    pub(crate) fn contains(&self, router: RouterIndex) -> bool {
        self.0[router.position()].is_some()
    }

    /// Hops from the root. Zero also for a router that is not in the tree.
    pub(crate) fn depth(&self, router: RouterIndex) -> u32 {
        self.0[router.position()].map_or(0, |node| node.depth)
    }

    /// `None` for the root, and for a router that is not in the tree.
    pub(crate) fn parent(&self, router: RouterIndex) -> Option<RouterIndex> {
        self.parent_or_root(router).filter(|&parent| parent != router)
    }

    /// As [`Self::parent`], but the root gives itself.
    pub(crate) fn parent_or_root(&self, router: RouterIndex) -> Option<RouterIndex> {
        Some(self.0[router.position()]?.parent)
    }

    /// From a router up to the root, both included.
    pub(crate) fn path_to_root(&self, router: RouterIndex) -> impl Iterator<Item = RouterIndex> {
        std::iter::successors(Some(router), |&router| self.parent(router))
    }

    fn add_root(&mut self, root: RouterIndex) {
        self.0[root.position()] = Some(TreeNode { depth: 0, parent: root });
    }
}

impl RouterSet {
    pub(crate) fn contains(&self, router: RouterIndex) -> bool {
        self.0[router.position()]
    }
}
