//! What an item is made of. Every field of an item is derived from this, and packing an item saves all of it.

use std::sync::Arc;

use super::document::SharedDocument;
use super::feed_element::FeedElement;
use super::marks::ProtectionMarks;
use super::rule_output::RuleOutput;
use super::topic::Topic;
use crate::xml::{NodeId, TreeView};

/// The reader fills this in stages: where the item is, then what the rules give, then the protection marks.
/// It does not change once it is in an [`Item`](super::Item).
#[derive(Debug)]
pub(crate) struct ItemData {
    pub document: Arc<SharedDocument>,
    /// An element that was split off from `document`, or `None` for an item that is the whole document.
    pub element: Option<NodeId>,
    /// The document is an RSS or Atom feed, so `element` has fields of its own.
    pub is_feed: bool,
    pub params: Option<Arc<PublishParams>>,
    /// `None` if no rule gave the item anything.
    pub rule_output: Option<Box<RuleOutput>>,
    /// `None` if nothing in the item is protected.
    pub marks: Option<Box<ProtectionMarks>>,
}

/// The parameters with which a document was published: the part of [`Hints`](crate::Hints) that its items
/// keep.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct PublishParams {
    pub source: Option<String>,
    pub base: Option<String>,
    pub topics: Vec<Topic>,
}

impl ItemData {
    /// An item that is all of `document`, before rules and protection.
    pub(crate) fn whole_document(document: Arc<SharedDocument>, params: Option<Arc<PublishParams>>) -> Self {
        Self { document, element: None, is_feed: false, params, rule_output: None, marks: None }
    }

    /// The item's document: the envelope and this item, without the other items.
    pub(crate) fn tree(&self) -> TreeView<'_> {
        let tree = self.document.tree();
        match self.element {
            Some(element) => tree.item(element),
            None => tree.whole(),
        }
    }

    /// The topics that a feed item's categories give.
    pub(crate) fn topics_in_xml(&self) -> impl Iterator<Item = Topic> {
        self.feed_element().into_iter().flat_map(FeedElement::topics)
    }

    /// `None` unless the item is in a feed.
    pub(super) fn feed_element(&self) -> Option<FeedElement<'_>> {
        self.is_feed.then(|| FeedElement(self.tree().item_element()))
    }
}

impl PublishParams {
    /// The form in which a document's items share the parameters. `None` if there are none, which is the
    /// usual case and needs no allocation.
    pub(crate) fn into_shared(self) -> Option<Arc<Self>> {
        (self != Self::default()).then(|| Arc::new(self))
    }

    /// About how much memory the parameters add to each item, whose topics and packed form repeat them.
    pub(crate) fn bytes_per_item(&self) -> usize {
        let topics = self.topics.iter().map(|topic| size_of::<Topic>() + topic.as_str().len());
        self.source.iter().chain(&self.base).map(String::len).chain(topics).sum()
    }
}
