//! What a node hands to its own edge.

use bytes::Bytes;

use crate::{CdId, Epoch, RouterId, Seq, Time};

/// Items for the edge, and the cursors that are true once they are stored.
///
/// Store deliveries in order, and never a delivery's cursors without its items. An item may come more than once.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Delivery {
    /// Oldest first.
    pub items: Vec<Received>,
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
pub struct Received {
    /// The router at which it was published.
    pub origin: RouterId,
    /// Its number there.
    pub seq: Seq,
    /// The latest that the origin can have accepted it, on this router's clock.
    pub accepted: Time,
    /// What it shares with the other items of its document.
    pub envelope: Bytes,
    /// The rest.
    pub body: Bytes,
    /// Its share of the frame that it keeps in memory.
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
    /// Only wants with a higher serial number lack them.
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
    /// That holds for the wants up to this serial number. Later ones have yet to be fetched for.
    pub covers: u64,
}

/// A cursor to store, or to delete.
#[derive(Clone, Debug)]
pub struct CursorChange {
    /// Whose items it counts.
    pub origin: RouterId,
    /// Of which announced descriptor.
    pub family: CdId,
    /// `None` deletes it.
    pub cursor: Option<Cursor>,
}

impl Delivery {
    pub(crate) fn is_empty(&self) -> bool {
        self.items.is_empty() && self.gaps.is_empty() && self.cursors.is_empty()
    }
}
