//! Why an expression is true or false of a document.

use super::XPath;
use super::ast::{Expr, Path, Predicate, Type};
use super::eval::{Context, EvalResult, Evaluator};
use super::node_set::{ALL_NODES, XPathNode};
use crate::OverBudget;
use crate::xml::Node;

impl XPath {
    /// A sentence that says why the expression is true or false. For a path that selects nothing, it names
    /// the step or predicate that left no nodes.
    pub(crate) fn reason(&self, context: Node<'_>) -> Result<String, OverBudget> {
        Evaluator::of(context).reason(&self.expr, Context::of(context), &self.source)
    }
}

impl<'a> Evaluator<'a> {
    fn reason(&mut self, expr: &'a Expr, context: Context, source: &str) -> EvalResult<String> {
        let holds = self.boolean(expr, context)?;
        Ok(match (expr, expr.kind()) {
            (_, Type::Nodes) if holds => {
                format!("it selects {}", count_in_words(self.nodes(expr, context)?.len()))
            }
            (Expr::Or(parts) | Expr::And(parts) | Expr::Union(parts), _) => {
                // The parts that decide the result are those that agree with it.
                let mut reasons = Vec::new();
                for (number, part) in (1..).zip(parts) {
                    if self.boolean(part, context)? == holds {
                        reasons.push(format!("in part {number}, {}", self.reason(part, context, source)?));
                    }
                }
                reasons.join("; ")
            }
            (Expr::Path(path), _) => self.why_path_is_empty(path, context, source)?,
            (Expr::Compare(left, _, right), _) => {
                let left = self.strings(left, context)?;
                let right = self.strings(right, context)?;
                format!("comparing {} with {} is {holds}", sample(&left), sample(&right))
            }
            (_, Type::Nodes) => "it selects nothing".into(),
            (_, Type::Boolean) => format!("it is {holds}"),
            _ => format!("it is {}, which counts as {holds}", sample(&self.strings(expr, context)?)),
        })
    }

    /// Takes the steps again, adding one predicate at a time, until no nodes are left.
    fn why_path_is_empty(&mut self, path: &'a Path, context: Context, source: &str) -> EvalResult<String> {
        let mut from = self.path_start(&path.start, context)?;
        for step in &path.steps {
            if from.is_empty() {
                break;
            }
            let name = &source[step.span.clone()];
            let position = 1 + source[..step.span.start].chars().count();
            let mut reached = self.step(&from, step, &[], ALL_NODES)?;
            if reached.is_empty() {
                return Ok(format!(
                    "the step {name} at position {position} finds nothing from {}",
                    count_in_words(from.len())
                ));
            }
            for (number, predicate) in step.predicates.iter().enumerate() {
                let kept = self.step(&from, step, &step.predicates[..=number], ALL_NODES)?;
                if kept.is_empty() {
                    let test = &source[predicate.span.clone()];
                    let why = self.why_predicate_fails(predicate, reached[0], source)?;
                    let count = count_in_words(reached.len());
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

    /// A remark in brackets on why `predicate` is false of `node`. Empty if that depends on more than the
    /// node.
    fn why_predicate_fails(
        &mut self,
        predicate: &'a Predicate,
        node: XPathNode,
        source: &str,
    ) -> EvalResult<String> {
        if predicate.is_positional {
            return Ok(String::new());
        }
        let reason = self.reason(&predicate.expr, Context::alone(node), source)?;
        Ok(format!(" (for the first, {reason})"))
    }
}

/// "1 node", "2 nodes".
fn count_in_words(count: usize) -> String {
    format!("{count} node{}", if count == 1 { "" } else { "s" })
}

/// The first few values in quotes, each cut short, for a message.
pub(crate) fn sample(values: &[impl AsRef<str>]) -> String {
    const MAX_VALUES: usize = 8;
    const MAX_BYTES: usize = 60;
    let quote = |value: &str| {
        let ellipsis = if value.len() > MAX_BYTES { "..." } else { "" };
        format!("{:?}{ellipsis}", &value[..value.floor_char_boundary(MAX_BYTES)])
    };
    let shown =
        values.iter().take(MAX_VALUES).map(|value| quote(value.as_ref())).collect::<Vec<_>>().join(", ");
    match values.len() {
        0 => "nothing".into(),
        1..=MAX_VALUES => shown,
        all => format!("{shown} and {} more", all - MAX_VALUES),
    }
}
