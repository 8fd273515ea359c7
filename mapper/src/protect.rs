//! A router's `protect` rules, which mark what is for some roles only (XTreeNet, section 2.7).
//!
//! They are evaluated once, at the origin. `item::marks` describes the result, with an example.
//!
//! Protection fails closed: if a rule cannot be evaluated on an item, the document is refused.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Deserialize;

use crate::item::ItemData;
use crate::item::marks::{Audience, AudienceSet, ProtectionMarks, ViewRuleOutput};
use crate::rules::{self, ReadQuota, RuleFailure, Rules};
use crate::xml::{Node, NodeId, TreeView};
use crate::xpath::XPath;
use crate::xpath::ast::Type;
use crate::{Item, OverBudget, ReadError, RuleError};

/// The most different lists of roles among the rules.
const MAX_AUDIENCES: usize = AudienceSet::BITS as usize;
/// The most views of one item for which rules are evaluated: what eight unrelated lists of roles give.
const MAX_VIEWS: usize = 256;

/// One entry of a router's `protect`.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProtectSpec {
    /// The nodes to protect in an item's document, or a condition under which all of the item is protected.
    /// A name with no prefix matches in any namespace.
    xpath: String,
    /// A client needs one of these.
    roles: Vec<String>,
    #[serde(default)]
    namespaces: BTreeMap<String, String>,
}

/// The compiled rules.
#[derive(Default)]
pub(crate) struct Protection {
    rules: Vec<ProtectRule>,
    /// The key for the IDs of protected items.
    secret: [u8; 32],
}

#[derive(Debug)]
struct ProtectRule {
    xpath: XPath,
    audience: Audience,
}

impl Protection {
    pub(crate) fn new(specs: &[ProtectSpec], secret: [u8; 32]) -> Result<Self, RuleError> {
        let mut rules = Vec::new();
        let mut role_lists = BTreeSet::new();
        for (index, spec) in specs.iter().enumerate() {
            let rule = ProtectRule::new(spec).map_err(|error| error.within("protect", index))?;
            role_lists.insert(rule.audience.roles.clone());
            if role_lists.len() > MAX_AUDIENCES {
                let message =
                    format!("the rules have more than the limit of {MAX_AUDIENCES} different lists of roles");
                return Err(RuleError::new("roles", message).within("protect", index));
            }
            rules.push(rule);
        }
        Ok(Self { rules, secret })
    }

    /// Makes the item. If any rule selects something in it, it gets marks and a keyed ID. `rules` are the
    /// router's other rules, which have been applied to the whole item already.
    pub(crate) fn apply(
        &self,
        mut data: ItemData,
        rules: &Rules,
        quota: &mut ReadQuota,
    ) -> Result<Item, ReadError> {
        let tree = data.tree();
        let Selection { audiences, nodes } = self.select(tree)?;
        if nodes.is_empty() {
            return Ok(Item::new(data));
        }
        let may_alter_categories =
            data.is_feed && nodes.iter().any(|&(id, _)| is_inside_category(tree.node(id)));
        let mut marks = ProtectionMarks::new(tree, audiences, nodes);
        quota.charge_retained(size_of_val(marks.nodes.as_slice()))?;
        if may_alter_categories || !rules.is_empty() {
            describe_views(&data, &mut marks, rules, quota)?;
        }
        data.marks = Some(Box::new(marks));
        Ok(Item::with_keyed_id(data, &self.secret))
    }

    fn select(&self, tree: TreeView<'_>) -> Result<Selection, ReadError> {
        let mut selection = Selection::default();
        for (index, rule) in self.rules.iter().enumerate() {
            let nodes = rule
                .select(tree)
                .map_err(|error| RuleFailure::from(error).into_read_error("protect", index))?;
            if !nodes.is_empty() {
                selection.add(&rule.audience, nodes);
            }
        }
        Ok(selection)
    }
}

/// Leaves out the secret.
impl fmt::Debug for Protection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Protection").field("rules", &self.rules).finish_non_exhaustive()
    }
}

