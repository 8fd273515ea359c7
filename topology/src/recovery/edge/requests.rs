//! The edge's syncs and fetches: their numbers, how long to wait for a reply, and how long to back off.
//!
//! Invariant: a request's ID is not used again, so a reply can be paired with its request by the ID alone.

use std::time::Duration;

use prost::Message;

use crate::id::{CdId, Epoch, RouterId, Time};
use crate::link::source_route;
use crate::routing::{LinkStateDb, PathVersion};
use crate::wire::message::{Fetch, SourceRouted, Sync};
use crate::wire::{Frame, Kind};

/// The back-off after a catch-up that failed. It starts short, because usually a join was just still on its way.
const MIN_BACK_OFF: Duration = Duration::from_millis(10);
const MAX_BACK_OFF: Duration = Duration::from_millis(500);
/// The bounds of the wait for a reply on a path that has not changed. They can be long, since a link that fails changes
/// the path and ends the wait. They must be long, since a reply queues behind live items on every link.
const MIN_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_TIMEOUT: Duration = Duration::from_secs(300);

/// Pairs a reply with its sync or fetch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct RequestId(pub u64);

/// The requests of all trackers that the node has yet to send.
pub(super) struct RequestQueue {
    unsent: Vec<Frame>,
    last_id: RequestId,
}

/// A request that has had no reply yet.
pub(super) struct PendingRequest {
    pub id: RequestId,
    path: Vec<RouterId>,
    path_version: PathVersion,
    sent: Time,
}

/// The timeout and the exponential back-off for one origin.
pub(super) struct RetryTimers {
    /// Four times the last round trip, doubled for each timeout since, and kept within its bounds.
    timeout: Duration,
    /// The next back-off.
    back_off: Duration,
}

impl RequestQueue {
    pub(super) fn new(epoch: Epoch) -> Self {
        // A late reply to this router's previous run must not pass for a reply to this one, so the IDs start from the
        // epoch, which is random. Halving it leaves room to count up.
        Self { unsent: Vec::new(), last_id: RequestId(epoch.0 >> 1) }
    }

    pub(super) fn push_sync(
        &mut self,
        path: Vec<RouterId>,
        families: &[CdId],
        sync: &Sync,
        db: &LinkStateDb,
        now: Time,
    ) -> PendingRequest {
        self.push(Kind::Sync, path, families, sync, db, now)
    }

    pub(super) fn push_fetch(
        &mut self,
        path: Vec<RouterId>,
        fetch: &Fetch,
        db: &LinkStateDb,
        now: Time,
    ) -> PendingRequest {
        self.push(Kind::Fetch, path, &[], fetch, db, now)
    }

    pub(super) fn take_unsent(&mut self) -> Vec<Frame> {
        std::mem::take(&mut self.unsent)
    }

    fn push(
        &mut self,
        kind: Kind,
        path: Vec<RouterId>,
        families: &[CdId],
        body: &impl Message,
        db: &LinkStateDb,
        now: Time,
    ) -> PendingRequest {
        self.last_id.0 += 1;
        let request = SourceRouted {
            path: path.iter().map(RouterId::to_string).collect(),
            request: self.last_id.0,
            families: families.iter().map(|family| family.0).collect(),
            items: 0,
            body: Some(body.encode_to_vec().into()),
        };
        self.unsent.push(source_route::frame(kind, &request));
        PendingRequest { id: self.last_id, path_version: db.path_version(&path), path, sent: now }
    }
}

impl PendingRequest {
    /// Whether a router on the path has flooded a new link state. The request or its reply may then be lost.
    pub(super) fn has_path_changed(&self, db: &LinkStateDb) -> bool {
        db.path_version(&self.path) != self.path_version
    }
}

impl RetryTimers {
    pub(super) fn new() -> Self {
        Self { timeout: MIN_TIMEOUT, back_off: MIN_BACK_OFF }
    }

    /// When to give up on a request.
    pub(super) fn deadline(&self, request: &PendingRequest) -> Time {
        request.sent + self.timeout
    }

    pub(super) fn on_reply(&mut self, request: &PendingRequest, now: Time) {
        let round_trip = now.since(request.sent);
        self.timeout = (4 * round_trip).clamp(MIN_TIMEOUT, MAX_TIMEOUT);
    }

    pub(super) fn on_timeout(&mut self) {
        self.timeout = (2 * self.timeout).min(MAX_TIMEOUT);
    }

    /// Returns the back-off, and doubles the next one.
    pub(super) fn next_back_off(&mut self) -> Duration {
        let back_off = self.back_off;
        self.back_off = (2 * back_off).min(MAX_BACK_OFF);
        back_off
    }

    pub(super) fn reset_back_off(&mut self) {
        self.back_off = MIN_BACK_OFF;
    }
}
