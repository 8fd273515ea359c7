//! Why an expression is true or false of a document.

use super::XPath;
use super::ast::{Expr, Path, Predicate, Type};
use super::eval::{Context, Evaluated, Evaluator, Spot};
use crate::OverBudget;
use crate::xml::Node;

impl XPath {
    /// For a path that selects nothing, names the step or predicate at which it ran dry.
    pub(crate) fn reason(&self, context: Node<'_>) -> Result<String, OverBudget> {
        Evaluator::of(context).reason(&self.expr, Context::of(context), &self.source)
    }
}

impl<'a> Evaluator<'a> {
    fn reason(&mut self, expr: &'a Expr, context: Context, source: &str) -> Evaluated<String> {
        let holds = self.boolean(expr, context)?;
        Ok(match (expr, expr.kind()) {
            (_, Type::Nodes) if holds => format!("it selects {}", nodes(self.nodes(expr, context)?.len())),
            (Expr::Or(parts) | Expr::And(parts) | Expr::Union(parts), _) => {
                let mut reasons = Vec::new();
                for (number, part) in (1..).zip(parts) {
                    if self.boolean(part, context)? == holds {
                        reasons.push(format!("in part {number}, {}", self.reason(part, context, source)?));
                    }
                }
                reasons.join("; ")
            }
            (Expr::Path(path), _) => self.dry_step(path, context, source)?,
            (Expr::Compare(left, _, right), _) => {
                let (left, right) = (self.strings(left, context)?, self.strings(right, context)?);
                format!("comparing {} with {} is {holds}", sample(&left), sample(&right))
            }
            (_, Type::Nodes) => "it selects nothing".into(),
            (_, Type::Boolean) => format!("it is {holds}"),
            _ => format!("it is {}, which counts as {holds}", sample(&self.strings(expr, context)?)),
        })
    }

    fn dry_step(&mut self, path: &'a Path, context: Context, source: &str) -> Evaluated<String> {
        let mut from = self.start(&path.start, context)?;
        for step in &path.steps {
            if from.is_empty() {
                break;
            }
            let (name, position) =
                (&source[step.span.clone()], 1 + source[..step.span.start].chars().count());
            let mut reached = self.step(&from, step, &[], usize::MAX)?;
            if reached.is_empty() {
                return Ok(format!(
                    "the step {name} at position {position} finds nothing from {}",
                    nodes(from.len())
                ));
            }
            for (number, predicate) in step.predicates.iter().enumerate() {
                let kept = self.step(&from, step, &step.predicates[..=number], usize::MAX)?;
                if kept.is_empty() {
                    let (test, why) =
                        (&source[predicate.span.clone()], self.failure(predicate, reached[0], source)?);
                    let count = nodes(reached.len());
                    return Ok(format!(
                        "the step {name} at position {position} has {count}, but {test} keeps none{why}"
                    ));
                }
                reached = kept;
            }
            from = reached;
        }
        Ok("the expression that the path starts from selects nothing".into())
    }

    fn failure(&mut self, predicate: &'a Predicate, spot: Spot, source: &str) -> Evaluated<String> {
        if predicate.is_positional {
            return Ok(String::new());
        }
        let reason = self.reason(&predicate.expr, Context { spot, position: 1, size: 1 }, source)?;
        Ok(format!(" (for the first, {reason})"))
    }
}

fn nodes(count: usize) -> String {
    format!("{count} node{}", if count == 1 { "" } else { "s" })
}

/// The first few values, each cut short.
pub(crate) fn sample(values: &[impl AsRef<str>]) -> String {
    const VALUES: usize = 8;
    const BYTES: usize = 60;
    let quote = |value: &str| match value.len() <= BYTES {
        true => format!("{value:?}"),
        false => format!("{:?}...", &value[..value.floor_char_boundary(BYTES)]),
    };
    let shown = values.iter().take(VALUES).map(|value| quote(value.as_ref())).collect::<Vec<_>>().join(", ");
    match values.len() {
        0 => "nothing".into(),
        1..=VALUES => shown,
        all => format!("{shown} and {} more", all - VALUES),
    }
}
