//! A document's text and tree, shared by all its items.

use std::ops::Range;
use std::sync::OnceLock;

use bytes::Bytes;

use super::channel::Channel;
use super::identity::hash_lines;
use crate::ReadError;
use crate::xml::{Document, Kind, Node, NodeId};

/// A well-formed document that declares no entities, so that the tree's spans cut its text cleanly.
#[derive(Debug)]
pub(crate) struct Parsed {
    text: String,
    /// The text without its XML declaration, DOCTYPE and outer white space.
    body: Range<usize>,
    tree: Document,
    /// For each part that the envelope lacks: its span in the text, and its place in the envelope.
    cuts: Vec<(Range<usize>, usize)>,
    envelope: OnceLock<Bytes>,
    envelope_hash: OnceLock<blake3::Hash>,
    channel: OnceLock<Box<Channel>>,
}

impl Parsed {
    pub(crate) fn new(text: String, body: Range<usize>, tree: Document) -> Self {
        let (envelope, envelope_hash, channel) = Default::default();
        Self { text, body, tree, cuts: Vec::new(), envelope, envelope_hash, channel }
    }

    /// For text that this crate wrote.
    pub(crate) fn parse(text: String) -> Result<Self, ReadError> {
        let (tree, body) = (Document::parse(&text).map_err(ReadError::from_xml)?, 0..text.len());
        Ok(Self::new(text, body, tree))
    }

    pub(crate) fn tree(&self) -> &Document {
        &self.tree
    }

    /// Takes these elements out of the envelope, each with the text that follows it. None is inside another.
    pub(crate) fn split(&mut self, mut elements: Vec<NodeId>) {
        elements.sort_unstable();
        let (mut place, mut end) = (0, self.body.start);
        for &element in &elements {
            let span = span_with_tail(self.tree.whole().node(element));
            place += span.start - end;
            end = span.end;
            self.cuts.push((span, place));
        }
        self.tree.split(elements);
    }

    pub(crate) fn envelope_bytes(&self) -> usize {
        self.body.len() - self.cuts.iter().map(|(span, _)| span.len()).sum::<usize>()
    }

    pub(crate) fn channel(&self) -> &Channel {
        self.channel.get_or_init(|| Box::new(Channel::new(self.tree.whole().root_element())))
    }

    pub(super) fn body(&self) -> &str {
        &self.text[self.body.clone()]
    }

    /// The text of an element that was split off, and its place in the envelope.
    pub(super) fn part(&self, element: NodeId) -> (&str, usize) {
        let start = self.tree.whole().node(element).span().start;
        let (span, place) = &self.cuts[self.cuts.partition_point(|(span, _)| span.start < start)];
        (&self.text[span.clone()], *place)
    }

    pub(super) fn envelope(&self) -> &Bytes {
        self.envelope.get_or_init(|| {
            let starts = std::iter::once(self.body.start).chain(self.cuts.iter().map(|(span, _)| span.end));
            let ends = self.cuts.iter().map(|(span, _)| span.start).chain([self.body.end]);
            starts.zip(ends).map(|(start, end)| &self.text[start..end]).collect::<String>().into()
        })
    }

    pub(super) fn envelope_hash(&self) -> &blake3::Hash {
        self.envelope_hash.get_or_init(|| {
            let mut hasher = blake3::Hasher::new();
            hash_lines(&mut hasher, self.envelope());
            hasher.finalize()
        })
    }
}

pub(super) fn span_with_tail(element: Node<'_>) -> Range<usize> {
    let tail = element.next_sibling().filter(|node| node.kind() == Kind::Text);
    element.span().start..tail.unwrap_or(element).span().end
}
