//! Read-only views of a node, for status pages and checkers.

use super::Node;
use crate::ports::{Port, Ports};
use crate::{
    CdId, Counters, Descriptor, Footprint, Interface, LinkStatus, RouterId, RouterStatus, Time, TreeStatus,
};

impl Node {
    /// This router's name.
    pub fn id(&self) -> &RouterId {
        &self.config.id
    }

    /// Totals since the start.
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// The links that are up.
    pub fn links(&self) -> impl Iterator<Item = LinkStatus> {
        self.links.iter().filter_map(|(_, link)| link.status())
    }

    /// Every router that has been heard of and not forgotten, this one included, by name.
    pub fn routers(&self) -> impl Iterator<Item = RouterStatus> {
        self.map.statuses()
    }

    /// The routers that `origin`'s items of a family pass on their way here, both ends included.
    pub fn path_from(&self, origin: &RouterId, family: CdId) -> Option<Vec<RouterId>> {
        let mut path = self.map.path(self.directory.coordinator(family, &self.map)?, origin)?;
        path.reverse();
        Some(path)
    }

    /// This router's state for an announced descriptor.
    pub fn tree(&self, family: CdId) -> TreeStatus {
        TreeStatus {
            coordinator: self.directory.coordinator(family, &self.map).cloned(),
            origins: self.directory.publishers(family).cloned().collect(),
            publishers: self.interfaces(self.publishers(family)),
            subscribers: self.interfaces(self.trees.subscribers(Descriptor::whole_family(family))),
        }
    }

    /// The last time at which this edge knew of no item that it lacked, and of no edge that was out of reach. `None`
    /// while deliveries wait to be stored, since those may be of any age.
    pub fn complete_until(&self) -> Option<Time> {
        let lost =
            self.map.records().values().filter(|record| record.edge).filter_map(|it| it.unreachable_since);
        self.edge.is_all_stored().then(|| self.edge.behind_since().chain(lost).fold(self.now, Time::min))
    }

    /// The sizes of the tables.
    pub fn footprint(&self) -> Footprint {
        let (trees, routes) = self.trees.sizes();
        let (directory, flows, queries) = (self.directory.len(), self.flows.len(), self.queries.len());
        let mut footprint = Footprint { directory, trees, routes, flows, queries, ..Footprint::default() };
        self.edge.measure(&mut footprint);
        footprint
    }

    fn interfaces(&self, ports: Ports) -> Vec<Interface> {
        let interface = |port| match port {
            Port::LOCAL => Some(Interface::Local),
            _ => Some(Interface::Link(self.links.peer(port)?.id.clone())),
        };
        let mut interfaces: Vec<_> = ports.iter().filter_map(interface).collect();
        interfaces.sort();
        interfaces
    }
}
