//! Text to syntax tree, by recursive descent, with types checked on the way.
//!
//! Binary operators are parsed here, by precedence climbing. Location paths are in `paths`, and function
//! calls in `calls`. The depth of nesting is limited, since parsing, evaluating and dropping a tree all
//! recurse.

mod calls;
mod paths;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::ast::{Comparison, Expr, Operator, Type};
use super::lex::{Token, next_token};
use super::{MAX_XPATH_NESTING, Unprefixed};
use crate::syntax_error::SyntaxError;
use crate::xml::is_space;

/// The error is boxed, so that the results of the parser's steps stay small.
type ParseResult<T> = Result<T, Box<SyntaxError>>;

pub(super) fn parse(
    source: &str,
    namespaces: &BTreeMap<String, String>,
    unprefixed: Unprefixed,
) -> Result<Expr, SyntaxError> {
    let (token, span) = next_token(source, 0)?;
    let mut parser = Parser {
        source,
        namespaces,
        resolved_prefixes: BTreeMap::new(),
        unprefixed,
        token,
        span,
        previous_end: 0,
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
    /// The namespace of each prefix used so far, which all its uses share.
    resolved_prefixes: BTreeMap<&'a str, Arc<str>>,
    unprefixed: Unprefixed,
    /// The next token to be consumed.
    token: Token<'a>,
    /// Where `token` is in `source`.
    span: Range<usize>,
    /// Where the last consumed token ended.
    previous_end: usize,
    depth: usize,
    /// The predicate that is being parsed has called `position()` or `last()`.
    uses_position: bool,
}

#[derive(Clone, Copy)]
enum BinaryOperator {
    Or,
    And,
    Compare(Comparison),
    Arithmetic(Operator),
}

impl BinaryOperator {
    /// The operator that `token` is when it follows an operand.
    fn of(token: Token<'_>) -> Option<Self> {
        Some(match token {
            Token::Name("or") => Self::Or,
            Token::Name("and") => Self::And,
            Token::Compare(comparison) => Self::Compare(comparison),
            Token::Sign('+') => Self::Arithmetic(Operator::Add),
            Token::Sign('-') => Self::Arithmetic(Operator::Subtract),
            Token::Sign('*') => Self::Arithmetic(Operator::Multiply),
            Token::Name("div") => Self::Arithmetic(Operator::Divide),
            Token::Name("mod") => Self::Arithmetic(Operator::Modulo),
            _ => return None,
        })
    }

    /// A higher number binds more tightly. All operators associate to the left.
    fn precedence(self) -> u8 {
        match self {
            Self::Or => 1,
            Self::And => 2,
            Self::Compare(Comparison::Equal | Comparison::NotEqual) => 3,
            Self::Compare(_) => 4,
            Self::Arithmetic(Operator::Add | Operator::Subtract) => 5,
            Self::Arithmetic(_) => 6,
        }
    }

    /// Builds `left OP right`. A run of `or`, of `and` or of arithmetic becomes one list, not a deep tree.
    fn combine(self, left: Expr, right: Expr) -> Expr {
        match (self, left) {
            (Self::Or, Expr::Or(parts)) => Expr::Or(appended(parts, right)),
            (Self::Or, left) => Expr::Or(vec![left, right]),
            (Self::And, Expr::And(parts)) => Expr::And(appended(parts, right)),
            (Self::And, left) => Expr::And(vec![left, right]),
            (Self::Compare(comparison), left) => Expr::Compare(left.into(), comparison, right.into()),
            (Self::Arithmetic(operator), Expr::Arithmetic(first, rest)) => {
                Expr::Arithmetic(first, appended(rest, (operator, right)))
            }
            (Self::Arithmetic(operator), left) => Expr::Arithmetic(left.into(), vec![(operator, right)]),
        }
    }
}

impl Parser<'_> {
    fn expression(&mut self) -> ParseResult<Expr> {
        let depth = self.depth;
        self.deepen()?;
        let expr = self.binary(BinaryOperator::Or.precedence())?;
        self.depth = depth;
        Ok(expr)
    }

    /// An expression whose operators all have at least `min_precedence`.
    fn binary(&mut self, min_precedence: u8) -> ParseResult<Expr> {
        let depth = self.depth;
        let mut left = self.unary()?;
        while let Some(operator) = BinaryOperator::of(self.token)
            && operator.precedence() >= min_precedence
        {
            self.advance()?;
            let right = self.binary(operator.precedence() + 1)?;
            // `a = b = c` has no list form, so each further comparison makes the tree deeper.
            if matches!((operator, &left), (BinaryOperator::Compare(_), Expr::Compare(..))) {
                self.deepen()?;
            }
            left = operator.combine(left, right);
        }
        self.depth = depth;
        Ok(left)
    }

    fn unary(&mut self) -> ParseResult<Expr> {
        if !self.eat('-')? {
            return self.union();
        }
        self.deepen()?;
        let operand = self.unary()?;
        self.depth -= 1;
        Ok(match operand {
            Expr::Number(number) => Expr::Number(-number),
            operand => Expr::Negate(operand.into()),
        })
    }

    fn union(&mut self) -> ParseResult<Expr> {
        let start = self.span.start;
        let first = self.path()?;
        if self.token != Token::Sign('|') {
            return Ok(first);
        }
        let mut parts = vec![self.require_node_set(first, start, "|")?];
        while self.eat('|')? {
            let start = self.span.start;
            let part = self.path()?;
            parts.push(self.require_node_set(part, start, "|")?);
        }
        Ok(Expr::Union(parts))
    }

    /// A literal, a number, a bracketed expression or a function call. If the next token starts none of them,
    /// it is not consumed and the result is `None`.
    fn primary(&mut self) -> ParseResult<Option<Expr>> {
        let expr = match self.token {
            Token::Literal(text) => {
                self.advance()?;
                Expr::Literal(text.into())
            }
            Token::Number(number) => {
                self.advance()?;
                Expr::Number(number)
            }
            Token::Sign('(') => {
                self.advance()?;
                let inner = self.expression()?;
                self.expect(')')?;
                inner
            }
            // These look like calls, but are node tests.
            Token::Name("node" | "text" | "comment" | "processing-instruction") => return Ok(None),
            Token::Name(_) | Token::Prefixed(..) if self.is_followed_by("(") => self.call()?,
            _ => return Ok(None),
        };
        Ok(Some(expr))
    }

    /// Refuses `expr`, which starts at the offset `at`, unless it is a node set. `needed_by` is for the
    /// message.
    fn require_node_set(&self, expr: Expr, at: usize, needed_by: &str) -> ParseResult<Expr> {
        match expr.kind() {
            Type::Nodes => Ok(expr),
            _ => Err(self.error(at, format!("{needed_by} needs nodes, and this is not a path"))),
        }
    }

    /// Counts one more level of nesting. The caller restores `depth` afterwards.
    fn deepen(&mut self) -> ParseResult<()> {
        if self.depth > MAX_XPATH_NESTING {
            let message = format!("it nests deeper than the limit of {MAX_XPATH_NESTING}; flatten it");
            return Err(self.error(self.span.start, message));
        }
        self.depth += 1;
        Ok(())
    }

    fn advance(&mut self) -> ParseResult<()> {
        self.previous_end = self.span.end;
        (self.token, self.span) = next_token(self.source, self.previous_end)?;
        Ok(())
    }

    /// Whether `text` comes after the next token.
    fn is_followed_by(&self, text: &str) -> bool {
        self.source[self.span.end..].trim_start_matches(is_space).starts_with(text)
    }

    /// Consumes the next token if it is `sign`, and says whether it was.
    fn eat(&mut self, sign: char) -> ParseResult<bool> {
        if self.token != Token::Sign(sign) {
            return Ok(false);
        }
        self.advance()?;
        Ok(true)
    }

    fn expect(&mut self, sign: char) -> ParseResult<()> {
        if self.eat(sign)? { Ok(()) } else { Err(self.expected(&sign.to_string())) }
    }

    /// The error for finding the next token in place of `what`. It names the common mistakes.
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

fn appended<T>(mut list: Vec<T>, last: T) -> Vec<T> {
    list.push(last);
    list
}
