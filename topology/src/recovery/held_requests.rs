//! The syncs and fetches that an origin holds back until its driver runs the definitions that were joined before them.
//!
//! A sync must wait, or the edge would miss the items that pass meanwhile. A fetch waits only so that it need not be
//! answered by anchors. A held request has had no effect here, so to the rest of recovery it is only slow to arrive.

use std::collections::VecDeque;

use crate::interface::Port;
use crate::trees::Round;
use crate::wire::Frame;

/// At either limit a further request is refused, and its edge asks again. A fetch may have a megabyte of descriptors.
const MAX_HELD: usize = 4096;
const MAX_HELD_BYTES: usize = 32 << 20;

#[derive(Default)]
pub(super) struct HeldRequests {
    /// In the order of arrival, which is also that of the rounds.
    queue: VecDeque<HeldRequest>,
    /// The length of all their frames.
    bytes: usize,
}

pub(super) struct HeldRequest {
    pub from: Port,
    pub frame: Frame,
    round: Round,
}

impl HeldRequests {
    pub(super) fn is_full(&self) -> bool {
        self.queue.len() >= MAX_HELD || self.bytes >= MAX_HELD_BYTES
    }

    /// Holds a request until `round` has ended.
    pub(super) fn push(&mut self, from: Port, frame: &Frame, round: Round) {
        self.bytes += frame.len();
        self.queue.push_back(HeldRequest { from, frame: frame.detached(), round });
    }

    pub(super) fn pop_ready(&mut self, has_ended: impl Fn(Round) -> bool) -> Option<HeldRequest> {
        let ready = self.queue.pop_front_if(|held| has_ended(held.round))?;
        self.bytes -= ready.frame.len();
        Some(ready)
    }

    pub(super) fn discard(&mut self, port: Port) {
        self.queue.retain(|held| held.from != port);
        self.bytes = self.queue.iter().map(|held| held.frame.len()).sum();
    }
}
