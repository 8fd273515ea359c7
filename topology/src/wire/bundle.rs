//! The data frame: items of one origin that share an envelope.
//!
//! ```text
//! preamble   origin (u8 length, name), epoch u64, age in ms u64, extension (u16 length, bytes)
//! lengths    table u32, envelope u32
//! table      for each item: number u64, body length u32, count u16, then count x (family u64, id u64)
//! envelope
//! bodies
//! ```
//!
//! Integers are big-endian, and the bodies are in the order of the table. A relay forwards by the table, and never
//! reads the envelope or a body.
//!
//! For example, one item of the origin `a`, with one descriptor, the envelope `<>` and the body `one`, takes
//! 20 + 8 + 30 + 2 + 3 = 63 bytes.

use std::time::Duration;

use bytes::{BufMut, Bytes};

use super::{Frame, Kind, Malformed};
use crate::id::{CdId, Descriptor, Epoch, RouterId, Seq, millis};

/// A bundle is closed at this size, so that control frames never wait long behind one.
const TARGET_BYTES: usize = 256 << 10;
/// More than fit the target size, and few enough that unpacking tiny items cannot take much memory.
const MAX_ITEMS: usize = 1 << 15;
/// The two lengths after the preamble.
const LENGTHS_BYTES: usize = 8;
/// A row of the table, without its descriptors.
const ROW_BYTES: usize = 14;
const DESCRIPTOR_BYTES: usize = 16;

/// A bundle whose lengths have been checked.
pub(crate) struct Bundle<'a> {
    /// The buffer that all the slices below lie in.
    pub payload: &'a Bytes,
    preamble: &'a [u8],
    origin: &'a [u8],
    /// How long the items had been in the log when they left it.
    pub age: Duration,
    table: &'a [u8],
    pub envelope: &'a [u8],
    bodies: &'a [u8],
    pub item_count: u64,
}

/// An item in a bundle that has been read.
#[derive(Clone, Copy)]
pub(crate) struct BundleItem<'a> {
    pub seq: Seq,
    descriptors: &'a [[u8; DESCRIPTOR_BYTES]],
    pub body: &'a [u8],
}

/// An item on its way into a bundle.
pub(crate) struct OutgoingItem<'a> {
    pub seq: Seq,
    pub descriptors: Vec<Descriptor>,
    pub body: &'a [u8],
}

impl<'a> Bundle<'a> {
    pub(crate) fn read(payload: &'a Bytes) -> Result<Self, Malformed> {
        Self::split(payload).ok_or(Malformed("a bundle's lengths do not add up"))
    }

    fn split(payload: &'a Bytes) -> Option<Self> {
        let mut rest: &[u8] = payload;
        let name_length = u8::from_be_bytes(take_array(&mut rest)?);
        let origin = rest.split_off(..usize::from(name_length))?;
        let _epoch: [u8; 8] = take_array(&mut rest)?;
        let age = Duration::from_millis(u64::from_be_bytes(take_array(&mut rest)?));
        let extension_length = u16::from_be_bytes(take_array(&mut rest)?);
        rest.split_off(..usize::from(extension_length))?;
        let preamble = &payload[..payload.len() - rest.len()];
        let table_length = u32::from_be_bytes(take_array(&mut rest)?) as usize;
        let envelope_length = u32::from_be_bytes(take_array(&mut rest)?) as usize;
        let table = rest.split_off(..table_length)?;
        let envelope = rest.split_off(..envelope_length)?;

        let bodies = rest;
        let item_count = count_items(table, bodies)?;
        Some(Self { payload, preamble, origin, age, table, envelope, bodies, item_count })
    }

    pub(crate) fn origin(&self) -> Result<RouterId, Malformed> {
        super::parse_router(str::from_utf8(self.origin).unwrap_or_default())
    }

    pub(crate) fn items(&self) -> impl Iterator<Item = BundleItem<'a>> + use<'a> {
        let mut table = self.table;
        let mut bodies = self.bodies;
        std::iter::from_fn(move || take_item(&mut table, &mut bodies))
    }

    /// A copy of this bundle with only the descriptors that `keep` accepts, and only the items that still have one.
    /// Returns the frame and the number of items in it.
    pub(crate) fn narrowed(&self, hops: u8, keep: impl Fn(Descriptor) -> bool) -> (Frame, u64) {
        self.relisted(hops, |item| item.descriptors().filter(|&descriptor| keep(descriptor)).collect())
    }

    /// A copy of this bundle in which each item has the descriptors that `list` gives for it, at most 65,535. An item
    /// that gets none is left out. Returns the frame and the number of items in it.
    pub(crate) fn relisted(&self, hops: u8, list: impl Fn(BundleItem) -> Vec<Descriptor>) -> (Frame, u64) {
        let listed =
            self.items().map(|item| OutgoingItem { seq: item.seq, descriptors: list(item), body: item.body });
        let items: Vec<_> = listed.filter(|item| !item.descriptors.is_empty()).collect();
        (write(self.preamble, hops, self.envelope, &items), items.len() as u64)
    }
}

