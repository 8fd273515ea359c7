//! Changes of the subscriber interface lists, and the joins and prunes that follow from them.

use super::{ListRemoval, Trees};
use crate::api::Definition;
use crate::id::{CdId, DefinedRoute, Descriptor};
use crate::interface::{Port, PortSet};

/// Changing the lists. [`Self::refresh`] and [`Self::send_joins`] must follow. To add a port that is on a list, or to
/// remove one that is not, does nothing.
impl Trees {
    pub(crate) fn add_subscriber(&mut self, descriptor: Descriptor, port: Port) {
        let subscribers = self.table.get(descriptor);
        if subscribers.contains(port) {
            return;
        }
        self.count_up(descriptor.family, port);
        self.set_subscribers(descriptor, subscribers | port);
    }

    pub(crate) fn remove_subscriber(&mut self, descriptor: Descriptor, port: Port) {
        let subscribers = self.table.get(descriptor);
        if !subscribers.contains(port) {
            return;
        }
        self.set_subscribers(descriptor, subscribers - port);
        self.count_down(descriptor.family, port);
    }

    /// `definition` is the route's, if it came with the join.
    pub(crate) fn add_defined(&mut self, route: DefinedRoute, definition: Option<&Definition>, port: Port) {
        let subscribers = self.defined.of_route(route);
        if subscribers.contains(port) {
            return;
        }
        if !self.is_defined(route.anchor.family) {
            self.definitions.rounds.on_new_family();
        }
        if subscribers.is_empty() {
            self.definitions.add_route(route, definition);
        }
        self.count_up(route.anchor.family, port);
        self.change_defined(route, |trees| trees.defined.insert(route, port));
    }

    pub(crate) fn remove_defined(&mut self, route: DefinedRoute, port: Port) {
        let subscribers = self.defined.of_route(route);
        if !subscribers.contains(port) {
            return;
        }
        self.change_defined(route, |trees| trees.defined.remove(route, port));
        self.count_down(route.anchor.family, port);
        if (subscribers - port).is_empty() {
            self.definitions.remove_route(route);
        }
    }

    /// Takes `port` off every subscriber list.
    pub(crate) fn remove_all_of_subscriber(&mut self, port: Port) {
        for route in self.defined.wanted_by(port) {
            self.remove_defined(route, port);
        }
        for descriptor in self.table.wanted_by(port) {
            if descriptor != Descriptor::whole_family(descriptor.family) {
                self.remove_subscriber(descriptor, port);
            }
        }
    }

    /// The family's publisher interface list has changed, and its subscriber-joins must follow.
    pub(super) fn move_subscriber_joins(&mut self, family: CdId, before: PortSet, after: PortSet) {
        let plain = &self.families[&family].wanted;
        let only_anchors = self.defined.anchors(family).filter(|anchor| !plain.contains(&anchor.id));
        for descriptor in plain.iter().map(|&id| Descriptor { family, id }).chain(only_anchors) {
            let joined_before = self.plain_joins(descriptor, before);
            let joined_after = self.plain_joins(descriptor, after);
            self.pending.push_subscriber_changes(descriptor, None, joined_before, joined_after);
        }
        for route in self.defined.routes(family) {
            let joined_before = self.defined_joins(route, before);
            let joined_after = self.defined_joins(route, after);
            self.pending.push_subscriber_changes(
                route.anchor,
                Some(route.definition),
                joined_before,
                joined_after,
            );
        }
    }

    /// Stores a plain descriptor's new list, and queues the joins and prunes.
    fn set_subscribers(&mut self, descriptor: Descriptor, subscribers: PortSet) {
        let trees = self.families.entry(descriptor.family).or_default();
        if subscribers.is_empty() {
            trees.wanted.remove(&descriptor.id);
        } else {
            trees.wanted.insert(descriptor.id);
        }
        let publisher_list = trees.publisher_list;
        let before = self.plain_joins(descriptor, publisher_list);
        self.table.set(descriptor, subscribers);
        let after = self.plain_joins(descriptor, publisher_list);
        self.pending.push_subscriber_changes(descriptor, None, before, after);
    }

    /// Lets `change` alter a defined route's list, and queues the joins and prunes: for the route on the links with
    /// definitions, and for its anchor on the others.
    fn change_defined(&mut self, route: DefinedRoute, change: impl FnOnce(&mut Self)) {
        let publisher_list = self.families[&route.anchor.family].publisher_list;
        let route_before = self.defined_joins(route, publisher_list);
        let anchor_before = self.plain_joins(route.anchor, publisher_list);
        change(self);
        let route_after = self.defined_joins(route, publisher_list);
        let anchor_after = self.plain_joins(route.anchor, publisher_list);
        self.pending.push_subscriber_changes(route.anchor, Some(route.definition), route_before, route_after);
        self.pending.push_subscriber_changes(route.anchor, None, anchor_before, anchor_after);
    }

    /// The links on which this router owes a join for `descriptor` with no definition.
    fn plain_joins(&self, descriptor: Descriptor, publisher_list: PortSet) -> PortSet {
        let plain = self.table.get(descriptor);
        let plain_or_defined = plain | self.defined.of_anchor(descriptor);
        links_to_join(publisher_list & self.definition_links, plain)
            | links_to_join(publisher_list - self.definition_links, plain_or_defined)
    }

    /// The links on which this router owes a join for `route`.
    fn defined_joins(&self, route: DefinedRoute, publisher_list: PortSet) -> PortSet {
        links_to_join(publisher_list & self.definition_links, self.defined.of_route(route))
    }

    /// `port` wants one more descriptor or route of the family.
    fn count_up(&mut self, family: CdId, port: Port) {
        let is_first = self.families.entry(family).or_default().wanted_counts.count_up(port);
        if is_first {
            self.update_whole_family(family);
        }
    }

    fn count_down(&mut self, family: CdId, port: Port) {
        let was_last = self.families.entry(family).or_default().wanted_counts.count_down(port);
        if was_last {
            self.update_whole_family(family);
            self.removals.push(ListRemoval::Subscriber(family, port));
        }
    }

    /// Stores the union of the family's subscriber lists. The family becomes stale, so that the next refresh can drop
    /// its entry if nothing is left.
    fn update_whole_family(&mut self, family: CdId) {
        self.table.set(Descriptor::whole_family(family), self.families[&family].wanted_counts.ports());
        self.stale.insert(family);
    }
}

/// The links on which to join a subscriber tree: each link of the publisher list, if any *other* interface subscribes.
///
/// With one subscriber, that is every link but the subscriber's own. With more, it is every link.
///
/// The paper stops a join at the first router that is on the tree already, which would cut the second subscriber off
/// from the publishers behind the first.
fn links_to_join(publisher_list: PortSet, subscribers: PortSet) -> PortSet {
    match subscribers.len() {
        0 => PortSet::NONE,
        1 => publisher_list - subscribers - Port::LOCAL,
        _ => publisher_list - Port::LOCAL,
    }
}
