//! Tags, read as leniently as a browser reads them.

use foldhash::HashSet;

use crate::xml::{is_space, leading_ncname};

/// A start tag.
pub(super) struct Tag<'a> {
    pub name: &'a str,
    /// Names and values as written. Of a repeated name, only the first.
    pub attributes: Vec<(&'a str, &'a str)>,
    pub is_empty: bool,
    /// Its attributes were not as XML wants them.
    pub is_faulty: bool,
    /// In bytes, from `<` through `>`.
    pub length: usize,
}

impl<'a> Tag<'a> {
    /// Reads the tag at the `<` that `text` starts with. If it is none, says how many bytes showed that.
    pub(super) fn read(text: &'a str) -> Result<Self, usize> {
        let name = leading_name(&text[1..]);
        let mut rest = &text[1 + name.len()..];
        if name.is_empty()
            || name.starts_with("xmlns:")
            || !rest.starts_with(|c| is_space(c) || c == '>' || c == '/')
        {
            return Err(text.len() - rest.len());
        }
        let mut tag = Self { name, attributes: Vec::new(), is_empty: false, is_faulty: false, length: 0 };
        let mut seen = HashSet::default();
        loop {
            let is_spaced = rest.starts_with(is_space);
            rest = rest.trim_start_matches(is_space);
            if let Some(after) = rest.strip_prefix('>').or(rest.strip_prefix("/>")) {
                return Ok(Self { is_empty: rest.starts_with('/'), length: text.len() - after.len(), ..tag });
            }
            let name = leading_name(rest);
            rest = &rest[name.len()..];
            if name.is_empty() {
                // A leftover quote or slash is passed over. Anything else shows that this is prose.
                rest = rest.strip_prefix(['"', '\'', '/']).ok_or(text.len() - rest.len())?;
                tag.is_faulty = true;
                continue;
            }
            let (value, is_quoted) = take_value(&mut rest).ok_or(text.len())?;
            let is_allowed = !(name.starts_with("xmlns:") && (value.is_empty() || name == "xmlns:xmlns"));
            let is_kept = is_allowed && seen.insert(name);
            tag.is_faulty |= !(is_spaced && is_quoted && is_kept);
            tag.attributes.extend(is_kept.then_some((name, value)));
        }
    }
}

/// The name and length of the end tag that `text` starts with.
pub(super) fn read_end(text: &str) -> Option<(&str, usize)> {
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

/// Takes what follows an attribute's name, and says whether it was in quotes. `None` if they never close.
fn take_value<'a>(rest: &mut &'a str) -> Option<(&'a str, bool)> {
    let Some(text) = rest.trim_start_matches(is_space).strip_prefix('=') else { return Some(("", false)) };
    let text = text.trim_start_matches(is_space);
    let value;
    if let Some(quote) = text.chars().next().filter(|c| matches!(c, '"' | '\'')) {
        (value, *rest) = text[1..].split_once(quote)?;
        return Some((value, true));
    }
    let end = text.find(|c| is_space(c) || c == '>' || c == '<').unwrap_or(text.len());
    let closes_tag = text[..end].ends_with('/') && text[end..].starts_with('>');
    (value, *rest) = text.split_at(end - usize::from(closes_tag));
    Some((value, false))
}
