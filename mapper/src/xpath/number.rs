//! Numbers to and from strings (XPath 1.0, sections 4.2 and 4.4).

use crate::xml::{Node, is_space};

/// `number()` of a string: NaN unless it is digits, with an optional minus sign, point and surrounding space.
pub(super) fn parse_number(text: &str) -> f64 {
    let text = text.trim_matches(is_space);
    let digits = text.strip_prefix('-').unwrap_or(text);
    // Rust's parser would also take an exponent, a plus sign, `inf` and `nan`.
    if !digits.bytes().all(|b| b.is_ascii_digit() || b == b'.') {
        return f64::NAN;
    }
    text.parse().unwrap_or(f64::NAN)
}

/// `number()` of a node. A feed's text is not copied just to find that it is no number.
pub(crate) fn number_of(node: Node<'_>) -> f64 {
    // Digits, the point, the minus sign and white space are all at most `9` in ASCII, and no letter is.
    let may_be_number = |text: &str| text.bytes().all(|b| b <= b'9');
    match node.contiguous_text() {
        Some(text) => parse_number(text),
        None if node.texts().all(may_be_number) => parse_number(&node.text()),
        None => f64::NAN,
    }
}

/// `string()` of a number. Equal numbers have the same string.
pub(crate) fn format_number(number: f64) -> String {
    match number {
        0.0 => "0".into(),
        f64::INFINITY => "Infinity".into(),
        f64::NEG_INFINITY => "-Infinity".into(),
        _ => number.to_string(),
    }
}

/// XPath's `round()`: halves go toward positive infinity, and what rounds to zero keeps its sign.
pub(super) fn round(number: f64) -> f64 {
    let floor = number.floor();
    (if number - floor >= 0.5 { floor + 1.0 } else { floor }).copysign(number)
}
