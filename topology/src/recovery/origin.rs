//! The producer's side of recovery: what the log holds of each family, without the log itself.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;

use crate::wire::message::{Sync, Synced, Watermark};
use crate::{CdId, Config, Descriptor, Replay, RouterId, Seq, Time};

/// The most descriptors that one router may announce, so that its advert fits a frame.
pub const MAX_ANNOUNCED: usize = 100_000;
/// The longest label of an announced descriptor.
pub const MAX_LABEL_BYTES: usize = 512;

/// A watermark follows an item within this time. After a fault, at most this much traffic is fetched needlessly.
const WATERMARK_DELAY: Duration = Duration::from_millis(200);

/// A descriptor that this router publishes.
#[derive(Clone, Debug)]
pub struct Announcement {
    /// Its hash.
    pub id: CdId,
    /// Its spelling, for other edges' wildcards and for people.
    pub label: String,
    /// What the log holds of it already.
    pub extent: Extent,
}

/// What a log holds, and held, of one announced descriptor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    /// The newest item, or zeros.
    pub newest: Stamp,
    /// The newest item that retention has taken, or zeros.
    pub trimmed: Stamp,
}

/// An item's place in the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// Its number.
    pub seq: Seq,
    /// When it was accepted. Times rise with numbers.
    pub accepted: Time,
}

/// Items of one document, in the order of the log.
#[derive(Clone, Debug)]
pub struct Batch {
    /// When they were accepted.
    pub accepted: Time,
    /// What they share.
    pub envelope: Bytes,
    /// The items.
    pub items: Vec<Logged>,
}

/// An item in the log.
#[derive(Clone, Debug)]
pub struct Logged {
    /// Its number.
    pub seq: Seq,
    /// Its content, which only edges can read.
    pub body: Bytes,
}

/// An item's descriptors.
#[derive(Clone, Debug, Default)]
pub struct Mapped {
    /// The announced ones.
    pub announced: Vec<CdId>,
    /// Refinements of those, or [`Descriptor::whole_family`] in their place.
    pub refined: Vec<Descriptor>,
}

#[derive(Default)]
pub(crate) struct Origin {
    /// Every item up to this number has been offered to the trees.
    pub head: Seq,
    pub extents: HashMap<CdId, Extent>,
    /// Families with items since the last watermark.
    unmarked: BTreeSet<CdId>,
    pub watermark_due: Option<Time>,
    /// The edges for which the log is being read, each with the fetch that it has sent since, if any.
    pub replaying: BTreeMap<RouterId, Option<Replay>>,
}

impl Origin {
    pub(crate) fn record(&mut self, stamp: Stamp, families: &[CdId]) {
        self.head = self.head.max(stamp.seq);
        for family in families {
            if let Some(extent) = self.extents.get_mut(family) {
                extent.newest = stamp;
            }
        }
    }

    /// Somebody wants `family`, and their cursors should learn of its new items.
    pub(crate) fn mark_soon(&mut self, family: CdId, now: Time) {
        self.unmarked.insert(family);
        self.watermark_due.get_or_insert(now + WATERMARK_DELAY);
    }

    pub(crate) fn take_unmarked(&mut self) -> Vec<u64> {
        self.watermark_due = None;
        std::mem::take(&mut self.unmarked).into_iter().map(|family| family.0).collect()
    }

    pub(crate) fn acknowledge(&self, sync: &Sync, families: &[u64], config: &Config, now: Time) -> Synced {
        let asked = config.past_epochs.iter().filter(|(epoch, _)| sync.epochs.contains(&epoch.0));
        let newest = families.iter().map(|&family| self.extent(CdId(family)).newest);
        Synced {
            epoch: config.epoch.0,
            head: self.head.0,
            clock: now.0,
            epochs: asked.map(|&(epoch, last)| Watermark { epoch: epoch.0, upto: last.0 }).collect(),
            newest: newest.clone().map(|stamp| stamp.seq.0).collect(),
            newest_accepted: newest.map(|stamp| stamp.accepted.0).collect(),
        }
    }

    pub(crate) fn extent(&self, family: CdId) -> Extent {
        self.extents.get(&family).copied().unwrap_or_default()
    }
}
