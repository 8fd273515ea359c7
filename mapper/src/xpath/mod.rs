//! XPath 1.0: a parser, and an evaluator that walks the syntax tree, with no index and within a budget.
//!
//! There are no variables, so every expression's type is known when it is parsed, and the only way for an
//! evaluation to fail is to run out of budget.
//!
//! | File | Content |
//! |---|---|
//! | `lex`, `parse` | Text to the syntax tree in `ast` |
//! | `eval` | The evaluator, and the conversions between XPath's four types. Start here |
//! | `paths`, `axes`, `node_set` | Location paths: steps and predicates, and the nodes on each axis |
//! | `compare`, `functions`, `number` | Comparisons, the function library, and numbers as strings |
//! | `explain` | Why an expression is true or false, as a sentence |
//! | `suite` | An entry point for outside test suites |

pub(crate) mod ast;
mod axes;
mod compare;
mod eval;
mod explain;
mod functions;
mod lex;
mod node_set;
mod number;
mod parse;
mod paths;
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
    /// In no namespace, and for an element also in the view's main namespace. Filters use this.
    MainNamespace,
    /// In any namespace or none. A router's rules use this.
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
        self.boolean_paying(context, &mut Budget::of(context.view()))
    }

    /// Like [`boolean`](Self::boolean), with a budget of the caller's choice. What it has not spent stays there.
    pub(crate) fn boolean_paying(&self, context: Node<'_>, budget: &mut Budget) -> Result<bool, OverBudget> {
        let mut evaluator = Evaluator::new(context.view(), *budget);
        let result = evaluator.boolean(&self.expr, Context::of(context));
        *budget = evaluator.budget;
        result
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
        let nodes = evaluator.nodes(&self.expr, Context::of(context))?;
        let mut strings = Vec::with_capacity(nodes.len());
        for node in nodes {
            let value = evaluator.string_value(node)?;
            evaluator.budget.pay_for_copy(value.len())?;
            strings.push(value.into_owned());
        }
        Ok(strings)
    }

    /// The selected nodes in document order, without namespace nodes. Empty if the result is no node set.
    pub(crate) fn nodes<'a>(&self, context: Node<'a>) -> Result<Vec<Node<'a>>, OverBudget> {
        let nodes = Evaluator::of(context).nodes(&self.expr, Context::of(context))?;
        Ok(nodes
            .iter()
            .filter(|node| node.namespace.is_none())
            .map(|node| context.view().node(node.id))
            .collect())
    }
}
