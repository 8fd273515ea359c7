//! A home's open sessions: one for each member that it may give a share, itself included.

use std::collections::BTreeMap;

use xtreenet_topology::Time;

use super::change_sender::{AckPolicy, ChangeSender};
use crate::ids::{ChangeNo, SessionId};
use crate::member::Member;
use crate::outbox::Outbox;
use crate::wire::{Change, EncodedLayout};

#[derive(Default)]
pub(super) struct Sessions {
    senders: BTreeMap<SessionId, ChangeSender>,
    last_id: SessionId,
}

impl Sessions {
    /// Closes the sessions of members that are not listed, and opens one for each listed member that has none.
    pub(super) fn set_members(&mut self, members: &[&Member]) {
        self.senders.retain(|_, sender| members.contains(&sender.member()));
        for &member in members {
            let has_session = self.senders.values().any(|sender| sender.member() == member);
            if !has_session {
                self.open(member.clone());
            }
        }
    }

    /// Closes a session, and opens a new one with the same member.
    pub(super) fn reopen(&mut self, session: SessionId) {
        if let Some(closed) = self.senders.remove(&session) {
            self.open(closed.into_member());
        }
    }

    pub(super) fn is_open(&self, session: SessionId) -> bool {
        self.senders.contains_key(&session)
    }

    pub(super) fn members(&self) -> impl Iterator<Item = (SessionId, &Member)> {
        self.senders.iter().map(|(&session, sender)| (session, sender.member()))
    }

    /// Queues each change in its session. A change for a closed session is dropped: the next rebalance sends its
    /// states and filters to the members that take over.
    pub(super) fn queue(&mut self, changes: impl Iterator<Item = (SessionId, Change)>, policy: AckPolicy) {
        for (session, change) in changes {
            if let Some(sender) = self.senders.get_mut(&session) {
                sender.queue(change, policy);
            }
        }
    }

    /// Queues a new layout for every member.
    pub(super) fn queue_layout(&mut self, layout: EncodedLayout) {
        let change = Change { layout: Some(layout), ..Change::default() };
        for sender in self.senders.values_mut() {
            sender.queue(change.clone(), AckPolicy::BeforeMatching);
        }
    }

    /// Asks every member whether it still holds this home's share.
    pub(super) fn probe(&mut self) {
        for sender in self.senders.values_mut() {
            sender.probe();
        }
    }

    pub(super) fn acknowledge(&mut self, session: SessionId, next_change: ChangeNo) {
        if let Some(sender) = self.senders.get_mut(&session) {
            sender.acknowledge(next_change);
        }
    }

    pub(super) fn transmit(&mut self, outbox: &mut Outbox, now: Time) {
        for sender in self.senders.values_mut() {
            sender.transmit(outbox, now);
        }
    }

    /// Whether every session can take more changes.
    pub(super) fn have_room(&self) -> bool {
        self.senders.values().all(ChangeSender::has_room)
    }

    /// Whether every member has acknowledged all the changes that matching must wait for.
    pub(super) fn are_ready_to_match(&self) -> bool {
        self.senders.values().all(ChangeSender::is_ready_to_match)
    }

    /// When the next retransmission is due.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.senders.values().filter_map(ChangeSender::deadline).min()
    }

    fn open(&mut self, member: Member) {
        self.last_id = self.last_id.next();
        self.senders.insert(self.last_id, ChangeSender::new(member, self.last_id));
    }
}
