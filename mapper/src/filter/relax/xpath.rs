//! Relaxes an XPath expression. The [parent module](super) has the rule and examples.
//!
//! Each `of_*` method takes a statement about an expression, such as "it is true" or "it selects a node", and
//! returns a pattern that the statement implies. The trap is that much of XPath is true of nodes that are
//! *missing*: `not(x = 'a')`, `count(x) = 0`, `x = false()` and `contains(x, '')` all hold with no `x`. So a
//! pattern may ask for a node only where the statement is false without it.

use super::ExpressionPattern;
use crate::filter::pattern::{MAX_VALUE_BYTES, Pattern, StepAxis, StepTarget};
use crate::xml::is_space;
use crate::xpath::ast::{Axis, Comparison, Expr, Function, NodeTest, Path, Predicate, Start, Step, Type};

/// How many steps deep a pattern may go. This bounds the recursion of all code that reads a pattern.
const MAX_PATTERN_DEPTH: usize = 64;

pub(super) fn relax(expr: &Expr) -> ExpressionPattern<'_> {
    let mut relaxer = Relaxer { is_exact: true, depth: 0 };
    let pattern = relaxer.of_boolean(expr);
    ExpressionPattern { pattern, is_exact: relaxer.is_exact }
}

struct Relaxer {
    /// Nothing has been weakened so far. Every method that weakens a statement must clear this, unless its
    /// caller has.
    is_exact: bool,
    /// How many steps the paths around the current expression have.
    depth: usize,
}

/// What is written before a step.
#[derive(Clone, Copy, PartialEq)]
enum Separator {
    Slash,
    DoubleSlash,
}

