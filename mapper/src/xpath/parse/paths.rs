//! Location paths: their steps, node tests and predicates, with abbreviations spelled out.

use std::ops::Range;
use std::sync::Arc;

use super::{ParseResult, Parser};
use crate::xml::built_in_namespace;
use crate::xpath::Unprefixed;
use crate::xpath::ast::{Axis, Expr, Namespace, NodeTest, Path, Predicate, Start, Step, Type};
use crate::xpath::lex::Token;

impl<'a> Parser<'a> {
    /// A location path, or a primary expression with any predicates and steps that follow it.
    pub(super) fn path(&mut self) -> ParseResult<Expr> {
        let at = self.span.start;
        let mut path = match self.primary()? {
            Some(primary) if matches!(self.token, Token::Sign('[' | '/') | Token::DoubleSlash) => {
                let nodes = self.require_node_set(primary, at, "a predicate or step")?;
                Path { start: Start::Nodes(nodes.into(), self.predicates()?), steps: Vec::new() }
            }
            Some(primary) => return Ok(primary),
            None if self.token == Token::DoubleSlash => Path { start: Start::Root, steps: Vec::new() },
            None if self.token == Token::Sign('/') => {
                self.advance()?;
                if !self.is_at_step() {
                    // `/` alone is the root, and no further slash may follow it.
                    return Ok(Expr::Path(Path { start: Start::Root, steps: Vec::new() }));
                }
                let mut steps = Vec::with_capacity(8);
                steps.push(self.step()?);
                Path { start: Start::Root, steps }
            }
            None if self.is_at_step() => Path { start: Start::Context, steps: vec![self.step()?] },
            None => return Err(self.expected("a path, string, number or function")),
        };
        self.further_steps(&mut path.steps)?;
        Ok(Expr::Path(path))
    }

    /// Appends each `/step` and `//step` that follows.
    fn further_steps(&mut self, steps: &mut Vec<Step>) -> ParseResult<()> {
        while matches!(self.token, Token::Sign('/') | Token::DoubleSlash) {
            let is_double_slash = self.token == Token::DoubleSlash;
            let slash_span = self.span.clone();
            self.advance()?;
            let mut step = self.step()?;
            if is_double_slash {
                // `//p` is `descendant::p`, one step instead of two. But `//p[1]` counts among each parent's
                // children, which `descendant::p[1]` does not.
                if step.axis == Axis::Child && !step.is_positional() {
                    step.axis = Axis::Descendant;
                } else {
                    steps.push(any_node_step(Axis::DescendantOrSelf, slash_span));
                }
            }
            steps.push(step);
        }
        Ok(())
    }

    fn is_at_step(&self) -> bool {
        matches!(
            self.token,
            Token::Name(_) | Token::Prefixed(..) | Token::Sign('@' | '*' | '.') | Token::DoubleDot
        )
    }

    fn step(&mut self) -> ParseResult<Step> {
        let first_span = self.span.clone();
        if matches!(self.token, Token::Sign('.') | Token::DoubleDot) {
            let axis = if self.token == Token::DoubleDot { Axis::Parent } else { Axis::Itself };
            self.advance()?;
            return Ok(any_node_step(axis, first_span));
        }
        let axis = self.axis()?;
        let test = self.node_test()?;
        let span = first_span.start..self.previous_end;
        Ok(Step { axis, test, span, predicates: self.predicates()? })
    }

    /// Consumes `@` or `name::`. With neither, the axis is `child`.
    fn axis(&mut self) -> ParseResult<Axis> {
        match self.token {
            Token::Sign('@') => {
                self.advance()?;
                Ok(Axis::Attribute)
            }
            Token::Name(name) if self.is_followed_by("::") => {
                let axis = Axis::named(name)
                    .ok_or_else(|| self.error(self.span.start, format!("{name} is not an axis")))?;
                // The name, and then the `::`.
                self.advance()?;
                self.advance()?;
                Ok(axis)
            }
            _ => Ok(Axis::Child),
        }
    }

    fn node_test(&mut self) -> ParseResult<NodeTest> {
        let test = match self.token {
            Token::Name(name) if self.is_followed_by("(") => return self.node_type(name),
            Token::Sign('*') if self.is_followed_by(":") => {
                return Err(
                    self.error(self.span.start, "*:name is XPath 2; write *[local-name()='name']".into())
                );
            }
            Token::Sign('*') => NodeTest::Name(Namespace::Any, None),
            Token::Name(name) => match self.unprefixed {
                Unprefixed::MainNamespace => NodeTest::Name(Namespace::Unprefixed, Some(name.into())),
                Unprefixed::AnyNamespace => NodeTest::Name(Namespace::Any, Some(name.into())),
            },
            Token::Prefixed(prefix, local) => NodeTest::Name(
                Namespace::Uri(self.resolve_prefix(prefix)?),
                (local != "*").then(|| local.into()),
            ),
            _ => return Err(self.expected("a name, * or node test")),
        };
        self.advance()?;
        Ok(test)
    }

    /// A test such as `text()`. The next token is its `name`.
    fn node_type(&mut self, name: &str) -> ParseResult<NodeTest> {
        let at = self.span.start;
        self.advance()?;
        self.expect('(')?;
        let test = match (name, self.token) {
            ("node", _) => NodeTest::Node,
            ("text", _) => NodeTest::Text,
            ("comment", _) => NodeTest::Comment,
            ("processing-instruction", Token::Literal(target)) => {
                self.advance()?;
                NodeTest::Instruction(Some(target.into()))
            }
            ("processing-instruction", _) => NodeTest::Instruction(None),
            _ => {
                let message = format!("{name}() as a step is XPath 2; in XPath 1.0, call it in a predicate");
                return Err(self.error(at, message));
            }
        };
        self.expect(')')?;
        Ok(test)
    }

    fn predicates(&mut self) -> ParseResult<Vec<Predicate>> {
        let mut predicates = Vec::new();
        while self.token == Token::Sign('[') {
            let start = self.span.start;
            self.advance()?;
            // `position()` refers to the innermost predicate, so the flag of an enclosing one is set aside.
            let enclosing_uses_position = self.uses_position;
            self.uses_position = false;
            let expr = self.expression()?;
            let is_positional = self.uses_position || expr.kind() == Type::Number;
            self.uses_position = enclosing_uses_position;
            self.expect(']')?;
            predicates.push(Predicate { expr, is_positional, span: start..self.previous_end });
        }
        Ok(predicates)
    }

    fn resolve_prefix(&mut self, prefix: &'a str) -> ParseResult<Arc<str>> {
        let Some(uri) =
            self.namespaces.get(prefix).map(String::as_str).or_else(|| built_in_namespace(prefix))
        else {
            let message = format!("the prefix {prefix} is not bound; give its namespace in `namespaces`");
            return Err(self.error(self.span.start, message));
        };
        Ok(Arc::clone(self.resolved_prefixes.entry(prefix).or_insert_with(|| uri.into())))
    }
}

/// The step `axis::node()`, for which `.`, `..` and `//` are short.
fn any_node_step(axis: Axis, span: Range<usize>) -> Step {
    Step { axis, test: NodeTest::Node, predicates: Vec::new(), span }
}
