//! XPath's nodes, and sets of them. A node set is a vector in document order, without repeats.

use crate::xml::NodeId;

/// As a limit on how many nodes to find: no limit.
pub(super) const ALL_NODES: usize = usize::MAX;

/// A node of XPath's data model. The derived order is document order.
///
/// In that model every element has a namespace node for each prefix in scope. The tree stores only the
/// declarations, so a namespace node is named by its element and its declaration. Any other node is just its
/// `id`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct XPathNode {
    pub(super) id: NodeId,
    /// For a namespace node of the element `id`: its declaration, or [`XML_DECLARATION`].
    pub(super) namespace: Option<NodeId>,
}

/// Stands for the declaration of the prefix `xml`, which is in scope everywhere without being written.
pub(super) const XML_DECLARATION: NodeId = NodeId::ROOT;

impl From<NodeId> for XPathNode {
    fn from(id: NodeId) -> Self {
        Self { id, namespace: None }
    }
}

/// Builds a node set from lists that may overlap. It drops repeats whenever it has doubled, so its memory
/// stays proportional to the final set.
#[derive(Default)]
pub(super) struct NodeSetBuilder {
    nodes: Vec<XPathNode>,
    /// The length of `nodes` when repeats were last dropped.
    compacted_length: usize,
}

impl NodeSetBuilder {
    pub(super) fn add(&mut self, nodes: &[XPathNode]) {
        self.nodes.extend_from_slice(nodes);
        if self.nodes.len() > 2 * self.compacted_length + 1024 {
            self.compact();
        }
    }

    pub(super) fn len_with_repeats(&self) -> usize {
        self.nodes.len()
    }

    /// The nodes in document order, without repeats.
    pub(super) fn finish(mut self) -> Vec<XPathNode> {
        self.compact();
        self.nodes
    }

    fn compact(&mut self) {
        self.nodes.sort();
        self.nodes.dedup();
        self.compacted_length = self.nodes.len();
    }
}
