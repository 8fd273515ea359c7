//! Frames, which are all that crosses a link.
//!
//! ```text
//! length of the payload u32 (big-endian) | kind u8 | hop limit u8 | payload
//! ```
//!
//! Items travel in [`bundle`]s, whose fixed layout is read without allocating. Everything else is a Protocol Buffers
//! [`message`]. Where a relay passes on the bytes that it received, fields that it does not know survive.

pub(crate) mod bundle;
pub(crate) mod message;

use bytes::{BufMut, Bytes, BytesMut};
use prost::Message;

use crate::id::RouterId;

/// The most bytes that an item and its envelope may have together.
pub const MAX_ITEM_BYTES: usize = 64 << 20;

/// Raised when a router of the previous version could no longer take part.
pub(crate) const VERSION: u32 = 1;
/// Room for the largest item after a full page of small ones.
pub(crate) const MAX_FRAME_BYTES: usize = MAX_ITEM_BYTES + (16 << 20);
/// The limit on a frame before the link is up, and so on the memory that an unknown peer can take.
pub(crate) const MAX_HELLO_BYTES: usize = 4096;
/// Bounds the memory of a decoded message: an empty field takes two bytes in a frame, but up to 80 in memory.
const MAX_FIELDS: usize = 1 << 18;
const HEADER_BYTES: usize = 6;
const KIND_OFFSET: usize = 4;
const HOPS_OFFSET: usize = 5;

/// The kind of a frame. The values are sent, so a new kind goes at the end, here and in [`Kind::ALL`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Kind {
    Hello = 1,
    Close,
    KeepAlive,
    Summary,
    LinkState,
    Advert,
    Joins,
    Bundle,
    Watermark,
    FlowReset,
    Sync,
    Synced,
    Fetch,
    Page,
    Query,
    Answer,
    Cancel,
    Welcome,
    Release,
    MoveRequest,
    Probe,
    Offer,
    Message,
}

impl Kind {
    const ALL: [Self; 23] = {
        use Kind::*;
        [
            Hello,
            Close,
            KeepAlive,
            Summary,
            LinkState,
            Advert,
            Joins,
            Bundle,
            Watermark,
            FlowReset,
            Sync,
            Synced,
            Fetch,
            Page,
            Query,
            Answer,
            Cancel,
            Welcome,
            Release,
            MoveRequest,
            Probe,
            Offer,
            Message,
        ]
    };
}

/// What is wrong with a frame.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Malformed(pub &'static str);

/// A whole frame, header included. Clones share the buffer.
#[derive(Clone, Debug)]
pub(crate) struct Frame(Bytes);

impl Frame {
    /// A frame with a hop limit of zero, for kinds that go to a neighbour or are flooded.
    pub(crate) fn new(kind: Kind, message: &impl Message) -> Self {
        Self::with_hops(kind, 0, message)
    }

    pub(crate) fn with_hops(kind: Kind, hops: u8, message: &impl Message) -> Self {
        Self::with_extension(kind, hops, message, &[])
    }

    /// A message followed by [fields of a later version](Self::fields_after).
    pub(crate) fn with_extension(kind: Kind, hops: u8, message: &impl Message, extension: &[u8]) -> Self {
        Self::build(kind, hops, message.encoded_len() + extension.len(), |buffer| {
            message.encode(buffer).expect("the buffer grows as needed");
            buffer.put_slice(extension);
        })
    }

    fn build(kind: Kind, hops: u8, length: usize, write_payload: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut buffer = Vec::with_capacity(HEADER_BYTES + length);
        buffer.put_u32(length as u32);
        buffer.put_slice(&[kind as u8, hops]);
        write_payload(&mut buffer);
        debug_assert_eq!(buffer.len(), HEADER_BYTES + length);
        Self(buffer.into())
    }

