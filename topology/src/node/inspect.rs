//! Read-only views of a node, for status pages and checkers.

use super::Node;
use crate::api::{Counters, Interface, LinkStatus, RouterStatus, TableSizes, TreeStatus};
use crate::id::{CdId, Descriptor, RouterId, Time};
use crate::interface::{Port, PortSet};

impl Node {
    /// This router's name.
    pub fn id(&self) -> &RouterId {
        self.flooding.routing().me()
    }

    /// Totals since the start.
    pub fn counters(&self) -> Counters {
        Counters {
            items_received: self.links.items_received(),
            items_forwarded: self.links.items_sent(),
            items_deferred: self.forwarder.items_dropped(),
            items_replayed: self.recovery.origin().items_replayed(),
            queries_received: self.queries.received(),
            moves: self.membership.moves(),
        }
    }

    /// The links that are up.
    pub fn links(&self) -> impl Iterator<Item = LinkStatus> {
        self.links.statuses()
    }

    /// Every router that has been heard of and not forgotten, this one included, by name.
    pub fn routers(&self) -> impl Iterator<Item = RouterStatus> {
        self.flooding.routing().db.statuses()
    }

    /// Whether a router's last link state said that it [leaves](Self::leave), and has finished handing over its items.
    /// Its advert and the cursors in its log are kept until it is forgotten, since it may only be restarting.
    pub fn has_left(&self, router: &RouterId) -> bool {
        self.flooding.routing().db.is_parting(router)
    }

    /// The routers that `origin`'s items of a family pass on their way here, both ends included.
    pub fn path_from(&self, origin: &RouterId, family: CdId) -> Option<Vec<RouterId>> {
        let routing = self.flooding.routing();
        let mut path = routing.db.path_in_tree(routing.coordinator(family)?, origin)?;
        path.reverse();
        Some(path)
    }

    /// This router's state for an announced descriptor.
    pub fn tree(&self, family: CdId) -> TreeStatus {
        let routing = self.flooding.routing();
        TreeStatus {
            coordinator: routing.coordinator(family).cloned(),
            origins: routing.directory.publishers(family).cloned().collect(),
            publishers: self.interfaces(self.trees.publisher_list(family, routing, &self.links)),
            subscribers: self.interfaces(self.trees.subscribers(Descriptor::whole_family(family))),
        }
    }

    /// The last time at which this edge was caught up with every origin, and could reach every other edge. `None` while
    /// deliveries wait to be stored, since those may be of any age, and during a [reload](Self::begin_reload).
    pub fn complete_until(&self) -> Option<Time> {
        let complete_until = self.recovery.edge().complete_until(self.now)?;
        let edges = self.flooding.routing().db.records().values().filter(|record| record.is_edge);
        Some(edges.filter_map(|record| record.unreachable_since).fold(complete_until, Time::min))
    }

    /// The sizes of the tables.
    pub fn table_sizes(&self) -> TableSizes {
        let edge = self.recovery.edge();
        TableSizes {
            directory: self.flooding.routing().directory.len(),
            trees: self.trees.family_count(),
            routes: self.trees.route_count(),
            definitions: self.trees.definitions.len() + edge.wants().route_count(),
            flows: self.recovery.flow_count(),
            cursors: edge.cursor_count(),
            catching_up: edge.behind_count(),
            edge_queue_bytes: edge.queued_bytes(),
            queries: self.queries.len(),
        }
    }

    fn interfaces(&self, ports: PortSet) -> Vec<Interface> {
        let interface = |port| match port {
            Port::LOCAL => Some(Interface::Local),
            _ => Some(Interface::Link(self.links.peer(port)?.id.clone())),
        };
        let mut interfaces: Vec<_> = ports.iter().filter_map(interface).collect();
        interfaces.sort();
        interfaces
    }
}
