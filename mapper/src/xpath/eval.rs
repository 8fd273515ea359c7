//! Expressions to values.
//!
//! There is no enum of values. The evaluator has one method for each of XPath's types:
//! [`Evaluator::boolean`], [`Evaluator::number`], [`Evaluator::string`] and [`Evaluator::nodes`]. Each
//! computes the expressions of its own type, and for any other calls that type's method and converts the
//! result (XPath 1.0, sections 4.2 to 4.4).
//!
//! Every node visited and every string scanned or built is charged to the budget. Whether a filter is over
//! budget on an item depends on these charges, so moving one changes behaviour.

use std::borrow::Cow;

use super::ast::{Expr, Function, Type};
use super::node_set::{ALL_NODES, NodeSetBuilder, XML_DECLARATION, XPathNode};
use super::number::{format_number, parse_number};
use crate::budget::{Budget, OverBudget};
use crate::xml::{Node, NodeKind, TreeView, XML_NAMESPACE};

pub(super) type EvalResult<T> = Result<T, OverBudget>;

/// XPath's evaluation context (section 1): a node, its position in the list being filtered (from 1), and that
/// list's size.
#[derive(Clone, Copy)]
pub(super) struct Context {
    pub(super) node: XPathNode,
    pub(super) position: usize,
    pub(super) size: usize,
}

/// The state of one evaluation of one expression.
pub(super) struct Evaluator<'a> {
    pub(super) view: TreeView<'a>,
    pub(super) budget: Budget,
}

impl Context {
    pub(super) fn of(node: Node<'_>) -> Self {
        Self::alone(node.id().into())
    }

    /// The context of a node that is the only one in its list.
    pub(super) fn alone(node: XPathNode) -> Self {
        Self { node, position: 1, size: 1 }
    }
}

impl<'a> Evaluator<'a> {
    pub(super) fn new(view: TreeView<'a>, budget: Budget) -> Self {
        Self { view, budget }
    }

    pub(super) fn of(context: Node<'a>) -> Self {
        Self::new(context.view(), Budget::of(context.view()))
    }

    pub(super) fn boolean(&mut self, expr: &'a Expr, context: Context) -> EvalResult<bool> {
        self.budget.spend(1)?;
        match (expr, expr.kind()) {
            (Expr::Or(parts) | Expr::Union(parts), _) => self.any_holds(parts, context),
            (Expr::And(parts), _) => self.all_hold(parts, context),
            (Expr::Compare(left, comparison, right), _) => self.compare(left, *comparison, right, context),
            (Expr::Path(path), _) => Ok(!self.path(path, context, 1)?.is_empty()),
            (Expr::Call(function, arguments), Type::Boolean) => {
                self.boolean_function(*function, arguments, context)
            }
            (_, Type::Nodes) => Ok(!self.nodes(expr, context)?.is_empty()),
            (_, Type::String) => Ok(!self.string(expr, context)?.is_empty()),
            _ => self.number(expr, context).map(|number| number != 0.0 && !number.is_nan()),
        }
    }

    pub(super) fn number(&mut self, expr: &'a Expr, context: Context) -> EvalResult<f64> {
        self.budget.spend(1)?;
        match (expr, expr.kind()) {
            (Expr::Number(number), _) => Ok(*number),
            (Expr::Negate(operand), _) => Ok(-self.number(operand, context)?),
            (Expr::Arithmetic(first, rest), _) => {
                let mut result = self.number(first, context)?;
                for (operator, operand) in rest {
                    result = operator.apply(result, self.number(operand, context)?);
                }
                Ok(result)
            }
            (Expr::Call(function, arguments), Type::Number) => {
                self.number_function(*function, arguments, context)
            }
            (_, Type::Boolean) => self.boolean(expr, context).map(f64::from),
            _ => Ok(parse_number(&self.string(expr, context)?)),
        }
    }

    /// The budget is charged for one scan of the result, so a caller may search or compare it at no further
    /// charge.
    pub(super) fn string(&mut self, expr: &'a Expr, context: Context) -> EvalResult<Cow<'a, str>> {
        self.budget.spend(1)?;
        let string: Cow<'a, str> = match (expr, expr.kind()) {
            (Expr::Literal(text), _) => Cow::Borrowed(text),
            (Expr::Call(function, arguments), Type::String) => {
                self.string_function(*function, arguments, context)?
            }
            (_, Type::Boolean) => if self.boolean(expr, context)? { "true" } else { "false" }.into(),
            (_, Type::Number) => format_number(self.number(expr, context)?).into(),
            _ => {
                return match self.nodes(expr, context)?.first() {
                    Some(&first) => self.string_value(first),
                    None => Ok("".into()),
                };
            }
        };
        self.budget.pay_for_scan(string.len())?;
        Ok(string)
    }

    /// The selected nodes, in document order and without repeats. Empty for an expression of another type.
    pub(super) fn nodes(&mut self, expr: &'a Expr, context: Context) -> EvalResult<Vec<XPathNode>> {
        match expr {
            Expr::Path(path) => self.path(path, context, ALL_NODES),
            Expr::Union(parts) => {
                let mut union = NodeSetBuilder::default();
                for part in parts {
                    union.add(&self.nodes(part, context)?);
                }
                Ok(union.finish())
            }
            Expr::Call(Function::Id, arguments) => self.id(&arguments[0], context),
            _ => Ok(Vec::new()),
        }
    }

    /// A node's string value. The budget is charged for one scan of it.
    pub(super) fn string_value(&mut self, node: XPathNode) -> EvalResult<Cow<'a, str>> {
        if node.namespace == Some(XML_DECLARATION) {
            return Ok(XML_NAMESPACE.into());
        }
        let node = self.view.node(node.namespace.unwrap_or(node.id));
        if let Some(text) = node.contiguous_text() {
            self.budget.pay_for_scan(text.len())?;
            return Ok(text.into());
        }
        // Hidden items interrupt this text, so it is copied piece by piece. Nodes with no text are charged
        // too.
        let mut text = String::new();
        for part in node.subtree() {
            let piece = if part.kind() == NodeKind::Text { part.value() } else { "" };
            self.budget.pay_for_copy(piece.len())?;
            text.push_str(piece);
        }
        Ok(text.into())
    }

    fn any_holds(&mut self, parts: &'a [Expr], context: Context) -> EvalResult<bool> {
        for part in parts {
            if self.boolean(part, context)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn all_hold(&mut self, parts: &'a [Expr], context: Context) -> EvalResult<bool> {
        for part in parts {
            if !self.boolean(part, context)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
