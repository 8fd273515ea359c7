//! What this router's consumers want, and what the node hands over for them.

use bytes::Bytes;

use crate::id::{CdId, Descriptor, Epoch, RouterId, Seq, SubscriptionId, Time};

/// One subscription's interest in one descriptor.
#[derive(Clone, Copy, Debug)]
pub struct Interest {
    /// The descriptor.
    pub descriptor: Descriptor,
    /// The subscription's serial number, from 1. Numbers rise, survive a restart and are never used again.
    pub serial: u64,
    /// Items accepted from this time on are wanted.
    pub since: Time,
    /// Whether `since` lies in the past for any reason but a restart. Then earlier items are fetched for this
    /// interest even if another subscription has wanted the descriptor all along.
    pub reaches_back: bool,
}

/// Items for the edge, and the cursors that are true once they are stored.
///
/// Store deliveries in order, and never a delivery's cursors without its items. An item may come more than once.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Delivery {
    /// Oldest first.
    pub items: Vec<ReceivedItem>,
    /// Items that were missed, and that their origin no longer has.
    pub gaps: Vec<Gap>,
    /// To be given back to [`Node::restore_cursors`](crate::Node::restore_cursors) after a restart.
    pub cursors: Vec<CursorChange>,
    /// The memory that the delivery holds, to be passed to [`Node::delivered`](crate::Node::delivered).
    pub weight: usize,
}

/// An item, as its origin published it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReceivedItem {
    /// The router at which it was published.
    pub origin: RouterId,
    /// Its number there.
    pub seq: Seq,
    /// The latest that the origin can have accepted it, on this router's clock.
    pub accepted: Time,
    /// What it shares with the other items of its document.
    pub envelope: Bytes,
    /// The item's own content.
    pub body: Bytes,
    /// The memory that the item holds: this struct, and its part of the frame that it keeps alive.
    pub(crate) weight: usize,
}

/// Retention at an origin took items before this edge had them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Gap {
    /// The router that had them.
    pub origin: RouterId,
    /// Their announced descriptor.
    pub family: CdId,
    /// Only interests with a higher serial number lack the items.
    pub after_serial: u64,
    /// When the newest of them was accepted, on this router's clock.
    pub until: Time,
}

/// How far an edge has got in one origin's items of one announced descriptor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor {
    /// The origin's run in which `seq` was seen.
    pub epoch: Epoch,
    /// Every wanted item up to this number has been delivered.
    pub seq: Seq,
    /// That holds for the interests up to this serial number. Later interests may still need older items.
    pub covers: u64,
}

/// A cursor to store, or to delete.
#[derive(Clone, Debug)]
pub struct CursorChange {
    /// The origin whose items the cursor counts.
    pub origin: RouterId,
    /// The announced descriptor of those items.
    pub family: CdId,
    /// `None` deletes it.
    pub cursor: Option<Cursor>,
}

impl Interest {
    pub(crate) fn subscription(&self) -> SubscriptionId {
        SubscriptionId(self.serial)
    }
}

impl Cursor {
    pub(crate) fn new(epoch: Epoch, seq: Seq, covered: SubscriptionId) -> Self {
        Self { epoch, seq, covers: covered.0 }
    }

    /// The last subscription for which the cursor holds.
    pub(crate) fn covered(self) -> SubscriptionId {
        SubscriptionId(self.covers)
    }
}

impl Delivery {
    pub(crate) fn is_empty(&self) -> bool {
        self.items.is_empty() && self.gaps.is_empty() && self.cursors.is_empty()
    }
}
