//! Tree to text. Parsing what is written gives the same tree, with no entities left to expand.

use super::tree::NodeKind;
use super::view::{Node, TreeView};

impl TreeView<'_> {
    /// The view as a document, with no XML declaration.
    pub(crate) fn to_xml(self) -> String {
        self.to_xml_without(|_| false)
    }

    /// Like [`to_xml`](Self::to_xml), but without the subtree of each node for which `omit` is true.
    pub(crate) fn to_xml_without(self, omit: impl Fn(Node<'_>) -> bool) -> String {
        let mut out = String::new();
        // Declare the ID attributes again, so that XPath's `id()` finds the same elements in the copy.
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
            NodeKind::Root => self.write_children(out, omit),
            NodeKind::Element => {
                self.write_start_tag(out, omit);
                let content_start = out.len();
                self.write_children(out, omit);
                // An element whose children were all omitted must look like one that never had any: `<a/>`.
                if out.len() == content_start {
                    out.insert(content_start - 1, '/');
                } else {
                    out.extend(["</", self.name(), ">"]);
                }
            }
            NodeKind::Declaration | NodeKind::Attribute => {
                let start = match self.kind() {
                    NodeKind::Attribute => " ",
                    _ if self.name().is_empty() => " xmlns",
                    _ => " xmlns:",
                };
                out.extend([start, self.name(), "=\""]);
                escape(out, self.value(), |b| matches!(b, b'&' | b'<' | b'"' | b'\t' | b'\n' | b'\r'));
                out.push('"');
            }
            NodeKind::Text => escape(out, self.value(), |b| matches!(b, b'&' | b'<' | b'>' | b'\r')),
            NodeKind::Comment => out.extend(["<!--", self.value(), "-->"]),
            NodeKind::Instruction if self.value().is_empty() => out.extend(["<?", self.name(), "?>"]),
            NodeKind::Instruction => out.extend(["<?", self.name(), " ", self.value(), "?>"]),
        }
    }

    fn write_children(self, out: &mut String, omit: &impl Fn(Node<'_>) -> bool) {
        for child in self.children() {
            child.write(out, omit);
        }
    }

    /// Appends an element's `<name attributes>`.
    fn write_start_tag(self, out: &mut String, omit: &impl Fn(Node<'_>) -> bool) {
        out.extend(["<", self.name()]);
        for node in self.in_tag() {
            node.write(out, omit);
        }
        out.push('>');
    }
}

/// Appends `text` with a reference for each special byte. White space is special where a parser would
/// normalise it.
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
