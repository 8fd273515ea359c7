//! What matching needs to know of every subscription.

use xtreenet_topology::Time;

use crate::api::options::Dedup;
use crate::store::SubscriptionId;

/// There may be millions of these, so each byte counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ActiveSubscription {
    pub id: SubscriptionId,
    /// The subscription gets the items that were accepted from this time on.
    pub since: Time,
    pub owner: OwnerId,
    pub dedup: Dedup,
}

/// Stands for a client's name within the registry. It is not stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OwnerId(u32);

impl OwnerId {
    pub(super) fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}
