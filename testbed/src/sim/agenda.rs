//! Simulated time, and what is due when.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fastrand::Rng;
use xtreenet_topology::{DialId, Time};

use super::network::Socket;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Event {
    /// What this socket sent may have reached the other end.
    Arrival(Socket),
    /// A router's timer or disk may be due.
    Wake(usize),
    /// The first router tries to connect to the second.
    Dial(usize, usize),
    /// A call that a router has chosen to make gets through, or fails.
    Call(usize, DialId),
    /// A router that has handed everything over stops.
    Exit(usize),
}

/// Events of the same millisecond happen in the order in which they were planned.
#[derive(Default)]
pub(super) struct Agenda {
    pub now: u64,
    events: BinaryHeap<Reverse<(u64, u64, Event)>>,
    planned: u64,
}

/// A router's own clock, which starts anywhere and runs a little fast or slow.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    offset: u64,
    per_million: u64,
}

impl Agenda {
    pub(super) fn plan(&mut self, at: u64, event: Event) {
        self.planned += 1;
        self.events.push(Reverse((at.max(self.now), self.planned, event)));
    }

    /// Moves the time on to the next event, or to `end` if there is none until then.
    pub(super) fn next(&mut self, end: u64) -> Option<Event> {
        if self.events.peek().is_some_and(|Reverse((at, ..))| *at <= end) {
            let Reverse((at, _, event)) = self.events.pop()?;
            self.now = at;
            Some(event)
        } else {
            self.now = self.now.max(end);
            None
        }
    }
}

impl Clock {
    const MILLION: u64 = 1_000_000;

    /// Any two differ by up to a day, and in rate by up to 0.08 %. The protocol allows for 0.1 %.
    pub(super) fn random(rng: &mut Rng) -> Self {
        let day = 24 * 3600 * 1000;
        Self {
            offset: rng.u64(day..2 * day),
            per_million: rng.u64(Self::MILLION - 400..=Self::MILLION + 400),
        }
    }

    pub(super) fn read(self, now: u64) -> Time {
        Time(self.offset + now * self.per_million / Self::MILLION)
    }

    /// The first moment at which the clock reads `time` or more.
    pub(super) fn when(self, time: Time) -> u64 {
        time.0.saturating_sub(self.offset).saturating_mul(Self::MILLION).div_ceil(self.per_million)
    }
}
