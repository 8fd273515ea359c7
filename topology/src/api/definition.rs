//! Definitions: whole filters, which narrow an interest to the items that a subscription will really want.
//!
//! A descriptor is one thing that an item has, such as a word. A filter for three words can ask for only one of them,
//! and then gets every item with that word. So an interest may come with a [`Definition`], which travels with its
//! join. The interest's descriptor is then called its *anchor*. An origin's driver runs the definitions on each item,
//! and the item goes only to the edges whose definitions it passed. Relays still forward by hashes alone.
//!
//! **The anchor is always enough.** Every item that passes a definition has one of the anchors that it was given with.
//! So wherever a definition cannot be used, the anchor takes its place, and the edge gets more items but misses none.
//!
//! | Where | A definition cannot be used if | Module |
//! |---|---|---|
//! | The edge | It has no room to send it, or gets nearly every item anyway | `recovery::edge::wants` |
//! | A relay | The next router toward the origin does not take definitions | `trees` |
//! | A relay or the origin | It has no room to hold it | `trees::definitions` |
//! | The origin | Its driver does not understand it, or cannot run it on some item | `forwarding::listing` |

use bytes::Bytes;

use crate::id::{DefinitionId, RouterId};

/// A longer definition is never sent or held, so that a frame of joins stays far below the limit on frames.
pub(crate) const MAX_DEFINITION_BYTES: usize = 256 << 10;
/// What a defined route weighs: about the memory that it takes in one router's tables.
pub(crate) const ROUTE_WEIGHT: usize = 256;
/// What each byte of a definition weighs: about the memory that it takes once an origin's driver has compiled it.
const WEIGHT_PER_BYTE: usize = 16;

/// A test of items. To this crate it is opaque bytes, which only the drivers of edges can run. A clone is cheap.
#[derive(Clone, Debug)]
pub struct Definition {
    id: DefinitionId,
    body: Bytes,
}

/// How much a router spends on definitions. Sizes are *weights*, which estimate the memory that definitions take at an
/// origin: 16 bytes for each byte of a definition, and 256 for each anchor that it is used with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DefinitionLimits {
    /// The weight of the definitions that this edge sends. Further interests go by their anchors. Default: 8 MiB,
    /// which is about 10,000 filters of three words.
    pub sent_bytes: usize,
    /// The weight of the definitions that this router holds, its own included. Further ones are treated as their
    /// anchors. Default: 64 MiB.
    pub held_bytes: usize,
    /// An edge that gets nearly every item asks for a whole family, if it wants at least this many of the family's
    /// descriptors. Default: 1,024.
    pub widen_from: usize,
    /// How many items the origins publish before an edge judges whether it gets nearly all of them. Default: 1,024.
    pub widen_sample: u64,
}

/// What an origin's driver must change in the set of definitions that it runs.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct DefinitionChanges {
    /// Remove these first. The driver may not have all of them.
    pub removed: Vec<DefinitionId>,
    /// Then add these.
    pub added: Vec<Definition>,
}

/// The outcome of running an origin's definitions on one item.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Passed {
    /// The item passed these definitions, and failed the others. List any that could not be decided.
    These(Vec<DefinitionId>),
    /// The definitions were not run, so the item may pass any of them.
    Unknown,
}

/// How an interest with a definition is routed, as far as its own edge can tell. The variants get coarser.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Precision {
    /// By its definition.
    Exact,
    /// By its anchor from some origins, since this router is on the way and takes no definitions.
    BlockedBy(RouterId),
    /// By its anchor, since this edge had no room to send the definition.
    Anchor,
    /// By its whole family, since this edge gets nearly every item anyway.
    Family,
}

/// What a router has of definitions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DefinitionStatus {
    /// This edge's interests that have a definition, and are routed by it.
    pub exact_interests: usize,
    /// Those that have a definition, and are routed more coarsely.
    pub coarse_interests: usize,
    /// The weight that counts toward [`DefinitionLimits::sent_bytes`].
    pub sent_bytes: usize,
    /// The definitions that this router holds, for any edge.
    pub held: usize,
    /// The weight that counts toward [`DefinitionLimits::held_bytes`].
    pub held_bytes: usize,
    /// The definitions that this router treats as their anchors, since it lacks them or cannot run them.
    pub unusable: usize,
}

impl Definition {
    /// Equal bytes are one definition, which each router holds once.
    pub fn new(body: impl Into<Bytes>) -> Self {
        let body = body.into();
        // The hash is cryptographic, so that no client can craft a filter that takes the place of another client's.
        let hash = blake3::hash(&body);
        let id = DefinitionId(u64::from_be_bytes(std::array::from_fn(|at| hash.as_bytes()[at])));
        Self { id, body }
    }

    /// The hash of the bytes.
    pub fn id(&self) -> DefinitionId {
        self.id
    }

    /// The bytes.
    pub fn body(&self) -> &Bytes {
        &self.body
    }

    /// The weight without that of any anchor.
    pub(crate) fn weight(&self) -> usize {
        WEIGHT_PER_BYTE * self.body.len()
    }
}

impl Default for DefinitionLimits {
    fn default() -> Self {
        Self { sent_bytes: 8 << 20, held_bytes: 64 << 20, widen_from: 1024, widen_sample: 1024 }
    }
}

impl DefinitionLimits {
    /// The limits of a node that takes no definitions.
    pub(crate) const NONE: Self =
        Self { sent_bytes: 0, held_bytes: 0, widen_from: usize::MAX, widen_sample: u64::MAX };
}