impl<'a> BundleItem<'a> {
    pub(crate) fn descriptors(self) -> impl Iterator<Item = Descriptor> + use<'a> {
        self.descriptors.iter().map(|pair| {
            let pair = u128::from_be_bytes(*pair);
            Descriptor { family: CdId((pair >> 64) as u64), id: CdId(pair as u64) }
        })
    }
}

/// What all the items of a bundle have in common.
pub(crate) struct BundleHeader<'a> {
    pub origin: &'a RouterId,
    pub epoch: Epoch,
    pub age: Duration,
    pub envelope: &'a Bytes,
}

/// Packs items into as many bundles as their size calls for.
pub(crate) fn pack(header: &BundleHeader, hops: u8, mut items: &[OutgoingItem]) -> Vec<Frame> {
    let mut preamble = vec![header.origin.as_str().len() as u8];
    preamble.put_slice(header.origin.as_str().as_bytes());
    preamble.put_u64(header.epoch.0);
    preamble.put_u64(millis(header.age));
    // This version writes no extension.
    preamble.put_u16(0);

    // Each bundle repeats the envelope, so a large envelope gets more items to share it.
    let target = (4 * header.envelope.len()).clamp(TARGET_BYTES, 16 * TARGET_BYTES);
    let mut frames = Vec::new();
    while !items.is_empty() {
        let (fitting, rest) = items.split_at(count_fitting(items, target));
        frames.push(write(&preamble, hops, header.envelope, fitting));
        items = rest;
    }
    frames
}

/// How many of the first items fit `target` bytes. At least one goes into each bundle, however large it is.
fn count_fitting(items: &[OutgoingItem], target: usize) -> usize {
    let mut bytes = 0;
    let mut count = 0;
    for item in items.iter().take(MAX_ITEMS) {
        bytes += item.table_bytes() + item.body.len();
        if bytes > target {
            break;
        }
        count += 1;
    }
    count.max(1)
}

impl OutgoingItem<'_> {
    fn table_bytes(&self) -> usize {
        ROW_BYTES + DESCRIPTOR_BYTES * self.descriptors.len()
    }
}

fn write(preamble: &[u8], hops: u8, envelope: &[u8], items: &[OutgoingItem]) -> Frame {
    let table: usize = items.iter().map(OutgoingItem::table_bytes).sum();
    let bodies: usize = items.iter().map(|item| item.body.len()).sum();
    Frame::build(
        Kind::Bundle,
        hops,
        preamble.len() + LENGTHS_BYTES + table + envelope.len() + bodies,
        |buffer| {
            buffer.put_slice(preamble);
            buffer.put_u32(table as u32);
            buffer.put_u32(envelope.len() as u32);
            for item in items {
                buffer.put_u64(item.seq.0);
                buffer.put_u32(item.body.len() as u32);
                buffer.put_u16(
                    item.descriptors.len().try_into().expect("the origin limits an item's descriptors"),
                );
                for descriptor in &item.descriptors {
                    buffer.put_u64(descriptor.family.0);
                    buffer.put_u64(descriptor.id.0);
                }
            }
            buffer.put_slice(envelope);
            for item in items {
                buffer.put_slice(item.body);
            }
        },
    )
}

/// The number of items, if the table accounts for exactly the bytes of `bodies` and is not too long.
fn count_items<'a>(mut table: &'a [u8], bodies: &'a [u8]) -> Option<u64> {
    let mut unclaimed = bodies;
    let mut count = 0;
    while !table.is_empty() {
        take_item(&mut table, &mut unclaimed)?;
        count += 1;
    }
    (unclaimed.is_empty() && count <= MAX_ITEMS as u64).then_some(count)
}

/// Takes the first row off `table`, and its body off `bodies`.
fn take_item<'a>(table: &mut &'a [u8], bodies: &mut &'a [u8]) -> Option<BundleItem<'a>> {
    let seq = Seq(u64::from_be_bytes(take_array(table)?));
    let length = u32::from_be_bytes(take_array(table)?) as usize;
    let count = usize::from(u16::from_be_bytes(take_array(table)?));
    let (descriptors, _) = table.split_off(..count * DESCRIPTOR_BYTES)?.as_chunks();
    Some(BundleItem { seq, descriptors, body: bodies.split_off(..length)? })
}

fn take_array<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_in_the_module_doc_takes_63_bytes() {
        let origin = "a".parse().unwrap();
        let header =
            BundleHeader { origin: &origin, epoch: Epoch(1), age: Duration::ZERO, envelope: &"<>".into() };
        let item =
            OutgoingItem { seq: Seq(1), descriptors: vec![Descriptor::announced(CdId(7))], body: b"one" };
        assert_eq!(pack(&header, 0, &[item])[0].payload().len(), 63);
    }
}
