//! Publisher trees and subscriber trees (XTreeNet, sections 3.2 and 3.4).
//!
//! What this router tells each neighbour is a function of what the others have told it, and only changes of that
//! function are sent. So joins and prunes cannot drift apart, and state disappears with the last interest.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::ports::{Port, Ports};
use crate::wire::message::{Change, Joins};
use crate::{CdId, Descriptor};

/// Keeps a frame of joins to about half a megabyte.
const MEMBERS_PER_CHANGE: usize = 4096;
const CHANGES_PER_FRAME: usize = 16_384;
const MEMBERS_PER_FRAME: usize = 65_536;

#[derive(Default)]
pub(crate) struct Trees {
    /// The forwarding table: each wanted descriptor's subscriber interface list.
    table: HashMap<Descriptor, Ports>,
    families: HashMap<CdId, Family>,
    /// Families whose parent may have changed.
    stale: BTreeSet<CdId>,
    unsent: Unsent,
    /// Interfaces that have left a list since [`Self::take_losses`].
    losses: Vec<Loss>,
}

/// An announced descriptor on one of whose trees this router lies.
#[derive(Default)]
struct Family {
    /// Interfaces that sent a publisher-join, and the local one if this router publishes.
    publishers: Ports,
    /// The link on which this router has sent a publisher-join.
    joined: Option<Port>,
    /// The publisher interface list, as the subscriber-joins that were sent reflect it.
    upstream: Ports,
    /// The descriptor itself and its refinements, as far as they are wanted.
    members: BTreeSet<CdId>,
    /// How many members each interface wants.
    wanting: SmallVec<[(Port, u32); 2]>,
}

/// Interfaces that have left a family's lists.
pub(crate) enum Loss {
    Publishers(CdId, Ports),
    Subscriber(CdId, Port),
}

#[derive(Default)]
struct Unsent(BTreeMap<Port, Vec<Change>>);

impl Trees {
    /// Where items with this descriptor go.
    #[inline]
    pub(crate) fn subscribers(&self, descriptor: Descriptor) -> Ports {
        self.table.get(&descriptor).copied().unwrap_or_default()
    }

    /// The publisher interface list, if this router is on a tree of the family.
    pub(crate) fn upstream(&self, family: CdId) -> Option<Ports> {
        Some(self.families.get(&family)?.upstream)
    }

    /// Whether anybody wants a refinement of `family`.
    pub(crate) fn is_refined(&self, family: CdId) -> bool {
        let itself = Descriptor::announced(family).id;
        self.families.get(&family).is_some_and(|state| state.members.iter().any(|&member| member != itself))
    }

    pub(crate) fn sizes(&self) -> (usize, usize) {
        (self.families.len(), self.table.len())
    }

    pub(crate) fn set_publisher(&mut self, family: CdId, port: Port, present: bool) {
        self.families.entry(family).or_default().publishers.set(port, present);
        self.stale.insert(family);
    }

    pub(crate) fn set_subscriber(&mut self, descriptor: Descriptor, port: Port, present: bool) {
        let before = self.subscribers(descriptor);
        if before.contains(port) == present {
            return;
        }
        let mut after = before;
        after.set(port, present);
        set_entry(&mut self.table, descriptor, after);

        let family = self.families.entry(descriptor.family).or_default();
        if after.is_empty() {
            family.members.remove(&descriptor.id);
        } else {
            family.members.insert(descriptor.id);
        }
        self.unsent.subscriber_joins(
            descriptor,
            joins(family.upstream, before),
            joins(family.upstream, after),
        );
        if family.count(port, present) {
            let everybody = family.wanting.iter().fold(Ports::NONE, |ports, &(port, _)| ports | port);
            set_entry(&mut self.table, Descriptor::whole_family(descriptor.family), everybody);
            self.stale.insert(descriptor.family);
            if !present {
                self.losses.push(Loss::Subscriber(descriptor.family, port));
            }
        }
    }

    /// Applies a neighbour's joins and prunes.
    pub(crate) fn apply(&mut self, port: Port, joins: Joins) {
        for Change { family, join, members } in joins.changes {
            if members.is_empty() {
                self.set_publisher(CdId(family), port, join);
            }
            for member in members {
                self.set_subscriber(Descriptor::new(CdId(family), CdId(member)), port, join);
            }
        }
    }

    /// Forgets all that was said on a link, in both directions.
    pub(crate) fn remove_link(&mut self, port: Port) {
        let mut wanted: Vec<Descriptor> = self
            .table
            .iter()
            .filter(|(_, ports)| ports.contains(port))
            .map(|(&descriptor, _)| descriptor)
            .collect();
        wanted.retain(|&descriptor| descriptor != Descriptor::whole_family(descriptor.family));
        wanted.sort_unstable();
        for descriptor in wanted {
            self.set_subscriber(descriptor, port, false);
        }
        let mut cut = BTreeSet::new();
        for (&id, family) in self.families.iter_mut().filter(|(_, family)| family.touches(port)) {
            family.publishers.set(port, false);
            family.upstream.set(port, false);
            family.joined.take_if(|joined| *joined == port);
            cut.insert(id);
        }
        self.losses.extend(cut.iter().map(|&id| Loss::Publishers(id, port.into())));
        self.stale.append(&mut cut);
        self.unsent.0.remove(&port);
    }

