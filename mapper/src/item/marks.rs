//! Which parts of an item are protected, and the views that leave them out.
//!
//! A view is written out as XML and parsed again, so nothing that is derived from it can see what is hidden.

use std::sync::Arc;

use super::{Draft, Item, Labels, Parsed, Topic};
use crate::ReadError;
use crate::xml::{Node, NodeId, View};

/// A set of an item's audiences, one bit for each.
pub(crate) type Audiences = u64;

/// The marks that travel with a protected item. The tags are part of the packed form.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Marks {
    /// At most as many as [`Audiences`] has bits.
    #[prost(message, repeated, tag = "1")]
    pub audiences: Vec<Audience>,
    /// In document order.
    #[prost(message, repeated, tag = "2")]
    pub marks: Vec<Mark>,
    /// What the origin's rules say of each view that lacks something. Of one not listed they say nothing.
    #[prost(message, repeated, tag = "3")]
    pub labels: Vec<ViewLabels>,
    /// The topics that only some views' XML has.
    #[prost(string, repeated, tag = "4")]
    pub topics: Vec<String>,
}

/// The readers who have at least one of these roles.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Audience {
    #[prost(string, repeated, tag = "1")]
    pub roles: Vec<String>,
}

/// A node that only a reader in all these audiences may see.
///
/// Nodes are numbered as they come in the item's own document, which is the same on every router.
#[derive(Clone, Copy, PartialEq, prost::Message)]
pub(crate) struct Mark {
    #[prost(uint32, tag = "1")]
    pub node: u32,
    /// One past the last node below it.
    #[prost(uint32, tag = "2")]
    pub end: u32,
    #[prost(uint64, tag = "3")]
    pub audiences: Audiences,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct ViewLabels {
    #[prost(uint64, tag = "1")]
    pub key: Audiences,
    #[prost(message, optional, tag = "2")]
    pub labels: Option<Labels>,
}

impl Item {
    /// Whether any part of the item is for some roles only.
    pub fn is_protected(&self) -> bool {
        self.0.draft.marks.is_some()
    }

    /// Equal for sets of roles that see the same view of this item, and 0 for those who see all of it. It is
    /// the same on every router and after a restart.
    pub fn view_key(&self, roles: &[String]) -> u64 {
        self.0.draft.marks.as_ref().map_or(0, |marks| marks.key(marks.closed_to(roles)))
    }

    /// The item as a reader with these roles sees it, under the same ID. `None` if all of it is hidden.
    ///
    /// A view that lacks something costs a parse of the item's document, so keep one for each
    /// [`view_key`](Self::view_key).
    pub fn view(&self, roles: &[String]) -> Option<Self> {
        let (draft, key) = (&self.0.draft, self.view_key(roles));
        let Some(marks) = draft.marks.as_ref().filter(|_| key != 0) else { return Some(self.clone()) };
        // What was parsed once parses again. If it ever did not, showing nothing is the safe answer.
        let mut view = draft.without(marks, key).ok()??;
        view.labels = marks
            .labels
            .iter()
            .find(|view| view.key == key)
            .and_then(|view| view.labels.clone())
            .map(Box::new);
        Some(view.into_item(Some(self.id())))
    }

    /// The topics of the item and of every view of it, perhaps with repeats.
    pub(crate) fn topics_of_all_views(&self) -> Vec<Topic> {
        let mut topics = self.topics().to_vec();
        if let Some(marks) = &self.0.draft.marks {
            let labelled =
                marks.labels.iter().flat_map(|view| &view.labels).flat_map(|labels| &labels.topics);
            topics.extend(labelled.chain(&marks.topics).filter_map(|topic| Topic::new(topic)));
        }
        topics
    }
}

impl Marks {
    /// Numbers the nodes, each of which is given with the audiences that it is confined to.
    pub(crate) fn new(tree: View<'_>, audiences: Vec<Audience>, mut nodes: Vec<(NodeId, Audiences)>) -> Self {
        nodes.sort_unstable();
        let order = numbered(tree);
        let marks = nodes.chunk_by(|a, b| a.0 == b.0).map(|same| {
            let node = tree.node(same[0].0);
            let number = order.partition_point(|&id| id < node.id());
            let below = order[number..].partition_point(|&id| node.contains(id));
            let audiences = same.iter().fold(0, |all, mark| all | mark.1);
            Mark { node: number as u32, end: (number + below) as u32, audiences }
        });
        Self { audiences, marks: marks.collect(), ..Self::default() }
    }

    /// The audiences that a reader is not in.
    fn closed_to(&self, roles: &[String]) -> Audiences {
        let numbered = (0..Audiences::BITS).zip(&self.audiences);
        numbered
            .filter(|(_, audience)| !audience.roles.iter().any(|role| roles.contains(role)))
            .map(|(bit, _)| 1 << bit)
            .sum()
    }

    /// Adds to `closed` each audience whose nodes are all hidden anyway, so that one view has one key.
    pub(crate) fn key(&self, closed: Audiences) -> Audiences {
        let (mut hidden_until, mut used, mut visible) = (0, 0, 0);
        for mark in &self.marks {
            used |= mark.audiences;
            if mark.audiences & closed != 0 {
                hidden_until = hidden_until.max(mark.end);
            } else if mark.node >= hidden_until {
                visible |= mark.audiences;
            }
        }
        used & !visible
    }
}

impl Draft {
    /// The item with no labels, and without what is confined to the `closed` audiences. `None` if that is all.
    pub(crate) fn without(&self, marks: &Marks, closed: Audiences) -> Result<Option<Self>, ReadError> {
        let tree = self.tree();
        let order = numbered(tree);
        let hidden = marks.marks.iter().filter(|mark| mark.audiences & closed != 0);
        let hidden: foldhash::HashSet<NodeId> =
            hidden.filter_map(|mark| order.get(mark.node as usize).copied()).collect();
        let is_hidden = |node: Node<'_>| hidden.contains(&node.id());
        let is_gone = |node: Node<'_>| is_hidden(node) || node.ancestors().any(is_hidden);
        let item = tree.item_element();
        if is_gone(item) {
            return Ok(None);
        }
        let mut parsed = Parsed::parse(tree.to_xml_without(is_hidden))?;
        if self.element.is_none() {
            return Ok(Some(Self::whole(Arc::new(parsed), self.given.clone())));
        }
        let before =
            elements(tree).take_while(|node| node.id() != item.id()).filter(|&node| !is_gone(node)).count();
        let Some(element) = elements(parsed.tree().whole()).nth(before).map(Node::id) else {
            return Ok(None);
        };
        parsed.split(vec![element]);
        Ok(Some(Self::part(Arc::new(parsed), element, self.is_feed, self.given.clone())))
    }
}

fn numbered(tree: View<'_>) -> Vec<NodeId> {
    tree.root().subtree().map(Node::id).collect()
}

fn elements(tree: View<'_>) -> impl Iterator<Item = Node<'_>> {
    tree.root().descendants().filter(|node| node.is_element())
}
