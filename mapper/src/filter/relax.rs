//! From XPath to a [`Pattern`] that holds wherever the expression does.
//!
//! Whatever is not understood becomes "true", which is always sound. So `not(x = 'a')`, `count(x) = 0`,
//! `x = false()` and `contains(x, '')` ask for nothing, since they hold with no `x`.

use super::pattern::{MAX_VALUE_BYTES, Pattern, Target, Way};
use crate::xml::is_space;
use crate::xpath::ast::{Axis, Comparison, Expr, Function, NodeTest, Path, Start, Step, Type};

/// How many steps deep a pattern may go, which bounds the recursion of all that read it.
const MAX_PATTERN_DEPTH: usize = 64;

/// The pattern, and whether it holds only where the expression does.
pub(super) fn relax(expr: &Expr) -> (Pattern<'_>, bool) {
    let mut relaxer = Relaxer { is_exact: true, depth: 0 };
    (relaxer.truth(expr), relaxer.is_exact)
}

struct Relaxer {
    is_exact: bool,
    depth: usize,
}

impl Relaxer {
    /// `expr` is true as a boolean.
    fn truth<'a>(&mut self, expr: &'a Expr) -> Pattern<'a> {
        match expr {
            Expr::And(parts) => return Pattern::all(parts.iter().map(|part| self.truth(part))),
            Expr::Or(parts) => return Pattern::any(parts.iter().map(|part| self.truth(part))),
            Expr::Path(_) | Expr::Union(_) => return self.some(expr, Pattern::TRUE),
            Expr::Call(Function::Boolean, of) => return self.truth(&of[0]),
            Expr::Compare(left, comparison, right) => {
                return match **left {
                    Expr::Literal(_) | Expr::Number(_) => self.compared(right, comparison.mirrored(), left),
                    _ => self.compared(left, *comparison, right),
                };
            }
            _ => self.is_exact = false,
        }
        match expr {
            Expr::Call(Function::Contains | Function::StartsWith, of) => match &of[1] {
                Expr::Literal(part) if !part.is_empty() => self.holding(&of[0], part),
                _ => Pattern::TRUE,
            },
            _ if expr.kind() == Type::Number => self.counted(expr, Comparison::NotEqual, 0.0),
            _ => self.holding(expr, ""),
        }
    }

    fn compared<'a>(&mut self, left: &'a Expr, comparison: Comparison, right: &'a Expr) -> Pattern<'a> {
        let value = match (comparison, right) {
            (Comparison::NotEqual, _) => None,
            (Comparison::Equal, Expr::Literal(text)) if text.len() <= MAX_VALUE_BYTES => {
                Some(Pattern::Equals(text))
            }
            (_, Expr::Number(number)) => Some(Pattern::Number(comparison, *number)),
            _ => None,
        };
        if let (Some(value), Type::Nodes) = (&value, left.kind()) {
            return self.some(left, value.clone());
        }
        self.is_exact = false;
        match (left, right, value) {
            _ if left.kind() == Type::Boolean || right.kind() == Type::Boolean => Pattern::TRUE,
            // With no node these give "" or NaN, which equal no such value.
            (Expr::Call(Function::String, of), _, Some(value @ Pattern::Equals(text)))
                if !text.is_empty() =>
            {
                self.some(&of[0], value)
            }
            (Expr::Call(Function::Number, of), _, Some(value @ Pattern::Number(..))) => {
                self.some(&of[0], value)
            }
            (_, Expr::Literal(text), _) if comparison == Comparison::Equal && !text.is_empty() => {
                self.holding(left, text)
            }
            (_, Expr::Number(number), _) if left.kind() == Type::Number => {
                self.counted(left, comparison, *number)
            }
            _ => self.some(left, Pattern::TRUE).and(self.some(right, Pattern::TRUE)),
        }
    }

    /// The number `expr` compares so with `bound`.
    fn counted<'a>(&mut self, expr: &'a Expr, comparison: Comparison, bound: f64) -> Pattern<'a> {
        match expr {
            _ if comparison.holds(0.0, bound) => Pattern::TRUE,
            Expr::Call(Function::Count | Function::Sum, of) => self.some(&of[0], Pattern::TRUE),
            Expr::Call(Function::StringLength, of) => self.holding(&of[0], ""),
            _ => Pattern::TRUE,
        }
    }

    /// `expr` as a string is not empty, and contains `part`.
    fn holding<'a>(&mut self, expr: &'a Expr, part: &'a str) -> Pattern<'a> {
        match expr {
            Expr::Call(Function::String | Function::Substring, of)
            | Expr::Call(Function::SubstringBefore | Function::SubstringAfter, of) => {
                self.holding(&of[0], part)
            }
            Expr::Call(Function::NormalizeSpace, of) => {
                self.holding(&of[0], part.split(is_space).max_by_key(|piece| piece.len()).unwrap_or_default())
            }
            Expr::Call(Function::Translate, of) => self.holding(&of[0], ""),
            _ => self.some(expr, if part.is_empty() { Pattern::TRUE } else { Pattern::Contains(part) }),
        }
    }

    /// `expr` selects a node at which `then` holds.
    fn some<'a>(&mut self, expr: &'a Expr, then: Pattern<'a>) -> Pattern<'a> {
        match expr {
            Expr::Path(path) => self.path(path, then),
            // Copying a large pattern into each branch could square its size, so only a leaf is copied.
            Expr::Union(parts) if then.is_true() || !then.has_parts() => {
                Pattern::any(parts.iter().map(|part| self.some(part, then.clone())))
            }
            Expr::Union(_) => self.loosely(anywhere(then)).and(self.some(expr, Pattern::TRUE)),
            _ => self.loosely(Pattern::TRUE),
        }
    }

    fn path<'a>(&mut self, path: &'a Path, mut then: Pattern<'a>) -> Pattern<'a> {
        let depth = self.depth;
        let steps = &path.steps[..path.steps.len().min(MAX_PATTERN_DEPTH.saturating_sub(depth))];
        if steps.len() < path.steps.len() {
            then = self.loosely(Pattern::TRUE);
        }
        self.depth += steps.len();
        let mut backwards = steps.iter().rev().peekable();
        while let Some(step) = backwards.next() {
            let goes_down = matches!(step.axis, Axis::Child | Axis::Attribute | Axis::Descendant);
            let follows_gap = goes_down && backwards.next_if(|before| before.is_gap()).is_some();
            then = self.step(step, follows_gap, then);
        }
        let pattern = match &path.start {
            Start::Context => then,
            Start::Root => Pattern::Root(then.into()),
            Start::Nodes(expr, predicates) => {
                self.is_exact &= predicates.iter().all(|predicate| !predicate.is_positional);
                let tests = Pattern::all(predicates.iter().map(|predicate| self.truth(&predicate.expr)));
                self.some(expr, tests.and(then))
            }
        };
        self.depth = depth;
        pattern
    }

    fn step<'a>(&mut self, step: &'a Step, follows_gap: bool, then: Pattern<'a>) -> Pattern<'a> {
        // A number as a predicate is a position, and none is 0, so it is true as a boolean too.
        self.is_exact &= !step.is_positional();
        let then =
            Pattern::all(step.predicates.iter().map(|predicate| self.truth(&predicate.expr))).and(then);
        let target = match (&step.test, step.axis) {
            (NodeTest::Node, Axis::Itself) => return then,
            (NodeTest::Name(space, name), Axis::Attribute) => {
                Target::Attribute(space, name.as_deref().or_else(|| named(step)))
            }
            (_, Axis::Attribute | Axis::Namespace) => return self.loosely(anywhere(then)),
            (NodeTest::Name(space, name), _) => {
                Target::Element(space, name.as_deref().or_else(|| named(step)))
            }
            (NodeTest::Text, _) => Target::Text,
            _ => return self.loosely(anywhere(then)),
        };
        match step.axis {
            Axis::Child | Axis::Attribute if !follows_gap => Pattern::Step(Way::Child, target, then.into()),
            Axis::Child | Axis::Attribute | Axis::Descendant => {
                Pattern::Step(Way::Descendant, target, then.into())
            }
            _ => self.loosely(anywhere(Pattern::Step(Way::Descendant, target, then.into()))),
        }
    }

    fn loosely<'a>(&mut self, pattern: Pattern<'a>) -> Pattern<'a> {
        self.is_exact = false;
        pattern
    }
}

impl Pattern<'_> {
    fn has_parts(&self) -> bool {
        matches!(self, Self::All(_) | Self::Any(_) | Self::Step(..) | Self::Root(_))
    }
}

/// What follows for the whole document if `pattern` holds at some node of it.
fn anywhere(pattern: Pattern<'_>) -> Pattern<'_> {
    match pattern {
        Pattern::All(parts) => Pattern::all(parts.into_iter().map(anywhere)),
        Pattern::Any(parts) => Pattern::any(parts.into_iter().map(anywhere)),
        Pattern::Step(_, target, then) => Pattern::Root(Pattern::Step(Way::Descendant, target, then).into()),
        Pattern::Root(_) => pattern,
        _ => Pattern::TRUE,
    }
}

/// The name in `*[local-name()='name']`.
fn named(step: &Step) -> Option<&str> {
    step.predicates.iter().find_map(|predicate| {
        let Expr::Compare(left, Comparison::Equal, right) = &predicate.expr else { return None };
        let (Expr::Call(Function::LocalName, of), Expr::Literal(name)) = (&**left, &**right) else {
            return None;
        };
        matches!(&of[0], Expr::Path(Path { start: Start::Context, steps }) if steps.is_empty())
            .then_some(&**name)
    })
}
