//! Publisher trees and subscriber trees (XTreeNet, sections 3.2 and 3.4).
//!
//! A family's *publisher tree* connects its publishers to its coordinator. A descriptor's *subscriber tree* leads from
//! all those publishers to the edges that want the descriptor. Both lie within the shortest-path tree of the
//! coordinator. A router enters a tree by sending a *join* to a neighbour, and takes that back with a *prune*. A router
//! keeps two kinds of list:
//!
//! - For each family, the **publisher interface list**: the link toward the coordinator, the links on which a
//!   publisher-join came, and the local port if this router publishes. Queries follow these lists.
//! - For each descriptor, the **subscriber interface list**: the interfaces that want it. Items follow these lists, so
//!   together they are the forwarding table.
//!
//! # Invariants
//!
//! What this router has told each neighbour is a function of its lists, and only changes of that function are sent. So
//! the neighbour's lists cannot drift from this router's, and state disappears with the last interest. After
//! [`Trees::refresh`]:
//!
//! - It has sent a publisher-join toward the coordinator exactly if the publisher list has any interface besides that
//!   link.
//! - It has sent a subscriber-join on a link of the publisher list exactly if any *other* interface wants the
//!   descriptor.
//! - The table has no empty list, and its list for [`Descriptor::whole_family`] is the union of the family's lists.
//!
//! # Example
//!
//! In the row `R1 - R2 - R3 - R4`, `R2` coordinates and publishes, `R4` publishes and subscribes, and `R3` subscribes.
//! This is Figure 2 of the paper, and the test `figure_2_of_the_paper` builds it step by step.
//!
//! | | `R1` | `R2` | `R3` | `R4` |
//! |---|---|---|---|---|
//! | publisher list | R2 | local, R3 | R2, R4 | local, R3 |
//! | subscriber list | | R3 | local, R4 | local, R3 |
//!
//! `R1` is on no tree and stores nothing: its publisher list follows from the paths alone.

mod family;
mod joins;

use std::collections::BTreeSet;

use foldhash::HashMap;

use self::family::FamilyTrees;
use self::joins::{JoinOrPrune, PendingJoins};
use crate::id::{CdId, Descriptor};
use crate::interface::{Port, PortSet};
use crate::link::Links;
use crate::routing::{DirectoryChanges, Routing};
use crate::wire::message::{JoinChange, Joins};

#[derive(Default)]
pub(crate) struct Trees {
    /// The forwarding table: each wanted descriptor's subscriber interface list.
    table: HashMap<Descriptor, PortSet>,
    /// The families on one of whose trees this router lies.
    families: HashMap<CdId, FamilyTrees>,
    /// The families that the next [`Self::refresh`] must look at.
    stale: BTreeSet<CdId>,
    pending: PendingJoins,
    /// For [`Self::take_removals`].
    removals: Vec<ListRemoval>,
}

/// Interfaces have left a list. Recovery must end the flows that relied on them.
#[derive(Clone, Copy)]
pub(crate) enum ListRemoval {
    /// These ports have left the family's publisher interface list.
    Publishers(CdId, PortSet),
    /// This port wants no descriptor of the family any more.
    Subscriber(CdId, Port),
}

/// Reading the lists.
impl Trees {
    /// Where items with this descriptor go.
    #[inline]
    pub(crate) fn subscribers(&self, descriptor: Descriptor) -> PortSet {
        self.table.get(&descriptor).copied().unwrap_or_default()
    }

    /// The publisher interface list as of the last [`Self::refresh`]. `None` if this router is on no tree of the
    /// family.
    pub(crate) fn stored_publisher_list(&self, family: CdId) -> Option<PortSet> {
        Some(self.families.get(&family)?.publisher_list)
    }

    /// The publisher interface list. Off the family's trees, that is just the link toward its coordinator.
    pub(crate) fn publisher_list(&self, family: CdId, routing: &Routing, links: &Links) -> PortSet {
        self.stored_publisher_list(family)
            .unwrap_or_else(|| routing.port_toward_coordinator(family, links).into())
    }

    /// Whether any interface wants a refinement of `family`.
    pub(crate) fn is_refined(&self, family: CdId) -> bool {
        let own_id = Descriptor::announced(family).id;
        self.families.get(&family).is_some_and(|trees| trees.wanted.iter().any(|&id| id != own_id))
    }

    pub(crate) fn family_count(&self) -> usize {
        self.families.len()
    }

    pub(crate) fn route_count(&self) -> usize {
        self.table.len()
    }
}

/// Changing the lists. [`Self::refresh`] and [`Self::send_joins`] must follow.
impl Trees {
    pub(crate) fn add_publisher(&mut self, family: CdId, port: Port) {
        self.families.entry(family).or_default().publishers.insert(port);
        self.stale.insert(family);
    }

    pub(crate) fn remove_publisher(&mut self, family: CdId, port: Port) {
        self.families.entry(family).or_default().publishers.remove(port);
        self.stale.insert(family);
    }

    pub(crate) fn add_subscriber(&mut self, descriptor: Descriptor, port: Port) {
        let before = self.subscribers(descriptor);
        if before.contains(port) {
            return;
        }
        let trees = self.replace_subscribers(descriptor, before, before | port);
        let is_first_of_family = trees.count_up(port);
        if is_first_of_family {
            let subscribers = trees.subscribers();
            self.set_family_subscribers(descriptor.family, subscribers);
        }
    }

    pub(crate) fn remove_subscriber(&mut self, descriptor: Descriptor, port: Port) {
        let before = self.subscribers(descriptor);
        if !before.contains(port) {
            return;
        }
        let trees = self.replace_subscribers(descriptor, before, before - port);
        let was_last_of_family = trees.count_down(port);
        if was_last_of_family {
            let subscribers = trees.subscribers();
            self.set_family_subscribers(descriptor.family, subscribers);
            self.removals.push(ListRemoval::Subscriber(descriptor.family, port));
        }
    }

