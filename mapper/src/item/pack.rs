//! The form in which items are stored and sent: an envelope for each document, and a packed record for each item.
//!
//! A record is one byte of version, then a protocol buffer. A reader passes over fields that it does not know,
//! so the version must rise with any field that would be unsafe to pass over.

use std::sync::Arc;

use bytes::Bytes;
use prost::Message;

use super::marks::Marks;
use super::parsed::span_with_tail;
use super::{Draft, Given, Item, ItemId, Labels, Parsed, Topic};
use crate::ReadError;
use crate::xml::NodeId;

const VERSION: u8 = 1;

#[derive(Message)]
struct Record {
    #[prost(bytes = "bytes", tag = "1")]
    id: Bytes,
    /// The item's element and the text after it, or a whole document.
    #[prost(bytes = "bytes", tag = "2")]
    xml: Bytes,
    /// Where in the envelope `xml` belongs.
    #[prost(uint32, tag = "3")]
    place: u32,
    #[prost(bool, tag = "4")]
    is_feed: bool,
    #[prost(string, optional, tag = "5")]
    source: Option<String>,
    #[prost(string, optional, tag = "6")]
    base: Option<String>,
    #[prost(string, repeated, tag = "7")]
    topics: Vec<String>,
    #[prost(message, optional, boxed, tag = "8")]
    labels: Option<Box<Labels>>,
    #[prost(message, optional, boxed, tag = "9")]
    marks: Option<Box<Marks>>,
}

impl Item {
    /// The item's document without any item. The items of one reading share the buffer. It is empty for an item
    /// that is a whole document.
    pub fn envelope(&self) -> Bytes {
        let draft = &self.0.draft;
        draft.element.map_or_else(Bytes::new, |_| draft.parsed.envelope().clone())
    }

    /// All that [`unpack`](Self::unpack) needs beside the [`envelope`](Self::envelope), protected parts included.
    pub fn pack(&self) -> Bytes {
        let (draft, given) = (&self.0.draft, self.given());
        let record = Record {
            id: Bytes::copy_from_slice(self.id().as_bytes()),
            xml: Bytes::from_owner(OwnXml(self.clone())),
            place: draft.element.map_or(0, |element| draft.parsed.part(element).1 as u32),
            is_feed: draft.is_feed,
            source: given.and_then(|given| given.source.clone()),
            base: given.and_then(|given| given.base.clone()),
            topics: given.iter().flat_map(|given| &given.topics).map(Topic::to_string).collect(),
            labels: draft.labels.clone(),
            marks: draft.marks.clone(),
        };
        let mut packed = Vec::with_capacity(1 + record.encoded_len());
        packed.push(VERSION);
        record.encode(&mut packed).expect("a vector grows as needed");
        packed.into()
    }

    /// Rebuilds items that have the same envelope, in the order given. The envelope is parsed once for all.
    ///
    /// # Errors
    ///
    /// If the bytes are damaged, or come from a later version.
    pub fn unpack(envelope: &Bytes, packed: &[Bytes]) -> Result<Vec<Self>, ReadError> {
        let records = packed.iter().map(Record::read).collect::<Result<Vec<_>, _>>()?;
        if !envelope.is_empty() {
            return unpack_parts(text(envelope)?, records);
        }
        let whole = |record: Record| {
            let parsed = Parsed::parse(text(&record.xml)?.to_owned())?;
            record.into_item(Arc::new(parsed), None)
        };
        records.into_iter().map(whole).collect()
    }
}

impl Record {
    fn read(packed: &Bytes) -> Result<Self, ReadError> {
        match packed.first() {
            Some(&VERSION) => Self::decode(packed.slice(1..)).map_err(|_| damaged()),
            Some(version) => Err(ReadError::new(format!(
                "an item is packed in version {version}, and this router reads {VERSION}; upgrade it"
            ))),
            None => Err(damaged()),
        }
    }

    fn into_item(self, parsed: Arc<Parsed>, element: Option<NodeId>) -> Result<Item, ReadError> {
        let id = ItemId::from_bytes(self.id[..].try_into().map_err(|_| damaged())?);
        let topics = self.topics.iter().filter_map(|topic| Topic::new(topic)).collect();
        let given = Given { source: self.source, base: self.base, topics }.shared();
        let draft =
            Draft { parsed, element, is_feed: self.is_feed, given, labels: self.labels, marks: self.marks };
        Ok(draft.into_item(Some(id)))
    }
}

/// Puts all the parts back into the envelope, and parses that as one document.
fn unpack_parts(envelope: &str, mut records: Vec<Record>) -> Result<Vec<Item>, ReadError> {
    let mut order: Vec<usize> = (0..records.len()).collect();
    order.sort_by_key(|&number| records[number].place);
    let mut xml =
        String::with_capacity(envelope.len() + records.iter().map(|record| record.xml.len()).sum::<usize>());
    let (mut spans, mut copied) = (Vec::with_capacity(order.len()), 0);
    for record in order.iter().map(|&number| &records[number]) {
        xml.push_str(envelope.get(copied..record.place as usize).ok_or_else(damaged)?);
        spans.push(xml.len()..xml.len() + record.xml.len());
        xml.push_str(text(&record.xml)?);
        copied = record.place as usize;
    }
    xml.push_str(&envelope[copied..]);

    let mut parsed = match Parsed::parse(xml) {
        // Items of several readings can pass a limit together that each reading kept.
        Err(error) if error.is_limit() && records.len() > 1 => {
            let second = records.split_off(records.len() / 2);
            return Ok([unpack_parts(envelope, records)?, unpack_parts(envelope, second)?].concat());
        }
        parsed => parsed?,
    };
    let mut elements = vec![NodeId::ROOT; records.len()];
    let mut candidates = parsed.tree().whole().root().descendants().filter(|node| node.is_element());
    for (number, span) in order.into_iter().zip(spans) {
        let element = candidates.find(|node| node.span().start >= span.start);
        elements[number] = element.filter(|&node| span_with_tail(node) == span).ok_or_else(damaged)?.id();
    }
    drop(candidates);
    parsed.split(elements.clone());
    let parsed = Arc::new(parsed);
    records
        .into_iter()
        .zip(elements)
        .map(|(record, element)| record.into_item(parsed.clone(), Some(element)))
        .collect()
}

/// Lends an item's XML to a record, which saves a copy.
struct OwnXml(Item);

impl AsRef<[u8]> for OwnXml {
    fn as_ref(&self) -> &[u8] {
        self.0.own_xml().as_bytes()
    }
}

fn text(bytes: &[u8]) -> Result<&str, ReadError> {
    std::str::from_utf8(bytes).map_err(|_| damaged())
}

fn damaged() -> ReadError {
    ReadError::new("a packed item is damaged, or does not belong to its envelope")
}
