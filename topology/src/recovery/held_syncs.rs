//! The syncs that an origin holds back until its driver runs the definitions that were joined ahead of them.
//!
//! A held sync has had no effect here, so to the rest of recovery it is only slow to arrive.

use std::collections::VecDeque;

use crate::interface::Port;
use crate::trees::Round;
use crate::wire::Frame;

/// A further sync is refused, and its edge asks again.
const MAX_HELD: usize = 4096;

/// In the order of arrival, which is also that of the rounds.
#[derive(Default)]
pub(super) struct HeldSyncs(VecDeque<HeldSync>);

pub(super) struct HeldSync {
    pub from: Port,
    pub frame: Frame,
    round: Round,
}

impl HeldSyncs {
    pub(super) fn is_full(&self) -> bool {
        self.0.len() >= MAX_HELD
    }

    /// Holds a sync until `round` has ended.
    pub(super) fn push(&mut self, from: Port, frame: &Frame, round: Round) {
        self.0.push_back(HeldSync { from, frame: frame.detached(), round });
    }

    pub(super) fn pop_ready(&mut self, has_ended: impl Fn(Round) -> bool) -> Option<HeldSync> {
        self.0.pop_front_if(|sync| has_ended(sync.round))
    }

    pub(super) fn discard(&mut self, port: Port) {
        self.0.retain(|sync| sync.from != port);
    }
}
