//! The syncs and fetches that an origin holds back until its driver runs the definitions that were joined before them.
//!
//! A sync must wait, or the edge would miss the items that pass meanwhile. A fetch waits only so that it need not be
//! answered by anchors. A held request has had no effect here, so to the rest of recovery it is only slow to arrive.

use std::collections::VecDeque;

use crate::interface::Port;
use crate::trees::Round;
use crate::wire::Frame;

/// A further request is refused, and its edge asks again.
const MAX_HELD: usize = 4096;

/// In the order of arrival, which is also that of the rounds.
#[derive(Default)]
pub(super) struct HeldRequests(VecDeque<HeldRequest>);

pub(super) struct HeldRequest {
    pub from: Port,
    pub frame: Frame,
    round: Round,
}

impl HeldRequests {
    pub(super) fn is_full(&self) -> bool {
        self.0.len() >= MAX_HELD
    }

    /// Holds a request until `round` has ended.
    pub(super) fn push(&mut self, from: Port, frame: &Frame, round: Round) {
        self.0.push_back(HeldRequest { from, frame: frame.detached(), round });
    }

    pub(super) fn pop_ready(&mut self, has_ended: impl Fn(Round) -> bool) -> Option<HeldRequest> {
        self.0.pop_front_if(|held| has_ended(held.round))
    }

    pub(super) fn discard(&mut self, port: Port) {
        self.0.retain(|held| held.from != port);
    }
}
