//! The identity of a pool's member.

use xtreenet_topology::{Epoch, RouterId};

/// A home spreads its filters over at most this many members: itself, and the first of the others in order of name.
pub const MAX_MEMBERS: usize = 1024;

/// One run of an edge in the pool. Shares are held in memory only, so a restarted edge is a new member.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// The router's name, which alone decides its points on the hash ring.
    pub name: RouterId,
    /// Tells this run of the router from its other runs.
    pub epoch: Epoch,
}

impl Member {
    /// The run `epoch` of the router `name`.
    pub fn new(name: RouterId, epoch: Epoch) -> Self {
        Self { name, epoch }
    }
}
