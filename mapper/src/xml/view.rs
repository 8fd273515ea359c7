//! Reading a tree, whole or as one item sees it.

use std::borrow::Cow;
use std::iter::successors;
use std::ops::Range;

use super::XML_NAMESPACE;
use super::names::NamespaceId;
use super::tree::{Document, Kind, NodeId, Record, widen};

/// A document, or one item's document: the same without the other items. Walking it never visits those.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub(super) document: &'a Document,
    /// The item's element, or the root for the whole document.
    item: u32,
    main: NamespaceId,
}

/// A node in a view.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    view: View<'a>,
    id: u32,
}

impl Document {
    /// Everything. The main namespace is the root element's.
    pub(crate) fn whole(&self) -> View<'_> {
        let view = View { document: self, item: 0, main: NamespaceId::NONE };
        View { main: self.names.namespace_id(view.root_element().record().name), ..view }
    }

    /// Leaves out all that was given to [`split`](Self::split) except `item`, which has the main namespace.
    pub(crate) fn item(&self, item: NodeId) -> View<'_> {
        View { document: self, item: item.0, main: self.names.namespace_id(self.nodes[item.index()].name) }
    }
}

impl<'a> View<'a> {
    /// The node above the root element.
    pub(crate) fn root(self) -> Node<'a> {
        self.node(NodeId::ROOT)
    }

    pub(crate) fn root_element(self) -> Node<'a> {
        self.root().elements().next().expect("the parser refuses a document with no element")
    }

    /// The item's element, or the root element of a whole document.
    pub(crate) fn item_element(self) -> Node<'a> {
        if self.item == 0 { self.root_element() } else { self.node(NodeId(self.item)) }
    }

    pub(crate) fn node(self, id: NodeId) -> Node<'a> {
        Node { view: self, id: id.0 }
    }

    /// About how much of the source the view covers.
    pub(crate) fn bytes(self) -> usize {
        let whole = self.root().span().len();
        match self.item {
            0 => whole,
            _ => whole.saturating_sub(self.document.cut_bytes) + self.item_element().span().len(),
        }
    }

    fn hides(self, id: u32) -> bool {
        let node = &self.document.nodes[id as usize];
        node.is_cut && self.item != 0 && id != self.item && {
            let item = &self.document.nodes[self.item as usize];
            !(id == item.end && node.kind == Kind::Text && node.parent == item.parent)
        }
    }

    /// The first node from `id` on and before `end` that is in the view.
    #[inline]
    fn seek(self, mut id: u32, end: u32) -> Option<Node<'a>> {
        while id < end {
            if !self.hides(id) {
                return Some(Node { view: self, id });
            }
            let run = self.document.cut_at(id);
            id = if (id..run.end).contains(&self.item) { self.item } else { run.end };
        }
        None
    }
}

impl<'a> Node<'a> {
    pub(crate) fn id(self) -> NodeId {
        NodeId(self.id)
    }

