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
//! For the same reason an anchor's fallback can be any route's descriptor, so an entry has a list for each of the two.
//!
//! Invariant: `anchors` and `table` follow from `routes`. None of the three has an empty entry.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::port_counts::PortCounts;
use crate::id::{CdId, DefinedRoute, Descriptor};
use crate::interface::{Port, PortSet};

#[derive(Default)]
pub(super) struct DefinedLists {
    routes: BTreeMap<DefinedRoute, PortSet>,
    /// For each anchor, the union of its routes' lists.
    anchors: BTreeMap<Descriptor, PortCounts>,
    /// The same lists, by what an item lists: each route's descriptor, and each anchor's fallback.
    table: HashMap<Descriptor, TableEntry>,
}

/// The interfaces that want a descriptor. Unless two hashes collide, one of the lists is empty.
#[derive(Clone, Copy, Default, PartialEq)]
struct TableEntry {
    as_route: PortSet,
    as_fallback: PortSet,
}

impl DefinedLists {
    /// Where items with this descriptor go.
    #[inline]
    pub(super) fn subscribers(&self, descriptor: Descriptor) -> PortSet {
        self.table.get(&descriptor).map_or(PortSet::NONE, |entry| entry.as_route | entry.as_fallback)
    }

    pub(super) fn of_route(&self, route: DefinedRoute) -> PortSet {
        self.routes.get(&route).copied().unwrap_or_default()
    }

    /// The interfaces that want any route with this anchor.
    pub(super) fn of_anchor(&self, anchor: Descriptor) -> PortSet {
        self.table.get(&DefinedRoute::fallback(anchor)).map_or(PortSet::NONE, |entry| entry.as_fallback)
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
        let subscribers = self.of_route(route) | port;
        self.routes.insert(route, subscribers);
        self.change_entry(route.descriptor(), |entry| entry.as_route = subscribers);

        let counts = self.anchors.entry(route.anchor).or_default();
        counts.count_up(port);
        let subscribers = counts.ports();
        self.change_entry(DefinedRoute::fallback(route.anchor), |entry| entry.as_fallback = subscribers);
    }

    /// `port` must be on the route's list.
    pub(super) fn remove(&mut self, route: DefinedRoute, port: Port) {
        let subscribers = self.of_route(route) - port;
        self.change_entry(route.descriptor(), |entry| entry.as_route = subscribers);
        if subscribers.is_empty() {
            self.routes.remove(&route);
        } else {
            self.routes.insert(route, subscribers);
        }

        let counts = self.anchors.get_mut(&route.anchor).expect("a route's anchor has been counted");
        counts.count_down(port);
        let subscribers = counts.ports();
        self.change_entry(DefinedRoute::fallback(route.anchor), |entry| entry.as_fallback = subscribers);
        if subscribers.is_empty() {
            self.anchors.remove(&route.anchor);
        }
    }

    fn change_entry(&mut self, descriptor: Descriptor, change: impl FnOnce(&mut TableEntry)) {
        let entry = self.table.entry(descriptor).or_default();
        change(entry);
        if *entry == TableEntry::default() {
            self.table.remove(&descriptor);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::id::{DefinitionId, split_mix};

    #[test]
    fn a_route_keeps_its_list_when_another_anchor_has_its_descriptor_as_a_fallback() {
        let [oil, crafted] = [2, 3].map(|word| Descriptor::new(CdId(1), CdId(word)));
        let route = DefinedRoute { anchor: oil, definition: DefinitionId(split_mix(2) ^ split_mix(3)) };
        let other = DefinedRoute { anchor: crafted, definition: DefinitionId(7) };
        assert_eq!(route.descriptor(), DefinedRoute::fallback(crafted));
        let link = PortSet::ALL.iter().find(|&port| port != Port::LOCAL).unwrap();

        let mut lists = DefinedLists::default();
        lists.insert(route, link);
        assert_eq!(lists.of_anchor(crafted), PortSet::NONE);
        lists.insert(other, Port::LOCAL);
        assert!(lists.subscribers(route.descriptor()).contains(link));
        lists.remove(other, Port::LOCAL);
        assert_eq!(lists.subscribers(route.descriptor()), link.into());
        lists.remove(route, link);
        assert_eq!(lists.len(), 0);
    }
}
