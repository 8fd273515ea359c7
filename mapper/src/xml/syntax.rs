//! The productions of XML 1.0 (fifth edition) that quick-xml leaves to its caller.

use super::error::{ParseResult, UnplacedError, excerpt};

/// White space, as XML and XPath define it.
pub(crate) fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\n' | '\r')
}

/// Whether a name without a colon may start with `c`.
fn is_name_start(c: char) -> bool {
    matches!(c, 'a'..='z' | 'A'..='Z' | '_' | '\u{c0}'..='\u{d6}' | '\u{d8}'..='\u{f6}' | '\u{f8}'..='\u{2ff}'
        | '\u{370}'..='\u{37d}' | '\u{37f}'..='\u{1fff}' | '\u{200c}'..='\u{200d}' | '\u{2070}'..='\u{218f}'
        | '\u{2c00}'..='\u{2fef}' | '\u{3001}'..='\u{d7ff}' | '\u{f900}'..='\u{fdcf}' | '\u{fdf0}'..='\u{fffd}'
        | '\u{10000}'..='\u{effff}')
}

/// Whether a name without a colon may go on with `c`.
pub(crate) fn is_name_char(c: char) -> bool {
    is_name_start(c)
        || matches!(c, '-' | '.' | '0'..='9' | '\u{b7}' | '\u{300}'..='\u{36f}' | '\u{203f}'..='\u{2040}')
}

/// The NCName (a name without a colon) with which `text` starts. It may be empty.
pub(crate) fn leading_ncname(text: &str) -> &str {
    if !text.starts_with(is_name_start) {
        return "";
    }
    &text[..text.find(|c| !is_name_char(c)).unwrap_or(text.len())]
}

/// Whether `name` is an XML name without a colon.
pub(super) fn is_ncname(name: &str) -> bool {
    name.starts_with(is_name_start) && name.chars().all(is_name_char)
}

/// Whether XML 1.0 allows this character. One that it does not cannot be written even as a reference.
pub fn is_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// The first character that XML allows nowhere, and its offset.
pub(super) fn find_illegal(text: &str) -> Option<(usize, char)> {
    const BLOCK: usize = 64;
    // The illegal characters are controls, and U+FFFE and U+FFFF, whose first byte is 0xEF. The test has no
    // branches, so that a block is checked with vector instructions. Only suspect bytes are then decoded.
    let is_suspect = |b: u8| ((b < 0x20) & (b != b'\t') & (b != b'\n') & (b != b'\r')) | (b == 0xef);
    let blocks = text.as_bytes().chunks(BLOCK).enumerate();
    blocks
        .filter(|(_, block)| block.iter().fold(false, |found, &b| found | is_suspect(b)))
        .flat_map(|(number, block)| (number * BLOCK..).zip(block))
        .filter(|&(_, &b)| is_suspect(b))
        .find_map(|(at, _)| text[at..].chars().next().filter(|&c| !is_char(c)).map(|c| (at, c)))
}

/// The character for `&name;`, if that is a character reference or one of the five predefined entities.
/// `None` for any other entity.
pub(super) fn builtin_reference(name: &str) -> ParseResult<Option<char>> {
    let (digits, radix) = match name {
        "lt" => return Ok(Some('<')),
        "gt" => return Ok(Some('>')),
        "amp" => return Ok(Some('&')),
        "quot" => return Ok(Some('"')),
        "apos" => return Ok(Some('\'')),
        _ if name.starts_with("#x") => (&name[2..], 16),
        _ if name.starts_with('#') => (&name[1..], 10),
        _ if is_ncname(name) => return Ok(None),
        _ => return Err(bare_ampersand()),
    };
    let code = u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'));
    match code.and_then(char::from_u32) {
        Some(c) if is_char(c) => Ok(Some(c)),
        _ => Err(UnplacedError::new(format!(
            "&{}; is not a character that XML allows; remove it",
            excerpt(name)
        ))),
    }
}

pub(super) fn bare_ampersand() -> Box<UnplacedError> {
    UnplacedError::new("this & starts no reference; write it as &amp;")
}

/// Appends `text` with each CR LF and each lone CR as a line feed (XML 1.0, section 2.11).
pub(super) fn push_normalizing_line_ends(out: &mut String, mut text: &str) {
    while let Some(at) = memchr::memchr(b'\r', text.as_bytes()) {
        out.push_str(&text[..at]);
        text = &text[at + 1..];
        if !text.starts_with('\n') {
            out.push('\n');
        }
    }
    out.push_str(text);
}

/// An attribute as it is written.
pub(super) struct RawAttribute<'a> {
    pub(super) name: &'a str,
    pub(super) value: &'a str,
    /// From the name to the closing quote, within the text that was scanned.
    pub(super) span: std::ops::Range<usize>,
}

/// Reads the attribute at or after the offset `*at` of `tag`. Leaves `*at` after the attribute, or at its
/// start if it is malformed.
pub(super) fn next_attribute<'a>(tag: &'a str, at: &mut usize) -> ParseResult<Option<RawAttribute<'a>>> {
    let bytes = tag.as_bytes();
    // White space is any byte up to a space, since the other controls were refused before parsing began.
    let seek = |from: usize, stop: fn(u8) -> bool| {
        bytes[from..].iter().position(|&b| stop(b)).map_or(bytes.len(), |found| from + found)
    };
    let start = seek(*at, |b| b > b' ');
    if start == bytes.len() {
        return Ok(None);
    }
    if start == *at {
        return Err(UnplacedError::new("a space is missing before this attribute"));
    }
    *at = start;
    let name_end = seek(start, |b| b == b'=' || b <= b' ');
    let name = &tag[start..name_end];
    let equals = seek(name_end, |b| b > b' ');
    if bytes.get(equals) != Some(&b'=') {
        return Err(UnplacedError::new(format!(
            "the attribute {} has no value; add =\"...\"",
            excerpt(name)
        )));
    }
    let open = seek(equals + 1, |b| b > b' ');
    let close = match bytes.get(open) {
        Some(b'"') => seek(open + 1, |b| b == b'"'),
        Some(b'\'') => seek(open + 1, |b| b == b'\''),
        _ => bytes.len(),
    };
    if close == bytes.len() {
        return Err(UnplacedError::new(format!(
            "the value of the attribute {} must be in quotes",
            excerpt(name)
        )));
    }
    *at = close + 1;
    Ok(Some(RawAttribute { name, value: &tag[open + 1..close], span: start..close + 1 }))
}
