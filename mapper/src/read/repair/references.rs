//! Characters and references that XML does not allow.

use std::borrow::Cow;

use foldhash::HashSet;

use super::damage::{Damage, Log};
use crate::text::html::entity;
use crate::xml::{is_char, is_name_char};

pub(super) fn without_controls<'a>(text: &'a str, log: &mut Log) -> Cow<'a, str> {
    if text.chars().all(is_char) {
        return text.into();
    }
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if is_char(c) {
            out.push(c);
        } else {
            log.note(Damage::ControlCharacter, out.len());
            out.extend(stand_in(c));
        }
    }
    out.into()
}

/// Appends text or an attribute's value, which stood at `at`, with its references made legal.
pub(super) fn push_escaped(
    text: &str,
    at: usize,
    in_attribute: bool,
    declared: &HashSet<&str>,
    out: &mut String,
    log: &mut Log,
) {
    let mut rest = text;
    while let Some(special) = rest.bytes().position(|byte| matches!(byte, b'&' | b'<' | b'>' | b'"')) {
        out.push_str(&rest[..special]);
        rest = &rest[special..];
        let (length, damage) = match rest.as_bytes()[0] {
            b'&' => push_reference(rest, declared, out),
            b'"' if !in_attribute => {
                out.push('"');
                (1, None)
            }
            byte => {
                let is_stray = byte == b'<' || (byte == b'>' && out.ends_with("]]"));
                push_character(byte.into(), out);
                (1, is_stray.then_some(Damage::StrayBracket))
            }
        };
        if let Some(damage) = damage {
            log.note(damage, at + text.len() - rest.len());
        }
        rest = &rest[length..];
    }
    out.push_str(rest);
}

/// Appends what the `&` at the start of `text` begins, and says how much of `text` that took.
fn push_reference(text: &str, declared: &HashSet<&str>, out: &mut String) -> (usize, Option<Damage>) {
    if let Some((code, length)) = numeric(text) {
        if char::from_u32(code).is_some_and(is_char) && !text.starts_with("&#X") {
            out.push_str(&text[..length]);
            return (length, None);
        }
        // JavaScript and Java write a character beyond 16 bits as its two halves.
        let low = numeric(&text[length..]).filter(|(low, _)| (0xDC00..0xE000).contains(low));
        let (code, length) = match (code, low) {
            (0xD800..0xDC00, Some((low, more))) => {
                (0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00), length + more)
            }
            _ => (code, length),
        };
        if let Some(c) = char::from_u32(code).and_then(|c| if is_char(c) { Some(c) } else { stand_in(c) }) {
            push_character(c, out);
        }
        return (length, Some(Damage::BadReference));
    }
    let end = text[1..].find(|c| !is_name_char(c)).map_or(text.len(), |at| at + 1);
    if text[end..].starts_with(';') {
        let (name, reference) = (&text[1..end], &text[..=end]);
        if matches!(name, "lt" | "gt" | "amp" | "quot" | "apos") || declared.contains(name) {
            out.push_str(reference);
            return (reference.len(), None);
        }
        if let Some(characters) = entity(reference) {
            characters.chars().for_each(|c| push_character(c, out));
            return (reference.len(), Some(Damage::HtmlEntity));
        }
    }
    out.push_str("&amp;");
    (1, Some(Damage::BareAmpersand))
}

/// The code and length of the character reference that `text` starts with.
fn numeric(text: &str) -> Option<(u32, usize)> {
    let number = text.strip_prefix("&#")?;
    let (number, radix) = number.strip_prefix(['x', 'X']).map_or((number, 10), |digits| (digits, 16));
    let digits = number.find(|c: char| !c.is_digit(radix)).filter(|&digits| digits > 0)?;
    let after = number[digits..].strip_prefix(';')?;
    Some((u32::from_str_radix(&number[..digits], radix).unwrap_or(u32::MAX), text.len() - after.len()))
}

fn push_character(c: char, out: &mut String) {
    match c {
        '&' => out.push_str("&amp;"),
        '<' => out.push_str("&lt;"),
        '>' => out.push_str("&gt;"),
        '"' => out.push_str("&quot;"),
        _ => out.push(c),
    }
}

/// Word processors break lines with a vertical tab or a form feed, so those must still part words.
fn stand_in(control: char) -> Option<char> {
    matches!(control, '\u{b}' | '\u{c}').then_some(' ')
}