impl Relaxer {
    /// The statement: `expr` is true as a boolean.
    fn of_boolean<'a>(&mut self, expr: &'a Expr) -> Pattern<'a> {
        match expr {
            Expr::And(parts) => Pattern::all(parts.iter().map(|part| self.of_boolean(part))),
            Expr::Or(parts) => Pattern::any(parts.iter().map(|part| self.of_boolean(part))),
            Expr::Path(_) | Expr::Union(_) => self.of_selection(expr, Pattern::TRUE),
            Expr::Call(Function::Boolean, arguments) => self.of_boolean(&arguments[0]),
            Expr::Compare(left, comparison, right) => match **left {
                // A constant goes on the right.
                Expr::Literal(_) | Expr::Number(_) => self.of_comparison(right, comparison.mirrored(), left),
                _ => self.of_comparison(left, *comparison, right),
            },
            _ => self.of_other_boolean(expr),
        }
    }

    /// The statement: `expr` is true as a boolean. This is for the expressions that have no exact pattern.
    fn of_other_boolean<'a>(&mut self, expr: &'a Expr) -> Pattern<'a> {
        self.is_exact = false;
        match expr {
            Expr::Call(Function::Contains | Function::StartsWith, arguments) => match &arguments[1] {
                Expr::Literal(part) if !part.is_empty() => self.of_substring(&arguments[0], part),
                _ => Pattern::TRUE,
            },
            // A number that is true is not 0, and a string that is true is not empty.
            _ if expr.kind() == Type::Number => self.of_number_comparison(expr, Comparison::NotEqual, 0.0),
            _ => self.of_substring(expr, ""),
        }
    }

    /// The statement: `left <comparison> right` is true.
    fn of_comparison<'a>(&mut self, left: &'a Expr, comparison: Comparison, right: &'a Expr) -> Pattern<'a> {
        let value_test = value_test(comparison, right);
        if let (Some(test), Type::Nodes) = (&value_test, left.kind()) {
            return self.of_selection(left, test.clone());
        }
        self.is_exact = false;
        if left.kind() == Type::Boolean || right.kind() == Type::Boolean {
            // The other side is converted to a boolean, so an empty node-set may satisfy the comparison.
            return Pattern::TRUE;
        }
        match (left, right, value_test) {
            // With no node, `string()` gives "" and `number()` gives NaN, and neither passes these tests.
            (Expr::Call(Function::String, arguments), _, Some(test @ Pattern::Equals(text)))
                if !text.is_empty() =>
            {
                self.of_selection(&arguments[0], test)
            }
            (Expr::Call(Function::Number, arguments), _, Some(test @ Pattern::Number(..))) => {
                self.of_selection(&arguments[0], test)
            }
            // A string that equals the literal also contains it.
            (_, Expr::Literal(text), _) if comparison == Comparison::Equal && !text.is_empty() => {
                self.of_substring(left, text)
            }
            (_, Expr::Number(number), _) if left.kind() == Type::Number => {
                self.of_number_comparison(left, comparison, *number)
            }
            // Any other comparison with an empty node-set is false, so a side that is a node-set has a node.
            _ => self.of_selection(left, Pattern::TRUE).and(self.of_selection(right, Pattern::TRUE)),
        }
    }

    /// The statement: `expr <comparison> bound`, where `expr` is a number. The caller has cleared `is_exact`.
    fn of_number_comparison<'a>(
        &mut self,
        expr: &'a Expr,
        comparison: Comparison,
        bound: f64,
    ) -> Pattern<'a> {
        // With no node, each of the functions below gives 0. If 0 passes, no node can be required.
        if comparison.holds(0.0, bound) {
            return Pattern::TRUE;
        }
        match expr {
            Expr::Call(Function::Count | Function::Sum, arguments) => {
                self.of_selection(&arguments[0], Pattern::TRUE)
            }
            Expr::Call(Function::StringLength, arguments) => self.of_substring(&arguments[0], ""),
            _ => Pattern::TRUE,
        }
    }

    /// The statement: `expr` as a string is not empty, and contains `part`. The caller has cleared
    /// `is_exact`.
    fn of_substring<'a>(&mut self, expr: &'a Expr, part: &'a str) -> Pattern<'a> {
        match expr {
            // Each of these gives a piece of its first argument.
            Expr::Call(
                Function::String | Function::Substring | Function::SubstringBefore | Function::SubstringAfter,
                arguments,
            ) => self.of_substring(&arguments[0], part),
            // The argument may have other white space, so only a piece with none is sure to be in it.
            Expr::Call(Function::NormalizeSpace, arguments) => {
                let longest_piece = part.split(is_space).max_by_key(|piece| piece.len()).unwrap_or_default();
                self.of_substring(&arguments[0], longest_piece)
            }
            // The argument may have other characters, but it is not empty.
            Expr::Call(Function::Translate, arguments) => self.of_substring(&arguments[0], ""),
            _ if part.is_empty() => self.of_selection(expr, Pattern::TRUE),
            _ => self.of_selection(expr, Pattern::Contains(part)),
        }
    }

    /// The statement: `expr` selects a node at which `inner` holds. For an expression that is neither a path
    /// nor a union, the pattern is just "true".
    fn of_selection<'a>(&mut self, expr: &'a Expr, inner: Pattern<'a>) -> Pattern<'a> {
        match expr {
            Expr::Path(path) => self.of_path(path, inner),
            // To copy a large pattern into each branch could square its size, so only a leaf is copied.
            Expr::Union(parts) if inner.is_leaf() => {
                Pattern::any(parts.iter().map(|part| self.of_selection(part, inner.clone())))
            }
            Expr::Union(_) => self.at_unknown_node(inner).and(self.of_selection(expr, Pattern::TRUE)),
            _ => {
                self.is_exact = false;
                Pattern::TRUE
            }
        }
    }

    /// The statement: `path` selects a node at which `inner` holds.
    fn of_path<'a>(&mut self, path: &'a Path, inner: Pattern<'a>) -> Pattern<'a> {
        let mut pattern = inner;
        let mut steps = &path.steps[..];
        let outer_depth = self.depth;
        let max_steps = MAX_PATTERN_DEPTH.saturating_sub(outer_depth);
        if steps.len() > max_steps {
            // The inner pattern is about the last step's node, so it is dropped with the steps.
            steps = &steps[..max_steps];
            pattern = Pattern::TRUE;
            self.is_exact = false;
        }
        self.depth += steps.len();

        // Each step wraps the pattern of those after it, so the last comes first.
        while let [before @ .., step] = steps {
            steps = before;
            let mut separator = Separator::Slash;
            // In the syntax tree `//` is a step of its own. With a step down, it makes one step to
            // descendants.
            if let [earlier @ .., previous] = before
                && previous.is_double_slash()
                && matches!(step.axis, Axis::Child | Axis::Attribute | Axis::Descendant)
            {
                steps = earlier;
                separator = Separator::DoubleSlash;
            }
            pattern = self.of_step(separator, step, pattern);
        }

        let pattern = match &path.start {
            Start::Context => pattern,
            Start::Root => Pattern::Root(pattern.into()),
            Start::Nodes(expr, predicates) => {
                let pattern = self.of_predicates(predicates).and(pattern);
                self.of_selection(expr, pattern)
            }
        };
        self.depth = outer_depth;
        pattern
    }

    /// The statement: `step` selects a node at which `inner` holds.
    fn of_step<'a>(&mut self, separator: Separator, step: &'a Step, inner: Pattern<'a>) -> Pattern<'a> {
        let inner = self.of_predicates(&step.predicates).and(inner);
        if matches!((&step.test, step.axis), (NodeTest::Node, Axis::Itself)) {
            // The step is `.`.
            return inner;
        }
        let Some(target) = step_target(step) else { return self.at_unknown_node(inner) };
        let step_on = |axis| Pattern::Step(axis, target, inner.into());
        match step.axis {
            Axis::Child | Axis::Attribute if separator == Separator::Slash => step_on(StepAxis::Child),
            Axis::Child | Axis::Attribute | Axis::Descendant => step_on(StepAxis::Descendant),
            // A pattern has no such axis. All that is known is that the node is somewhere in the document.
            _ => self.at_unknown_node(step_on(StepAxis::Descendant)),
        }
    }

    /// The statement: a node passes all of `predicates`.
    fn of_predicates<'a>(&mut self, predicates: &'a [Predicate]) -> Pattern<'a> {
        if predicates.iter().any(|predicate| predicate.is_positional) {
            self.is_exact = false;
        }
        // A number as a predicate is a position. No position is 0, so the number is true as a boolean too.
        Pattern::all(predicates.iter().map(|predicate| self.of_boolean(&predicate.expr)))
    }

    /// The statement: `pattern` holds at some node of the document, but it is not known where, because a
    /// pattern cannot express the way there.
    fn at_unknown_node<'a>(&mut self, pattern: Pattern<'a>) -> Pattern<'a> {
        self.is_exact = false;
        implied_at_root(pattern)
    }
}

