//! Bytes to a well-formed text and its tree: decode, parse, and repair what is a feed.

use std::borrow::Cow;

use super::encoding::{self, Decoded};
use super::layout;
use super::repair::repair;
use crate::ReadError;
use crate::item::SharedDocument;
use crate::xml::Document;

const HTML_PAGE: &str = "this is an HTML page, not a feed or other XML; send the feed that it links to";

/// The parsed document, and the name of the encoding that it was in.
pub(super) fn load(
    bytes: &[u8],
    charset: Option<&str>,
    warnings: &mut Vec<String>,
) -> Result<(SharedDocument, &'static str), ReadError> {
    if let Some(message) = wrong_binary_format(bytes) {
        return Err(ReadError::new(message));
    }
    let Decoded { text, encoding, first_invalid } = encoding::decode(bytes, charset, warnings);
    // The position is worked out here, because a repair replaces the text.
    let encoding_error = first_invalid.map(|at| {
        let message =
            format!("these bytes are not {encoding}; declare the right encoding, or save it as UTF-8");
        ReadError::new(message).after(&text[..at])
    });
    let (text, tree) = match Document::parse(&text) {
        Ok(tree) => (text, tree),
        Err(error) if error.is_limit => return Err(ReadError::from_xml(error)),
        Err(error) => match wrong_text_format(&text) {
            Some(message) => return Err(ReadError::new(message)),
            None => repair_and_parse(&text, warnings)?.ok_or_else(|| ReadError::from_xml(error))?,
        },
    };
    let root = tree.whole().root_element();
    if root.name().eq_ignore_ascii_case("html") && !root.has_namespace() {
        return Err(ReadError::new(HTML_PAGE));
    }
    // Invalid bytes are only worth a warning in a feed. Other XML must arrive exactly.
    if let Some(error) = encoding_error {
        match error.position() {
            Some((line, _)) if layout::is_feed(root) => {
                warnings.push(format!("line {line}: bytes that are not {encoding} were replaced"));
            }
            _ => return Err(error),
        }
    }
    Ok((without_doctype(text, tree)?, encoding))
}

/// The repaired text and its tree. `None` if the text is no feed, or is past repair.
fn repair_and_parse(
    text: &str,
    warnings: &mut Vec<String>,
) -> Result<Option<(Cow<'static, str>, Document)>, ReadError> {
    let Some((text, repairs)) = repair(text) else { return Ok(None) };
    match Document::parse(&text) {
        Ok(tree) if layout::is_feed(tree.whole().root_element()) => {
            warnings.extend(repairs);
            Ok(Some((text.into(), tree)))
        }
        // The error's position is dropped: it is in the repaired text, which the sender has never seen.
        Err(error) if error.is_limit => Err(ReadError::limit(error.message)),
        _ => Ok(None),
    }
}

/// Drops the XML declaration and the DOCTYPE, with entities expanded. Then each element's text stands on its
/// own, an entity's declaration cannot give away what is protected, and no consumer is sent to fetch a DTD.
///
/// Usually it is enough to skip the start of the text. Otherwise the tree is written out and parsed again.
fn without_doctype(text: Cow<'_, str>, tree: Document) -> Result<SharedDocument, ReadError> {
    let view = tree.whole();
    // The root element, with the comments and processing instructions around it.
    let mut body = view.root_element().span();
    for node in view.root().children() {
        body.start = body.start.min(node.span().start);
        body.end = node.span().end;
    }
    let is_doctype_in_body = view.root().children().take_while(|node| !node.is_element()).any(|node| {
        let after = text[node.span().end..].trim_ascii_start();
        matches!(after.as_bytes(), [b'<', b'!', b'D' | b'd', ..])
    });
    let may_have_internal_subset = text[..body.start].contains('[');
    if is_doctype_in_body || may_have_internal_subset {
        return SharedDocument::parse(view.to_xml());
    }
    Ok(SharedDocument::new(text.into_owned(), body, tree))
}

/// The message for a binary file that is often sent by mistake, known by its magic number.
fn wrong_binary_format(bytes: &[u8]) -> Option<&'static str> {
    match bytes {
        [0x1F, 0x8B, ..] => Some("this is gzip data; unpack it, or send it with Content-Encoding: gzip"),
        [b'P', b'K', 3, 4, ..] => Some("this is a ZIP archive; send the XML documents in it one by one"),
        [b'%', b'P', b'D', b'F', ..] => Some("this is a PDF file; send a feed or other XML"),
        _ => None,
    }
}

/// The message for a text that failed to parse because it is not XML at all.
fn wrong_text_format(text: &str) -> Option<&'static str> {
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