    /// The family's coordinator may have changed.
    pub(crate) fn reconsider(&mut self, family: CdId) {
        if self.families.contains_key(&family) {
            self.stale.insert(family);
        }
    }

    /// The way to any coordinator may have changed.
    pub(crate) fn reconsider_all(&mut self) {
        self.stale.extend(self.families.keys());
    }

    /// Brings the stale families in line with `parent`, which gives the link toward a family's coordinator.
    pub(crate) fn refresh(&mut self, parent: impl Fn(CdId) -> Option<Port>) {
        while let Some(id) = self.stale.pop_first() {
            let Some(family) = self.families.get_mut(&id) else { continue };
            let idle = family.publishers.is_empty() && family.members.is_empty();
            let parent = parent(id);

            let joined = parent.filter(|&parent| !(family.publishers - parent).is_empty());
            if joined != family.joined {
                for (port, join) in [(family.joined, false), (joined, true)] {
                    port.into_iter().for_each(|port| self.unsent.push(port, id, None, join));
                }
                family.joined = joined;
            }

            let upstream = family.publishers | parent;
            if upstream != family.upstream {
                for &member in &family.members {
                    let descriptor = Descriptor { family: id, id: member };
                    let subscribers = self.table[&descriptor];
                    let (before, after) = (joins(family.upstream, subscribers), joins(upstream, subscribers));
                    self.unsent.subscriber_joins(descriptor, before, after);
                }
                self.losses.push(Loss::Publishers(id, family.upstream - upstream));
                family.upstream = upstream;
            }
            if idle {
                self.families.remove(&id);
            }
        }
    }

    pub(crate) fn take_losses(&mut self) -> Vec<Loss> {
        std::mem::take(&mut self.losses)
    }

    /// The joins and prunes to send, cut into frames.
    pub(crate) fn take_joins(&mut self) -> Vec<(Port, Joins)> {
        let mut frames = Vec::new();
        for (port, changes) in std::mem::take(&mut self.unsent.0) {
            let (mut joins, mut members) = (Joins::default(), 0);
            for change in changes {
                if members >= MEMBERS_PER_FRAME || joins.changes.len() == CHANGES_PER_FRAME {
                    frames.push((port, std::mem::take(&mut joins)));
                    members = 0;
                }
                members += change.members.len();
                joins.changes.push(change);
            }
            frames.push((port, joins));
        }
        frames
    }
}

/// The links on which to join a subscriber tree: those toward publishers, if any *other* interface wants it.
///
/// The paper stops a join at the first router that is on the tree already, which would cut the second
/// subscriber off from the publishers behind the first.
fn joins(upstream: Ports, subscribers: Ports) -> Ports {
    match subscribers.len() {
        0 => Ports::NONE,
        1 => upstream - subscribers - Port::LOCAL,
        _ => upstream - Port::LOCAL,
    }
}

fn set_entry(table: &mut HashMap<Descriptor, Ports>, descriptor: Descriptor, ports: Ports) {
    if ports.is_empty() {
        table.remove(&descriptor);
    } else {
        table.insert(descriptor, ports);
    }
}

impl Family {
    /// Counts a member in or out for `port`. Returns whether it was that interface's first or last.
    fn count(&mut self, port: Port, added: bool) -> bool {
        match self.wanting.iter().position(|&(other, _)| other == port) {
            None => self.wanting.push((port, 1)),
            Some(place) if !added && self.wanting[place].1 == 1 => drop(self.wanting.swap_remove(place)),
            Some(place) => {
                let count = &mut self.wanting[place].1;
                *count = if added { *count + 1 } else { *count - 1 };
                return false;
            }
        }
        true
    }

    fn touches(&self, port: Port) -> bool {
        (self.publishers | self.upstream | self.joined).contains(port)
    }
}

impl Unsent {
    fn subscriber_joins(&mut self, descriptor: Descriptor, before: Ports, after: Ports) {
        for port in ((before - after) | (after - before)).iter() {
            self.push(port, descriptor.family, Some(descriptor.id), after.contains(port));
        }
    }

    fn push(&mut self, port: Port, family: CdId, member: Option<CdId>, join: bool) {
        let changes = self.0.entry(port).or_default();
        match (changes.last_mut(), member) {
            (Some(last), Some(member))
                if (last.family, last.join) == (family.0, join)
                    && (1..MEMBERS_PER_CHANGE).contains(&last.members.len()) =>
            {
                last.members.push(member.0);
            }
            _ => changes.push(Change {
                family: family.0,
                join,
                members: member.iter().map(|id| id.0).collect(),
            }),
        }
    }
}
