//! The home's end of one session: reliable, ordered delivery of changes to one member, by go-back-N.
//!
//! The member applies a change only if it has the next number, and answers with a cumulative acknowledgement. If none
//! brings progress within the timeout, the sender starts again from the oldest unacknowledged change.

use std::collections::VecDeque;
use std::time::Duration;

use prost::Message as _;
use xtreenet_topology::Time;

use crate::ids::{ChangeNo, SessionId};
use crate::member::Member;
use crate::outbox::Outbox;
use crate::wire::{Body, Change};

/// A change is sent only while less than this is unacknowledged ahead of it.
const WINDOW_BYTES: usize = 1 << 20;
/// Once this much is unacknowledged, sent or not, the home takes no more filters from the driver.
const MAX_QUEUED_BYTES: usize = 2 * WINDOW_BYTES;
/// The timeout doubles with each retransmission, and returns to the minimum when a change is acknowledged.
const MIN_RETRANSMIT_TIMEOUT: Duration = Duration::from_millis(500);
const MAX_RETRANSMIT_TIMEOUT: Duration = Duration::from_secs(8);

/// How soon a change has to be acknowledged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum AckPolicy {
    /// No attempt starts until it is, since a member without the change could miss a match or repeat one.
    BeforeMatching,
    /// Matching goes on meanwhile. This is for probes, and for the removal of deleted subscriptions.
    Eventually,
}

pub(super) struct ChangeSender {
    member: Member,
    session: SessionId,
    /// In order of their numbers.
    unacknowledged: VecDeque<QueuedChange>,
    /// How many changes at the front of `unacknowledged` have been sent since the last timeout.
    sent_count: usize,
    /// The total size of `unacknowledged`.
    queued_bytes: usize,
    /// The number for the next change that is queued.
    next_number: ChangeNo,
    /// Matching waits until every change with a lower number is acknowledged.
    matching_barrier: ChangeNo,
    timeout: Duration,
    retransmit_at: Option<Time>,
}

struct QueuedChange {
    change: Change,
    bytes: usize,
}

impl ChangeSender {
    pub(super) fn new(member: Member, session: SessionId) -> Self {
        Self {
            member,
            session,
            unacknowledged: VecDeque::new(),
            sent_count: 0,
            queued_bytes: 0,
            next_number: ChangeNo::FIRST,
            matching_barrier: ChangeNo::FIRST,
            timeout: MIN_RETRANSMIT_TIMEOUT,
            retransmit_at: None,
        }
    }

    pub(super) fn member(&self) -> &Member {
        &self.member
    }

    pub(super) fn into_member(self) -> Member {
        self.member
    }

    /// Numbers and addresses a change, and queues it for [`Self::transmit`].
    pub(super) fn queue(&mut self, mut change: Change, policy: AckPolicy) {
        change.session = self.session.0;
        change.number = self.next_number.0;
        change.member_epoch = self.member.epoch.0;
        let bytes = change.encoded_len();
        self.unacknowledged.push_back(QueuedChange { change, bytes });
        self.queued_bytes += bytes;
        self.next_number = self.next_number.next();
        if policy == AckPolicy::BeforeMatching {
            self.matching_barrier = self.next_number;
        }
    }

    /// Makes sure that the member is sent a change, since its answer says whether it has ended the session.
    pub(super) fn probe(&mut self) {
        // A session's first change must be a layout, and before that the member has nothing to lose.
        let has_started = self.next_number > ChangeNo::FIRST;
        if has_started && self.unacknowledged.is_empty() {
            self.queue(Change::default(), AckPolicy::Eventually);
        }
    }

    pub(super) fn has_room(&self) -> bool {
        self.queued_bytes < MAX_QUEUED_BYTES
    }

    pub(super) fn is_ready_to_match(&self) -> bool {
        self.unacknowledged.front().is_none_or(|oldest| oldest.number() >= self.matching_barrier)
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.retransmit_at
    }

    /// Forgets the changes before `next_change`, which the member has applied.
    pub(super) fn acknowledge(&mut self, next_change: ChangeNo) {
        while let Some(applied) = self.unacknowledged.pop_front_if(|oldest| oldest.number() < next_change) {
            self.queued_bytes -= applied.bytes;
            // The count is 0 already if the acknowledgement comes just after a timeout.
            self.sent_count = self.sent_count.saturating_sub(1);
            self.timeout = MIN_RETRANSMIT_TIMEOUT;
            self.retransmit_at = None;
        }
    }

    /// Sends the changes in the window that have not been sent, or all of them after a timeout.
    pub(super) fn transmit(&mut self, outbox: &mut Outbox, now: Time) {
        if self.retransmit_at.is_some_and(|due| due <= now) {
            self.retransmit_at = None;
            self.sent_count = 0;
            self.timeout = MAX_RETRANSMIT_TIMEOUT.min(2 * self.timeout);
        }
        let mut bytes_ahead = 0;
        for (position, queued) in self.unacknowledged.iter().enumerate() {
            if bytes_ahead >= WINDOW_BYTES {
                break;
            }
            bytes_ahead += queued.bytes;
            if position == self.sent_count {
                outbox.send_as_home(&self.member.name, Body::Change(queued.change.clone()));
                self.sent_count += 1;
            }
        }
        if self.retransmit_at.is_none() && !self.unacknowledged.is_empty() {
            self.retransmit_at = Some(now + self.timeout);
        }
    }
}

impl QueuedChange {
    fn number(&self) -> ChangeNo {
        ChangeNo(self.change.number)
    }
}
