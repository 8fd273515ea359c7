//! Tree to text. Parsing what is written gives the same tree, with no entities left to expand.

use super::tree::Kind;
use super::view::{Node, View};

impl View<'_> {
    /// The view as a document, with no XML declaration.
    pub(crate) fn to_xml(self) -> String {
        self.to_xml_without(|_| false)
    }

    /// The same without the nodes for which `omit` is true, and all below them.
    pub(crate) fn to_xml_without(self, omit: impl Fn(Node<'_>) -> bool) -> String {
        let mut out = String::new();
        // `id()` must mean the same to whoever parses this.
        if !self.document.id_attributes.is_empty() {
            out.extend(["<!DOCTYPE ", self.root_element().name(), " ["]);
            for (element, attribute) in &self.document.id_attributes {
                out.extend(["<!ATTLIST ", element, " ", attribute, " ID #IMPLIED>"]);
            }
            out.push_str("]>");
        }
        self.root().write(&mut out, &omit);
        out
    }
}

impl Node<'_> {
    /// Appends this node and all below it.
    fn write(self, out: &mut String, omit: &impl Fn(Node<'_>) -> bool) {
        if omit(self) {
            return;
        }
        match self.kind() {
            Kind::Root => self.children().for_each(|child| child.write(out, omit)),
            Kind::Element => {
                self.write_start_tag(out, omit);
                let empty = out.len();
                self.children().for_each(|child| child.write(out, omit));
                // Judged by what was written, so that the form does not tell of a child that was left out.
                if out.len() == empty {
                    out.insert(empty - 1, '/');
                } else {
                    out.extend(["</", self.name(), ">"]);
                }
            }
            Kind::Declaration | Kind::Attribute => {
                let start = match self.kind() {
                    Kind::Attribute => " ",
                    _ if self.name().is_empty() => " xmlns",
                    _ => " xmlns:",
                };
                out.extend([start, self.name(), "=\""]);
                escape(out, self.value(), |b| matches!(b, b'&' | b'<' | b'"' | b'\t' | b'\n' | b'\r'));
                out.push('"');
            }
            Kind::Text => escape(out, self.value(), |b| matches!(b, b'&' | b'<' | b'>' | b'\r')),
            Kind::Comment => out.extend(["<!--", self.value(), "-->"]),
            Kind::Instruction if self.value().is_empty() => out.extend(["<?", self.name(), "?>"]),
            Kind::Instruction => out.extend(["<?", self.name(), " ", self.value(), "?>"]),
        }
    }

    /// Appends an element's `<name attributes>`.
    fn write_start_tag(self, out: &mut String, omit: &impl Fn(Node<'_>) -> bool) {
        out.extend(["<", self.name()]);
        self.declarations().chain(self.attributes()).for_each(|node| node.write(out, omit));
        out.push('>');
    }
}

fn escape(out: &mut String, mut text: &str, is_special: impl Fn(u8) -> bool) {
    while let Some(at) = text.bytes().position(&is_special) {
        out.push_str(&text[..at]);
        out.push_str(match text.as_bytes()[at] {
            b'&' => "&amp;",
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'"' => "&quot;",
            b'\t' => "&#9;",
            b'\n' => "&#10;",
            _ => "&#13;",
        });
        text = &text[at + 1..];
    }
    out.push_str(text);
}
