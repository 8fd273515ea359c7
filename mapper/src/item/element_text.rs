//! An element's text, decoded exactly once according to its type.
//!
//! After XML's own escaping is undone, a feed's element holds either plain text or HTML, and only HTML may be
//! decoded again. Decoding too often loses the `<b>` in a title such as "The `<b>` tag", and too seldom
//! leaves `&amp;` in it.
//!
//! | The element has | It holds |
//! |---|---|
//! | Child elements, or a `type` that is XHTML or XML | HTML, written out from the tree |
//! | `type="text"` | Plain text |
//! | A `type` with `html` in it | HTML |
//! | None of these, but is base64 or `mode="escaped"` | HTML if it looks like HTML |
//! | None of these, in Atom | Plain text |
//! | None of these, in RSS | HTML in a body. In a title, HTML if it looks like HTML |

use std::borrow::Cow;
use std::cell::LazyCell;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::vocabulary::{Vocabulary, is_named};
use crate::text::html::{PlainText, is_inline, looks_like_html};
use crate::xml::{Node, NodeKind};

/// What an element holds, once XML's own escaping is undone.
pub(super) enum ElementText<'a> {
    Plain(Cow<'a, str>),
    Html(Cow<'a, str>),
}

impl<'a> ElementText<'a> {
    /// A title, name or category. RSS does not say whether those are HTML, so that is guessed from the text.
    pub(super) fn of_title(element: Node<'a>) -> Self {
        Self::new(element, looks_like_html)
    }

    /// A description or content. In RSS those are HTML.
    pub(super) fn of_body(element: Node<'a>) -> Self {
        Self::new(element, |_| true)
    }

    pub(super) fn to_plain(&self) -> String {
        let mut text = PlainText::default();
        match self {
            Self::Plain(plain) => text.push(plain),
            Self::Html(html) => text.push_html(html),
        }
        text.finish()
    }

    pub(super) fn to_html(&self) -> String {
        match self {
            Self::Plain(plain) => htmlize::escape_text(plain.trim()).into_owned(),
            Self::Html(html) => html.trim().to_owned(),
        }
    }

    /// `is_html_by_default` decides for RSS text that has no declared type.
    fn new(element: Node<'a>, is_html_by_default: impl Fn(&str) -> bool) -> Self {
        let media_type = element.attribute("type").map(|name| name.trim().to_ascii_lowercase());
        let media_type = media_type.as_deref().map(|name| name.split(';').next().unwrap_or(name));
        // Atom 0.3's way to say how the content is written: `xml`, `escaped` or `base64`.
        let mode = element.attribute("mode");
        let vocabulary = Vocabulary::in_feed(element);
        let is_xml = media_type.is_some_and(|name| name == "xhtml" || name.ends_with("xml"));
        let is_binary =
            media_type.is_some_and(|name| name.contains('/') && !name.starts_with("text/")) && !is_xml;
        let is_base64 = mode == Some("base64") || (is_binary && vocabulary == Some(Vocabulary::Atom));
        let has_elements = element.elements().next().is_some();

        if has_elements || (is_xml && mode.is_none_or(|mode| mode == "xml")) {
            // In RSS, escaped HTML is often mixed with tags that were left unescaped.
            let is_rss = !is_xml && !matches!(vocabulary, Some(Vocabulary::Atom | Vocabulary::Xhtml));
            let text_is_html = is_rss || media_type == Some("html");
            let html =
                if text_is_html { mixed_content_as_html(element) } else { xhtml_content_as_html(element) };
            return Self::Html(html.into());
        }
        let text =
            if is_base64 { from_base64(&element.text()).unwrap_or_default().into() } else { element.text() };
        let is_html = match media_type {
            Some("text" | "plain" | "text/plain") => false,
            Some(name) if name.contains("html") => true,
            _ if is_base64 || mode == Some("escaped") => looks_like_html(&text),
            _ => vocabulary != Some(Vocabulary::Atom) && is_html_by_default(&text),
        };
        if is_html { Self::Html(text) } else { Self::Plain(text) }
    }
}

/// All the text below an element of a document that is no feed.
pub(super) fn all_text(element: Node<'_>) -> String {
    let mut text = PlainText::default();
    push_all_text(element, &mut text);
    text.finish()
}

/// Child elements separate words, as in `<a>left</a><b>right</b>`. The exception is an inline HTML element
/// whose parent has text of its own, as in `H<sub>2</sub>O`.
fn push_all_text(element: Node<'_>, text: &mut PlainText) {
    let element_has_text = LazyCell::new(|| has_text(element));
    for child in element.children() {
        match child.kind() {
            NodeKind::Text => text.push(child.value()),
            NodeKind::Element if is_inline(child.local_name()) && *element_has_text => {
                push_all_text(child, text)
            }
            NodeKind::Element => {
                text.end_word();
                push_all_text(child, text);
                text.end_word();
            }
            _ => {}
        }
    }
}

/// Whether `element` has a text child that is not just white space.
fn has_text(element: Node<'_>) -> bool {
    element.children().any(|child| child.kind() == NodeKind::Text && !child.value().trim().is_empty())
}

/// `None` unless `encoded` is the base64 of UTF-8 text, rather than of an image or the like.
fn from_base64(encoded: &str) -> Option<String> {
    let bytes = STANDARD.decode(encoded.split_ascii_whitespace().collect::<String>()).ok()?;
    String::from_utf8(bytes).ok().filter(|text| !text.contains(['\0', '\u{fffe}', '\u{ffff}']))
}

/// The children of an element whose text is HTML already, and so is not escaped again.
fn mixed_content_as_html(element: Node<'_>) -> String {
    let mut html = String::new();
    for child in element.children() {
        match child.kind() {
            NodeKind::Text => html.push_str(child.value()),
            _ => write_html(child, &mut html),
        }
    }
    html
}

/// The children of an element that holds XHTML. An enclosing `div` is no part of the content (RFC 4287,
/// section 3.1.1.3).
fn xhtml_content_as_html(element: Node<'_>) -> String {
    let mut elements = element.elements();
    let parent = match (elements.next(), elements.next()) {
        (Some(div), None) if is_named(div, "div") && !has_text(element) => div,
        _ => element,
    };
    let mut html = String::new();
    for child in parent.children() {
        write_html(child, &mut html);
    }
    html
}

fn write_html(node: Node<'_>, html: &mut String) {
    match node.kind() {
        NodeKind::Text => html.push_str(&htmlize::escape_text(node.value())),
        NodeKind::Element => {
            // HTML has no prefixes, and its names start with an ASCII letter.
            let is_legal = |name: &str| {
                name.starts_with(|c: char| c.is_ascii_alphabetic()) && name.is_ascii() && !name.contains('.')
            };
            let name = Some(node.local_name()).filter(|name| is_legal(name)).unwrap_or("div");
            html.extend(["<", name]);
            for attribute in node.attributes() {
                html.extend([
                    " ",
                    attribute.name(),
                    "=\"",
                    &htmlize::escape_attribute(attribute.value()),
                    "\"",
                ]);
            }
            html.push('>');
            for child in node.children() {
                write_html(child, html);
            }
            if !matches!(name, "br" | "hr" | "img") {
                html.extend(["</", name, ">"]);
            }
        }
        _ => {}
    }
}
