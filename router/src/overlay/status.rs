//! What this router knows of its links, of the other routers, and of the trees. Each method returns a copy.

use xtreenet_topology::{CdId, Counters, LinkStatus, RouterId, RouterStatus, TableSizes, TreeStatus};

use super::{Overlay, PoolReport, RoutingReport, State};

/// The overlay as this router sees it, at one moment.
pub(crate) struct OverlayStatus {
    /// Every router that this one has heard of, itself included.
    pub routers: Vec<RouterStatus>,
    pub links: Vec<LinkStatus>,
    pub down_links: Vec<DownLink>,
    pub counters: Counters,
    pub table_sizes: TableSizes,
    pub routing: RoutingReport,
    pub pool: Option<PoolReport>,
}

/// A configured link that is not up.
pub(crate) struct DownLink {
    /// The neighbour's ID, or its address if it has never answered.
    pub peer: String,
    pub error: Option<String>,
}

impl Overlay {
    pub(crate) fn status(&self) -> OverlayStatus {
        self.with(|state| {
            let links: Vec<LinkStatus> = state.node.links().collect();
            OverlayStatus {
                routers: state.node.routers().collect(),
                down_links: state.down_links(&links),
                links,
                counters: state.node.counters(),
                table_sizes: state.node.table_sizes(),
                routing: state.routing_report(),
                pool: state.pool.clone(),
            }
        })
    }

    /// Every router that this one has heard of, itself included, whether or not it is reachable.
    pub(crate) fn routers(&self) -> Vec<RouterStatus> {
        self.with(|state| state.node.routers().collect())
    }

    /// The reachable edges that are in the pool of this name.
    pub(crate) fn pool_members(&self, pool: &str) -> Vec<RouterStatus> {
        let is_member = |router: &RouterStatus| router.reachable && router.pool.as_deref() == Some(pool);
        self.with(|state| state.node.routers().filter(is_member).collect())
    }

    /// Sets what the status and surveys say of this edge's part in its pool.
    pub(crate) fn set_pool_report(&self, report: PoolReport) {
        self.with(|state| state.pool = Some(report));
    }

    /// Whether a router has left the overlay in order, and has not come back.
    pub(crate) fn has_left(&self, router: &RouterId) -> bool {
        self.with(|state| state.node.has_left(router))
    }

    /// This router's place in the trees of an announced descriptor.
    pub(crate) fn tree(&self, family: CdId) -> TreeStatus {
        self.with(|state| state.node.tree(family))
    }

    /// [`Self::tree`] for each of these, all at one moment.
    pub(crate) fn trees(&self, families: impl Iterator<Item = CdId>) -> Vec<TreeStatus> {
        self.with(|state| families.map(|family| state.node.tree(family)).collect())
    }

    /// The routers through which an origin's items of a family come here.
    pub(crate) fn path_from(&self, origin: &RouterId, family: CdId) -> Option<Vec<RouterId>> {
        self.with(|state| state.node.path_from(origin, family))
    }
}

impl State {
    /// Two configured addresses may lead to one router, or to this router itself. A router is listed only once, and
    /// only if none of the links that are `up` leads to it.
    fn down_links(&self, up: &[LinkStatus]) -> Vec<DownLink> {
        let mut down: Vec<DownLink> = Vec::new();
        for configured in &self.configured_peers {
            let peer = match &configured.id {
                Some(id) if id == self.node.id() => continue,
                Some(id) => id.to_string(),
                None => configured.address.clone(),
            };
            let is_up = up.iter().any(|link| link.peer.as_str() == peer);
            if !is_up && down.iter().all(|link| link.peer != peer) {
                down.push(DownLink { peer, error: configured.error.clone() });
            }
        }
        down
    }
}