/// The test of a node's value that `node <comparison> right` makes, if a pattern can express it.
fn value_test(comparison: Comparison, right: &Expr) -> Option<Pattern<'_>> {
    match (comparison, right) {
        (Comparison::NotEqual, _) => None,
        (Comparison::Equal, Expr::Literal(text)) if text.len() <= MAX_VALUE_BYTES => {
            Some(Pattern::Equals(text))
        }
        (_, Expr::Number(number)) => Some(Pattern::Number(comparison, *number)),
        _ => None,
    }
}

/// `None` if a pattern has no target for the step's nodes, as for `node()`, `comment()` and namespaces.
fn step_target(step: &Step) -> Option<StepTarget<'_>> {
    match (&step.test, step.axis) {
        (NodeTest::Name(namespace, name), Axis::Attribute) => {
            Some(StepTarget::Attribute(namespace, name.as_deref().or_else(|| name_in_predicate(step))))
        }
        (_, Axis::Attribute | Axis::Namespace) => None,
        (NodeTest::Name(namespace, name), _) => {
            Some(StepTarget::Element(namespace, name.as_deref().or_else(|| name_in_predicate(step))))
        }
        (NodeTest::Text, _) => Some(StepTarget::Text),
        _ => None,
    }
}

/// The name in `*[local-name()='name']`, the usual way to ignore a namespace. The predicate is still relaxed
/// like any other, so the pattern is not exact.
fn name_in_predicate(step: &Step) -> Option<&str> {
    step.predicates.iter().find_map(|predicate| {
        let Expr::Compare(left, Comparison::Equal, right) = &predicate.expr else { return None };
        let Expr::Call(Function::LocalName, arguments) = &**left else { return None };
        let Expr::Literal(name) = &**right else { return None };
        let is_of_context_node =
            matches!(&arguments[0], Expr::Path(Path { start: Start::Context, steps }) if steps.is_empty());
        is_of_context_node.then_some(&**name)
    })
}

/// What follows for the whole document if `pattern` holds at some node of it: a step's target is somewhere
/// below the root. Nothing follows from a test of the unknown node's own value.
fn implied_at_root(pattern: Pattern<'_>) -> Pattern<'_> {
    match pattern {
        Pattern::All(parts) => Pattern::all(parts.into_iter().map(implied_at_root)),
        Pattern::Any(parts) => Pattern::any(parts.into_iter().map(implied_at_root)),
        Pattern::Step(_, target, inner) => {
            Pattern::Root(Pattern::Step(StepAxis::Descendant, target, inner).into())
        }
        Pattern::Root(_) => pattern,
        _ => Pattern::TRUE,
    }
}
