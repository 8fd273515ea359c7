//! The arena: every node of a document in one array, in document order.

use std::ops::Range;

use super::names::{NameId, Names};

/// A parsed document. Read it through a [`View`](super::View).
#[derive(Debug, Default)]
pub(crate) struct Document {
    /// An element is followed by its namespace declarations and attributes, then by its descendants.
    pub(super) nodes: Vec<Record>,
    /// All text nodes end to end, so that an element's value is a slice.
    pub(super) text: String,
    /// The values of all other nodes.
    pub(super) values: String,
    pub(super) names: Names,
    /// The pairs of element and attribute names that the DTD declares as IDs, sorted.
    pub(super) id_attributes: Vec<(String, String)>,
    /// The runs of siblings that an item's view skips, in order.
    pub(super) cuts: Vec<Range<u32>>,
    /// How much of the source they take.
    pub(super) cut_bytes: usize,
}

/// A node's place in its document. IDs compare in document order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NodeId(pub(super) u32);

/// The kinds of node. CDATA sections and references are merged into the text around them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Root,
    Element,
    /// `xmlns` or `xmlns:p`. Its local name is the prefix that it declares, and its value the namespace.
    Declaration,
    Attribute,
    Text,
    Comment,
    Instruction,
}

#[derive(Debug)]
pub(super) struct Record {
    pub(super) kind: Kind,
    /// Only its own item's view has this node.
    pub(super) is_cut: bool,
    /// Some descendant is cut.
    pub(super) holds_cut: bool,
    pub(super) name: NameId,
    pub(super) parent: u32,
    /// One past the last descendant.
    pub(super) end: u32,
    pub(super) value: Range<u32>,
    pub(super) span: Range<u32>,
}

impl NodeId {
    pub(crate) const ROOT: Self = Self(0);

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

impl Document {
    /// Says, once, which elements an item's view leaves out: all the items, and others such as a table of
    /// contents. One that lies inside another goes with it.
    ///
    /// The text that follows an element goes with it too. Otherwise each view would hold a line break for
    /// every other item.
    pub(crate) fn split(&mut self, elements: impl IntoIterator<Item = NodeId>) {
        let mut elements: Vec<u32> = elements.into_iter().map(|id| id.0).collect();
        elements.sort_unstable();
        for start in elements {
            if self.cuts.last().is_some_and(|run| start < run.end) {
                continue;
            }
            let Record { parent, mut end, .. } = self.nodes[start as usize];
            self.nodes[start as usize].is_cut = true;
            if let Some(tail) = self.nodes.get_mut(end as usize)
                && tail.kind == Kind::Text
                && tail.parent == parent
            {
                tail.is_cut = true;
                end += 1;
            }
            self.cut_bytes += self.nodes[start as usize].span.len();
            match self.cuts.last_mut() {
                Some(run) if run.end == start && self.nodes[run.start as usize].parent == parent => {
                    run.end = end
                }
                _ => self.cuts.push(start..end),
            }
            let mut ancestor = parent as usize;
            while !std::mem::replace(&mut self.nodes[ancestor].holds_cut, true) {
                ancestor = self.nodes[ancestor].parent as usize;
            }
        }
    }

    /// How many nodes are in every item's view. Work on all the items grows with this times their number.
    pub(crate) fn envelope_nodes(&self) -> usize {
        self.nodes.len() - self.cuts.iter().map(ExactSizeIterator::len).sum::<usize>()
    }

    /// The run that a cut node is in.
    pub(super) fn cut_at(&self, node: u32) -> &Range<u32> {
        &self.cuts[self.cuts.partition_point(|run| run.end <= node)]
    }
}

pub(super) fn widen(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}