impl ProtectRule {
    fn new(spec: &ProtectSpec) -> Result<Self, RuleError> {
        let xpath = rules::compile("xpath", &spec.xpath, &spec.namespaces)?;
        if !matches!(xpath.expr().kind(), Type::Nodes | Type::Boolean) {
            let message =
                "it gives a number or a string; select nodes, or write a condition for the whole item";
            return Err(RuleError::new("xpath", message));
        }
        let mut roles = spec.roles.clone();
        roles.sort_unstable();
        roles.dedup();
        Ok(Self { xpath, audience: Audience { roles } })
    }

    /// The nodes to protect. The root stands for the whole item: it is given for a condition that holds, and
    /// in place of the item's element or any ancestor of that.
    fn select(&self, tree: TreeView<'_>) -> Result<Vec<NodeId>, OverBudget> {
        if !self.xpath.selects_nodes() {
            let holds = self.xpath.boolean(tree.root())?;
            return Ok(if holds { vec![NodeId::ROOT] } else { Vec::new() });
        }
        let item = tree.item_element().id();
        let nodes = self.xpath.nodes(tree.root())?.into_iter();
        Ok(nodes.map(|node| if node.contains(item) { NodeId::ROOT } else { node.id() }).collect())
    }
}

/// What the rules select in one item.
#[derive(Default)]
struct Selection {
    /// Only those of rules that selected something, since they travel with the item.
    audiences: Vec<Audience>,
    /// Each selected node, with the bit of its rule's audience.
    nodes: Vec<(NodeId, AudienceSet)>,
}

impl Selection {
    fn add(&mut self, audience: &Audience, nodes: Vec<NodeId>) {
        let bit = match self.audiences.iter().position(|known| known == audience) {
            Some(bit) => bit,
            None => {
                self.audiences.push(audience.clone());
                self.audiences.len() - 1
            }
        };
        self.nodes.extend(nodes.into_iter().map(|node| (node, 1 << bit)));
    }
}

/// Whether `node` may be part of an element that gives a topic. Hiding it can leave a topic that the whole
/// item does not have.
fn is_inside_category(node: Node<'_>) -> bool {
    let is_category =
        |name: &str| name.eq_ignore_ascii_case("category") || name.eq_ignore_ascii_case("subject");
    node.ancestors().any(|ancestor| is_category(ancestor.local_name()))
}

/// Builds every view that hides something, and notes in `marks` its rule output and any topics that only it
/// has.
///
/// The routers that show the views do not have the origin's rules, and the whole item's rule output may quote
/// hidden content. The topics are needed at once, because the item must be routed to the subscribers of every
/// view.
fn describe_views(
    data: &ItemData,
    marks: &mut ProtectionMarks,
    rules: &Rules,
    quota: &mut ReadQuota,
) -> Result<(), ReadError> {
    let mut topics = BTreeSet::new();
    for key in partial_view_keys(marks)? {
        quota.charge_view(data.tree().bytes())?;
        let Some(view) = data.without_audiences(marks, key)? else { continue };
        let rule_output = rules.apply(view.tree(), quota)?;
        if rule_output.is_some() {
            marks.view_outputs.push(ViewRuleOutput { key, rule_output });
        }
        topics.extend(view.topics_in_xml());
    }
    for topic in data.topics_in_xml() {
        topics.remove(&topic);
    }
    marks.view_only_topics = topics.iter().map(ToString::to_string).collect();
    quota.charge_retained(marks.view_only_topics.iter().map(String::len).sum())
}

/// The keys of all the views that hide something.
fn partial_view_keys(marks: &ProtectionMarks) -> Result<BTreeSet<AudienceSet>, ReadError> {
    // Start from the whole item. For each audience, add every view so far with that audience hidden too.
    // Equal views have equal keys, so nested marks give far fewer views than there are subsets of the
    // audiences.
    let mut keys = BTreeSet::from([0]);
    for bit in 0..marks.audiences.len() {
        let narrower: Vec<_> = keys.iter().map(|key| marks.view_key(key | 1 << bit)).collect();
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
