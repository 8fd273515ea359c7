//! Text to syntax tree, by recursive descent, with types checked on the way.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::ast::{Axis, Expr, Function, Namespace, NodeTest, Operator, Path, Predicate, Start, Step, Type};
use super::lex::{Token, token};
use super::{MAX_XPATH_NESTING, Unprefixed};
use crate::syntax_error::SyntaxError;
use crate::xml::{built_in_namespace, is_space};

type Parsed<T> = Result<T, Box<SyntaxError>>;

pub(super) fn parse(
    source: &str,
    namespaces: &BTreeMap<String, String>,
    unprefixed: Unprefixed,
) -> Result<Expr, SyntaxError> {
    let (token, span) = token(source, 0)?;
    let resolved = BTreeMap::new();
    let mut parser = Parser {
        source,
        namespaces,
        resolved,
        unprefixed,
        token,
        span,
        end: 0,
        depth: 0,
        uses_position: false,
    };
    let expr = parser.expression().map_err(|error| *error)?;
    match parser.token {
        Token::End => Ok(expr),
        _ => Err(*parser.expected("an operator or the end")),
    }
}

struct Parser<'a> {
    source: &'a str,
    namespaces: &'a BTreeMap<String, String>,
    resolved: BTreeMap<&'a str, Arc<str>>,
    unprefixed: Unprefixed,
    token: Token<'a>,
    span: Range<usize>,
    /// Where the token before this one ended.
    end: usize,
    depth: usize,
    /// The predicate in hand has called `position()` or `last()`.
    uses_position: bool,
}

/// How tightly each operator binds.
const OR: u8 = 1;
const AND: u8 = 2;
const EQUALITY: u8 = 3;
const ORDER: u8 = 4;
const SUM: u8 = 5;
const PRODUCT: u8 = 6;

impl<'a> Parser<'a> {
    fn expression(&mut self) -> Parsed<Expr> {
        let depth = self.depth;
        self.deepen()?;
        let expr = self.binary(OR)?;
        self.depth = depth;
        Ok(expr)
    }

    /// An expression whose operators bind at least as tightly as `least`.
    fn binary(&mut self, least: u8) -> Parsed<Expr> {
        let depth = self.depth;
        let mut left = self.unary()?;
        loop {
            let operator = self.token;
            let (level, arithmetic) = match operator {
                Token::Name("or") => (OR, None),
                Token::Name("and") => (AND, None),
                Token::Compare(comparison) => (if comparison.is_order() { ORDER } else { EQUALITY }, None),
                Token::Sign('+') => (SUM, Some(Operator::Add)),
                Token::Sign('-') => (SUM, Some(Operator::Subtract)),
                Token::Sign('*') => (PRODUCT, Some(Operator::Multiply)),
                Token::Name("div") => (PRODUCT, Some(Operator::Divide)),
                Token::Name("mod") => (PRODUCT, Some(Operator::Modulo)),
                _ => (0, None),
            };
            if level < least {
                self.depth = depth;
                return Ok(left);
            }
            self.advance()?;
            let right = self.binary(level + 1)?;
            left = match (left, operator, arithmetic) {
                (Expr::Arithmetic(first, rest), _, Some(next)) => {
                    Expr::Arithmetic(first, with(rest, (next, right)))
                }
                (left, _, Some(next)) => Expr::Arithmetic(left.into(), vec![(next, right)]),
                (left, Token::Compare(comparison), _) => {
                    if matches!(left, Expr::Compare(..)) {
                        self.deepen()?;
                    }
                    Expr::Compare(left.into(), comparison, right.into())
                }
                (Expr::Or(parts), ..) if level == OR => Expr::Or(with(parts, right)),
                (Expr::And(parts), ..) if level == AND => Expr::And(with(parts, right)),
                (left, ..) if level == OR => Expr::Or(vec![left, right]),
                (left, ..) => Expr::And(vec![left, right]),
            };
        }
    }

    fn unary(&mut self) -> Parsed<Expr> {
        if self.eat('-')? {
            self.deepen()?;
            let operand = self.unary()?;
            self.depth -= 1;
            return Ok(match operand {
                Expr::Number(number) => Expr::Number(-number),
                operand => Expr::Negate(operand.into()),
            });
        }
        let start = self.span.start;
        let first = self.path()?;
        if self.token != Token::Sign('|') {
            return Ok(first);
        }
        let mut parts = vec![self.node_set(first, start, "|")?];
        while self.eat('|')? {
            let (start, part) = (self.span.start, self.path()?);
            parts.push(self.node_set(part, start, "|")?);
        }
        Ok(Expr::Union(parts))
    }

