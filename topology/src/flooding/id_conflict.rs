//! What to do about a newer link state that has this router's ID.
//!
//! Usually it is from an earlier run of this router, and is *outbid*: this run floods a higher version, and names the
//! epoch that it outbids. A dead run never answers. So if a link state arrives that outbids this run's epoch, two live
//! routers have one ID, and the younger must stop.

use crate::id::Epoch;
use crate::wire::message::LinkState;

/// Two routers that have outbid each other this often are too close in age to tell, and the smaller epoch stops.
const MAX_ROUNDS: u32 = 8;

pub(super) struct IdConflicts {
    own_epoch: Epoch,
    /// The run that this router's next link state outbids.
    outbid_epoch: Option<Epoch>,
    /// The last live router that has outbid this run, and how often it has.
    rival: Epoch,
    rounds: u32,
}

pub(super) enum Verdict {
    Outbid,
    Stop,
}

impl IdConflicts {
    pub(super) fn new(own_epoch: Epoch) -> Self {
        Self { own_epoch, outbid_epoch: None, rival: Epoch(0), rounds: 0 }
    }

    pub(super) fn judge(&mut self, theirs: &LinkState, own_uptime_ms: u64) -> Verdict {
        let their_epoch = Epoch(theirs.epoch);
        if theirs.outbids == Some(self.own_epoch.0) {
            self.rounds = if self.rival == their_epoch { self.rounds.saturating_add(1) } else { 1 };
            self.rival = their_epoch;
            // The rival's uptime is as old as the frame. So of two routers that started together, each finds itself
            // the elder, and only the count of rounds ends the conflict.
            let is_younger = theirs.uptime_ms > own_uptime_ms;
            let loses_tie = self.rounds > MAX_ROUNDS && their_epoch > self.own_epoch;
            if is_younger || loses_tie {
                return Verdict::Stop;
            }
        }
        self.outbid_epoch = Some(their_epoch);
        Verdict::Outbid
    }

    pub(super) fn take_outbid_epoch(&mut self) -> Option<Epoch> {
        self.outbid_epoch.take()
    }
}
