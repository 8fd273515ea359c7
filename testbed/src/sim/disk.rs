//! All of a router that survives a crash.

use std::collections::{BTreeMap, BTreeSet};

use xtreenet_topology::{CdId, Cursor, Epoch, Gap, LogExtent, LogPosition, RouterId, Seq, Time};

use super::content::{Filter, ItemId};

#[derive(Clone, Default)]
pub(super) struct Disk {
    /// Item number n is at index n - 1. Trimmed items stay here, for the checks alone.
    pub log: Vec<(LogPosition, ItemId)>,
    /// How many of them retention has taken.
    pub trimmed: usize,
    pub extents: BTreeMap<CdId, LogExtent>,
    /// Each run, with the last number that it gave out.
    pub epochs: Vec<(Epoch, Seq)>,
    pub subscriptions: BTreeMap<u64, Subscription>,
    pub latest_serial: u64,
    pub cursors: BTreeMap<(RouterId, CdId), Cursor>,
    pub addresses: Vec<String>,
}

#[derive(Clone)]
pub(super) struct Subscription {
    pub filter: Filter,
    /// On its router's clock.
    pub since: Time,
    /// In simulated time: when it was made, and after when items are owed to it.
    pub made: u64,
    pub owed_after: u64,
    pub inbox: Vec<ItemId>,
    pub seen: BTreeSet<ItemId>,
    pub gaps: Vec<Gap>,
}

impl Disk {
    pub(super) fn head(&self) -> Seq {
        Seq(self.log.len() as u64)
    }

    /// What retention has left.
    pub(super) fn held(&self) -> &[(LogPosition, ItemId)] {
        &self.log[self.trimmed..]
    }

    pub(super) fn append(&mut self, id: ItemId, families: impl Iterator<Item = CdId>, accepted: Time) -> Seq {
        let stamp = LogPosition { seq: Seq(self.head().0 + 1), accepted };
        self.log.push((stamp, id));
        families.for_each(|family| self.extents.entry(family).or_default().newest = stamp);
        self.epochs.last_mut().expect("only a running router appends").1 = stamp.seq;
        stamp.seq
    }

    /// The newest item accepted before `time`.
    pub(super) fn last_before(&self, time: Time) -> Seq {
        Seq(self.log.partition_point(|(stamp, _)| stamp.accepted < time) as u64)
    }
}

impl Subscription {
    pub(super) fn reaches_back(&self) -> bool {
        self.owed_after < self.made
    }
}