    fn path(&mut self) -> Parsed<Expr> {
        let at = self.span.start;
        let mut steps = Vec::new();
        let start = match self.primary()? {
            Some(primary) if matches!(self.token, Token::Sign('[' | '/') | Token::DoubleSlash) => {
                Start::Nodes(self.node_set(primary, at, "a predicate or step")?.into(), self.predicates()?)
            }
            Some(primary) => return Ok(primary),
            None if self.token == Token::DoubleSlash => Start::Root,
            None if self.eat('/')? => {
                if self.at_step() {
                    steps = Vec::with_capacity(8);
                    steps.push(self.step()?);
                }
                Start::Root
            }
            None if self.at_step() => {
                steps = vec![self.step()?];
                Start::Context
            }
            None => return Err(self.expected("a path, string, number or function")),
        };
        let is_bare_root = matches!(start, Start::Root) && steps.is_empty() && self.end > at;
        while !is_bare_root && matches!(self.token, Token::Sign('/') | Token::DoubleSlash) {
            let (is_gap, slashes) = (self.token == Token::DoubleSlash, self.span.clone());
            self.advance()?;
            let mut step = self.step()?;
            if is_gap && step.axis == Axis::Child && !step.is_positional() {
                step.axis = Axis::Descendant;
            } else if is_gap {
                steps.push(any_node(Axis::DescendantOrSelf, slashes));
            }
            steps.push(step);
        }
        Ok(Expr::Path(Path { start, steps }))
    }

    fn primary(&mut self) -> Parsed<Option<Expr>> {
        let expr = match self.token {
            Token::Literal(text) => Expr::Literal(text.into()),
            Token::Number(number) => Expr::Number(number),
            Token::Sign('(') => {
                self.advance()?;
                let inner = self.expression()?;
                return self.expect(')').map(|()| Some(inner));
            }
            Token::Name("node" | "text" | "comment" | "processing-instruction") => return Ok(None),
            Token::Name(_) | Token::Prefixed(..) if self.is_followed_by("(") => return self.call().map(Some),
            _ => return Ok(None),
        };
        self.advance().map(|()| Some(expr))
    }

    fn call(&mut self) -> Parsed<Expr> {
        let (name, at) = (&self.source[self.span.clone()], self.span.start);
        let (function, least, most) =
            Function::named(name).ok_or_else(|| self.error(at, unknown_function(name)))?;
        self.advance()?;
        self.expect('(')?;
        let mut arguments = Vec::new();
        while if arguments.is_empty() { self.token != Token::Sign(')') } else { self.eat(',')? } {
            let (start, argument) = (self.span.start, self.expression()?);
            arguments.push(match function.takes_nodes() {
                true => self.node_set(argument, start, &format!("{name}()"))?,
                false => argument,
            });
        }
        self.expect(')')?;
        if !(least..=most).contains(&arguments.len()) {
            let wanted = match most - least {
                0 => least.to_string(),
                1 => format!("{least} or {most}"),
                _ => format!("{least} or more"),
            };
            return Err(self.error(at, format!("{name}() takes {wanted} arguments, not {}", arguments.len())));
        }
        if arguments.is_empty() && most == 1 {
            arguments.push(Expr::Path(Path { start: Start::Context, steps: Vec::new() }));
        }
        self.uses_position |= matches!(function, Function::Position | Function::Last);
        Ok(Expr::Call(function, arguments))
    }

    fn at_step(&self) -> bool {
        matches!(
            self.token,
            Token::Name(_) | Token::Prefixed(..) | Token::Sign('@' | '*' | '.') | Token::DoubleDot
        )
    }

    fn step(&mut self) -> Parsed<Step> {
        let span = self.span.clone();
        let axis = match self.token {
            Token::Sign('.') => return self.advance().map(|()| any_node(Axis::Itself, span)),
            Token::DoubleDot => return self.advance().map(|()| any_node(Axis::Parent, span)),
            Token::Sign('@') => self.advance().map(|()| Axis::Attribute)?,
            Token::Name(name) if self.is_followed_by("::") => {
                let axis = Axis::named(name)
                    .ok_or_else(|| self.error(span.start, format!("{name} is not an axis")))?;
                self.advance()?;
                self.advance().map(|()| axis)?
            }
            _ => Axis::Child,
        };
        let test = self.node_test()?;
        Ok(Step { axis, test, span: span.start..self.end, predicates: self.predicates()? })
    }

