//! Views: a protected item as a client with certain roles may see it. `marks` explains how they are
//! described.
//!
//! A view is made by writing the item's XML without the hidden nodes, and parsing that into a new item. The
//! new item does not hold the hidden content at all, so no field, filter or score that is derived from it can
//! reveal any.

use std::sync::Arc;

use foldhash::HashSet;

use super::marks::{AudienceSet, ProtectionMarks, ids_by_number};
use super::{Item, ItemData, SharedDocument, Topic};
use crate::ReadError;
use crate::xml::{Node, NodeId, TreeView};

impl Item {
    /// Whether any part of the item is for some roles only.
    pub fn is_protected(&self) -> bool {
        self.0.data.marks.is_some()
    }

    /// Equal for sets of roles that see the same view of this item, and 0 for those that see all of it. It is
    /// the same on every router and after a restart.
    pub fn view_key(&self, roles: &[String]) -> u64 {
        let Some(marks) = &self.0.data.marks else { return 0 };
        marks.view_key(marks.audiences_excluding(roles))
    }

    /// The item as a client with these roles sees it, under the same ID. `None` if all of it is hidden.
    ///
    /// A view that hides something costs a parse of the item's document, so keep one for each
    /// [`view_key`](Self::view_key).
    pub fn view(&self, roles: &[String]) -> Option<Self> {
        let key = self.view_key(roles);
        let marks = match &self.0.data.marks {
            Some(marks) if key != 0 => marks,
            _ => return Some(self.clone()),
        };
        // XML that was written from a tree always parses. If it ever did not, showing nothing is the safe
        // answer.
        let Ok(Some(mut view)) = self.0.data.without_audiences(marks, key) else { return None };
        view.rule_output = marks.rule_output_for(key).cloned().map(Box::new);
        Some(Self::with_id(view, self.id()))
    }

    /// The topics of the item and of every view of it, perhaps with repeats.
    pub(crate) fn topics_of_all_views(&self) -> Vec<Topic> {
        let mut topics = self.topics().to_vec();
        if let Some(marks) = &self.0.data.marks {
            let outputs = marks.view_outputs.iter().filter_map(|view| view.rule_output.as_ref());
            let from_rules = outputs.flat_map(|output| &output.topics);
            topics.extend(from_rules.chain(&marks.view_only_topics).filter_map(|topic| Topic::new(topic)));
        }
        topics
    }
}

impl ItemData {
    /// A copy without the nodes that are marked for any of the `hidden` audiences. `None` if the item's own
    /// element is hidden. The copy has no marks, and no rule output, since that may quote hidden content.
    pub(crate) fn without_audiences(
        &self,
        marks: &ProtectionMarks,
        hidden: AudienceSet,
    ) -> Result<Option<Self>, ReadError> {
        let tree = self.tree();
        let ids = ids_by_number(tree);
        let omitted: HashSet<NodeId> = marks
            .nodes
            .iter()
            .filter(|node| node.audiences & hidden != 0)
            .filter_map(|node| ids.get(node.number as usize).copied())
            .collect();
        let is_omitted = |node: Node<'_>| omitted.contains(&node.id());
        let is_visible = |node: Node<'_>| !is_omitted(node) && !node.ancestors().any(is_omitted);
        let item = tree.item_element();
        if !is_visible(item) {
            return Ok(None);
        }
        let mut document = SharedDocument::parse(tree.to_xml_without(is_omitted))?;
        if self.element.is_none() {
            return Ok(Some(Self::whole_document(Arc::new(document), self.params.clone())));
        }

        // The new tree has new node IDs. The item's element is found in it by counting the visible elements
        // before it.
        let earlier_elements = all_elements(tree).take_while(|node| node.id() != item.id());
        let index = earlier_elements.filter(|&node| is_visible(node)).count();
        let Some(element) = all_elements(document.tree().whole()).nth(index).map(Node::id) else {
            return Ok(None);
        };
        document.split(vec![element]);
        let whole = Self::whole_document(Arc::new(document), self.params.clone());
        Ok(Some(Self { element: Some(element), is_feed: self.is_feed, ..whole }))
    }
}

fn all_elements(tree: TreeView<'_>) -> impl Iterator<Item = Node<'_>> {
    tree.root().descendants().filter(|node| node.is_element())
}
