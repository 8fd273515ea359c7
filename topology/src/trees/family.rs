//! This router's place on the trees of one family.

use std::collections::BTreeSet;

use super::port_counts::PortCounts;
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
    /// The IDs of the family's descriptors that any interface wants with no definition: its own ID, and those of refinements.
    pub wanted: BTreeSet<CdId>,
    /// For each interface that wants any of those descriptors or any defined route of the family, how many it wants.
    pub wanted_counts: PortCounts,
}

impl FamilyTrees {
    /// Whether this router is on neither tree, so that the entry can go.
    pub(super) fn is_unused(&self) -> bool {
        self.publishers.is_empty() && self.wanted_counts.ports().is_empty()
    }

    pub(super) fn publisher_tree_uses(&self, port: Port) -> bool {
        (self.publishers | self.publisher_list | self.joined).contains(port)
    }
}