    fn node_test(&mut self) -> Parsed<NodeTest> {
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
            Token::Prefixed(prefix, local) => {
                NodeTest::Name(Namespace::Uri(self.resolve(prefix)?), (local != "*").then(|| local.into()))
            }
            _ => return Err(self.expected("a name, * or node test")),
        };
        self.advance().map(|()| test)
    }

    fn node_type(&mut self, name: &str) -> Parsed<NodeTest> {
        let at = self.span.start;
        self.advance()?;
        self.expect('(')?;
        let test = match (name, self.token) {
            ("node", _) => NodeTest::Node,
            ("text", _) => NodeTest::Text,
            ("comment", _) => NodeTest::Comment,
            ("processing-instruction", Token::Literal(target)) => {
                self.advance().map(|()| NodeTest::Instruction(Some(target.into())))?
            }
            ("processing-instruction", _) => NodeTest::Instruction(None),
            _ => {
                let message = format!("{name}() as a step is XPath 2; in XPath 1.0, call it in a predicate");
                return Err(self.error(at, message));
            }
        };
        self.expect(')').map(|()| test)
    }

    fn predicates(&mut self) -> Parsed<Vec<Predicate>> {
        let mut predicates = Vec::new();
        while self.token == Token::Sign('[') {
            let start = self.span.start;
            self.advance()?;
            let outer = std::mem::take(&mut self.uses_position);
            let expr = self.expression()?;
            let is_positional =
                std::mem::replace(&mut self.uses_position, outer) || expr.kind() == Type::Number;
            self.expect(']')?;
            predicates.push(Predicate { expr, is_positional, span: start..self.end });
        }
        Ok(predicates)
    }

    fn resolve(&mut self, prefix: &'a str) -> Parsed<Arc<str>> {
        let Some(uri) =
            self.namespaces.get(prefix).map(String::as_str).or_else(|| built_in_namespace(prefix))
        else {
            let message = format!("the prefix {prefix} is not bound; give its namespace in `namespaces`");
            return Err(self.error(self.span.start, message));
        };
        Ok(Arc::clone(self.resolved.entry(prefix).or_insert_with(|| uri.into())))
    }

    fn node_set(&self, expr: Expr, at: usize, user: &str) -> Parsed<Expr> {
        match expr.kind() {
            Type::Nodes => Ok(expr),
            _ => Err(self.error(at, format!("{user} needs nodes, and this is not a path"))),
        }
    }

    fn deepen(&mut self) -> Parsed<()> {
        if self.depth > MAX_XPATH_NESTING {
            let message = format!("it nests deeper than the limit of {MAX_XPATH_NESTING}; flatten it");
            return Err(self.error(self.span.start, message));
        }
        self.depth += 1;
        Ok(())
    }

    fn advance(&mut self) -> Parsed<()> {
        self.end = self.span.end;
        (self.token, self.span) = token(self.source, self.end)?;
        Ok(())
    }

    fn is_followed_by(&self, text: &str) -> bool {
        self.source[self.span.end..].trim_start_matches(is_space).starts_with(text)
    }

    fn eat(&mut self, sign: char) -> Parsed<bool> {
        if self.token == Token::Sign(sign) { self.advance().map(|()| true) } else { Ok(false) }
    }

    fn expect(&mut self, sign: char) -> Parsed<()> {
        if self.eat(sign)? { Ok(()) } else { Err(self.expected(&sign.to_string())) }
    }

    fn expected(&self, what: &str) -> Box<SyntaxError> {
        let found = &self.source[self.span.clone()];
        let message = match found {
            "" => format!("expected {what}, but the expression ends"),
            "eq" | "ne" | "lt" | "le" | "gt" | "ge" | "to" | "idiv" | "except" | "intersect" | "union"
            | "is" => {
                format!("the operator {found} is XPath 2, and filters are XPath 1.0")
            }
            "AND" | "OR" => format!("XPath writes {found} in lower case"),
            _ => format!("expected {what}, but found {found}"),
        };
        self.error(self.span.start, message)
    }

    fn error(&self, at: usize, message: String) -> Box<SyntaxError> {
        SyntaxError::new(self.source, at, message).into()
    }
}

fn any_node(axis: Axis, span: Range<usize>) -> Step {
    Step { axis, test: NodeTest::Node, predicates: Vec::new(), span }
}

fn with<T>(mut list: Vec<T>, last: T) -> Vec<T> {
    list.push(last);
    list
}

fn unknown_function(name: &str) -> String {
    let remedy = match name {
        "lower-case" | "upper-case" => "use translate(), or a text filter, which ignores case",
        "matches" | "tokenize" | "replace" => "use contains(), starts-with() or a text filter",
        "ends-with" => "compare substring(a, string-length(a) - string-length(b) + 1) with b",
        "exists" => "use the path itself",
        "empty" => "use not()",
        "abs" | "avg" | "min" | "max" | "string-join" | "distinct-values" | "compare" | "data" | "if"
        | "index-of" | "current-date" | "current-dateTime" => "filters are XPath 1.0",
        _ => return format!("{name}() is not a function of XPath 1.0"),
    };
    format!("{name}() is XPath 2; {remedy}")
}
