//! Bytes to a well-formed text and its tree: decode, parse, and repair what is a feed.

use std::borrow::Cow;

use super::encoding::{self, Decoded};
use super::layout;
use super::repair::repair;
use crate::ReadError;
use crate::item::Parsed;
use crate::xml::Document;

const HTML_PAGE: &str = "this is an HTML page, not a feed or other XML; send the feed that it links to";

/// The parsed document, and the name of the encoding that it was in.
pub(super) fn load(
    bytes: &[u8],
    charset: Option<&str>,
    warnings: &mut Vec<String>,
) -> Result<(Parsed, &'static str), ReadError> {
    if let Some(mistake) = binary_mistake(bytes) {
        return Err(ReadError::new(mistake));
    }
    let Decoded { text, encoding, damage } = encoding::decode(bytes, charset, warnings);
    let damage = damage.map(|at| {
        ReadError::new(format!(
            "these bytes are not {encoding}; declare the right encoding, or save it as UTF-8"
        ))
        .after(&text[..at])
    });
    let (text, tree) = match Document::parse(&text) {
        Ok(tree) => (text, tree),
        Err(error) if error.is_limit => return Err(ReadError::from_xml(error)),
        Err(error) => match text_mistake(&text) {
            Some(mistake) => return Err(ReadError::new(mistake)),
            None => repaired(&text, warnings)?.ok_or_else(|| ReadError::from_xml(error))?,
        },
    };
    let root = tree.whole().root_element();
    if root.name().eq_ignore_ascii_case("html") && !root.has_namespace() {
        return Err(ReadError::new(HTML_PAGE));
    }
    if let Some(error) = damage {
        let Some((line, _)) = error.position().filter(|_| layout::is_feed(root)) else { return Err(error) };
        warnings.push(format!("line {line}: bytes that are not {encoding} were replaced"));
    }
    Ok((self_contained(text, tree)?, encoding))
}

fn repaired(
    text: &str,
    warnings: &mut Vec<String>,
) -> Result<Option<(Cow<'static, str>, Document)>, ReadError> {
    let Some((text, repairs)) = repair(text) else { return Ok(None) };
    match Document::parse(&text) {
        Ok(tree) if layout::is_feed(tree.whole().root_element()) => {
            warnings.extend(repairs);
            Ok(Some((text.into(), tree)))
        }
        // Its position is in the repaired text, which the sender has never seen.
        Err(error) if error.is_limit => Err(ReadError::limit(error.message)),
        _ => Ok(None),
    }
}

/// Leaves the DOCTYPE behind, with its entities expanded. Then any element's text stands on its own, an entity
/// cannot give away what is protected, and no reader of ours is sent to fetch a DTD.
fn self_contained(text: Cow<'_, str>, tree: Document) -> Result<Parsed, ReadError> {
    let view = tree.whole();
    let root = view.root_element().span();
    let (start, end) = view
        .root()
        .children()
        .map(|node| node.span())
        .fold((root.start, root.end), |all, span| (all.0.min(span.start), span.end));
    let before_root = view.root().children().take_while(|node| !node.is_element());
    let doctype_follows = before_root
        .map(|node| &text[node.span().end..])
        .any(|after| matches!(after.trim_ascii_start().as_bytes(), [b'<', b'!', b'D' | b'd', ..]));
    // A DOCTYPE before `start` is simply cut off, unless it has an internal subset.
    if doctype_follows || text[..start].contains('[') {
        return Parsed::parse(view.to_xml());
    }
    Ok(Parsed::new(text.into_owned(), start..end, tree))
}

fn binary_mistake(bytes: &[u8]) -> Option<&'static str> {
    match bytes {
        [0x1F, 0x8B, ..] => Some("this is gzip data; unpack it, or send it with Content-Encoding: gzip"),
        [b'P', b'K', 3, 4, ..] => Some("this is a ZIP archive; send the XML documents in it one by one"),
        [b'%', b'P', b'D', b'F', ..] => Some("this is a PDF file; send a feed or other XML"),
        _ => None,
    }
}

fn text_mistake(text: &str) -> Option<&'static str> {
    let text = text.trim();
    if text.is_empty() {
        return Some("the document is empty; send a feed or other XML");
    }
    if text.starts_with('{') || (text.starts_with('[') && text.ends_with(']')) {
        return Some("this is JSON, not XML; send the RSS or Atom form of the feed, or other XML");
    }
    let head = text[..text.floor_char_boundary(4096)].to_ascii_lowercase();
    let first_tag = head.split('<').skip(1).find(|tag| !tag.starts_with('?') && !tag.starts_with("!--"))?;
    let mut words = first_tag.split(|c: char| c.is_ascii_whitespace() || c == '>');
    matches!((words.next()?, words.next()), ("html" | "head", _) | ("!doctype", Some("html")))
        .then_some(HTML_PAGE)
}
