//! Marks what is for some roles only, at the router where it is published (XTreeNet, section 2.7).

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Deserialize;

use crate::item::Draft;
use crate::item::marks::{Audience, Audiences, Marks, ViewLabels};
use crate::rules::{self, Allowance, Failure, Rules};
use crate::xml::{Node, NodeId, View};
use crate::xpath::XPath;
use crate::xpath::ast::Type;
use crate::{Item, OverBudget, ReadError, RuleError};

/// The most different lists of roles among the rules.
const MAX_AUDIENCES: usize = Audiences::BITS as usize;
/// The most views of one item for which rules are evaluated: what eight unrelated lists of roles give.
const MAX_VIEWS: usize = 256;

/// One entry of a router's `protect`.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProtectSpec {
    /// The nodes to protect in an item's document, or a condition under which all of the item is protected.
    /// A name with no prefix matches in any namespace.
    xpath: String,
    /// A reader needs one of these.
    roles: Vec<String>,
    #[serde(default)]
    namespaces: BTreeMap<String, String>,
}

#[derive(Default)]
pub(crate) struct Protection {
    rules: Vec<(XPath, Audience)>,
    secret: [u8; 32],
}

impl Protection {
    pub(crate) fn new(specs: &[ProtectSpec], secret: [u8; 32]) -> Result<Self, RuleError> {
        let (mut rules, mut lists) = (Vec::new(), BTreeSet::new());
        for (number, spec) in specs.iter().enumerate() {
            let place = |error: RuleError| error.within("protect", number);
            let xpath = rules::compile("xpath", &spec.xpath, &spec.namespaces).map_err(place)?;
            if !matches!(xpath.expr().kind(), Type::Nodes | Type::Boolean) {
                let advice =
                    "it gives a number or a string; select nodes, or write a condition for the whole item";
                return Err(place(RuleError::new("xpath", advice)));
            }
            let roles = Vec::from_iter(BTreeSet::from_iter(spec.roles.iter().cloned()));
            lists.insert(roles.clone());
            if lists.len() > MAX_AUDIENCES {
                let advice =
                    format!("the rules have more than the limit of {MAX_AUDIENCES} different lists of roles");
                return Err(place(RuleError::new("roles", advice)));
            }
            rules.push((xpath, Audience { roles }));
        }
        Ok(Self { rules, secret })
    }

    /// Completes an item, with marks if any rule finds something to protect in it.
    pub(crate) fn apply(
        &self,
        mut draft: Draft,
        rules: &Rules,
        allowance: &mut Allowance,
    ) -> Result<Item, ReadError> {
        let tree = draft.tree();
        let (mut audiences, mut nodes) = (Vec::<Audience>::new(), Vec::new());
        for (number, (xpath, audience)) in self.rules.iter().enumerate() {
            let found =
                protected_nodes(xpath, tree).map_err(|error| Failure::Work(error).of("protect", number))?;
            if !found.is_empty() {
                // Only the lists that mark something travel with the item.
                let bit = audiences.iter().position(|known| known == audience).unwrap_or_else(|| {
                    audiences.push(audience.clone());
                    audiences.len() - 1
                });
                nodes.extend(found.into_iter().map(|node| (node, 1 << bit)));
            }
        }
        if nodes.is_empty() {
            return Ok(draft.into_item(None));
        }
        let alters_topics = draft.is_feed() && nodes.iter().any(|&(node, _)| is_in_category(tree.node(node)));
        let mut marks = Marks::new(tree, audiences, nodes);
        allowance.keep(size_of_val(marks.marks.as_slice()))?;
        if alters_topics || !rules.is_empty() {
            label_views(&draft, &mut marks, rules, allowance)?;
        }
        draft.marks = Some(Box::new(marks));
        Ok(draft.into_protected_item(&self.secret))
    }
}

impl fmt::Debug for Protection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Protection").field("rules", &self.rules).finish_non_exhaustive()
    }
}

/// The root stands for the whole item, however that was selected.
fn protected_nodes(xpath: &XPath, tree: View<'_>) -> Result<Vec<NodeId>, OverBudget> {
    if !xpath.selects_nodes() {
        return Ok(Vec::from_iter(xpath.boolean(tree.root())?.then_some(NodeId::ROOT)));
    }
    let item = tree.item_element().id();
    let nodes = xpath.nodes(tree.root())?.into_iter();
    Ok(nodes.map(|node| if node.contains(item) { NodeId::ROOT } else { node.id() }).collect())
}

/// Hiding part of a category leaves a topic that the whole item does not have.
fn is_in_category(node: Node<'_>) -> bool {
    let is_category =
        |name: &str| name.eq_ignore_ascii_case("category") || name.eq_ignore_ascii_case("subject");
    node.ancestors().any(|above| is_category(above.local_name()))
}

/// Evaluates the rules on every view, since the routers that show the views do not have the rules.
fn label_views(
    draft: &Draft,
    marks: &mut Marks,
    rules: &Rules,
    allowance: &mut Allowance,
) -> Result<(), ReadError> {
    let mut topics = BTreeSet::new();
    for key in view_keys(marks)? {
        allowance.parse_view(draft.tree().bytes())?;
        let Some(view) = draft.without(marks, key)? else { continue };
        if let Some(labels) = rules.labels(view.tree(), allowance)? {
            marks.labels.push(ViewLabels { key, labels: Some(labels) });
        }
        topics.extend(view.written_topics());
    }
    for topic in draft.written_topics() {
        topics.remove(&topic);
    }
    marks.topics = topics.iter().map(ToString::to_string).collect();
    allowance.keep(marks.topics.iter().map(String::len).sum())
}

/// The keys of all the views that lack something.
fn view_keys(marks: &Marks) -> Result<BTreeSet<Audiences>, ReadError> {
    let mut keys = BTreeSet::from([0]);
    for bit in 0..marks.audiences.len() {
        let narrower: Vec<_> = keys.iter().map(|key| marks.key(key | 1 << bit)).collect();
        keys.extend(narrower);
        if keys.len() > MAX_VIEWS {
            return Err(ReadError::limit(format!(
                "an item has more than the limit of {MAX_VIEWS} views; protect it with fewer different lists of roles"
            )));
        }
    }
    keys.remove(&0);
    Ok(keys)
}
