//! What a [`Node`] offers: its name, its text, and the nodes around it in its view.

use std::borrow::Cow;
use std::iter::successors;
use std::ops::Range;

use super::XML_NAMESPACE;
use super::names::NamespaceId;
use super::tree::{NodeData, NodeId, NodeKind, usize_range};
use super::view::{Node, TreeView};

impl<'a> Node<'a> {
    pub(crate) fn id(self) -> NodeId {
        NodeId(self.id)
    }

    pub(crate) fn view(self) -> TreeView<'a> {
        self.view
    }

    pub(crate) fn kind(self) -> NodeKind {
        self.data().kind
    }

    pub(crate) fn is_element(self) -> bool {
        self.kind() == NodeKind::Element
    }

    /// The name as written, with its prefix. Empty for a node that has none.
    pub(crate) fn name(self) -> &'a str {
        self.view.document.names.qualified(self.data().name)
    }

    pub(crate) fn local_name(self) -> &'a str {
        self.view.document.names.local(self.data().name)
    }

    /// The namespace's URI. Empty if there is none.
    pub(crate) fn namespace(self) -> &'a str {
        self.view.document.names.namespace(self.data().name)
    }

    /// Whether this is an element with that namespace and local name.
    pub(crate) fn is(self, namespace: &str, local_name: &str) -> bool {
        self.is_element() && self.local_name() == local_name && self.namespace() == namespace
    }

    pub(crate) fn has_namespace(self) -> bool {
        self.view.document.names.namespace_id(self.data().name) != NamespaceId::NONE
    }

    /// Whether a filter reaches this node without a prefix: it is in no namespace, or is an element in the
    /// view's main namespace.
    pub(crate) fn needs_no_prefix(self) -> bool {
        let namespace = self.view.document.names.namespace_id(self.data().name);
        namespace == NamespaceId::NONE || (namespace == self.view.main_namespace && self.is_element())
    }

    /// Whether this is an attribute that names its element: `xml:id`, or one that the DTD declares so.
    pub(crate) fn is_id(self) -> bool {
        let declared = &self.view.document.id_attributes;
        let names = (self.parent().map_or("", Node::name), self.name());
        self.kind() == NodeKind::Attribute
            && ((self.local_name() == "id" && self.namespace() == XML_NAMESPACE)
                || declared.binary_search_by(|(element, name)| (&**element, &**name).cmp(&names)).is_ok())
    }

    /// Where the node is in the parsed text. One that came from an entity has the reference's span.
    pub(crate) fn span(self) -> Range<usize> {
        usize_range(&self.data().span)
    }

    /// XPath's string value: for an element, all the text below it in the view. It is copied only for an
    /// envelope node that has something split off below it.
    pub(crate) fn text(self) -> Cow<'a, str> {
        match self.contiguous_text() {
            Some(text) => Cow::Borrowed(text),
            None => self.texts().collect(),
        }
    }

    /// The string value, unless it is longer than `max_bytes`. No more than that is copied.
    pub(crate) fn short_text(self, max_bytes: usize) -> Option<Cow<'a, str>> {
        if let Some(text) = self.contiguous_text() {
            return (text.len() <= max_bytes).then_some(text.into());
        }
        let mut text = String::new();
        for piece in self.texts() {
            if text.len() + piece.len() > max_bytes {
                return None;
            }
            text.push_str(piece);
        }
        Some(Cow::Owned(text))
    }

    /// The string value, if it is one slice of the document's buffers.
    pub(crate) fn contiguous_text(self) -> Option<&'a str> {
        (!self.data().has_split_descendant || self.view.is_whole()).then(|| self.value())
    }

    /// The values of the text nodes below this node.
    pub(crate) fn texts(self) -> impl Iterator<Item = &'a str> {
        self.descendants().filter(|node| node.kind() == NodeKind::Text).map(Node::value)
    }

    /// The value of a node that has no children. For an element use [`text`](Self::text), since this would
    /// include the text of items that the view hides.
    pub(crate) fn value(self) -> &'a str {
        let data = self.data();
        let buffer = match data.kind {
            NodeKind::Root | NodeKind::Element | NodeKind::Text => &self.view.document.text,
            _ => &self.view.document.values,
        };
        &buffer[usize_range(&data.value)]
    }

    pub(crate) fn parent(self) -> Option<Self> {
        (self.id != 0).then(|| self.with_id(self.data().parent))
    }

    /// From the parent up to the root.
    pub(crate) fn ancestors(self) -> impl Iterator<Item = Self> {
        successors(self.parent(), |node| node.parent())
    }

    /// Whether `other` is this node, or lies anywhere below it.
    pub(crate) fn contains(self, other: NodeId) -> bool {
        (self.id..self.data().end).contains(&other.0)
    }

    /// The namespace declarations that are written on this element.
    pub(crate) fn declarations(self) -> impl Iterator<Item = Self> {
        self.in_tag().take_while(|node| node.kind() == NodeKind::Declaration)
    }

    pub(crate) fn attributes(self) -> impl Iterator<Item = Self> {
        self.in_tag().filter(|node| node.kind() == NodeKind::Attribute)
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
        let end = self.data().end;
        let first = self.view.seek(self.id + 1 + self.in_tag().count() as u32, end);
        successors(first, move |node| node.view.seek(node.data().end, end))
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
        let end = self.data().end;
        successors(Some(self), move |node| node.view.seek(node.id + 1, end))
    }

    /// Everything after this node's subtree, in document order, with declarations and attributes.
    pub(crate) fn following(self) -> impl Iterator<Item = Self> {
        let end = self.view.document.nodes.len() as u32;
        successors(self.view.seek(self.data().end, end), move |node| node.view.seek(node.id + 1, end))
    }

    pub(crate) fn next_sibling(self) -> Option<Self> {
        let parent = self.parent().filter(|_| !self.is_in_tag())?;
        self.view.seek(self.data().end, parent.data().end)
    }

    pub(crate) fn previous_sibling(self) -> Option<Self> {
        let parent = self.parent()?.id;
        // The sibling is sought before this ID, which moves back over each run that the view hides.
        let mut before = self.id;
        while before - 1 != parent {
            // The node just before is the last of the previous sibling's subtree, so climb from there.
            let mut sibling = self.with_id(before - 1);
            while sibling.data().parent != parent {
                sibling = self.with_id(sibling.data().parent);
            }
            if !self.view.hides(sibling.id) {
                // Before the first child stand the parent's attributes, which are not siblings.
                return Some(sibling).filter(|node| !node.is_in_tag());
            }
            let run = self.view.document.split_run_of(sibling.id);
            if (run.start..sibling.id).contains(&self.view.item) {
                // The view's own item is earlier in this run. Its tail, if it has one, is nearer.
                let item = self.with_id(self.view.item);
                return Some(item.next_sibling().filter(|tail| tail.id < sibling.id).unwrap_or(item));
            }
            before = run.start;
        }
        None
    }

    /// Whether this node is part of a start tag: an attribute or a namespace declaration.
    pub(crate) fn is_in_tag(self) -> bool {
        matches!(self.kind(), NodeKind::Attribute | NodeKind::Declaration)
    }

    /// The nodes of this element's start tag: the namespace declarations, then the attributes.
    pub(crate) fn in_tag(self) -> impl Iterator<Item = Self> {
        (self.id + 1..self.data().end).map(move |id| self.with_id(id)).take_while(|node| node.is_in_tag())
    }

    fn with_id(self, id: u32) -> Self {
        Self { id, ..self }
    }

    fn data(self) -> &'a NodeData {
        &self.view.document.nodes[self.id as usize]
    }
}
