//! Brings a member the changes to its share, each once and in order, over a network that may lose them.

use std::collections::VecDeque;
use std::time::Duration;

use prost::Message;
use xtreenet_topology::Time;

use crate::Member;
use crate::post::Post;
use crate::wire::{Body, Change};

/// How much may be on its way to one member. Once twice as much waits, no more filters are taken.
const WINDOW_BYTES: usize = 1 << 20;
const LEAST_PATIENCE: Duration = Duration::from_millis(500);
const MOST_PATIENCE: Duration = Duration::from_secs(8);

/// Numbers one member's time in the pool, from an empty share on. It rises.
pub(super) type Session = u64;

pub(super) struct Channel {
    pub member: Member,
    session: Session,
    /// The changes without a receipt, with their sizes. The first `sent` are on their way.
    waiting: VecDeque<(Change, usize)>,
    sent: usize,
    bytes: usize,
    next: u64,
    /// Matching has to wait for the changes before this one.
    needed: u64,
    patience: Duration,
    pub due: Option<Time>,
}

impl Channel {
    pub(super) fn new(member: Member, session: Session) -> Self {
        let (waiting, patience) = (VecDeque::new(), LEAST_PATIENCE);
        Self { member, session, waiting, sent: 0, bytes: 0, next: 0, needed: 0, patience, due: None }
    }

    pub(super) fn push(&mut self, change: Change, is_needed: bool) {
        let change =
            Change { session: self.session, number: self.next, epoch: self.member.epoch.0, ..change };
        let bytes = change.encoded_len();
        self.waiting.push_back((change, bytes));
        self.bytes += bytes;
        self.next += 1;
        if is_needed {
            self.needed = self.next;
        }
    }

    /// Finds out whether the member still has its share.
    pub(super) fn probe(&mut self) {
        // A session starts with a layout, and has no share before that.
        if self.waiting.is_empty() && self.next > 0 {
            self.push(Change::default(), false);
        }
    }

    pub(super) fn has_room(&self) -> bool {
        self.bytes < 2 * WINDOW_BYTES
    }

    pub(super) fn is_ready(&self) -> bool {
        self.waiting.front().is_none_or(|(change, _)| change.number >= self.needed)
    }

    pub(super) fn acknowledge(&mut self, next: u64) {
        while let Some((_, bytes)) = self.waiting.pop_front_if(|(change, _)| change.number < next) {
            self.bytes -= bytes;
            (self.sent, self.patience, self.due) = (self.sent.saturating_sub(1), LEAST_PATIENCE, None);
        }
    }

    pub(super) fn transmit(&mut self, post: &mut Post, now: Time) {
        if self.due.take_if(|due| *due <= now).is_some() {
            (self.sent, self.patience) = (0, MOST_PATIENCE.min(2 * self.patience));
        }
        let mut ahead = 0;
        for (place, (change, bytes)) in self.waiting.iter().enumerate() {
            if ahead >= WINDOW_BYTES {
                break;
            }
            ahead += bytes;
            if place == self.sent {
                post.send(&self.member.name, Body::Change(change.clone()));
                self.sent += 1;
            }
            self.due.get_or_insert(now + self.patience);
        }
    }
}
