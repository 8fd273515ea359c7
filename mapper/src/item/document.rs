//! A document's text and tree, shared by all its items.
//!
//! The tree says which nodes each item sees. This file does the same for the text, so that an item's XML is a
//! slice of what the publisher wrote, and is never written out from the tree. The text is cut into parts and
//! an envelope:
//!
//! ```text
//! text      <?xml version="1.0"?><rss><item>A</item> <ttl/><item>B</item></rss>
//! parts                               <item>A</item>_      <item>B</item>
//! envelope                       <rss>               <ttl/>              </rss>
//! ```
//!
//! A part is an element that was split off, with its tail: the text node that directly follows it (here a
//! space, shown as `_`). Each part has an offset in the envelope, here 5 and 11. Inserting one part at its
//! offset gives that item's document, which parses to the same nodes as the item's view of the tree has.

use std::ops::Range;
use std::sync::OnceLock;

use bytes::Bytes;

use super::channel::Channel;
use crate::ReadError;
use crate::xml::{Document, Node, NodeId, NodeKind};

/// A well-formed document that declares no entities, so that every node's span is that node's own text.
#[derive(Debug)]
pub(crate) struct SharedDocument {
    text: String,
    /// The range of `text` that items are made of. For a document from a publisher, it leaves out the XML
    /// declaration, the DOCTYPE and outer white space.
    body: Range<usize>,
    tree: Document,
    /// In document order.
    parts: Vec<PartSpan>,
    envelope: OnceLock<Bytes>,
    envelope_hash: OnceLock<blake3::Hash>,
    channel: OnceLock<Box<Channel>>,
}

/// Where a part is.
#[derive(Debug)]
struct PartSpan {
    in_text: Range<usize>,
    envelope_offset: usize,
}

/// An element that was split off, with its tail.
pub(super) struct SplitElement<'a> {
    pub xml: &'a str,
    /// The byte of the envelope before which `xml` belongs.
    pub envelope_offset: usize,
}

impl SharedDocument {
    /// `tree` must have been parsed from `text`.
    pub(crate) fn new(text: String, body: Range<usize>, tree: Document) -> Self {
        Self {
            text,
            body,
            tree,
            parts: Vec::new(),
            envelope: OnceLock::new(),
            envelope_hash: OnceLock::new(),
            channel: OnceLock::new(),
        }
    }

    /// Parses text that this crate wrote, which has no XML declaration and no entities. All of it is the
    /// body.
    pub(crate) fn parse(text: String) -> Result<Self, ReadError> {
        let tree = Document::parse(&text).map_err(ReadError::from_xml)?;
        let body = 0..text.len();
        Ok(Self::new(text, body, tree))
    }

    pub(crate) fn tree(&self) -> &Document {
        &self.tree
    }

    /// Takes `elements` out of the envelope, in both the text and the tree. None may be inside another. Call
    /// it at most once, before the envelope is asked for.
    pub(crate) fn split(&mut self, mut elements: Vec<NodeId>) {
        elements.sort_unstable();
        let mut envelope_offset = 0;
        let mut previous_end = self.body.start;
        for &element in &elements {
            let in_text = span_with_tail(self.tree.whole().node(element));
            envelope_offset += in_text.start - previous_end;
            previous_end = in_text.end;
            self.parts.push(PartSpan { in_text, envelope_offset });
        }
        self.tree.split(elements);
    }

    /// The length of the envelope, without building it.
    pub(crate) fn envelope_bytes(&self) -> usize {
        self.body.len() - self.parts.iter().map(|part| part.in_text.len()).sum::<usize>()
    }

    /// What the feed says of itself. It has a meaning only if the document is a feed.
    pub(crate) fn channel(&self) -> &Channel {
        self.channel.get_or_init(|| Box::new(Channel::new(self.tree.whole().root_element())))
    }

    pub(super) fn body(&self) -> &str {
        &self.text[self.body.clone()]
    }

    /// The part for `element`, which must have been split off.
    pub(super) fn part(&self, element: NodeId) -> SplitElement<'_> {
        let start = self.tree.whole().node(element).span().start;
        let part = &self.parts[self.parts.partition_point(|part| part.in_text.start < start)];
        SplitElement { xml: &self.text[part.in_text.clone()], envelope_offset: part.envelope_offset }
    }

    /// The body without its parts.
    pub(super) fn envelope(&self) -> &Bytes {
        self.envelope.get_or_init(|| {
            let mut envelope = String::with_capacity(self.envelope_bytes());
            let mut from = self.body.start;
            for part in &self.parts {
                envelope.push_str(&self.text[from..part.in_text.start]);
                from = part.in_text.end;
            }
            envelope.push_str(&self.text[from..self.body.end]);
            envelope.into()
        })
    }

    pub(super) fn envelope_hash(&self) -> &blake3::Hash {
        self.envelope_hash.get_or_init(|| {
            let mut hasher = blake3::Hasher::new();
            hash_normalizing_line_ends(&mut hasher, self.envelope());
            hasher.finalize()
        })
    }
}

/// The bytes of the source that `element` and its tail take.
pub(super) fn span_with_tail(element: Node<'_>) -> Range<usize> {
    let tail = element.next_sibling().filter(|node| node.kind() == NodeKind::Text);
    element.span().start..tail.unwrap_or(element).span().end
}

/// Hashes `text` with each CR LF and each lone CR as a line feed, which is how an XML parser reads it.
pub(super) fn hash_normalizing_line_ends(hasher: &mut blake3::Hasher, text: &[u8]) {
    if memchr::memchr(b'\r', text).is_none() {
        hasher.update(text);
        return;
    }
    let mut normalized = Vec::with_capacity(text.len());
    for (at, &byte) in text.iter().enumerate() {
        match byte {
            b'\r' if text.get(at + 1) == Some(&b'\n') => {}
            b'\r' => normalized.push(b'\n'),
            _ => normalized.push(byte),
        }
    }
    hasher.update(&normalized);
}
