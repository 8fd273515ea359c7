//! Characters and references that XML does not allow.

use std::borrow::Cow;

use foldhash::HashSet;

use super::damage::{Damage, DamageLog};
use crate::text::html::entity;
use crate::xml::{is_char, is_name_char};

/// Removes the characters that XML allows nowhere. The offsets that are logged are in the result.
pub(super) fn without_illegal_characters<'a>(text: &'a str, log: &mut DamageLog) -> Cow<'a, str> {
    if text.chars().all(is_char) {
        return text.into();
    }
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if is_char(c) {
            out.push(c);
        } else {
            log.note(Damage::ControlCharacter, out.len());
            if let Some(replacement) = replacement_for_control(c) {
                out.push(replacement);
            }
        }
    }
    out.into()
}

/// Where a piece of text stands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum TextKind {
    ElementContent,
    /// It is written between double quotes, so those must be escaped.
    AttributeValue,
}

/// Appends `text` with its references made legal and its stray markup characters escaped. `at` is its offset,
/// for the log, and `entities` are those that the feed declares.
pub(super) fn push_escaped(
    text: &str,
    at: usize,
    kind: TextKind,
    entities: &HashSet<&str>,
    out: &mut String,
    log: &mut DamageLog,
) {
    let mut rest = text;
    while let Some(special) = rest.bytes().position(|byte| matches!(byte, b'&' | b'<' | b'>' | b'"')) {
        out.push_str(&rest[..special]);
        rest = &rest[special..];
        let (length, damage) = match rest.as_bytes()[0] {
            b'&' => push_reference(rest, entities, out),
            b'"' if kind == TextKind::ElementContent => {
                out.push('"');
                (1, None)
            }
            byte => {
                let is_stray = byte == b'<' || (byte == b'>' && out.ends_with("]]"));
                push_escaped_character(byte.into(), out);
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

/// Appends a legal form of the reference, or bare `&`, that `text` starts with. Returns how many bytes of
/// `text` it took, and what was wrong with them.
fn push_reference(text: &str, entities: &HashSet<&str>, out: &mut String) -> (usize, Option<Damage>) {
    if let Some((code, length)) = leading_character_reference(text) {
        if char::from_u32(code).is_some_and(is_char) && !text.starts_with("&#X") {
            out.push_str(&text[..length]);
            return (length, None);
        }
        // JavaScript and Java write a character beyond 16 bits as a UTF-16 surrogate pair: two references.
        let low =
            leading_character_reference(&text[length..]).filter(|(low, _)| (0xDC00..0xE000).contains(low));
        let (code, length) = match (code, low) {
            (0xD800..0xDC00, Some((low, more))) => {
                (0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00), length + more)
            }
            _ => (code, length),
        };
        if let Some(c) =
            char::from_u32(code).and_then(|c| if is_char(c) { Some(c) } else { replacement_for_control(c) })
        {
            push_escaped_character(c, out);
        }
        return (length, Some(Damage::BadReference));
    }
    let end = text[1..].find(|c| !is_name_char(c)).map_or(text.len(), |at| at + 1);
    if text[end..].starts_with(';') {
        let name = &text[1..end];
        let reference = &text[..=end];
        if matches!(name, "lt" | "gt" | "amp" | "quot" | "apos") || entities.contains(name) {
            out.push_str(reference);
            return (reference.len(), None);
        }
        if let Some(characters) = entity(reference) {
            for c in characters.chars() {
                push_escaped_character(c, out);
            }
            return (reference.len(), Some(Damage::HtmlEntity));
        }
    }
    out.push_str("&amp;");
    (1, Some(Damage::BareAmpersand))
}

/// The code and length of the character reference that `text` starts with. The code need not be a character.
fn leading_character_reference(text: &str) -> Option<(u32, usize)> {
    let number = text.strip_prefix("&#")?;
    let (number, radix) = number.strip_prefix(['x', 'X']).map_or((number, 10), |digits| (digits, 16));
    let digits = number.find(|c: char| !c.is_digit(radix)).filter(|&digits| digits > 0)?;
    let after = number[digits..].strip_prefix(';')?;
    Some((u32::from_str_radix(&number[..digits], radix).unwrap_or(u32::MAX), text.len() - after.len()))
}

fn push_escaped_character(c: char, out: &mut String) {
    match c {
        '&' => out.push_str("&amp;"),
        '<' => out.push_str("&lt;"),
        '>' => out.push_str("&gt;"),
        '"' => out.push_str("&quot;"),
        _ => out.push(c),
    }
}

/// Word processors break lines with a vertical tab or a form feed, so those become spaces and still separate
/// words.
fn replacement_for_control(control: char) -> Option<char> {
    matches!(control, '\u{b}' | '\u{c}').then_some(' ')
}
