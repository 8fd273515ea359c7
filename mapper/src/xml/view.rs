//! Tree views: a document read whole, or as one of its items sees it.
//!
//! An item's view holds the envelope, the item's element with its subtree, and the element's tail. With both
//! `<i>` elements of `<f>a<i>1</i>b<i>2</i></f>` split off:
//!
//! | View | Reads as |
//! |---|---|
//! | [`Document::whole`] | `<f>a<i>1</i>b<i>2</i></f>` |
//! | [`Document::item`] of the first | `<f>a<i>1</i>b</f>` |
//! | [`Document::item`] of the second | `<f>a<i>2</i></f>` |
//!
//! Nodes keep their IDs in every view. A walk jumps over each run of other items with one binary search, so
//! the work on one item does not grow with the size of the others. Every forward step goes through
//! [`TreeView::seek`].

use super::names::NamespaceId;
use super::tree::{Document, NodeId, NodeKind};

/// A whole document, or one item's document: the envelope and that item.
#[derive(Clone, Copy)]
pub(crate) struct TreeView<'a> {
    pub(super) document: &'a Document,
    /// The ID of the item's element, or [`WHOLE`].
    pub(super) item: u32,
    /// The namespace whose elements a filter may name without a prefix.
    pub(super) main_namespace: NamespaceId,
}

/// A node in a view: a small handle, whose methods are in `node`. Moving from it reaches only nodes of that
/// view.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    pub(super) view: TreeView<'a>,
    pub(super) id: u32,
}

/// In place of an item's element: the view hides nothing. It is the root's ID, which no element has.
const WHOLE: u32 = 0;

impl Document {
    /// The view that hides nothing. Its main namespace is the root element's.
    pub(crate) fn whole(&self) -> TreeView<'_> {
        let view = TreeView { document: self, item: WHOLE, main_namespace: NamespaceId::NONE };
        TreeView { main_namespace: self.namespace_of(view.root_element().id()), ..view }
    }

    /// The view that hides all that was [split off](Self::split) except `item`. Its main namespace is
    /// `item`'s.
    pub(crate) fn item(&self, item: NodeId) -> TreeView<'_> {
        TreeView { document: self, item: item.0, main_namespace: self.namespace_of(item) }
    }

    fn namespace_of(&self, id: NodeId) -> NamespaceId {
        self.names.namespace_id(self.nodes[id.index()].name)
    }
}

impl<'a> TreeView<'a> {
    /// The node above the root element.
    pub(crate) fn root(self) -> Node<'a> {
        self.node(NodeId::ROOT)
    }

    pub(crate) fn root_element(self) -> Node<'a> {
        self.root().elements().next().expect("the parser refuses a document with no element")
    }

    /// The item's element, or the root element of a whole document.
    pub(crate) fn item_element(self) -> Node<'a> {
        if self.is_whole() { self.root_element() } else { self.node(NodeId(self.item)) }
    }

    /// The node with this ID. The caller must know that it is in the view.
    pub(crate) fn node(self, id: NodeId) -> Node<'a> {
        Node { view: self, id: id.0 }
    }

    /// About how many bytes of the source the view covers. The tails of other items are counted too.
    pub(crate) fn bytes(self) -> usize {
        let source_bytes = self.root().span().len();
        if self.is_whole() {
            return source_bytes;
        }
        source_bytes.saturating_sub(self.document.split_bytes) + self.item_element().span().len()
    }

    pub(super) fn is_whole(self) -> bool {
        self.item == WHOLE
    }

    /// Whether the view hides the node `id`, given that it shows that node's parent.
    pub(super) fn hides(self, id: u32) -> bool {
        let node = &self.document.nodes[id as usize];
        if !node.is_split_off || self.is_whole() || id == self.item {
            return false;
        }
        let item = &self.document.nodes[self.item as usize];
        let is_items_tail = id == item.end && node.kind == NodeKind::Text && node.parent == item.parent;
        !is_items_tail
    }

    /// The first node of `id..end` that is in the view. `id` must not lie below a hidden element.
    #[inline]
    pub(super) fn seek(self, mut id: u32, end: u32) -> Option<Node<'a>> {
        while id < end {
            if !self.hides(id) {
                return Some(Node { view: self, id });
            }
            // Jump to the view's own item if that is further on in this run, and else past the run.
            let run = self.document.split_run_of(id);
            id = if (id..run.end).contains(&self.item) { self.item } else { run.end };
        }
        None
    }
}
