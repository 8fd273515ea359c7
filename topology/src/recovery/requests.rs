//! Syncs and fetches that wait for replies, and how long to wait or rest.

use std::time::Duration;

use bytes::Bytes;
use prost::Message;

use super::View;
use crate::wire::Kind;
use crate::{CdId, Epoch, RouterId, Time};

/// The rest after a round that did not get everything. Usually a join was still on its way.
const FIRST_REST: Duration = Duration::from_millis(10);
const LONGEST_REST: Duration = Duration::from_millis(500);
/// How long to wait for a reply on a path that has not changed. Slow links earn more.
const LEAST_PATIENCE: Duration = Duration::from_secs(2);
const MOST_PATIENCE: Duration = Duration::from_secs(300);

/// A sync or a fetch, to be sent along `path`.
pub(crate) struct Request {
    pub kind: Kind,
    pub id: u64,
    pub path: Vec<RouterId>,
    pub families: Vec<u64>,
    pub body: Bytes,
}

pub(super) struct Requests {
    pub unsent: Vec<Request>,
    made: u64,
}

/// A request that has had no reply yet.
pub(super) struct Sent {
    pub id: u64,
    path: Vec<RouterId>,
    /// [`Map::stamp`](crate::map::Map::stamp) of the path. If it changes, the request may have been lost.
    stamp: u64,
    at: Time,
}

/// The timers for one origin.
pub(super) struct Pace {
    rest: Duration,
    patience: Duration,
}

impl Requests {
    pub(super) fn new(epoch: Epoch) -> Self {
        // A late reply to this router's previous run must not pass for a reply to this one.
        Self { unsent: Vec::new(), made: epoch.0 >> 1 }
    }

    pub(super) fn send(
        &mut self,
        kind: Kind,
        path: Vec<RouterId>,
        families: &[CdId],
        body: &impl Message,
        view: View,
    ) -> Sent {
        self.made += 1;
        let (id, families) = (self.made, families.iter().map(|family| family.0).collect());
        self.unsent.push(Request {
            kind,
            id,
            path: path.clone(),
            families,
            body: body.encode_to_vec().into(),
        });
        Sent { id, stamp: view.map.stamp(&path), path, at: view.now }
    }
}

impl Sent {
    pub(super) fn path_has_changed(&self, view: View) -> bool {
        view.map.stamp(&self.path) != self.stamp
    }
}

impl Pace {
    pub(super) fn new() -> Self {
        Self { rest: FIRST_REST, patience: LEAST_PATIENCE }
    }

    /// When to give up on a request.
    pub(super) fn deadline(&self, sent: &Sent) -> Time {
        sent.at + self.patience
    }

    pub(super) fn answered(&mut self, sent: &Sent, now: Time) {
        self.patience = (4 * now.since(sent.at)).clamp(LEAST_PATIENCE, MOST_PATIENCE);
    }

    pub(super) fn timed_out(&mut self) {
        self.patience = (2 * self.patience).min(MOST_PATIENCE);
    }

    /// How long to rest after a round that did or did not get anywhere.
    pub(super) fn rest(&mut self, progress: bool) -> Duration {
        let rest = if progress { Duration::ZERO } else { self.rest };
        self.rest = (2 * rest).clamp(FIRST_REST, LONGEST_REST);
        rest
    }
}
