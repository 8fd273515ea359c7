//! The form in which items are stored and sent: an envelope for each document, and a packed item for each
//! item.
//!
//! # Layout
//!
//! The envelope is plain UTF-8: the document without its items. A packed item is one byte of version, and
//! then the protocol buffer [`PackedItem`]. It holds the item's own XML and everything that cannot be derived
//! from the XML.
//!
//! `<rss><item>A</item> <ttl/><item>B</item></rss>` has the envelope `<rss><ttl/></rss>`, and its first item
//! packs to:
//!
//! ```text
//! 01                          version
//! 0a 10 <16 bytes>            id
//! 12 0f "<item>A</item> "     xml, with the space that follows the element
//! 18 05                       envelope_offset: just after "<rss>"
//! 20 01                       is_feed
//! ```
//!
//! # Invariants
//!
//! - Inserting `xml` into the envelope at `envelope_offset` gives a well-formed document, in which `xml` is
//!   exactly one element and its tail. So does inserting any number of items that have the same envelope.
//!   Unpacking checks this.
//! - An item that is a whole document has an empty envelope, and `xml` is all of it.
//! - The ID is stored and never worked out again, since a protected item's needs the origin's secret.
//! - A packed item holds its protected parts too. Only [`Item::view`] removes them.
//! - A reader skips fields that it does not know. So [`VERSION`] must rise with any new field that would be
//!   unsafe to skip, as the protection marks would be.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use prost::Message;

use super::document::span_with_tail;
use super::marks::ProtectionMarks;
use super::{Item, ItemData, ItemId, PublishParams, RuleOutput, SharedDocument, Topic};
use crate::ReadError;
use crate::xml::NodeId;

const VERSION: u8 = 1;

/// [`ItemData`] as a protocol buffer, with the item's ID.
#[derive(Message)]
struct PackedItem {
    #[prost(bytes = "bytes", tag = "1")]
    id: Bytes,
    /// The item's element and its tail, or a whole document.
    #[prost(bytes = "bytes", tag = "2")]
    xml: Bytes,
    /// The byte of the envelope before which `xml` belongs.
    #[prost(uint32, tag = "3")]
    envelope_offset: u32,
    #[prost(bool, tag = "4")]
    is_feed: bool,
    /// With `base` and `topics`, the [`PublishParams`].
    #[prost(string, optional, tag = "5")]
    source: Option<String>,
    #[prost(string, optional, tag = "6")]
    base: Option<String>,
    #[prost(string, repeated, tag = "7")]
    topics: Vec<String>,
    #[prost(message, optional, boxed, tag = "8")]
    rule_output: Option<Box<RuleOutput>>,
    #[prost(message, optional, boxed, tag = "9")]
    marks: Option<Box<ProtectionMarks>>,
}

impl Item {
    /// The item's document without any item. The items of one reading share the buffer. It is empty for an
    /// item that is a whole document.
    pub fn envelope(&self) -> Bytes {
        match self.0.data.element {
            Some(_) => self.0.data.document.envelope().clone(),
            None => Bytes::new(),
        }
    }

    /// All that [`unpack`](Self::unpack) needs beside the [`envelope`](Self::envelope), protected parts
    /// included.
    pub fn pack(&self) -> Bytes {
        let data = &self.0.data;
        let params = self.params();
        let message = PackedItem {
            id: Bytes::copy_from_slice(self.id().as_bytes()),
            xml: Bytes::from_owner(OwnXml(self.clone())),
            envelope_offset: data
                .element
                .map_or(0, |element| data.document.part(element).envelope_offset as u32),
            is_feed: data.is_feed,
            source: params.and_then(|params| params.source.clone()),
            base: params.and_then(|params| params.base.clone()),
            topics: params.iter().flat_map(|params| &params.topics).map(Topic::to_string).collect(),
            rule_output: data.rule_output.clone(),
            marks: data.marks.clone(),
        };
        let mut bytes = Vec::with_capacity(1 + message.encoded_len());
        bytes.push(VERSION);
        message.encode(&mut bytes).expect("a vector grows as needed");
        bytes.into()
    }

    /// Rebuilds items that have the same envelope, in the order given. The envelope is parsed once for all.
    ///
    /// # Errors
    ///
    /// If the bytes are damaged, or come from a later version.
    pub fn unpack(envelope: &Bytes, packed: &[Bytes]) -> Result<Vec<Self>, ReadError> {
        let packed = packed.iter().map(PackedItem::from_bytes).collect::<Result<Vec<_>, _>>()?;
        if envelope.is_empty() {
            packed.into_iter().map(unpack_whole_document).collect()
        } else {
            unpack_parts(as_utf8(envelope)?, packed)
        }
    }
}