    /// Applies a neighbour's joins and prunes.
    pub(crate) fn on_joins(&mut self, port: Port, joins: Joins) {
        for JoinChange { family, join, descriptor_ids } in joins.changes {
            let family = CdId(family);
            let is_for_publisher_tree = descriptor_ids.is_empty();
            if is_for_publisher_tree && join {
                self.add_publisher(family, port);
            } else if is_for_publisher_tree {
                self.remove_publisher(family, port);
            }
            for id in descriptor_ids {
                let descriptor = Descriptor::new(family, CdId(id));
                if join {
                    self.add_subscriber(descriptor, port);
                } else {
                    self.remove_subscriber(descriptor, port);
                }
            }
        }
    }

    /// Forgets all that was said on a link, in both directions.
    pub(crate) fn on_link_down(&mut self, port: Port) {
        let routes = self.table.iter().filter(|(_, subscribers)| subscribers.contains(port));
        let mut wanted: Vec<Descriptor> = routes.map(|(&descriptor, _)| descriptor).collect();
        wanted.retain(|&descriptor| descriptor != Descriptor::whole_family(descriptor.family));
        // The prunes must not depend on the order of the hash table.
        wanted.sort_unstable();
        for descriptor in wanted {
            self.remove_subscriber(descriptor, port);
        }

        let mut affected = BTreeSet::new();
        for (&family, trees) in &mut self.families {
            if trees.publisher_tree_uses(port) {
                trees.publishers.remove(port);
                trees.publisher_list.remove(port);
                if trees.joined == Some(port) {
                    trees.joined = None;
                }
                affected.insert(family);
            }
        }
        self.removals.extend(affected.iter().map(|&family| ListRemoval::Publishers(family, port.into())));
        self.stale.append(&mut affected);
        self.pending.discard(port);
    }

    /// The coordinators of the families that have gained or lost a publisher may have changed.
    pub(crate) fn on_directory_changes(&mut self, changes: &DirectoryChanges) {
        for &family in changes.listed.iter().chain(&changes.unlisted) {
            if self.families.contains_key(&family) {
                self.stale.insert(family);
            }
        }
    }

    /// The way to any coordinator may have changed.
    pub(crate) fn on_paths_changed(&mut self) {
        self.stale.extend(self.families.keys());
    }

    /// Stores a descriptor's new subscriber list, and queues the joins and prunes that follow from it.
    fn replace_subscribers(
        &mut self,
        descriptor: Descriptor,
        before: PortSet,
        after: PortSet,
    ) -> &mut FamilyTrees {
        self.set_route(descriptor, after);
        let trees = self.families.entry(descriptor.family).or_default();
        if after.is_empty() {
            trees.wanted.remove(&descriptor.id);
        } else {
            trees.wanted.insert(descriptor.id);
        }
        let joined_before = links_to_join(trees.publisher_list, before);
        let joined_after = links_to_join(trees.publisher_list, after);
        self.pending.push_subscriber_changes(descriptor, joined_before, joined_after);
        trees
    }

    /// Stores the union of the family's subscriber lists. The family becomes stale, so that the next refresh can drop
    /// its entry if nothing is left.
    fn set_family_subscribers(&mut self, family: CdId, subscribers: PortSet) {
        self.set_route(Descriptor::whole_family(family), subscribers);
        self.stale.insert(family);
    }

    fn set_route(&mut self, descriptor: Descriptor, subscribers: PortSet) {
        if subscribers.is_empty() {
            self.table.remove(&descriptor);
        } else {
            self.table.insert(descriptor, subscribers);
        }
    }
}

/// Telling the neighbours.
impl Trees {
    /// Restores the invariants for every family that has changed.
    pub(crate) fn refresh(&mut self, routing: &Routing, links: &Links) {
        while let Some(family) = self.stale.pop_first() {
            self.refresh_family(family, routing.port_toward_coordinator(family, links));
        }
    }

    pub(crate) fn send_joins(&mut self, links: &mut Links) {
        self.pending.send(links);
    }

    /// The interfaces that have left a list since the last call.
    pub(crate) fn take_removals(&mut self) -> Vec<ListRemoval> {
        std::mem::take(&mut self.removals)
    }

    /// `parent` is the link toward the family's coordinator.
    fn refresh_family(&mut self, family: CdId, parent: Option<Port>) {
        let Some(trees) = self.families.get_mut(&family) else { return };

        let has_other_publishers = !(trees.publishers - parent).is_empty();
        let joined = if has_other_publishers { parent } else { None };
        if joined != trees.joined {
            if let Some(old) = trees.joined {
                self.pending.push_publisher_change(old, family, JoinOrPrune::Prune);
            }
            if let Some(new) = joined {
                self.pending.push_publisher_change(new, family, JoinOrPrune::Join);
            }
            trees.joined = joined;
        }

        let publisher_list = trees.publishers | parent;
        if publisher_list != trees.publisher_list {
            for &id in &trees.wanted {
                let descriptor = Descriptor { family, id };
                let subscribers = self.table[&descriptor];
                let joined_before = links_to_join(trees.publisher_list, subscribers);
                let joined_after = links_to_join(publisher_list, subscribers);
                self.pending.push_subscriber_changes(descriptor, joined_before, joined_after);
            }
            self.removals.push(ListRemoval::Publishers(family, trees.publisher_list - publisher_list));
            trees.publisher_list = publisher_list;
        }

        if trees.is_unused() {
            self.families.remove(&family);
        }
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
