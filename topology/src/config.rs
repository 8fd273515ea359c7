//! What a node is told when it starts.

use std::time::Duration;

use crate::{Epoch, Membership, RouterId, Seq};

/// A node's identity, timers and limits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// This router's name.
    pub id: RouterId,
    /// This run.
    pub epoch: Epoch,
    /// The earlier runs that wrote this router's log, each with the last number that it gave out.
    pub past_epochs: Vec<(Epoch, Seq)>,
    /// Whether this router has producers and consumers. An interior router only forwards.
    pub edge: bool,
    /// The pool that this edge is in. The overlay only makes that known.
    pub pool: Option<String>,
    /// The version of the mapping from content to descriptors. Neighbours must have the same one.
    pub descriptor_version: u32,
    /// A link that has sent nothing for this long sends a keep-alive. Default: 1 s.
    pub keep_alive: Duration,
    /// A link that has heard nothing for this long is closed. Default: 3.5 s, which allows for three lost
    /// keep-alives and leaves time to mend the trees within 5 s.
    pub link_timeout: Duration,
    /// An unreachable router is forgotten after this long. Default: 24 hours.
    pub forget_after: Duration,
    /// Bytes of live items that may wait for one link. Beyond that they are dropped, and fetched again by
    /// those who missed them. Default: 16 MiB.
    pub link_queue_bytes: usize,
    /// The same for items that wait for this router's own edge. Default: 32 MiB.
    pub edge_queue_bytes: usize,
    /// How it chooses links of its own. By default it chooses none.
    pub membership: Membership,
}

impl Config {
    /// An edge with an empty log and the default timers and limits.
    pub fn new(id: RouterId, epoch: Epoch) -> Self {
        Self {
            id,
            epoch,
            past_epochs: Vec::new(),
            edge: true,
            pool: None,
            descriptor_version: 0,
            keep_alive: Duration::from_secs(1),
            link_timeout: Duration::from_millis(3500),
            forget_after: Duration::from_secs(24 * 3600),
            link_queue_bytes: 16 << 20,
            edge_queue_bytes: 32 << 20,
            membership: Membership::default(),
        }
    }
}
