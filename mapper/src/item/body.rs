//! An element's text, decoded exactly once according to its type.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::vocabulary::{Vocabulary, is_named};
use crate::text::html::{PlainText, is_inline, looks_like_html};
use crate::xml::{Kind, Node};

/// What an element holds, once XML's own escaping is undone.
pub(super) enum Body<'a> {
    Plain(Cow<'a, str>),
    Html(Cow<'a, str>),
}

impl<'a> Body<'a> {
    /// A title, name or category. RSS does not say whether those are HTML, so their look decides.
    pub(super) fn line(element: Node<'a>) -> Self {
        Self::new(element, looks_like_html)
    }

    /// A description or content. In RSS those are HTML.
    pub(super) fn passage(element: Node<'a>) -> Self {
        Self::new(element, |_| true)
    }

    pub(super) fn text(&self) -> String {
        let mut text = PlainText::default();
        match self {
            Self::Plain(plain) => text.push(plain),
            Self::Html(html) => text.push_html(html),
        }
        text.finish()
    }

    pub(super) fn html(&self) -> String {
        match self {
            Self::Plain(plain) => htmlize::escape_text(plain.trim()).into_owned(),
            Self::Html(html) => html.trim().to_owned(),
        }
    }

    fn new(element: Node<'a>, is_html_by_default: impl Fn(&str) -> bool) -> Self {
        let declared = element.attribute("type").map(|name| name.trim().to_ascii_lowercase());
        let declared = declared.as_deref().map(|name| name.split(';').next().unwrap_or(name));
        let mode = element.attribute("mode");
        let vocabulary = Vocabulary::in_feed(element);
        let is_xml = declared.is_some_and(|name| name == "xhtml" || name.ends_with("xml"));
        let is_binary =
            declared.is_some_and(|name| name.contains('/') && !name.starts_with("text/")) && !is_xml;
        let is_encoded = mode == Some("base64") || (is_binary && vocabulary == Some(Vocabulary::Atom));
        let has_elements = element.elements().next().is_some();

        if has_elements || (is_xml && mode.is_none_or(|mode| mode == "xml")) {
            let is_escaped = !is_xml && !matches!(vocabulary, Some(Vocabulary::Atom | Vocabulary::Xhtml));
            return Self::Html(inline_markup(element, is_escaped || declared == Some("html")).into());
        }
        let text =
            if is_encoded { from_base64(&element.text()).unwrap_or_default().into() } else { element.text() };
        let is_html = match declared {
            Some("text" | "plain" | "text/plain") => false,
            Some(name) if name.contains("html") => true,
            _ if is_encoded || mode == Some("escaped") => looks_like_html(&text),
            _ => vocabulary != Some(Vocabulary::Atom) && is_html_by_default(&text),
        };
        if is_html { Self::Html(text) } else { Self::Plain(text) }
    }
}

/// All the text below an element of a document that is no feed. Elements part words, unless they are
/// emphasis and the like inside running text.
pub(super) fn all_text(element: Node<'_>) -> String {
    fn walk(element: Node<'_>, text: &mut PlainText) {
        let mut is_prose = None;
        for child in element.children() {
            match child.kind() {
                Kind::Text => text.push(child.value()),
                Kind::Element
                    if is_inline(child.local_name())
                        && *is_prose.get_or_insert_with(|| has_text(element)) =>
                {
                    walk(child, text);
                }
                Kind::Element => {
                    text.end_word();
                    walk(child, text);
                    text.end_word();
                }
                _ => {}
            }
        }
    }
    let mut text = PlainText::default();
    walk(element, &mut text);
    text.finish()
}

fn has_text(element: Node<'_>) -> bool {
    element.children().any(|child| child.kind() == Kind::Text && !child.value().trim().is_empty())
}

/// `None` unless it encodes text.
fn from_base64(encoded: &str) -> Option<String> {
    let bytes = STANDARD.decode(encoded.split_ascii_whitespace().collect::<String>()).ok()?;
    String::from_utf8(bytes).ok().filter(|text| !text.contains(['\0', '\u{fffe}', '\u{ffff}']))
}

/// An element's children as HTML. With `text_is_html`, the text between them is escaped HTML already.
fn inline_markup(element: Node<'_>, text_is_html: bool) -> String {
    // RFC 4287, section 3.1.1.3: the enclosing div is no part of the content.
    let mut children = element.elements();
    let wrapper = match (children.next(), children.next()) {
        (Some(div), None) if is_named(div, "div") && !text_is_html && !has_text(element) => div,
        _ => element,
    };
    let mut html = String::new();
    for child in wrapper.children() {
        match child.kind() {
            Kind::Text if text_is_html => html.push_str(child.value()),
            _ => write_html(child, &mut html),
        }
    }
    html
}

fn write_html(node: Node<'_>, html: &mut String) {
    match node.kind() {
        Kind::Text => html.push_str(&htmlize::escape_text(node.value())),
        Kind::Element => {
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
            node.children().for_each(|child| write_html(child, html));
            if !matches!(name, "br" | "hr" | "img") {
                html.extend(["</", name, ">"]);
            }
        }
        _ => {}
    }
}
