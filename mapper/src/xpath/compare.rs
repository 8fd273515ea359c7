//! Comparisons (XPath 1.0, section 3.4), in time linear in their two sides.

use std::borrow::Cow;

use foldhash::HashSet;

use super::ast::{Comparison, Expr, Type};
use super::eval::{Context, Evaluated, Evaluator};
use super::number::parse_number;

impl<'a> Evaluator<'a> {
    pub(super) fn compare(
        &mut self,
        left: &'a Expr,
        comparison: Comparison,
        right: &'a Expr,
        context: Context,
    ) -> Evaluated<bool> {
        let either_is = |kind| left.kind() == kind || right.kind() == kind;
        if either_is(Type::Boolean) && (either_is(Type::Nodes) || !comparison.is_order()) {
            let (left, right) = (self.boolean(left, context)?, self.boolean(right, context)?);
            return Ok(comparison.holds(left.into(), right.into()));
        }
        if either_is(Type::Number) || comparison.is_order() {
            let (left, right) = (self.numbers(left, context)?, self.numbers(right, context)?);
            // For an order, the extremes of one side stand for all of it. Otherwise one side is one number.
            let extremes = [f64::min, f64::max].map(|pick| right.iter().copied().fold(f64::NAN, pick));
            let right = if comparison.is_order() { &extremes[..] } else { &right };
            return Ok(left.iter().any(|&left| right.iter().any(|&right| comparison.holds(left, right))));
        }
        let (left, right) = (self.strings(left, context)?, self.strings(right, context)?);
        Ok(match (comparison, &left[..], &right[..]) {
            (_, [], _) | (_, _, []) => false,
            (Comparison::NotEqual, [first, ..], _) => left.iter().chain(&right).any(|other| other != first),
            (_, [one], many) | (_, many, [one]) => many.contains(one),
            _ => {
                let right: HashSet<&str> = right.iter().map(|text| &**text).collect();
                left.iter().any(|text| right.contains(&**text))
            }
        })
    }

    /// The value of each node, or the one string that any other type converts to.
    pub(super) fn strings(&mut self, expr: &'a Expr, context: Context) -> Evaluated<Vec<Cow<'a, str>>> {
        match expr.kind() {
            Type::Nodes => self.nodes(expr, context)?.into_iter().map(|spot| self.value(spot)).collect(),
            _ => Ok(vec![self.string(expr, context)?]),
        }
    }

    /// The same as numbers.
    pub(super) fn numbers(&mut self, expr: &'a Expr, context: Context) -> Evaluated<Vec<f64>> {
        match expr.kind() {
            Type::Nodes => Ok(self.strings(expr, context)?.iter().map(|text| parse_number(text)).collect()),
            _ => Ok(vec![self.number(expr, context)?]),
        }
    }
}
