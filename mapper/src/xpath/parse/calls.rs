//! Function calls, with the number and types of their arguments checked.

use std::ops::RangeInclusive;

use super::{ParseResult, Parser};
use crate::xpath::ast::{Expr, Function, Path, Start};
use crate::xpath::lex::Token;

impl Parser<'_> {
    /// Parses a call. The next token is the function's name.
    pub(super) fn call(&mut self) -> ParseResult<Expr> {
        let name = &self.source[self.span.clone()];
        let at = self.span.start;
        let (function, arity) =
            Function::named(name).ok_or_else(|| self.error(at, unknown_function(name)))?;
        self.advance()?;
        self.expect('(')?;
        let mut arguments = Vec::new();
        let mut has_argument = self.token != Token::Sign(')');
        while has_argument {
            let start = self.span.start;
            let mut argument = self.expression()?;
            if function.takes_nodes() {
                argument = self.require_node_set(argument, start, &format!("{name}()"))?;
            }
            arguments.push(argument);
            has_argument = self.eat(',')?;
        }
        self.expect(')')?;
        if !arity.contains(&arguments.len()) {
            return Err(self.error(at, wrong_argument_count(name, &arity, arguments.len())));
        }
        // Where the only argument may be left out, it defaults to the context node: `string()` is
        // `string(.)`.
        if arguments.is_empty() && arity == (0..=1) {
            arguments.push(Expr::Path(Path { start: Start::Context, steps: Vec::new() }));
        }
        self.uses_position |= matches!(function, Function::Position | Function::Last);
        Ok(Expr::Call(function, arguments))
    }
}

fn wrong_argument_count(name: &str, arity: &RangeInclusive<usize>, given: usize) -> String {
    let (min, max) = arity.clone().into_inner();
    let wanted = match max - min {
        0 => min.to_string(),
        1 => format!("{min} or {max}"),
        _ => format!("{min} or more"),
    };
    format!("{name}() takes {wanted} arguments, not {given}")
}

/// The message for a function that XPath 1.0 lacks, with a remedy if it is a well-known one of XPath 2.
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