impl PackedItem {
    fn from_bytes(bytes: &Bytes) -> Result<Self, ReadError> {
        match bytes.first() {
            Some(&VERSION) => Self::decode(bytes.slice(1..)).map_err(|_| damaged()),
            Some(version) => Err(ReadError::new(format!(
                "an item is packed in version {version}, and this router reads {VERSION}; upgrade it"
            ))),
            None => Err(damaged()),
        }
    }

    /// The item, given the document that its XML has been parsed into, and its element there.
    fn into_item(self, document: Arc<SharedDocument>, element: Option<NodeId>) -> Result<Item, ReadError> {
        let id = ItemId::from_bytes(self.id[..].try_into().map_err(|_| damaged())?);
        let topics = self.topics.iter().filter_map(|topic| Topic::new(topic)).collect();
        let data = ItemData {
            document,
            element,
            is_feed: self.is_feed,
            params: PublishParams { source: self.source, base: self.base, topics }.into_shared(),
            rule_output: self.rule_output,
            marks: self.marks,
        };
        Ok(Item::with_id(data, id))
    }
}

fn unpack_whole_document(packed: PackedItem) -> Result<Item, ReadError> {
    let document = SharedDocument::parse(as_utf8(&packed.xml)?.to_owned())?;
    packed.into_item(Arc::new(document), None)
}

/// Puts all the items back into the envelope, parses that as one document, and splits them off again.
fn unpack_parts(envelope: &str, mut packed: Vec<PackedItem>) -> Result<Vec<Item>, ReadError> {
    let (xml, insertions) = insert_into_envelope(envelope, &packed)?;
    let mut document = match SharedDocument::parse(xml) {
        Ok(document) => document,
        // Items of several readings can together pass a limit that each reading kept. Then each half is tried
        // apart.
        Err(error) if error.is_limit() && packed.len() > 1 => {
            let second_half = packed.split_off(packed.len() / 2);
            let mut items = unpack_parts(envelope, packed)?;
            items.extend(unpack_parts(envelope, second_half)?);
            return Ok(items);
        }
        Err(error) => return Err(error),
    };
    let elements = find_elements(&document, &insertions)?;
    document.split(elements.clone());
    let document = Arc::new(document);
    packed
        .into_iter()
        .zip(elements)
        .map(|(item, element)| item.into_item(Arc::clone(&document), Some(element)))
        .collect()
}

/// Where the XML of one packed item was put.
struct Insertion {
    /// The item's index in the caller's list.
    index: usize,
    /// Its bytes in the rebuilt document.
    span: Range<usize>,
}

/// The rebuilt document, and the insertions in document order.
fn insert_into_envelope(
    envelope: &str,
    packed: &[PackedItem],
) -> Result<(String, Vec<Insertion>), ReadError> {
    let mut by_offset: Vec<usize> = (0..packed.len()).collect();
    by_offset.sort_by_key(|&index| packed[index].envelope_offset);

    let item_bytes: usize = packed.iter().map(|item| item.xml.len()).sum();
    let mut xml = String::with_capacity(envelope.len() + item_bytes);
    let mut insertions = Vec::with_capacity(packed.len());
    let mut copied_until = 0;
    for index in by_offset {
        let item = &packed[index];
        let offset = item.envelope_offset as usize;
        xml.push_str(envelope.get(copied_until..offset).ok_or_else(damaged)?);
        copied_until = offset;
        insertions.push(Insertion { index, span: xml.len()..xml.len() + item.xml.len() });
        xml.push_str(as_utf8(&item.xml)?);
    }
    xml.push_str(&envelope[copied_until..]);
    Ok((xml, insertions))
}

/// The element that each insertion was parsed into, in the order of the caller's list. An insertion that is
/// not exactly one element and its tail is damaged.
fn find_elements(document: &SharedDocument, insertions: &[Insertion]) -> Result<Vec<NodeId>, ReadError> {
    let mut elements = vec![NodeId::ROOT; insertions.len()];
    // Insertions and elements are both in document order, so one pass over the tree serves all.
    let mut candidates = document.tree().whole().root().descendants().filter(|node| node.is_element());
    for Insertion { index, span } in insertions {
        let element = candidates.find(|node| node.span().start >= span.start).ok_or_else(damaged)?;
        if span_with_tail(element) != *span {
            return Err(damaged());
        }
        elements[*index] = element.id();
    }
    Ok(elements)
}

/// Lets a [`Bytes`] point into an item's XML, which saves a copy.
struct OwnXml(Item);

impl AsRef<[u8]> for OwnXml {
    fn as_ref(&self) -> &[u8] {
        self.0.own_xml().as_bytes()
    }
}

fn as_utf8(bytes: &[u8]) -> Result<&str, ReadError> {
    std::str::from_utf8(bytes).map_err(|_| damaged())
}

fn damaged() -> ReadError {
    ReadError::new("a packed item is damaged, or does not belong to its envelope")
}
