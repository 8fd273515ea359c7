//! Tokens (XPath 1.0, section 3.7). Whether `*` or `div` is an operator is left to the parser, which knows.

use std::ops::Range;

use super::ast::Comparison;
use crate::syntax_error::SyntaxError;
use crate::xml::{is_space, leading_ncname};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Name(&'a str),
    /// A prefix, and a local name or `*`.
    Prefixed(&'a str, &'a str),
    Literal(&'a str),
    Number(f64),
    Compare(Comparison),
    /// One of `( ) [ ] , @ | + - * / .`
    Sign(char),
    DoubleSlash,
    DoubleDot,
    DoubleColon,
    End,
}

/// The first token at or after `from`, and its place.
pub(super) fn token(source: &str, from: usize) -> Result<(Token<'_>, Range<usize>), SyntaxError> {
    let rest = source[from..].trim_start_matches(is_space);
    let start = source.len() - rest.len();
    let fail = |message: &str| Err(SyntaxError::new(source, start, message));
    let (token, length) = match rest.as_bytes() {
        [] => (Token::End, 0),
        [b'/', b'/', ..] => (Token::DoubleSlash, 2),
        [b'.', b'.', ..] => (Token::DoubleDot, 2),
        [b':', b':', ..] => (Token::DoubleColon, 2),
        [b'=', b'=', ..] => return fail("XPath compares with =, not =="),
        [b'=', ..] => (Token::Compare(Comparison::Equal), 1),
        [b'!', b'=', ..] => (Token::Compare(Comparison::NotEqual), 2),
        [b'<', b'=', ..] => (Token::Compare(Comparison::AtMost), 2),
        [b'>', b'=', ..] => (Token::Compare(Comparison::AtLeast), 2),
        [b'<', ..] => (Token::Compare(Comparison::Less), 1),
        [b'>', ..] => (Token::Compare(Comparison::Greater), 1),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
            let digits = |from| from + rest[from..].bytes().take_while(u8::is_ascii_digit).count();
            let whole = digits(0);
            let end = if rest[whole..].starts_with('.') { digits(whole + 1) } else { whole };
            if rest[end..].starts_with(['e', 'E']) {
                return fail("a number in XPath 1.0 has no exponent; write all its digits");
            }
            (Token::Number(super::number::parse_number(&rest[..end])), end)
        }
        [quote @ (b'"' | b'\''), ..] => match rest[1..].find(*quote as char) {
            Some(length) => (Token::Literal(&rest[1..=length]), length + 2),
            None => return fail("this string has no closing quote"),
        },
        [sign, ..] if b"()[],@|+-*/.".contains(sign) => (Token::Sign(*sign as char), 1),
        [b'$', ..] => {
            return fail(&format!(
                "${} is a variable, and there are none; write its value",
                leading_ncname(&rest[1..])
            ));
        }
        _ => {
            let first = leading_ncname(rest);
            let local = rest[first.len()..]
                .strip_prefix(':')
                .map(|l| if l.starts_with('*') { "*" } else { leading_ncname(l) });
            match local {
                _ if first.is_empty() => {
                    return fail(&format!(
                        "{:?} has no meaning here",
                        rest.chars().next().unwrap_or_default()
                    ));
                }
                None | Some("") => (Token::Name(first), first.len()),
                Some(local) => (Token::Prefixed(first, local), first.len() + 1 + local.len()),
            }
        }
    };
    Ok((token, start..start + length))
}
