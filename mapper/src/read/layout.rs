//! Which documents are feeds, and where their items are.

use crate::item::vocabulary::{Vocabulary, is_named};
use crate::xml::{Node, NodeId};

/// The elements that are taken out of the envelope.
#[derive(Debug, Default)]
pub(super) struct Layout {
    /// In document order.
    pub items: Vec<NodeId>,
    /// RSS 1.0's `items` elements. They list every item, so they are left out of each item's document.
    pub tables_of_contents: Vec<NodeId>,
}

/// Whether `root` is the root element of RSS or Atom. `feed` and `RDF` are also the roots of product lists
/// and ontologies, so those names alone do not decide.
pub(super) fn is_feed(root: Node<'_>) -> bool {
    let has = |name| root.elements().any(|child| is_named(child, name));
    if is_named(root, "feed") {
        Vocabulary::of(root) == Some(Vocabulary::Atom)
            || has("entry")
            || (!root.has_namespace() && root.elements().all(|child| is_named(child, "title")))
    } else if is_named(root, "RDF") {
        has("channel")
            || root.elements().any(|child| is_named(child, "item") && Vocabulary::of(child).is_some())
    } else {
        is_named(root, "rss")
    }
}

/// Items are children of the root (Atom and RSS 1.0) or of the channel (RSS 2.0). Either place is accepted in
/// any feed.
pub(super) fn of_feed(root: Node<'_>) -> Layout {
    let is_item = |node: &Node<'_>| is_named(*node, "item") || is_named(*node, "entry");
    let mut layout = Layout::default();
    for child in root.elements() {
        if is_item(&child) {
            layout.items.push(child.id());
        } else if is_named(child, "channel") {
            layout.items.extend(child.elements().filter(is_item).map(Node::id));
            let tables_of_contents =
                child.elements().filter(|node| is_named(root, "RDF") && is_named(*node, "items"));
            layout.tables_of_contents.extend(tables_of_contents.map(Node::id));
        }
    }
    layout
}
