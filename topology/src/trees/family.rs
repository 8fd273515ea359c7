//! This router's place on the trees of one family.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use crate::id::CdId;
use crate::interface::{Port, PortSet};

#[derive(Default)]
pub(super) struct FamilyTrees {
    /// The links on which a publisher-join came, and the local port if this router publishes.
    pub publishers: PortSet,
    /// The link on which this router has sent a publisher-join.
    pub joined: Option<Port>,
    /// The publisher interface list: `publishers` and the link toward the coordinator, as of the last refresh. The
    /// subscriber-joins that have been sent follow from this value.
    pub publisher_list: PortSet,
    /// The IDs of the family's descriptors that any interface wants: its own ID, and those of refinements.
    pub wanted: BTreeSet<CdId>,
    /// For each interface that wants any of those descriptors, how many it wants.
    wanted_counts: SmallVec<[(Port, u32); 2]>,
}

impl FamilyTrees {
    /// Whether this router is on neither tree, so that the entry can go.
    pub(super) fn is_unused(&self) -> bool {
        self.publishers.is_empty() && self.wanted.is_empty()
    }

    pub(super) fn publisher_tree_uses(&self, port: Port) -> bool {
        (self.publishers | self.publisher_list | self.joined).contains(port)
    }

    /// The interfaces that want any descriptor of the family.
    pub(super) fn subscribers(&self) -> PortSet {
        self.wanted_counts.iter().map(|&(port, _)| port).collect()
    }

    /// Counts one more descriptor that `port` wants. Returns whether it is the first.
    pub(super) fn count_up(&mut self, port: Port) -> bool {
        if let Some((_, count)) = self.wanted_counts.iter_mut().find(|(other, _)| *other == port) {
            *count += 1;
            return false;
        }
        self.wanted_counts.push((port, 1));
        true
    }

    /// Counts one descriptor fewer that `port` wants. Returns whether it was the last.
    pub(super) fn count_down(&mut self, port: Port) -> bool {
        let position = self.wanted_counts.iter().position(|&(other, _)| other == port);
        let position = position.expect("a port on a subscriber list has been counted");
        let (_, count) = &mut self.wanted_counts[position];
        *count -= 1;
        if *count > 0 {
            return false;
        }
        self.wanted_counts.swap_remove(position);
        true
    }
}
