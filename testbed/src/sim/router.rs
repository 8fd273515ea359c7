//! One simulated host, which outlasts the runs of the router on it.

use std::collections::{BTreeMap, BTreeSet};

use bytes::BytesMut;
use xtreenet_topology::{DialId, LinkId, QueryId, RouterId};

use super::content::Filter;
use super::definitions::Release;
use super::disk::Disk;
use super::driver::Driver;
use super::event_queue::Clock;
use super::socket::Socket;

pub(super) struct Router {
    pub id: RouterId,
    /// What the router runs from its next start on.
    pub release: Release,
    pub clock: Clock,
    pub disk: Disk,
    /// The disk as it was at the last `backup` step.
    pub backup: Disk,
    /// `None` while the router is down.
    pub driver: Option<Driver>,
    /// As after SIGSTOP: the router does nothing, but keeps its state and its connections.
    pub frozen: bool,
    /// The configured neighbours, which this router keeps dialling.
    pub peers: Vec<usize>,
    /// The addresses through which this router joins an overlay that builds itself.
    pub seeds: Vec<String>,
    /// Changes when the router comes back on another address.
    pub port: u32,
    /// The dials that the node has asked for, and that have neither connected nor failed yet.
    pub dials: BTreeMap<DialId, PendingDial>,
    pub pending_queries: BTreeMap<QueryId, PendingQuery>,
    pub connections: BTreeMap<Socket, Connection>,
    /// The time of the next `Wake` event that counts. A wake cannot be cancelled, so others are ignored when they come.
    pub wake_at: Option<u64>,
    /// When the router was last woken.
    pub last_wake: u64,
    /// How often it was woken again in that same millisecond.
    pub repeated_wakes: u32,
}

/// A router's end of an open connection.
pub(super) struct Connection {
    pub link: LinkId,
    /// The start of a frame whose rest has yet to arrive.
    pub unread: BytesMut,
}

pub(super) enum PendingDial {
    /// On its way to this address.
    To(String),
    /// The other router did not answer, so the dial fails when its timeout is over.
    Unanswered,
}

/// A query that has had no answer yet.
pub(super) struct PendingQuery {
    pub filter: Filter,
    pub top: usize,
    pub asked_at: u64,
    pub overlay: OverlayHealth,
    /// The publishers that the asker knew of when it asked. During a fault, its answer can speak for no others.
    pub known_publishers: BTreeSet<RouterId>,
}

/// The state of the overlay when a query was asked.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum OverlayHealth {
    /// Nothing was broken, so the answer may list no router as missing, unless a fault follows.
    Sound,
    MaybeBroken,
}
