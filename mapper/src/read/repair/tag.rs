//! Tags, read as leniently as a browser reads them.

use foldhash::HashSet;

use crate::xml::{is_space, leading_ncname};

/// A start tag.
pub(super) struct StartTag<'a> {
    pub name: &'a str,
    /// Names and values as written. Of a repeated name, only the first.
    pub attributes: Vec<(&'a str, &'a str)>,
    /// It ends with `/>`.
    pub is_self_closing: bool,
    /// An attribute was repeated, unquoted or otherwise malformed.
    pub has_bad_attribute: bool,
    /// In bytes, from `<` through `>`.
    pub length: usize,
}

/// A `<` turned out to start no tag.
pub(super) struct NotATag {
    /// How much text had to be read to find that out.
    pub bytes_read: usize,
}

impl<'a> StartTag<'a> {
    /// Reads the tag at the `<` that `text` starts with.
    pub(super) fn read(text: &'a str) -> Result<Self, NotATag> {
        let not_a_tag = |rest: &str| NotATag { bytes_read: text.len() - rest.len() };
        let name = leading_name(&text[1..]);
        let mut rest = &text[1 + name.len()..];
        if name.is_empty()
            || name.starts_with("xmlns:")
            || !rest.starts_with(|c| is_space(c) || c == '>' || c == '/')
        {
            return Err(not_a_tag(rest));
        }
        let mut attributes = Vec::new();
        let mut has_bad_attribute = false;
        let mut seen_names = HashSet::default();
        loop {
            let follows_space = rest.starts_with(is_space);
            rest = rest.trim_start_matches(is_space);
            if let Some(after) = rest.strip_prefix('>').or(rest.strip_prefix("/>")) {
                let is_self_closing = rest.starts_with('/');
                let length = text.len() - after.len();
                return Ok(Self { name, attributes, is_self_closing, has_bad_attribute, length });
            }
            let attribute = leading_name(rest);
            rest = &rest[attribute.len()..];
            if attribute.is_empty() {
                // A leftover quote or slash is skipped. Anything else shows that this is prose.
                rest = rest.strip_prefix(['"', '\'', '/']).ok_or(not_a_tag(rest))?;
                has_bad_attribute = true;
                continue;
            }
            let value = take_value(&mut rest).ok_or(NotATag { bytes_read: text.len() })?;
            let is_illegal_declaration =
                attribute.starts_with("xmlns:") && (value.text.is_empty() || attribute == "xmlns:xmlns");
            if is_illegal_declaration {
                has_bad_attribute = true;
                continue;
            }
            let is_first_of_name = seen_names.insert(attribute);
            if is_first_of_name {
                attributes.push((attribute, value.text));
            }
            has_bad_attribute |= !(follows_space && value.is_quoted && is_first_of_name);
        }
    }
}

/// The name and length of the end tag that `text` starts with.
pub(super) fn read_end_tag(text: &str) -> Option<(&str, usize)> {
    let name = leading_name(text.strip_prefix("</")?);
    let after = text[2 + name.len()..].trim_start_matches(is_space).strip_prefix('>')?;
    (!name.is_empty()).then_some((name, text.len() - after.len()))
}

/// The name, with or without a prefix, that `text` starts with. It may be empty.
pub(super) fn leading_name(text: &str) -> &str {
    let first = leading_ncname(text).len();
    match text[first..].strip_prefix(':').map_or(0, |local| leading_ncname(local).len()) {
        second if first > 0 && second > 0 => &text[..first + 1 + second],
        _ => &text[..first],
    }
}

/// `name` without its prefix.
pub(super) fn local_name(name: &str) -> &str {
    name.split_once(':').map_or(name, |(_, local)| local)
}

struct AttributeValue<'a> {
    text: &'a str,
    is_quoted: bool,
}

/// Takes the `=` and the value that follow an attribute's name. With no `=`, the value is empty. `None` if a
/// quote is never closed.
fn take_value<'a>(rest: &mut &'a str) -> Option<AttributeValue<'a>> {
    let Some(text) = rest.trim_start_matches(is_space).strip_prefix('=') else {
        return Some(AttributeValue { text: "", is_quoted: false });
    };
    let text = text.trim_start_matches(is_space);
    if let Some(quote) = text.chars().next().filter(|c| matches!(c, '"' | '\'')) {
        let (value, after) = text[1..].split_once(quote)?;
        *rest = after;
        return Some(AttributeValue { text: value, is_quoted: true });
    }
    let mut end = text.find(|c| is_space(c) || c == '>' || c == '<').unwrap_or(text.len());
    // In `<a b=c/>`, the slash belongs to the tag.
    if text[..end].ends_with('/') && text[end..].starts_with('>') {
        end -= 1;
    }
    *rest = &text[end..];
    Some(AttributeValue { text: &text[..end], is_quoted: false })
}
