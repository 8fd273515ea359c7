//! Reorganisation: a router moves to a parent where its items cause fewer unwanted transfers (CoDD, section 3.3).
//!
//! An item is *unwanted* at a router that receives it only in order to pass it on. The *rate limit* is a length of
//! time, [`Reorganisation::every`], in which a router probes at most once. Several other times are measured in it.
//!
//! 1. A router that receives too many unwanted items sends a *move request* to the neighbours that cause most of them.
//! 2. Such a neighbour, the *mover*, sends a *probe* through the tree, with a sample of the items that it receives.
//!    Each router on the way adds what the move would save or cost it. One with room makes an *offer* if the sum is
//!    worth it.
//! 3. The mover links to the best, and only then drops its old link.
//!
//! An unwanted item that a router passes to k neighbours costs 1 + 1/2 + ... + 1/k. With a flat cost, no single one of
//! those neighbours could save anything by moving away, and none would be the first to go. With this cost, the first
//! saves 1/k. Every move lowers the sum of that cost over all routers, so moves cannot go round in a circle while the
//! traffic stays the same. Repair can undo a move, though: the spare link that it adds may give the mover another
//! parent. Surviving a failure matters more than the saving, so the spare link stays, and the mover waits longer before
//! it tries again.
//!
//! | Module | Content |
//! |---|---|
//! | [`history`] | a sample of the items that have lately passed this router |
//! | [`traffic`] | step 1 |
//! | [`probe`] | step 2, at the routers that a probe visits |
//! | [`mover`] | steps 2 and 3, at the mover |

mod history;
mod mover;
pub(super) mod probe;
mod traffic;

use self::mover::Mover;
pub(super) use self::mover::{MovePhase, Probing};
use self::traffic::TrafficMonitor;
use crate::api::Reorganisation;
use crate::id::Time;

/// The two halves of reorganisation that have state.
pub(super) struct Reorganiser {
    pub traffic: TrafficMonitor,
    pub mover: Mover,
}

impl Reorganiser {
    pub(super) fn new(rules: Reorganisation) -> Self {
        Self { traffic: TrafficMonitor::new(rules), mover: Mover::new(rules) }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.traffic.deadline().into_iter().chain(self.mover.deadline()).min()
    }
}
