//! What a node is told when it starts.

use std::time::Duration;

use super::definition::DefinitionLimits;
use crate::id::{Epoch, RouterId, Seq};

/// The longest address that a router may advertise: a host name and a port.
pub const MAX_ADDRESS_BYTES: usize = 260;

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
    /// The pool that this edge is in. The overlay floods the name in link state, and makes no other use of it.
    pub pool: Option<String>,
    /// The version of the mapping from content to descriptors. Neighbours must have the same one.
    pub descriptor_version: u32,
    /// A link that has sent nothing for this long sends a keep-alive. Default: 1 s.
    pub keep_alive: Duration,
    /// A link that has heard nothing for this long is closed. Default: 3.5 s, which allows for three lost
    /// keep-alives and leaves time to repair the trees within 5 s.
    pub link_timeout: Duration,
    /// An unreachable router is forgotten after this long. Default: 24 hours.
    pub forget_after: Duration,
    /// Bytes of live items that may wait for one link. Beyond that they are dropped, and fetched again by
    /// the edges that missed them. Default: 16 MiB.
    pub link_queue_bytes: usize,
    /// The same for items that wait for this router's own edge. Default: 32 MiB.
    pub edge_queue_bytes: usize,
    /// How this router chooses links of its own. By default it chooses none.
    pub membership: Membership,
    /// Whether this router takes [definitions](crate::Definition), and how many. An origin's driver that sets this
    /// must answer [`Action::Define`](crate::Action::Define). By default the router takes none, and its neighbours
    /// send it only anchors.
    pub definitions: Option<DefinitionLimits>,
}

/// How a router takes part in an overlay that builds itself.
///
/// With no `seeds` and nothing `remembered`, the router dials no address until another router has chosen a link to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Membership {
    /// Where other routers can dial this one, in at most [`MAX_ADDRESS_BYTES`]. With none, no newcomer is referred to
    /// it.
    pub address: Option<String>,
    /// Addresses of routers whose overlay this one joins.
    pub seeds: Vec<String>,
    /// The last [`Action::Remember`](crate::Action::Remember) of this router's earlier runs.
    pub remembered: Vec<String>,
    /// The router chooses and accepts links up to this many, which must be at least 2. Configured links count, but are
    /// never refused or dropped. Default: 7, which is the paper's fan-out of 6 and a parent.
    pub max_links: usize,
    /// With none, the router neither moves to another parent nor asks its neighbours to.
    pub reorganisation: Option<Reorganisation>,
}

/// When routers move to another parent (CoDD, section 3.3).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Reorganisation {
    /// The rate limit: a router looks for a better place at most this often. Default: 1 minute.
    pub every: Duration,
    /// A router asks neighbours to move once more than this share of the items that it receives are unwanted.
    /// Default: 0.2, as in the paper.
    pub threshold: f64,
    /// The paper's top-c: a router asks only this many neighbours, those that cause the most unwanted items.
    /// Default: 3.
    pub top: usize,
    /// The delta threshold: a move must save this many unwanted transfers for each item that the mover receives.
    /// Default: 0.1.
    pub delta: f64,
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
            definitions: None,
        }
    }

    pub(crate) fn definition_limits(&self) -> DefinitionLimits {
        self.definitions.unwrap_or(DefinitionLimits::NONE)
    }
}

impl Default for Membership {
    fn default() -> Self {
        Self {
            address: None,
            seeds: Vec::new(),
            remembered: Vec::new(),
            max_links: 7,
            reorganisation: Some(Reorganisation::default()),
        }
    }
}

impl Default for Reorganisation {
    fn default() -> Self {
        Self { every: Duration::from_secs(60), threshold: 0.2, top: 3, delta: 0.1 }
    }
}