    /// Takes the first frame off `buffer` if all of it is there, and counts the hop that it has just made.
    pub(crate) fn take(buffer: &mut BytesMut, limit: usize) -> Result<Option<Self>, Malformed> {
        let Some(length) = buffer.first_chunk().map(|length| u32::from_be_bytes(*length) as usize) else {
            return Ok(None);
        };
        if length > limit {
            return Err(Malformed("it is longer than the limit"));
        }
        if buffer.len() < HEADER_BYTES + length {
            return Ok(None);
        }
        buffer[HOPS_OFFSET] = buffer[HOPS_OFFSET].saturating_sub(1);
        Ok(Some(Self(buffer.split_to(HEADER_BYTES + length).freeze())))
    }

    /// `None` for a kind from a later version, which is skipped.
    pub(crate) fn kind(&self) -> Option<Kind> {
        Kind::ALL.get(usize::from(self.0[KIND_OFFSET]).checked_sub(1)?).copied()
    }

    /// How many more links the frame may cross.
    pub(crate) fn hops(&self) -> u8 {
        self.0[HOPS_OFFSET]
    }

    pub(crate) fn payload(&self) -> Bytes {
        self.0.slice(HEADER_BYTES..)
    }

    pub(crate) fn decode<M: Message + Default>(&self) -> Result<M, Malformed> {
        decode(self.payload())
    }

    /// The fields with a tag over `last_known`, for a relay that has to write the others anew.
    pub(crate) fn fields_after(&self, last_known: usize) -> Vec<u8> {
        let mut payload = &self.0[HEADER_BYTES..];
        let unknown = std::iter::from_fn(|| next_field(&mut payload)).filter(|&(tag, _)| tag > last_known);
        unknown.flat_map(|(_, field)| field).copied().collect()
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// A copy that does not keep the whole of a read buffer alive.
    pub(crate) fn detached(&self) -> Self {
        Self(Bytes::copy_from_slice(&self.0))
    }

    pub(crate) fn into_bytes(self) -> Bytes {
        self.0
    }
}

/// Decodes a message that has at most [`MAX_FIELDS`] fields.
pub(crate) fn decode<M: Message + Default>(bytes: Bytes) -> Result<M, Malformed> {
    // A field takes at least two bytes, so the fields of a short message need not be counted.
    if bytes.len() > 2 * MAX_FIELDS && count_fields(&bytes).is_none_or(|fields| fields > MAX_FIELDS) {
        return Err(Malformed("it has too many fields"));
    }
    M::decode(bytes).map_err(|_| Malformed("its fields cannot be decoded"))
}

fn count_fields(mut bytes: &[u8]) -> Option<usize> {
    let fields = std::iter::from_fn(|| next_field(&mut bytes)).count();
    bytes.is_empty().then_some(fields)
}

/// Takes the first field off a message, if it is whole. Returns its tag and all its bytes.
fn next_field<'a>(message: &mut &'a [u8]) -> Option<(usize, &'a [u8])> {
    const VARINT: usize = 0;
    const FIXED_64: usize = 1;
    const LENGTH_DELIMITED: usize = 2;
    const FIXED_32: usize = 5;

    let varint = |bytes: &mut &[u8]| prost::decode_length_delimiter(bytes).ok();
    let mut rest = *message;
    let key = varint(&mut rest)?;
    // The key's low three bits are the Protocol Buffers wire type, and the rest is the tag.
    let unread_bytes = match key & 7 {
        VARINT => {
            varint(&mut rest)?;
            0
        }
        FIXED_64 => 8,
        LENGTH_DELIMITED => varint(&mut rest)?,
        FIXED_32 => 4,
        _ => return None,
    };
    let after_field = rest.get(unread_bytes..)?;
    let field = message.split_off(..message.len() - after_field.len())?;
    Some((key >> 3, field))
}

pub(crate) fn parse_router(name: &str) -> Result<RouterId, Malformed> {
    name.parse().map_err(|_| Malformed("it has an invalid router ID"))
}
