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
//! A relay reads the table and nothing else. Integers are big-endian.

use std::time::Duration;

use bytes::{BufMut, Bytes};

use super::{Frame, Kind, Malformed};
use crate::id::millis;
use crate::{CdId, Descriptor, Epoch, RouterId, Seq};

/// A bundle is closed at this size, so that control frames never wait long behind one.
const TARGET_BYTES: usize = 256 << 10;
/// More than fit the target size, and few enough that unpacking tiny items cannot take much memory.
const MAX_ITEMS: usize = 1 << 15;
const ENTRY_BYTES: usize = 14;
const DESCRIPTOR_BYTES: usize = 16;

/// A bundle whose lengths have been checked.
pub(crate) struct Bundle<'a> {
    preamble: &'a [u8],
    origin: &'a [u8],
    /// How long the items had been in the log when they left it.
    pub age: Duration,
    table: &'a [u8],
    pub envelope: &'a [u8],
    bodies: &'a [u8],
    pub items: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub seq: Seq,
    descriptors: &'a [[u8; DESCRIPTOR_BYTES]],
    pub body: &'a [u8],
}

/// An item on its way into a bundle.
pub(crate) struct Outgoing<'a> {
    pub seq: Seq,
    pub descriptors: Vec<Descriptor>,
    pub body: &'a [u8],
}

impl<'a> Bundle<'a> {
    pub(crate) fn read(payload: &'a [u8]) -> Result<Self, Malformed> {
        Self::checked(payload).ok_or(Malformed("a bundle's lengths do not add up"))
    }

    fn checked(payload: &'a [u8]) -> Option<Self> {
        let mut rest = payload;
        let name_length = u8::from_be_bytes(number(&mut rest)?);
        let origin = rest.split_off(..usize::from(name_length))?;
        let _epoch: [u8; 8] = number(&mut rest)?;
        let age = Duration::from_millis(u64::from_be_bytes(number(&mut rest)?));
        let extension_length = u16::from_be_bytes(number(&mut rest)?);
        rest.split_off(..usize::from(extension_length))?;
        let preamble = &payload[..payload.len() - rest.len()];
        let table_length = u32::from_be_bytes(number(&mut rest)?) as usize;
        let envelope_length = u32::from_be_bytes(number(&mut rest)?) as usize;
        let table = rest.split_off(..table_length)?;
        let envelope = rest.split_off(..envelope_length)?;

        let (mut unread, mut bodies, mut items) = (table, rest, 0);
        while !unread.is_empty() {
            next_entry(&mut unread, &mut bodies)?;
            items += 1;
        }
        (bodies.is_empty() && items <= MAX_ITEMS as u64).then_some(Self {
            preamble,
            origin,
            age,
            table,
            envelope,
            bodies: rest,
            items,
        })
    }

    pub(crate) fn origin(&self) -> Result<RouterId, Malformed> {
        super::router(str::from_utf8(self.origin).unwrap_or_default())
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let (mut table, mut bodies) = (self.table, self.bodies);
        std::iter::from_fn(move || next_entry(&mut table, &mut bodies))
    }

    /// This bundle with only the descriptors that `keep` accepts and the items that still have one, and
    /// how many those are.
    pub(crate) fn narrowed(&self, hops: u8, keep: impl Fn(Descriptor) -> bool) -> (Frame, u64) {
        let kept = self.entries().map(|entry| Outgoing {
            seq: entry.seq,
            descriptors: entry.descriptors().filter(|&descriptor| keep(descriptor)).collect(),
            body: entry.body,
        });
        let items: Vec<_> = kept.filter(|item| !item.descriptors.is_empty()).collect();
        (write(self.preamble, hops, self.envelope, &items), items.len() as u64)
    }
}

impl<'a> Entry<'a> {
    pub(crate) fn descriptors(self) -> impl Iterator<Item = Descriptor> + use<'a> {
        self.descriptors.iter().map(|pair| {
            let pair = u128::from_be_bytes(*pair);
            Descriptor { family: CdId((pair >> 64) as u64), id: CdId(pair as u64) }
        })
    }
}

/// Where a run of items comes from.
pub(crate) struct Source<'a> {
    pub origin: &'a RouterId,
    pub epoch: Epoch,
    pub age: Duration,
    pub envelope: &'a Bytes,
}

/// Packs items into as many bundles as their size calls for.
pub(crate) fn pack(source: &Source, hops: u8, mut items: &[Outgoing]) -> Vec<Frame> {
    let mut preamble = vec![source.origin.as_str().len() as u8];
    preamble.put_slice(source.origin.as_str().as_bytes());
    preamble.put_u64(source.epoch.0);
    preamble.put_u64(millis(source.age));
    preamble.put_u16(0);

    // Each bundle repeats the envelope, so a large envelope gets more items to share it.
    let target = (4 * source.envelope.len()).clamp(TARGET_BYTES, 16 * TARGET_BYTES);
    let mut frames = Vec::new();
    while !items.is_empty() {
        let mut bytes = 0;
        let fitting = items.iter().take(MAX_ITEMS).take_while(|item| {
            bytes += item.table_bytes() + item.body.len();
            bytes <= target
        });
        let (now, later) = items.split_at(fitting.count().max(1));
        frames.push(write(&preamble, hops, source.envelope, now));
        items = later;
    }
    frames
}

impl Outgoing<'_> {
    fn table_bytes(&self) -> usize {
        ENTRY_BYTES + DESCRIPTOR_BYTES * self.descriptors.len()
    }
}

fn write(preamble: &[u8], hops: u8, envelope: &[u8], items: &[Outgoing]) -> Frame {
    let table: usize = items.iter().map(Outgoing::table_bytes).sum();
    let bodies: usize = items.iter().map(|item| item.body.len()).sum();
    Frame::build(Kind::Bundle, hops, preamble.len() + 8 + table + envelope.len() + bodies, |buffer| {
        buffer.put_slice(preamble);
        buffer.put_u32(table as u32);
        buffer.put_u32(envelope.len() as u32);
        for item in items {
            buffer.put_u64(item.seq.0);
            buffer.put_u32(item.body.len() as u32);
            buffer
                .put_u16(item.descriptors.len().try_into().expect("the origin limits an item's descriptors"));
            for descriptor in &item.descriptors {
                buffer.put_u64(descriptor.family.0);
                buffer.put_u64(descriptor.id.0);
            }
        }
        buffer.put_slice(envelope);
        items.iter().for_each(|item| buffer.put_slice(item.body));
    })
}

fn next_entry<'a>(table: &mut &'a [u8], bodies: &mut &'a [u8]) -> Option<Entry<'a>> {
    let seq = Seq(u64::from_be_bytes(number(table)?));
    let length = u32::from_be_bytes(number(table)?) as usize;
    let count = usize::from(u16::from_be_bytes(number(table)?));
    let (descriptors, _) = table.split_off(..count * DESCRIPTOR_BYTES)?.as_chunks();
    Some(Entry { seq, descriptors, body: bodies.split_off(..length)? })
}

fn number<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}
