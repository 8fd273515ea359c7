//! Simulated time: the queue of future events, and each router's own clock.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fastrand::Rng;
use xtreenet_topology::{DialId, Time};

use super::socket::Socket;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Event {
    /// What this socket sent may have reached the other end.
    Arrival(Socket),
    /// A router's timer or disk may be due.
    Wake(usize),
    /// A router tries to connect to a configured peer.
    DialPeer { from: usize, to: usize },
    /// A dial that this router's node has asked for connects, or fails.
    DialAddress(usize, DialId),
    /// A leaving router has handed everything over, and its process ends.
    Exit(usize),
}

/// A priority queue by time. Events of the same millisecond happen in the order in which they were scheduled.
#[derive(Default)]
pub(super) struct EventQueue {
    /// The simulated time, in milliseconds. It never goes back.
    pub now: u64,
    heap: BinaryHeap<Reverse<ScheduledEvent>>,
    /// How many events have ever been scheduled.
    scheduled: u64,
}

/// The derived order compares the fields from the top. No two events have the same `sequence`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ScheduledEvent {
    at: u64,
    sequence: u64,
    event: Event,
}

/// A router's own clock, which starts anywhere and runs a little fast or slow.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    offset: u64,
    /// How far the clock advances in a million simulated milliseconds.
    per_million: u64,
}

impl EventQueue {
    /// Adds an event. A time in the past means now.
    pub(super) fn schedule(&mut self, at: u64, event: Event) {
        self.scheduled += 1;
        self.heap.push(Reverse(ScheduledEvent { at: at.max(self.now), sequence: self.scheduled, event }));
    }

    /// Moves the time on to the next event, or to `end` if there is none until then.
    pub(super) fn next(&mut self, end: u64) -> Option<Event> {
        if self.heap.peek().is_some_and(|Reverse(first)| first.at <= end) {
            let Reverse(ScheduledEvent { at, event, .. }) = self.heap.pop()?;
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

    /// Any two clocks differ by up to a day, and in rate by up to 0.08 %. The protocol allows for 0.1 %.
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
