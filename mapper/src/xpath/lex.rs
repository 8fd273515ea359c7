//! Tokens (XPath 1.0, section 3.7). The parser decides whether `*` or `div` is an operator or a name.

use std::ops::Range;

use super::ast::Comparison;
use super::number::parse_number;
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

/// The first token at or after the offset `from`, and its span.
pub(super) fn next_token(source: &str, from: usize) -> Result<(Token<'_>, Range<usize>), SyntaxError> {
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
            let length = number_length(rest);
            if rest[length..].starts_with(['e', 'E']) {
                return fail("a number in XPath 1.0 has no exponent; write all its digits");
            }
            (Token::Number(parse_number(&rest[..length])), length)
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
        _ => match leading_name(rest) {
            Some(found) => found,
            None => {
                return fail(&format!("{:?} has no meaning here", rest.chars().next().unwrap_or_default()));
            }
        },
    };
    Ok((token, start..start + length))
}

/// The length of the number that `text` starts with: digits, then perhaps a point and more digits.
fn number_length(text: &str) -> usize {
    let end_of_digits = |from: usize| from + text[from..].bytes().take_while(u8::is_ascii_digit).count();
    let integer_end = end_of_digits(0);
    if text[integer_end..].starts_with('.') { end_of_digits(integer_end + 1) } else { integer_end }
}

/// The `name`, `prefix:name` or `prefix:*` that `text` starts with, and its length.
fn leading_name(text: &str) -> Option<(Token<'_>, usize)> {
    let first = leading_ncname(text);
    if first.is_empty() {
        return None;
    }
    let local = match text[first.len()..].strip_prefix(':') {
        Some(after_colon) if after_colon.starts_with('*') => "*",
        Some(after_colon) => leading_ncname(after_colon),
        None => "",
    };
    // A colon with no local name after it, as in `child::`, belongs to the next token.
    if local.is_empty() {
        return Some((Token::Name(first), first.len()));
    }
    Some((Token::Prefixed(first, local), first.len() + 1 + local.len()))
}
