//! All of a router that survives a crash.

use std::collections::{BTreeMap, BTreeSet};

use xtreenet_topology::{CdId, Cursor, Epoch, Gap, LogExtent, LogPosition, RouterId, Seq, Time};

use super::content::{Filter, ItemId};

#[derive(Clone, Default)]
pub(super) struct Disk {
    /// Item number n is at index n - 1. Trimmed items stay here, for the checks alone.
    pub log: Vec<(LogPosition, ItemId)>,
    /// How many items retention has deleted from the start of the log.
    pub trimmed: usize,
    /// The families that this router announces, and where each lies in the log.
    pub extents: BTreeMap<CdId, LogExtent>,
    /// The epoch of each run, with the number of the log's newest item in that run.
    pub epochs: Vec<(Epoch, Seq)>,
    /// By subscription ID.
    pub subscriptions: BTreeMap<u64, Subscription>,
    /// The last subscription ID that was given out. The first is 1.
    pub last_subscription_id: u64,
    /// By origin and family.
    pub cursors: BTreeMap<(RouterId, CdId), Cursor>,
    /// The addresses that the node has asked to remember, for joining again after a restart.
    pub addresses: Vec<String>,
}

#[derive(Clone)]
pub(super) struct Subscription {
    pub filter: Filter,
    /// `owed_after` as the router's own clock reads it.
    pub since: Time,
    /// When the subscription was made, in simulated time.
    pub created_at: u64,
    /// The subscription is owed the matching items that were accepted after this simulated time.
    pub owed_after: u64,
    /// In order of arrival.
    pub inbox: Vec<ItemId>,
    /// Every item that has ever been in the inbox.
    pub seen: BTreeSet<ItemId>,
    pub gaps: Vec<Gap>,
}

impl Disk {
    pub(super) fn head(&self) -> Seq {
        Seq(self.log.len() as u64)
    }

    /// What retention has left.
    pub(super) fn retained(&self) -> &[(LogPosition, ItemId)] {
        &self.log[self.trimmed..]
    }

    pub(super) fn append(&mut self, id: ItemId, families: impl Iterator<Item = CdId>, accepted: Time) -> Seq {
        let position = LogPosition { seq: Seq(self.head().0 + 1), accepted };
        self.log.push((position, id));
        for family in families {
            self.extents.entry(family).or_default().newest = position;
        }
        let (_, epoch_head) = self.epochs.last_mut().expect("only a running router appends");
        *epoch_head = position.seq;
        position.seq
    }

    /// The newest item accepted before `time`.
    pub(super) fn last_before(&self, time: Time) -> Seq {
        Seq(self.log.partition_point(|(position, _)| position.accepted < time) as u64)
    }
}

impl Subscription {
    pub(super) fn reaches_back(&self) -> bool {
        self.owed_after < self.created_at
    }
}