    pub(crate) fn view(self) -> View<'a> {
        self.view
    }

    pub(crate) fn kind(self) -> Kind {
        self.record().kind
    }

    pub(crate) fn is_element(self) -> bool {
        self.kind() == Kind::Element
    }

    /// The name as written, with its prefix. Empty for a node that has none.
    pub(crate) fn name(self) -> &'a str {
        self.view.document.names.qualified(self.record().name)
    }

    pub(crate) fn local_name(self) -> &'a str {
        self.view.document.names.local(self.record().name)
    }

    /// Empty if there is none.
    pub(crate) fn namespace(self) -> &'a str {
        self.view.document.names.namespace(self.record().name)
    }

    /// Whether this is an element with that namespace and local name.
    pub(crate) fn is(self, namespace: &str, local_name: &str) -> bool {
        self.is_element() && self.local_name() == local_name && self.namespace() == namespace
    }

    pub(crate) fn has_namespace(self) -> bool {
        self.view.document.names.namespace_id(self.record().name) != NamespaceId::NONE
    }

    /// Whether a filter reaches this node without a prefix: it is in no namespace, or is an element in the
    /// main one.
    pub(crate) fn needs_no_prefix(self) -> bool {
        let namespace = self.view.document.names.namespace_id(self.record().name);
        namespace == NamespaceId::NONE || (namespace == self.view.main && self.is_element())
    }

    /// Whether this is an attribute that names its element: `xml:id`, or one that the DTD declares so.
    pub(crate) fn is_id(self) -> bool {
        let declared = &self.view.document.id_attributes;
        let names = (self.parent().map_or("", Node::name), self.name());
        self.kind() == Kind::Attribute
            && ((self.local_name() == "id" && self.namespace() == XML_NAMESPACE)
                || declared.binary_search_by(|(element, name)| (&**element, &**name).cmp(&names)).is_ok())
    }

    /// Where the node is in the parsed text. One that came from an entity has the reference's span.
    pub(crate) fn span(self) -> Range<usize> {
        widen(&self.record().span)
    }

    /// XPath's string value: for an element, all the text below it. Copied only for an item's ancestors.
    pub(crate) fn text(self) -> Cow<'a, str> {
        match self.contiguous_text() {
            Some(text) => Cow::Borrowed(text),
            None => self.texts().collect(),
        }
    }

    /// The string value, unless it is longer than `most` bytes. No more than that is copied.
    pub(crate) fn short_text(self, most: usize) -> Option<Cow<'a, str>> {
        if let Some(text) = self.contiguous_text() {
            return (text.len() <= most).then_some(text.into());
        }
        let join = |text: String, piece: &str| (text.len() + piece.len() <= most).then(|| text + piece);
        self.texts().try_fold(String::new(), join).map(Cow::Owned)
    }

    /// The string value, if it needs no copying.
    pub(crate) fn contiguous_text(self) -> Option<&'a str> {
        (!self.record().holds_cut || self.view.item == 0).then(|| self.value())
    }

    /// The text nodes below this node.
    pub(crate) fn texts(self) -> impl Iterator<Item = &'a str> {
        self.descendants().filter(|node| node.kind() == Kind::Text).map(Node::value)
    }

    /// The value of a node that has no children. For others, use [`text`](Self::text).
    pub(crate) fn value(self) -> &'a str {
        let (record, document) = (self.record(), self.view.document);
        let is_text = matches!(record.kind, Kind::Root | Kind::Element | Kind::Text);
        &(if is_text { &document.text } else { &document.values })[widen(&record.value)]
    }

    pub(crate) fn parent(self) -> Option<Self> {
        (self.id != 0).then(|| self.at(self.record().parent))
    }

    /// From the parent up to the root.
    pub(crate) fn ancestors(self) -> impl Iterator<Item = Self> {
        successors(self.parent(), |node| node.parent())
    }

    /// Whether `other` is this node, or lies anywhere below it.
    pub(crate) fn contains(self, other: NodeId) -> bool {
        (self.id..self.record().end).contains(&other.0)
    }

    pub(crate) fn declarations(self) -> impl Iterator<Item = Self> {
        self.in_tag().take_while(|node| node.kind() == Kind::Declaration)
    }

    pub(crate) fn attributes(self) -> impl Iterator<Item = Self> {
        self.in_tag().filter(|node| node.kind() == Kind::Attribute)
    }

    /// The value of the attribute with this name and no namespace.
    pub(crate) fn attribute(self, name: &str) -> Option<&'a str> {
        self.attribute_in("", name)
    }

    pub(crate) fn attribute_in(self, namespace: &str, local_name: &str) -> Option<&'a str> {
        let mut attributes = self.attributes();
        attributes
            .find(|node| node.local_name() == local_name && node.namespace() == namespace)
            .map(Node::value)
    }

    pub(crate) fn children(self) -> impl Iterator<Item = Self> {
        let end = self.record().end;
        let first = self.view.seek(self.id + 1 + self.in_tag().count() as u32, end);
        successors(first, move |node| node.view.seek(node.record().end, end))
    }

    /// The children that are elements.
    pub(crate) fn elements(self) -> impl Iterator<Item = Self> {
        self.children().filter(|node| node.is_element())
    }

    /// Everything below, in document order, without attributes.
    pub(crate) fn descendants(self) -> impl Iterator<Item = Self> {
        self.subtree().skip(1).filter(|node| !node.is_in_tag())
    }

    /// This node and everything below it, in document order, with declarations and attributes.
    pub(crate) fn subtree(self) -> impl Iterator<Item = Self> {
        let end = self.record().end;
        successors(Some(self), move |node| node.view.seek(node.id + 1, end))
    }

    /// Everything after this node's subtree, in document order, with declarations and attributes.
    pub(crate) fn following(self) -> impl Iterator<Item = Self> {
        let end = self.view.document.nodes.len() as u32;
        successors(self.view.seek(self.record().end, end), move |node| node.view.seek(node.id + 1, end))
    }

    pub(crate) fn next_sibling(self) -> Option<Self> {
        let parent = self.parent().filter(|_| !self.is_in_tag())?;
        self.view.seek(self.record().end, parent.record().end)
    }

    pub(crate) fn previous_sibling(self) -> Option<Self> {
        let parent = self.parent()?.id;
        let mut before = self.id;
        while before - 1 != parent {
            let mut node = self.at(before - 1);
            while node.record().parent != parent {
                node = self.at(node.record().parent);
            }
            if !self.view.hides(node.id) {
                return Some(node).filter(|node| !node.is_in_tag());
            }
            let run = self.view.document.cut_at(node.id);
            if (run.start..node.id).contains(&self.view.item) {
                let item = self.at(self.view.item);
                return Some(item.next_sibling().filter(|tail| tail.id < node.id).unwrap_or(item));
            }
            before = run.start;
        }
        None
    }

    /// Whether this is an attribute or a declaration.
    pub(crate) fn is_in_tag(self) -> bool {
        matches!(self.kind(), Kind::Attribute | Kind::Declaration)
    }

    /// The declarations, then the attributes.
    pub(crate) fn in_tag(self) -> impl Iterator<Item = Self> {
        (self.id + 1..self.record().end).map(move |id| self.at(id)).take_while(|node| node.is_in_tag())
    }

    fn at(self, id: u32) -> Self {
        Self { id, ..self }
    }

    fn record(self) -> &'a Record {
        &self.view.document.nodes[self.id as usize]
    }
}
