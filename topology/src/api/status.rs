//! What a node can tell about itself.

use crate::id::{Epoch, LinkId, RouterId};

/// Totals since the node started.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Counters {
    /// Items that arrived over links, replays included.
    pub items_received: u64,
    /// Items queued for links, once for each link, replays included.
    pub items_forwarded: u64,
    /// Live items dropped at a full queue, to be fetched again.
    pub items_deferred: u64,
    /// Items read from this router's log for edges that missed them.
    pub items_replayed: u64,
    /// Questions that arrived over links.
    pub queries_received: u64,
    /// Times that this router has moved to another parent.
    pub moves: u64,
}

/// A link that is up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkStatus {
    /// The link.
    pub link: LinkId,
    /// The router at its other end.
    pub peer: RouterId,
    /// Whether the routers chose it themselves, and so may drop it.
    pub chosen: bool,
    /// Bytes waiting to be sent.
    pub queued_bytes: usize,
    /// Bytes handed to the driver.
    pub bytes_sent: u64,
    /// Bytes of whole frames received.
    pub bytes_received: u64,
    /// Items queued for the link.
    pub items_sent: u64,
    /// Items received from it.
    pub items_received: u64,
    /// Frames queued that carried neither items nor a keep-alive.
    pub control_frames_sent: u64,
}

/// A router that this one has heard of.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RouterStatus {
    /// Its name.
    pub id: RouterId,
    /// Whether it is an edge.
    pub edge: bool,
    /// The run that it last reported from.
    pub epoch: Epoch,
    /// The pool that it is in.
    pub pool: Option<String>,
    /// Whether it takes [definitions](crate::Definition).
    pub takes_definitions: bool,
    /// Whether there is a path to it.
    pub reachable: bool,
    /// The neighbours that it last reported.
    pub neighbours: Vec<RouterId>,
}

/// An entry of an interface list.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Interface {
    /// This router's own producers or consumers.
    Local,
    /// The link to a neighbour.
    Link(RouterId),
}

/// One router's state for one announced descriptor, as in Figure 2 of the XTreeNet paper.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TreeStatus {
    /// The root of both trees, if any publisher is reachable.
    pub coordinator: Option<RouterId>,
    /// Every router that publishes the descriptor.
    pub origins: Vec<RouterId>,
    /// The publisher interface list.
    pub publishers: Vec<Interface>,
    /// The subscriber interface list, for the descriptor and its refinements together.
    pub subscribers: Vec<Interface>,
}

/// The size of each of a node's tables. All are zero once no router publishes or subscribes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableSizes {
    /// Announced descriptors in the directory.
    pub directory: usize,
    /// Announced descriptors on one of whose trees this router lies.
    pub trees: usize,
    /// Entries of the forwarding table.
    pub routes: usize,
    /// Definitions that are held, and defined routes that this edge wants.
    pub definitions: usize,
    /// Pairs of origin and announced descriptor whose items pass through here.
    pub flows: usize,
    /// Pairs of origin and announced descriptor that this edge wants.
    pub cursors: usize,
    /// How many of the `cursors` are not known to be up to date.
    pub catching_up: usize,
    /// Bytes that wait for this router's edge.
    pub edge_queue_bytes: usize,
    /// Questions that wait for answers.
    pub queries: usize,
}
