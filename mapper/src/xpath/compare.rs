//! Comparisons (XPath 1.0, section 3.4), in time linear in their two sides.
//!
//! A comparison with a node set holds if it holds for any one of the nodes. So unless it compares booleans,
//! each side is turned into a list of values, and the question is whether some pair satisfies it.

use std::borrow::Cow;

use foldhash::HashSet;

use super::ast::{Comparison, Expr, Type};
use super::eval::{Context, EvalResult, Evaluator};
use super::number::parse_number;

impl<'a> Evaluator<'a> {
    pub(super) fn compare(
        &mut self,
        left: &'a Expr,
        comparison: Comparison,
        right: &'a Expr,
        context: Context,
    ) -> EvalResult<bool> {
        let either_is = |kind| left.kind() == kind || right.kind() == kind;
        if either_is(Type::Boolean) && (either_is(Type::Nodes) || !comparison.is_order()) {
            let left = self.boolean(left, context)?;
            let right = self.boolean(right, context)?;
            return Ok(comparison.holds(left.into(), right.into()));
        }
        if either_is(Type::Number) || comparison.is_order() {
            let left = self.numbers(left, context)?;
            let right = self.numbers(right, context)?;
            return Ok(holds_for_some_numbers(&left, comparison, &right));
        }
        let left = self.strings(left, context)?;
        let right = self.strings(right, context)?;
        Ok(match comparison {
            Comparison::NotEqual => some_strings_differ(&left, &right),
            _ => some_strings_are_equal(&left, &right),
        })
    }

    /// The value of each node, or the one string that any other type converts to.
    pub(super) fn strings(&mut self, expr: &'a Expr, context: Context) -> EvalResult<Vec<Cow<'a, str>>> {
        match expr.kind() {
            Type::Nodes => {
                let nodes = self.nodes(expr, context)?;
                let mut values = Vec::with_capacity(nodes.len());
                for node in nodes {
                    values.push(self.string_value(node)?);
                }
                Ok(values)
            }
            _ => Ok(vec![self.string(expr, context)?]),
        }
    }

    /// The value of each node as a number, or the one number that any other type converts to.
    pub(super) fn numbers(&mut self, expr: &'a Expr, context: Context) -> EvalResult<Vec<f64>> {
        match expr.kind() {
            Type::Nodes => Ok(self.strings(expr, context)?.iter().map(|text| parse_number(text)).collect()),
            _ => Ok(vec![self.number(expr, context)?]),
        }
    }
}

fn holds_for_some_numbers(left: &[f64], comparison: Comparison, right: &[f64]) -> bool {
    // An order holds for some number on the right only if it holds for the least or the greatest. `min` and
    // `max` skip NaN. For `=` and `!=`, one side is a single number, so trying all pairs is linear already.
    let extremes = [f64::min, f64::max].map(|pick| right.iter().copied().fold(f64::NAN, pick));
    let right = if comparison.is_order() { &extremes[..] } else { right };
    left.iter().any(|&left| right.iter().any(|&right| comparison.holds(left, right)))
}

/// Some pair differs unless a side is empty, or all the strings on both sides are the same.
fn some_strings_differ(left: &[Cow<'_, str>], right: &[Cow<'_, str>]) -> bool {
    let Some(first) = left.first() else { return false };
    !right.is_empty() && left.iter().chain(right).any(|other| other != first)
}

fn some_strings_are_equal(left: &[Cow<'_, str>], right: &[Cow<'_, str>]) -> bool {
    match (left, right) {
        ([], _) | (_, []) => false,
        ([one], many) | (many, [one]) => many.contains(one),
        _ => {
            let right: HashSet<&str> = right.iter().map(|text| &**text).collect();
            left.iter().any(|text| right.contains(&**text))
        }
    }
}
