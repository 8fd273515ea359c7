//! The thirteen axes and the node tests (XPath 1.0, sections 2.2 and 2.3).

use std::collections::BTreeMap;
use std::iter::{once, successors};

use super::ast::{Axis, Namespace, NodeTest};
use super::eval::{Evaluated, Evaluator, Spot};
use crate::xml::{Kind, Node, NodeId};

/// Takes a node that passed the test, and says whether to go on.
type Visit<'v, 'a> = dyn FnMut(&mut Evaluator<'a>, Spot) -> Evaluated<bool> + 'v;

impl<'a> Evaluator<'a> {
    /// Visits the nodes on an axis that pass `test`, nearest first.
    pub(super) fn walk(
        &mut self,
        from: Spot,
        axis: Axis,
        test: &NodeTest,
        visit: &mut Visit<'_, 'a>,
    ) -> Evaluated<()> {
        self.budget.spend(1)?;
        let node = self.view.node(from.id);
        let includes_self = matches!(axis, Axis::Itself | Axis::AncestorOrSelf | Axis::DescendantOrSelf);
        let passes_itself = || match from.namespace {
            Some(_) => matches!(test, NodeTest::Node),
            None => passes(node, test, Kind::Element),
        };
        if includes_self && passes_itself() && !visit(self, from)? {
            return Ok(());
        }
        if from.namespace.is_some() {
            // Its element is its parent, and it comes before that element's children.
            match axis {
                Axis::Parent => return self.each(once(node), test, visit),
                Axis::Ancestor | Axis::AncestorOrSelf => {
                    return self.each(once(node).chain(node.ancestors()), test, visit);
                }
                Axis::Following => {
                    return self.each(node.subtree().skip(1).chain(node.following()), test, visit);
                }
                Axis::Preceding => {}
                _ => return Ok(()),
            }
        }
        match axis {
            Axis::Itself => Ok(()),
            Axis::Parent => self.each(node.parent().into_iter(), test, visit),
            Axis::Ancestor | Axis::AncestorOrSelf => self.each(node.ancestors(), test, visit),
            Axis::Child => {
                self.budget.spend(node.in_tag().count() / 4)?;
                self.each(node.children(), test, visit)
            }
            Axis::Descendant | Axis::DescendantOrSelf => self.each(node.subtree().skip(1), test, visit),
            Axis::Following => self.each(node.following(), test, visit),
            Axis::FollowingSibling => {
                self.each(successors(node.next_sibling(), |n| n.next_sibling()), test, visit)
            }
            Axis::PrecedingSibling => {
                self.each(successors(node.previous_sibling(), |n| n.previous_sibling()), test, visit)
            }
            Axis::Preceding => self.preceding(node, test, visit),
            Axis::Namespace => self.namespaces(node, test, visit),
            Axis::Attribute => {
                for attribute in node.in_tag() {
                    self.budget.spend(1)?;
                    let is_wanted =
                        attribute.kind() == Kind::Attribute && passes(attribute, test, Kind::Attribute);
                    if is_wanted && !visit(self, attribute.id().into())? {
                        break;
                    }
                }
                Ok(())
            }
        }
    }

    /// The prefix of a namespace node.
    pub(super) fn prefix(&self, declaration: NodeId) -> &'a str {
        if declaration == NodeId::ROOT { "xml" } else { self.view.node(declaration).name() }
    }

    fn each(
        &mut self,
        nodes: impl Iterator<Item = Node<'a>>,
        test: &NodeTest,
        visit: &mut Visit<'_, 'a>,
    ) -> Evaluated<()> {
        for node in nodes {
            self.budget.spend(1)?;
            if !node.is_in_tag() && passes(node, test, Kind::Element) && !visit(self, node.id().into())? {
                break;
            }
        }
        Ok(())
    }

    fn preceding(&mut self, node: Node<'a>, test: &NodeTest, visit: &mut Visit<'_, 'a>) -> Evaluated<()> {
        let mut goes_on = true;
        for ancestor in once(node).chain(node.ancestors()) {
            self.budget.spend(1)?;
            for sibling in successors(ancestor.previous_sibling(), |node| node.previous_sibling()) {
                let subtree: Vec<Node<'a>> = sibling.subtree().collect();
                self.budget.spend(subtree.len())?;
                self.each(subtree.into_iter().rev(), test, &mut |evaluator, spot| {
                    goes_on = visit(evaluator, spot)?;
                    Ok(goes_on)
                })?;
                if !goes_on {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn namespaces(&mut self, node: Node<'a>, test: &NodeTest, visit: &mut Visit<'_, 'a>) -> Evaluated<()> {
        /// These nodes are not in the tree, so the document's size does not bound their memory.
        const STEPS: usize = 16;
        if !node.is_element() {
            return Ok(());
        }
        let mut in_scope = BTreeMap::from([("xml", NodeId::ROOT)]);
        for element in once(node).chain(node.ancestors()) {
            self.budget.spend(1)?;
            for declaration in element.declarations() {
                self.budget.spend(STEPS)?;
                in_scope.entry(declaration.name()).or_insert(declaration.id());
            }
        }
        let is_bound = |&id: &NodeId| id == NodeId::ROOT || !self.view.node(id).value().is_empty();
        let mut declarations: Vec<NodeId> = in_scope.into_values().filter(is_bound).collect();
        declarations.sort_unstable();
        for id in declarations {
            let is_wanted = match test {
                NodeTest::Node => true,
                NodeTest::Name(Namespace::Any | Namespace::Unprefixed, name) => {
                    name.as_deref().is_none_or(|name| name == self.prefix(id))
                }
                _ => false,
            };
            if is_wanted && !visit(self, Spot { id: node.id(), namespace: Some(id) })? {
                break;
            }
        }
        Ok(())
    }
}

/// `principal` is the kind of node that a name selects on the axis.
fn passes(node: Node<'_>, test: &NodeTest, principal: Kind) -> bool {
    let is_named = |name: &Option<Box<str>>| name.as_deref().is_none_or(|name| name == node.local_name());
    match test {
        NodeTest::Node => true,
        NodeTest::Text => node.kind() == Kind::Text,
        NodeTest::Comment => node.kind() == Kind::Comment,
        NodeTest::Instruction(target) => node.kind() == Kind::Instruction && is_named(target),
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
