//! What an item is made of. Everything else about it is derived from this.

use std::sync::Arc;

use super::entry::Entry;
use super::marks::Marks;
use super::{Inner, Item, ItemId, Parsed, Topic, identity};
use crate::xml::{NodeId, View};

#[derive(Debug)]
pub(crate) struct Draft {
    pub(super) parsed: Arc<Parsed>,
    /// `None` for an item that is a whole document.
    pub(super) element: Option<NodeId>,
    pub(super) is_feed: bool,
    pub(super) given: Option<Arc<Given>>,
    pub(crate) labels: Option<Box<Labels>>,
    pub(crate) marks: Option<Box<Marks>>,
}

/// What the publisher said of all the items of a document.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Given {
    pub source: Option<String>,
    pub base: Option<String>,
    pub topics: Vec<Topic>,
}

/// What the origin's rules said of an item. The tags are part of the packed form.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Labels {
    #[prost(string, repeated, tag = "1")]
    pub topics: Vec<String>,
    #[prost(string, optional, tag = "2")]
    pub title: Option<String>,
    #[prost(string, optional, tag = "3")]
    pub summary: Option<String>,
    #[prost(string, optional, tag = "4")]
    pub author: Option<String>,
    #[prost(string, optional, tag = "5")]
    pub link: Option<String>,
    #[prost(string, optional, tag = "6")]
    pub guid: Option<String>,
    #[prost(string, optional, tag = "7")]
    pub published: Option<String>,
}

impl Given {
    /// Most publishers say nothing, and that takes no allocation.
    pub(crate) fn shared(self) -> Option<Arc<Self>> {
        (self != Self::default()).then(|| Arc::new(self))
    }

    /// About what it adds to each item, whose topics and packed form repeat it.
    pub(crate) fn bytes(&self) -> usize {
        let topics = self.topics.iter().map(|topic| size_of::<Topic>() + topic.as_str().len());
        self.source.iter().chain(&self.base).map(String::len).chain(topics).sum()
    }
}

impl Draft {
    pub(crate) fn whole(parsed: Arc<Parsed>, given: Option<Arc<Given>>) -> Self {
        Self { parsed, element: None, is_feed: false, given, labels: None, marks: None }
    }

    pub(crate) fn part(
        parsed: Arc<Parsed>,
        element: NodeId,
        is_feed: bool,
        given: Option<Arc<Given>>,
    ) -> Self {
        Self { element: Some(element), is_feed, ..Self::whole(parsed, given) }
    }

    pub(crate) fn tree(&self) -> View<'_> {
        let tree = self.parsed.tree();
        self.element.map_or_else(|| tree.whole(), |element| tree.item(element))
    }

    pub(crate) fn is_feed(&self) -> bool {
        self.is_feed
    }

    /// The topics that the XML itself gives.
    pub(crate) fn written_topics(&self) -> impl Iterator<Item = Topic> {
        self.entry().into_iter().flat_map(Entry::topics)
    }

    pub(super) fn entry(&self) -> Option<Entry<'_>> {
        self.is_feed.then(|| Entry(self.tree().item_element()))
    }

    /// With no ID given, the public one is worked out when it is first asked for.
    pub(crate) fn into_item(self, id: Option<ItemId>) -> Item {
        let (texts, topics, guid, xml_hash) = Default::default();
        let id = id.map(Into::into).unwrap_or_default();
        Item(Arc::new(Inner { draft: self, id, texts, topics, guid, xml_hash }))
    }

    /// An item whose ID only the holder of `secret` can work out.
    pub(crate) fn into_protected_item(self, secret: &[u8; 32]) -> Item {
        let item = self.into_item(None);
        item.0.id.get_or_init(|| identity::keyed(item.public_id(), secret));
        item
    }
}
