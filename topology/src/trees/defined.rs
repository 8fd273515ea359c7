//! The subscriber interface lists of defined routes.
//!
//! Suppose that port 1 wants the anchor oil with the definition X, and port 2 wants oil with Y. An item then goes:
//!
//! | If it lists | To | It is listed by |
//! |---|---|---|
//! | the descriptor of (oil, X) | 1 | an origin at which it passed X |
//! | the descriptor of (oil, Y) | 2 | an origin at which it passed Y |
//! | the fallback of oil | 1, 2 | an origin that lacks X or Y, or the first router after one that takes no definitions |
//! | oil | neither | an origin at which some other port wants oil with no definition |
//!
//! These lists are kept apart from those of plain descriptors. A client can choose a word with any hash that it likes.
//! If the two shared a table, a join for such a word could stand in for a route's join, which would then not be sent.
//!
//! Invariant: `anchors` and `table` follow from `routes`, which has no empty list.

use std::collections::BTreeMap;

use super::port_counts::PortCounts;
use super::table::ForwardingTable;
use crate::id::{CdId, DefinedRoute, Descriptor};
use crate::interface::{Port, PortSet};

#[derive(Default)]
pub(super) struct DefinedLists {
    routes: BTreeMap<DefinedRoute, PortSet>,
    /// For each anchor, the union of its routes' lists.
    anchors: BTreeMap<Descriptor, PortCounts>,
    /// The same lists, by what an item lists: each route's descriptor, and each anchor's fallback.
    table: ForwardingTable,
}

impl DefinedLists {
    /// Where items with this descriptor go.
    #[inline]
    pub(super) fn subscribers(&self, descriptor: Descriptor) -> PortSet {
        self.table.get(descriptor)
    }

    pub(super) fn of_route(&self, route: DefinedRoute) -> PortSet {
        self.routes.get(&route).copied().unwrap_or_default()
    }

    /// The interfaces that want any route with this anchor.
    pub(super) fn of_anchor(&self, anchor: Descriptor) -> PortSet {
        self.table.get(DefinedRoute::fallback(anchor))
    }

    pub(super) fn routes(&self, family: CdId) -> impl Iterator<Item = DefinedRoute> {
        self.routes.range(DefinedRoute::range_of(family)).map(|(&route, _)| route)
    }

    pub(super) fn anchors(&self, family: CdId) -> impl Iterator<Item = Descriptor> {
        self.anchors.range(Descriptor::range_of(family)).map(|(&anchor, _)| anchor)
    }

    pub(super) fn wanted_by(&self, port: Port) -> Vec<DefinedRoute> {
        let routes = self.routes.iter().filter(|(_, subscribers)| subscribers.contains(port));
        routes.map(|(&route, _)| route).collect()
    }

    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    /// `port` must not be on the route's list.
    pub(super) fn insert(&mut self, route: DefinedRoute, port: Port) {
        let subscribers = self.routes.entry(route).or_default();
        subscribers.insert(port);
        self.table.set(route.descriptor(), *subscribers);

        let counts = self.anchors.entry(route.anchor).or_default();
        counts.count_up(port);
        self.table.set(DefinedRoute::fallback(route.anchor), counts.ports());
    }

    /// `port` must be on the route's list.
    pub(super) fn remove(&mut self, route: DefinedRoute, port: Port) {
        let subscribers = self.of_route(route) - port;
        self.table.set(route.descriptor(), subscribers);
        if subscribers.is_empty() {
            self.routes.remove(&route);
        } else {
            self.routes.insert(route, subscribers);
        }

        let counts = self.anchors.get_mut(&route.anchor).expect("a route's anchor has been counted");
        counts.count_down(port);
        let subscribers = counts.ports();
        self.table.set(DefinedRoute::fallback(route.anchor), subscribers);
        if subscribers.is_empty() {
            self.anchors.remove(&route.anchor);
        }
    }
}
