//! The arena: every node of a document in one array, in document order.
//!
//! # Layout
//!
//! A node's ID is its index in [`Document::nodes`]. An element is followed by its namespace declarations,
//! then its attributes, then its descendants. There are no child or sibling pointers: a node's subtree is the
//! range `id..end`, and its next sibling, if it has one, is at `end`.
//!
//! `<f k="v">a<i>1</i>b<i>2</i></f>` becomes the following, with `text` = `"a1b2"` and `values` = `"v"`:
//!
//! | ID | Node | `parent` | `end` | `value` |
//! |---|---|---|---|---|
//! | 0 | root | 0 | 9 | `text[0..4]` |
//! | 1 | `<f>` | 0 | 9 | `text[0..4]` |
//! | 2 | `k="v"` | 1 | 3 | `values[0..1]` |
//! | 3 | `a` | 1 | 4 | `text[0..1]` |
//! | 4 | `<i>` | 1 | 6 | `text[1..2]` |
//! | 5 | `1` | 4 | 6 | `text[1..2]` |
//! | 6 | `b` | 1 | 7 | `text[2..3]` |
//! | 7 | `<i>` | 1 | 9 | `text[3..4]` |
//! | 8 | `2` | 7 | 9 | `text[3..4]` |
//!
//! [Splitting](Document::split) off both `<i>` elements moves nothing. It sets `is_split_off` on nodes 4, 6
//! and 7 (6 is the tail of 4: the text node that directly follows it), sets `has_split_descendant` on 0 and
//! 1, and notes the one run `4..9`. The envelope is nodes 0 to 3.
//!
//! # Invariants
//!
//! - Node 0 is the root, which is its own parent, and has exactly one element among its children.
//! - No text node is empty, and no two text nodes are adjacent siblings.
//! - Split runs are sorted and do not overlap. Each holds whole subtrees of consecutive siblings, so a walk
//!   can jump over any number of adjacent items at once.
//! - Every offset fits in 32 bits, because of the limits in the parent module.

use std::ops::Range;

use super::names::{NameId, Names};

/// A parsed document. Read it through a [`TreeView`](super::TreeView).
#[derive(Debug, Default)]
pub(crate) struct Document {
    /// Indexed by [`NodeId`].
    pub(super) nodes: Vec<NodeData>,
    /// The text nodes end to end, so that all the text below an element is one slice.
    pub(super) text: String,
    /// The values of attributes, declarations, comments and processing instructions.
    pub(super) values: String,
    pub(super) names: Names,
    /// The pairs of element and attribute names that the DTD declares as IDs, sorted.
    pub(super) id_attributes: Vec<(String, String)>,
    /// The ranges of node IDs that are not in the envelope.
    pub(super) split_runs: Vec<Range<u32>>,
    /// The bytes of source that the split-off elements take, without their tails.
    pub(super) split_bytes: usize,
}

/// A node's index in its document. IDs compare in document order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NodeId(pub(super) u32);

/// The kinds of node. CDATA sections and references are merged into the text around them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NodeKind {
    Root,
    Element,
    /// `xmlns` or `xmlns:p`. Its local name is the prefix that it declares, and its value the namespace.
    Declaration,
    Attribute,
    Text,
    Comment,
    Instruction,
}

/// One node as the arena stores it. Other modules use the handle, [`Node`](super::Node).
#[derive(Debug)]
pub(super) struct NodeData {
    pub(super) kind: NodeKind,
    /// This is an element that was split off, or its tail. The element's descendants are not flagged.
    pub(super) is_split_off: bool,
    /// Some descendant is split off, so `value` may cover text that an item's view must not show.
    pub(super) has_split_descendant: bool,
    pub(super) name: NameId,
    pub(super) parent: u32,
    /// One past the ID of the last node in the subtree.
    pub(super) end: u32,
    /// A range of [`Document::text`] for the root, an element or a text, and else of [`Document::values`].
    pub(super) value: Range<u32>,
    /// The bytes of the source that the node was parsed from.
    pub(super) span: Range<u32>,
}

impl NodeId {
    pub(crate) const ROOT: Self = Self(0);

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

impl Document {
    /// Takes `elements` out of the envelope: all the items, and others such as a table of contents. Call it
    /// at most once.
    ///
    /// An element's tail goes with it. Otherwise each item's view would hold a line break for every other
    /// item.
    pub(crate) fn split(&mut self, elements: impl IntoIterator<Item = NodeId>) {
        let mut elements: Vec<u32> = elements.into_iter().map(|id| id.0).collect();
        elements.sort_unstable();
        for element in elements {
            let is_inside_previous = self.split_runs.last().is_some_and(|run| element < run.end);
            if !is_inside_previous {
                self.split_off(element);
            }
        }
    }

    /// How many nodes are in every item's view. Work on all the items grows with this times their number.
    pub(crate) fn envelope_nodes(&self) -> usize {
        self.nodes.len() - self.split_runs.iter().map(ExactSizeIterator::len).sum::<usize>()
    }

    /// The run that holds `node`, which must be split off.
    pub(super) fn split_run_of(&self, node: u32) -> &Range<u32> {
        &self.split_runs[self.split_runs.partition_point(|run| run.end <= node)]
    }

    /// Splits off one element, which must come after all the runs so far.
    fn split_off(&mut self, element: u32) {
        let NodeData { parent, mut end, .. } = self.nodes[element as usize];
        self.nodes[element as usize].is_split_off = true;
        if let Some(tail) = self.nodes.get_mut(end as usize)
            && tail.kind == NodeKind::Text
            && tail.parent == parent
        {
            tail.is_split_off = true;
            end += 1;
        }
        self.split_bytes += self.nodes[element as usize].span.len();

        match self.split_runs.last_mut() {
            Some(run) if run.end == element && self.nodes[run.start as usize].parent == parent => {
                run.end = end
            }
            _ => self.split_runs.push(element..end),
        }

        // The root is its own parent, so the loop ends there at the latest.
        let mut ancestor = parent as usize;
        while !self.nodes[ancestor].has_split_descendant {
            self.nodes[ancestor].has_split_descendant = true;
            ancestor = self.nodes[ancestor].parent as usize;
        }
    }
}

pub(super) fn usize_range(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}
