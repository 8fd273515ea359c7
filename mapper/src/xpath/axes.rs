//! The thirteen axes and the node tests (XPath 1.0, sections 2.2 and 2.3).

use std::collections::BTreeMap;
use std::iter::{once, successors};
use std::ops::ControlFlow;

use super::ast::{Axis, Namespace, NodeTest};
use super::eval::{EvalResult, Evaluator};
use super::node_set::{XML_DECLARATION, XPathNode};
use crate::xml::{Node, NodeId, NodeKind};

/// What each namespace declaration in scope costs on the namespace axis, in steps of the budget. Namespace
/// nodes are not in the tree, so only the budget bounds their memory, and the document's size does not.
const NAMESPACE_NODE_COST: usize = 16;

/// Is called with each node that passes the node test, and says whether the walk goes on.
type Visitor<'v, 'a> = dyn FnMut(&mut Evaluator<'a>, XPathNode) -> EvalResult<ControlFlow<()>> + 'v;

impl<'a> Evaluator<'a> {
    /// Visits the nodes on an axis that pass `test`, nearest first.
    pub(super) fn walk(
        &mut self,
        from: XPathNode,
        axis: Axis,
        test: &NodeTest,
        visit: &mut Visitor<'_, 'a>,
    ) -> EvalResult<()> {
        self.budget.spend(1)?;
        let node = self.view.node(from.id);
        if matches!(axis, Axis::Itself | Axis::AncestorOrSelf | Axis::DescendantOrSelf) {
            let passes = match from.namespace {
                Some(_) => matches!(test, NodeTest::Node),
                None => passes_test(node, test, NodeKind::Element),
            };
            if passes && visit(self, from)?.is_break() {
                return Ok(());
            }
        }
        if from.namespace.is_some() {
            return self.walk_from_namespace_node(node, axis, test, visit);
        }
        match axis {
            Axis::Itself => Ok(()),
            Axis::Parent => self.visit_each(node.parent().into_iter(), test, visit),
            Axis::Ancestor | Axis::AncestorOrSelf => self.visit_each(node.ancestors(), test, visit),
            Axis::Child => {
                // Finding the first child means passing the attributes.
                self.budget.spend(node.in_tag().count() / 4)?;
                self.visit_each(node.children(), test, visit)
            }
            Axis::Descendant | Axis::DescendantOrSelf => self.visit_each(node.subtree().skip(1), test, visit),
            Axis::Following => self.visit_each(node.following(), test, visit),
            Axis::FollowingSibling => {
                self.visit_each(successors(node.next_sibling(), |n| n.next_sibling()), test, visit)
            }
            Axis::PrecedingSibling => {
                self.visit_each(successors(node.previous_sibling(), |n| n.previous_sibling()), test, visit)
            }
            Axis::Preceding => self.visit_preceding(node, test, visit),
            Axis::Namespace => self.visit_namespaces(node, test, visit),
            Axis::Attribute => self.visit_attributes(node, test, visit),
        }
    }

    /// The prefix of a namespace node.
    pub(super) fn namespace_prefix(&self, declaration: NodeId) -> &'a str {
        if declaration == XML_DECLARATION { "xml" } else { self.view.node(declaration).name() }
    }

    /// Walks from a namespace node of `element`. Its parent is `element`, it comes before the element's
    /// children, and it has no children or siblings of its own.
    fn walk_from_namespace_node(
        &mut self,
        element: Node<'a>,
        axis: Axis,
        test: &NodeTest,
        visit: &mut Visitor<'_, 'a>,
    ) -> EvalResult<()> {
        match axis {
            Axis::Parent => self.visit_each(once(element), test, visit),
            Axis::Ancestor | Axis::AncestorOrSelf => {
                self.visit_each(once(element).chain(element.ancestors()), test, visit)
            }
            Axis::Following => {
                self.visit_each(element.subtree().skip(1).chain(element.following()), test, visit)
            }
            Axis::Preceding => self.visit_preceding(element, test, visit),
            _ => Ok(()),
        }
    }

    /// Visits those of `nodes` that pass `test`. Attributes and declarations among them are charged but
    /// skipped.
    fn visit_each(
        &mut self,
        nodes: impl Iterator<Item = Node<'a>>,
        test: &NodeTest,
        visit: &mut Visitor<'_, 'a>,
    ) -> EvalResult<()> {
        for node in nodes {
            self.budget.spend(1)?;
            let passes = !node.is_in_tag() && passes_test(node, test, NodeKind::Element);
            if passes && visit(self, node.id().into())?.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn visit_attributes(
        &mut self,
        element: Node<'a>,
        test: &NodeTest,
        visit: &mut Visitor<'_, 'a>,
    ) -> EvalResult<()> {
        for node in element.in_tag() {
            self.budget.spend(1)?;
            let passes = node.kind() == NodeKind::Attribute && passes_test(node, test, NodeKind::Attribute);
            if passes && visit(self, node.id().into())?.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// The preceding axis is the subtrees of the earlier siblings of `node` and of its ancestors. A view can
    /// walk a subtree only forward, so each is collected and then visited in reverse.
    fn visit_preceding(
        &mut self,
        node: Node<'a>,
        test: &NodeTest,
        visit: &mut Visitor<'_, 'a>,
    ) -> EvalResult<()> {
        let mut flow = ControlFlow::Continue(());
        for ancestor in once(node).chain(node.ancestors()) {
            self.budget.spend(1)?;
            for sibling in successors(ancestor.previous_sibling(), |node| node.previous_sibling()) {
                let subtree: Vec<Node<'a>> = sibling.subtree().collect();
                self.budget.spend(subtree.len())?;
                self.visit_each(subtree.into_iter().rev(), test, &mut |evaluator, node| {
                    flow = visit(evaluator, node)?;
                    Ok(flow)
                })?;
                if flow.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn visit_namespaces(
        &mut self,
        node: Node<'a>,
        test: &NodeTest,
        visit: &mut Visitor<'_, 'a>,
    ) -> EvalResult<()> {
        if !node.is_element() {
            return Ok(());
        }
        for declaration in self.declarations_in_scope(node)? {
            let passes = match test {
                NodeTest::Node => true,
                NodeTest::Name(Namespace::Any | Namespace::Unprefixed, name) => {
                    name.as_deref().is_none_or(|name| name == self.namespace_prefix(declaration))
                }
                _ => false,
            };
            if passes && visit(self, XPathNode { id: node.id(), namespace: Some(declaration) })?.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// The innermost declaration of each prefix that is bound at `element`, in document order.
    fn declarations_in_scope(&mut self, element: Node<'a>) -> EvalResult<Vec<NodeId>> {
        let mut by_prefix = BTreeMap::from([("xml", XML_DECLARATION)]);
        for ancestor in once(element).chain(element.ancestors()) {
            self.budget.spend(1)?;
            for declaration in ancestor.declarations() {
                self.budget.spend(NAMESPACE_NODE_COST)?;
                by_prefix.entry(declaration.name()).or_insert(declaration.id());
            }
        }
        // `xmlns=""` undoes the default namespace, and gives no node.
        let is_bound = |&id: &NodeId| id == XML_DECLARATION || !self.view.node(id).value().is_empty();
        let mut declarations: Vec<NodeId> = by_prefix.into_values().filter(is_bound).collect();
        declarations.sort_unstable();
        Ok(declarations)
    }
}

/// `principal` is the axis's principal node type: the kind of node that a name or `*` selects on it.
fn passes_test(node: Node<'_>, test: &NodeTest, principal: NodeKind) -> bool {
    let is_named = |name: &Option<Box<str>>| name.as_deref().is_none_or(|name| name == node.local_name());
    match test {
        NodeTest::Node => true,
        NodeTest::Text => node.kind() == NodeKind::Text,
        NodeTest::Comment => node.kind() == NodeKind::Comment,
        NodeTest::Instruction(target) => node.kind() == NodeKind::Instruction && is_named(target),
        NodeTest::Name(namespace, name) => {
            node.kind() == principal
                && is_named(name)
                && match namespace {
                    Namespace::Any => true,
                    Namespace::Unprefixed => node.needs_no_prefix(),
                    Namespace::Uri(uri) => node.namespace() == &**uri,
                }
        }
    }
}
