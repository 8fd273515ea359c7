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
//! A [defined route](DefinedRoute) has a subscriber tree and a list too. Its joins go only to neighbours that take
//! definitions. Any other neighbour is sent a join for the route's anchor, and
//! [`forwarding`](crate::forwarding) passes the items that it sends under that anchor on to the route's subscribers.
//!
//! | Module | Content |
//! |---|---|
//! | [`family`], [`table`], [`defined`] | the lists of families, of plain descriptors, and of defined routes |
//! | [`subscribers`] | changing a subscriber list, and the joins that follow |
//! | [`joins`] | the frames |
//! | [`definitions`], [`rounds`] | the definitions that came with joins, and how an origin's driver gets them |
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
//!   descriptor or the defined route. On a link without definitions, wanting a route counts as wanting its anchor.
//! - The list for [`Descriptor::whole_family`] is the union of the family's lists, those of defined routes included.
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

mod defined;
mod definitions;
mod family;
mod joins;
mod port_counts;
mod rounds;
mod subscribers;
mod table;

use std::collections::BTreeSet;

use foldhash::HashMap;

use self::defined::DefinedLists;
pub(crate) use self::definitions::Definitions;
use self::family::FamilyTrees;
use self::joins::{JoinOrPrune, PendingJoins};
pub(crate) use self::rounds::Round;
use self::table::ForwardingTable;
use crate::api::{Config, Definition, MAX_DEFINITION_BYTES};
use crate::id::{CdId, DefinedRoute, DefinitionId, Descriptor};
use crate::interface::{Port, PortSet};
use crate::link::Links;
use crate::routing::{DirectoryChanges, Routing};
use crate::wire::message::{JoinChange, Joins};

pub(crate) struct Trees {
    /// The subscriber interface list of each descriptor that is wanted with no definition, and of each whole family.
    table: ForwardingTable,
    defined: DefinedLists,
    pub definitions: Definitions,
    /// The links on which joins may have definitions.
    definition_links: PortSet,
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
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            table: ForwardingTable::default(),
            defined: DefinedLists::default(),
            definitions: Definitions::new(config.definition_limits().held_bytes),
            definition_links: PortSet::NONE,
            families: HashMap::default(),
            stale: BTreeSet::new(),
            pending: PendingJoins::default(),
            removals: Vec::new(),
        }
    }

    /// Where items with this descriptor go.
    #[inline]
    pub(crate) fn subscribers(&self, descriptor: Descriptor) -> PortSet {
        self.table.get(descriptor) | self.defined.subscribers(descriptor)
    }

    /// Whether items from this port may have been chosen by anchors, in place of defined routes that are wanted here.
    #[inline]
    pub(crate) fn sends_by_anchors(&self, port: Port) -> bool {
        self.defined.len() > 0 && !(self.definition_links | Port::LOCAL).contains(port)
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

    /// Whether an origin needs an item's refinements of `family` to tell which interfaces want the item.
    pub(crate) fn is_refined(&self, family: CdId) -> bool {
        self.plain_refinements(family).next().is_some() || self.definitions.needs_refinements(family)
    }

    /// Whether any interface wants a defined route of `family`.
    pub(crate) fn is_defined(&self, family: CdId) -> bool {
        self.defined.anchors(family).next().is_some()
    }

    /// The refinements of `family` that are wanted with no definition.
    pub(crate) fn plain_refinements(&self, family: CdId) -> impl Iterator<Item = Descriptor> {
        let ids = self.families.get(&family).into_iter().flat_map(|trees| &trees.wanted);
        ids.map(move |&id| Descriptor { family, id }).filter(|descriptor| descriptor.refinement().is_some())
    }

    pub(crate) fn family_count(&self) -> usize {
        self.families.len()
    }

    pub(crate) fn route_count(&self) -> usize {
        self.table.len() + self.defined.len()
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

    /// Applies a neighbour's joins and prunes.
    pub(crate) fn on_joins(&mut self, port: Port, joins: Joins) {
        // Without agreement on definitions, their fields are skipped, as a router that does not know them would do.
        let shares_definitions = self.definition_links.contains(port);
        let bodies =
            joins.definitions.iter().filter(|body| shares_definitions && body.len() <= MAX_DEFINITION_BYTES);
        // A body is copied, so that it does not keep the whole of a read buffer alive.
        let definitions = bodies.map(|body| Definition::new(body.to_vec()));
        let definitions: HashMap<_, _> =
            definitions.map(|definition| (definition.id(), definition)).collect();
        for JoinChange { family, join, descriptor_ids, definition_ids } in joins.changes {
            let family = CdId(family);
            let is_for_publisher_tree = descriptor_ids.is_empty();
            if is_for_publisher_tree && join {
                self.add_publisher(family, port);
            } else if is_for_publisher_tree {
                self.remove_publisher(family, port);
            }
            for (place, id) in descriptor_ids.into_iter().enumerate() {
                let anchor = Descriptor::new(family, CdId(id));
                let route = definition_ids
                    .get(place)
                    .filter(|_| shares_definitions)
                    .map(|&id| DefinedRoute { anchor, definition: DefinitionId(id) });
                match route {
                    Some(route) if join => self.add_defined(route, definitions.get(&route.definition), port),
                    Some(route) => self.remove_defined(route, port),
                    None if join => self.add_subscriber(anchor, port),
                    None => self.remove_subscriber(anchor, port),
                }
            }
        }
    }

    /// A link has come up whose two ends take definitions.
    pub(crate) fn share_definitions(&mut self, port: Port) {
        self.definition_links.insert(port);
    }

    /// Forgets all that was said on a link, in both directions.
    pub(crate) fn on_link_down(&mut self, port: Port) {
        self.remove_all_of_subscriber(port);
        self.definition_links.remove(port);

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
        self.pending.send(&self.definitions, links);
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

        let before = trees.publisher_list;
        let after = trees.publishers | parent;
        trees.publisher_list = after;
        let is_unused = trees.is_unused();
        if before != after {
            self.move_subscriber_joins(family, before, after);
            self.removals.push(ListRemoval::Publishers(family, before - after));
        }
        if is_unused {
            self.families.remove(&family);
        }
    }
}
