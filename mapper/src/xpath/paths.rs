//! Location paths (XPath 1.0, section 2), evaluated one step at a time on whole node sets.
//!
//! After each step the nodes are in document order and without repeats. Two shortcuts keep common paths
//! linear:
//!
//! - A walk along an axis stops as soon as the result is settled. `following::p[1]` stops at the first `p`,
//!   and so does `following::p` where only a boolean is wanted.
//! - A step skips context nodes that can add nothing. In `//row/following::x`, all that follows any row also
//!   follows the row that ends first, so only that one is walked from.

use std::borrow::Cow;
use std::ops::ControlFlow;

use super::ast::{Axis, Expr, Path, Predicate, Start, Step, Type};
use super::eval::{Context, EvalResult, Evaluator};
use super::node_set::{ALL_NODES, NodeSetBuilder, XPathNode};
use crate::xml::{Node, NodeId};

/// What starting a path costs, in steps of the budget. It is more than one because a vector is allocated.
const PATH_START_COST: usize = 4;

impl<'a> Evaluator<'a> {
    /// The nodes that `path` selects. It may stop once it has `enough` of them, which need not be the first
    /// in the document.
    pub(super) fn path(
        &mut self,
        path: &'a Path,
        context: Context,
        enough: usize,
    ) -> EvalResult<Vec<XPathNode>> {
        let mut nodes = self.path_start(&path.start, context)?;
        for (index, step) in path.steps.iter().enumerate() {
            if nodes.is_empty() {
                break;
            }
            let is_last = index + 1 == path.steps.len();
            nodes = self.step(&nodes, step, &step.predicates, if is_last { enough } else { ALL_NODES })?;
        }
        Ok(nodes)
    }

    /// The nodes from which a path takes its first step.
    pub(super) fn path_start(&mut self, start: &'a Start, context: Context) -> EvalResult<Vec<XPathNode>> {
        self.budget.spend(PATH_START_COST)?;
        match start {
            Start::Root => Ok(vec![NodeId::ROOT.into()]),
            Start::Context => Ok(vec![context.node]),
            Start::Nodes(expr, predicates) => {
                let mut nodes = self.nodes(expr, context)?;
                for predicate in predicates {
                    self.apply_predicate(&mut nodes, predicate)?;
                }
                Ok(nodes)
            }
        }
    }

    /// Takes `step` from each node of `from`. `predicates` replace the step's own, so that an explanation can
    /// try only the first few.
    pub(super) fn step(
        &mut self,
        from: &[XPathNode],
        step: &'a Step,
        predicates: &'a [Predicate],
        enough: usize,
    ) -> EvalResult<Vec<XPathNode>> {
        // The predicates before the first positional one need only the node, so they are tested during the
        // walk. The rest need the list that the walk gives.
        let first_positional = predicates.iter().take_while(|predicate| !predicate.is_positional).count();
        let (during_walk, after_walk) = predicates.split_at(first_positional);
        let walk_limit = match after_walk.first() {
            None => enough,
            Some(Predicate { expr: Expr::Number(position), .. }) => *position as usize,
            Some(_) => ALL_NODES,
        };
        // Positions are counted from each context node apart, so with a positional predicate none is
        // redundant.
        let from = if after_walk.is_empty() { self.without_redundant(from, step.axis) } else { from.into() };

        let mut result = NodeSetBuilder::default();
        let mut found = Vec::new();
        for &context_node in from.iter() {
            found.clear();
            self.walk(context_node, step.axis, &step.test, &mut |evaluator, node| {
                for predicate in during_walk {
                    if !evaluator.boolean(&predicate.expr, Context::alone(node))? {
                        return Ok(ControlFlow::Continue(()));
                    }
                }
                found.push(node);
                Ok(if found.len() < walk_limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
            })?;
            for predicate in after_walk {
                self.apply_predicate(&mut found, predicate)?;
            }
            result.add(&found);
            // Counting repeats is harmless, because `enough` is either 1 or `ALL_NODES`.
            if result.len_with_repeats() >= enough {
                break;
            }
        }
        Ok(result.finish())
    }

    /// Leaves out context nodes from which `axis` reaches only nodes that it also reaches from the others.
    /// `from` is in document order.
    fn without_redundant<'s>(&self, from: &'s [XPathNode], axis: Axis) -> Cow<'s, [XPathNode]> {
        let in_tree = |node: &XPathNode| self.view.node(node.id);
        // The reasoning below does not hold for attributes and namespace nodes, which are no node's children.
        if from.len() < 2 || from.iter().any(|node| node.namespace.is_some() || in_tree(node).is_in_tag()) {
            return from.into();
        }
        let mut kept = from.to_vec();
        match axis {
            // An outer node's descendants include an inner one's.
            Axis::Descendant | Axis::DescendantOrSelf => {
                kept.dedup_by(|inner, outer| in_tree(outer).contains(inner.id))
            }
            // Of a run of siblings, the first has all the following siblings, and the last all the preceding
            // ones.
            Axis::FollowingSibling | Axis::PrecedingSibling => {
                if axis == Axis::PrecedingSibling {
                    kept.reverse();
                }
                kept.dedup_by_key(|node| in_tree(node).parent().map(Node::id));
            }
            // The node that ends first: the innermost of those that are nested at the start of the list.
            Axis::Following => {
                let innermost =
                    from.windows(2).take_while(|pair| in_tree(&pair[0]).contains(pair[1].id)).count();
                kept = vec![from[innermost]];
            }
            // The node that starts last.
            Axis::Preceding => kept = vec![from[from.len() - 1]],
            _ => {}
        }
        kept.into()
    }

    /// Keeps the nodes of which `predicate` holds. Positions follow the order of `nodes`.
    fn apply_predicate(&mut self, nodes: &mut Vec<XPathNode>, predicate: &'a Predicate) -> EvalResult<()> {
        let size = nodes.len();
        let mut kept = 0;
        for position in 1..=size {
            let context = Context { node: nodes[position - 1], position, size };
            let holds = match predicate.expr.kind() {
                Type::Number => self.number(&predicate.expr, context)? == position as f64,
                _ => self.boolean(&predicate.expr, context)?,
            };
            if holds {
                nodes[kept] = context.node;
                kept += 1;
            }
        }
        nodes.truncate(kept);
        Ok(())
    }
}
