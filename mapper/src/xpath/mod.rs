//! XPath 1.0, evaluated plainly and within a budget.
//!
//! There are no variables, so every expression's type is known when it is parsed, and the only way for an
//! evaluation to fail is to run out of budget.

pub(crate) mod ast;
mod axes;
mod compare;
mod eval;
mod explain;
mod functions;
mod lex;
mod number;
mod parse;
pub mod suite;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub(crate) use explain::sample;
pub(crate) use number::{format_number, number_of};

use self::ast::{Expr, Type};
use self::eval::{Context, Evaluator};
use crate::budget::{Budget, OverBudget};
use crate::syntax_error::SyntaxError;
use crate::xml::Node;

/// The longest expression, in bytes.
const MAX_XPATH_BYTES: usize = 16 << 10;
/// How deep brackets, predicates and function calls may nest.
const MAX_XPATH_NESTING: usize = 32;

/// A compiled expression. Each evaluation takes its context node, and has the budget of that node's view.
#[derive(Clone, Debug)]
pub(crate) struct XPath {
    source: Box<str>,
    expr: Expr,
}

/// Where a name with no prefix matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unprefixed {
    /// In no namespace; an element's name also in the view's main namespace.
    MainNamespace,
    AnyNamespace,
}

impl XPath {
    /// `namespaces` binds prefixes, on top of the built-in ones.
    pub(crate) fn compile(
        source: &str,
        namespaces: &BTreeMap<String, String>,
        unprefixed: Unprefixed,
    ) -> Result<Self, SyntaxError> {
        SyntaxError::check_length(source, MAX_XPATH_BYTES)?;
        Ok(Self { expr: parse::parse(source, namespaces, unprefixed)?, source: source.into() })
    }

    pub(crate) fn expr(&self) -> &Expr {
        &self.expr
    }

    /// Whether the result is a node set.
    pub(crate) fn selects_nodes(&self) -> bool {
        self.expr.kind() == Type::Nodes
    }

    pub(crate) fn boolean(&self, context: Node<'_>) -> Result<bool, OverBudget> {
        self.boolean_within(context, Budget::of(context.view()))
    }

    pub(crate) fn boolean_within(&self, context: Node<'_>, budget: Budget) -> Result<bool, OverBudget> {
        Evaluator::new(context.view(), budget).boolean(&self.expr, Context::of(context))
    }

    pub(crate) fn number(&self, context: Node<'_>) -> Result<f64, OverBudget> {
        Evaluator::of(context).number(&self.expr, Context::of(context))
    }

    pub(crate) fn string(&self, context: Node<'_>) -> Result<String, OverBudget> {
        Ok(Evaluator::of(context).string(&self.expr, Context::of(context))?.into_owned())
    }

    /// The value of each selected node, or the one string of a result that is no node set.
    pub(crate) fn strings(&self, context: Node<'_>) -> Result<Vec<String>, OverBudget> {
        if !self.selects_nodes() {
            return Ok(vec![self.string(context)?]);
        }
        let mut evaluator = Evaluator::of(context);
        let spots = evaluator.nodes(&self.expr, Context::of(context))?;
        let mut copy = |spot| {
            let value = evaluator.value(spot)?;
            evaluator.budget.copy(value.len()).map(|()| value.into_owned())
        };
        spots.into_iter().map(&mut copy).collect()
    }

    /// The selected nodes in document order, without namespace nodes. Empty if the result is no node set.
    pub(crate) fn nodes<'a>(&self, context: Node<'a>) -> Result<Vec<Node<'a>>, OverBudget> {
        let spots = Evaluator::of(context).nodes(&self.expr, Context::of(context))?;
        Ok(spots
            .iter()
            .filter(|spot| spot.namespace.is_none())
            .map(|spot| context.view().node(spot.id))
            .collect())
    }
}
