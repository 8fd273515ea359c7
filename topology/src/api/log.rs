//! What the driver tells a node about this router's log of published items.

use bytes::Bytes;

use crate::id::{CdId, Descriptor, Seq, Time};

/// The most descriptors that one router may announce, so that its advert fits a frame.
pub const MAX_ANNOUNCED: usize = 100_000;
/// The longest label of an announced descriptor.
pub const MAX_LABEL_BYTES: usize = 512;

/// A descriptor that this router publishes.
#[derive(Clone, Debug)]
pub struct Announcement {
    /// Its hash.
    pub id: CdId,
    /// Its spelling, for other edges' wildcards and for people.
    pub label: String,
    /// The items with this descriptor that the log has had so far.
    pub extent: LogExtent,
}

/// The stretch of a log that holds one announced descriptor's items: those after `trimmed`, up to `newest`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LogExtent {
    /// The newest item, or zeros.
    pub newest: LogPosition,
    /// The newest item that retention has taken, or zeros.
    pub trimmed: LogPosition,
}

/// An item's place in the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LogPosition {
    /// Its number.
    pub seq: Seq,
    /// When it was accepted. Times rise with numbers.
    pub accepted: Time,
}

/// Items of one document, in the order of the log.
#[derive(Clone, Debug)]
pub struct Batch {
    /// When the items were accepted.
    pub accepted: Time,
    /// The part of the document that all its items share.
    pub envelope: Bytes,
    /// The items.
    pub items: Vec<LoggedItem>,
}

/// An item in the log.
#[derive(Clone, Debug)]
pub struct LoggedItem {
    /// Its number.
    pub seq: Seq,
    /// Its content, which only edges can read.
    pub body: Bytes,
}

/// An item's descriptors.
#[derive(Clone, Debug, Default)]
pub struct ItemDescriptors {
    /// The announced descriptors.
    pub announced: Vec<CdId>,
    /// Refinements of the announced descriptors, or [`Descriptor::whole_family`] in their place.
    pub refined: Vec<Descriptor>,
}

impl ItemDescriptors {
    /// The announced descriptors, and then the refinements.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Descriptor> {
        self.announced.iter().copied().map(Descriptor::announced).chain(self.refined.iter().copied())
    }
}
