//! The origin's side of recovery. The log itself is the driver's, and the node knows only where things lie in it.
//!
//! ```text
//! number     1     2     3     4     5          head = 5
//! family   news  sport  news  news  sport       news:  trimmed = 1, newest = 4
//!          `- retention -'                      sport: trimmed = 2, newest = 5
//! ```
//!
//! A family's *extent* is that pair: the newest item that retention has deleted, and the newest item of all. With that
//! log, an edge whose cursor for news is 4 learns from the reply to its sync that it need not fetch. One whose cursor
//! is 0 gets a page with items 3 and 4, and a gap for item 1.
//!
//! Invariants:
//!
//! - Every item up to `head` has been offered to the trees. So a watermark or a synced that names `head` follows all
//!   those items on every link. [`Node::publish`](crate::Node::publish) keeps this true by raising `head` and
//!   forwarding the bundles in one call.
//! - `extents` has exactly the descriptors that this router announces.
//! - A *replay* is the driver's reading of one page. The driver reads at most one page for each edge at a time, so an
//!   edge that repeats a fetch cannot pile up work.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldhash::HashMap;
use prost::Message;

use crate::api::{Action, ActionQueue, Batch, Config, LogExtent, LogPosition, Replay};
use crate::id::{CdId, Epoch, RouterId, Seq, Time, millis};
use crate::wire::Frame;
use crate::wire::bundle::{self, BundleHeader, OutgoingItem};
use crate::wire::message::{FlowMessage, Page, Sync, Synced, Watermark};

/// A watermark is sent this long after the first item since the last one, or sooner if [`MANY_ITEMS`] follow. An idle
/// origin sends none.
///
/// No item is lost if the delay is longer, since leaving and catching up use syncs. Each watermark costs a frame on
/// each link of the flows, and a cursor to store for each family at each edge. But cursors lag by the delay, and stored
/// ones by up to the edge's `WATERMARK_SAVE_DELAY` more. After a flow reset or a restart, an edge fetches again the items
/// that it got after its cursor, and is told of a gap if retention has deleted any of them.
const WATERMARK_DELAY: Duration = Duration::from_secs(1);
/// Once this many items wait for a watermark, it is sent after the shorter delay, since fetching them again would cost
/// more than the watermark does.
const MANY_ITEMS: u64 = 512;
const BUSY_WATERMARK_DELAY: Duration = Duration::from_millis(200);

pub(crate) struct Origin {
    me: RouterId,
    epoch: Epoch,
    /// The earlier runs that wrote the log, each with its last number.
    past_epochs: Vec<(Epoch, Seq)>,
    /// The number of the newest item.
    head: Seq,
    extents: HashMap<CdId, LogExtent>,
    /// The wanted families that have had items since the last watermark. Only these are named in the next one. A quiet
    /// family's cursor may thus lag far behind `head`, which costs no fetch: a synced names each family's newest item.
    awaiting_watermark: BTreeSet<CdId>,
    /// The first item since the last watermark that a wanted family has had, and when it was offered.
    first_unmarked: Option<(Seq, Time)>,
    /// The edges for which the driver is reading a page, each with the latest fetch that it has sent since, if any.
    replaying: BTreeMap<RouterId, Option<Replay>>,
    /// How many items the driver has read for pages since the start.
    items_replayed: u64,
}

/// What the log holds.
impl Origin {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            me: config.id.clone(),
            epoch: config.epoch,
            past_epochs: config.past_epochs.clone(),
            head: config.past_epochs.iter().map(|&(_, last)| last).max().unwrap_or_default(),
            extents: HashMap::default(),
            awaiting_watermark: BTreeSet::new(),
            first_unmarked: None,
            replaying: BTreeMap::new(),
            items_replayed: 0,
        }
    }

    pub(crate) fn id(&self) -> &RouterId {
        &self.me
    }

    pub(crate) fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub(crate) fn publishes(&self, family: CdId) -> bool {
        self.extents.contains_key(&family)
    }

    pub(crate) fn publishes_anything(&self) -> bool {
        !self.extents.is_empty()
    }

    /// Returns whether the family is new. If it is not, its extent stays as it is.
    pub(crate) fn add_family(&mut self, family: CdId, extent: LogExtent) -> bool {
        let Entry::Vacant(vacant) = self.extents.entry(family) else { return false };
        vacant.insert(extent);
        true
    }

    /// Returns whether the family was published.
    pub(crate) fn remove_family(&mut self, family: CdId) -> bool {
        self.extents.remove(&family).is_some()
    }

    /// An item of these families is in the log, and is about to be offered to the trees.
    pub(crate) fn record_item(&mut self, position: LogPosition, families: &[CdId]) {
        self.head = self.head.max(position.seq);
        for family in families {
            if let Some(extent) = self.extents.get_mut(family) {
                extent.newest = position;
            }
        }
    }

    /// Retention is about to delete a family's items up to `position`.
    pub(crate) fn trim(&mut self, family: CdId, position: LogPosition) {
        if let Some(extent) = self.extents.get_mut(&family) {
            extent.trimmed = position;
        }
    }

    fn extent(&self, family: CdId) -> LogExtent {
        self.extents.get(&family).copied().unwrap_or_default()
    }
}

/// Watermarks.
impl Origin {
    /// A wanted family has a new item, so the cursors of the edges that want it should move on.
    pub(crate) fn schedule_watermark(&mut self, family: CdId, now: Time) {
        self.awaiting_watermark.insert(family);
        self.first_unmarked.get_or_insert((self.head, now));
    }

    pub(super) fn watermark_due(&self) -> Option<Time> {
        let (first, offered) = self.first_unmarked?;
        Some(
            offered + if self.head.0 - first.0 < MANY_ITEMS { WATERMARK_DELAY } else { BUSY_WATERMARK_DELAY },
        )
    }

    pub(super) fn take_due_watermark(&mut self, now: Time) -> Option<FlowMessage> {
        self.watermark_due().filter(|&due| due <= now)?;
        self.first_unmarked = None;
        let families = std::mem::take(&mut self.awaiting_watermark);
        Some(FlowMessage {
            origin: self.me.to_string(),
            families: families.into_iter().map(|family| family.0).collect(),
            watermark: Watermark { epoch: self.epoch.0, upto: self.head.0 }.encode_to_vec().into(),
        })
    }
}

/// Replies to syncs and fetches.
impl Origin {
    /// Besides the head, the reply has what the edge needs to plan its fetch: where the epochs of its cursors ended,
    /// the newest item of each of `families`, and a reading of this clock from which to measure back.
    pub(super) fn answer_sync(&self, sync: &Sync, families: &[CdId], now: Time) -> Synced {
        let asked_epochs = self.past_epochs.iter().filter(|(epoch, _)| sync.epochs.contains(&epoch.0));
        let newest = families.iter().map(|&family| self.extent(family).newest);
        Synced {
            epoch: self.epoch.0,
            head: self.head.0,
            clock: now.0,
            epochs: asked_epochs.map(|&(epoch, last)| Watermark { epoch: epoch.0, upto: last.0 }).collect(),
            newest: newest.clone().map(|position| position.seq.0).collect(),
            newest_accepted: newest.map(|position| position.accepted.0).collect(),
        }
    }

    /// Asks the driver to read a page. If the driver is still reading one for the same edge, `replay` waits. It
    /// replaces any replay that was waiting, since an edge awaits only its latest fetch.
    pub(super) fn start_replay(&mut self, replay: Replay, actions: &mut ActionQueue) {
        match self.replaying.get_mut(&replay.asker) {
            Some(waiting) => *waiting = Some(replay),
            None => {
                self.replaying.insert(replay.asker.clone(), None);
                actions.push(Action::Replay(replay));
            }
        }
    }

    /// The driver has read `items` items for `edge`. Starts the replay that waits behind that one, if any.
    pub(super) fn finish_replay(&mut self, edge: &RouterId, items: u64, actions: &mut ActionQueue) {
        self.items_replayed += items;
        if let Some(Some(waiting)) = self.replaying.remove(edge) {
            self.start_replay(waiting, actions);
        }
    }

    /// The page with the batches that the driver has read for `replay`, up to the number `upto`.
    pub(super) fn build_page(&self, replay: &Replay, batches: &[Batch], upto: Seq, now: Time) -> Page {
        let mut page = Page { upto: upto.min(replay.upto()).0, ..Page::default() };
        for (range, position) in replay.fetch.ranges.iter().zip(0..) {
            let trimmed = self.extent(CdId(range.family)).trimmed;
            // Only the family's newest deleted item is known, and not its refinements. So a gap may be reported
            // although no deleted item was wanted.
            if replay.includes(range, trimmed) {
                page.gaps.push(position);
                page.gap_age_ms.push(millis(now.since(trimmed.accepted)));
            }
        }
        for batch in batches {
            let age = now.since(batch.accepted);
            let header = BundleHeader { origin: &self.me, epoch: self.epoch, age, envelope: &batch.envelope };
            // A page follows its own path, so its bundles need neither descriptors nor a hop limit.
            let items: Vec<OutgoingItem> = (batch.items.iter())
                .map(|item| OutgoingItem { seq: item.seq, descriptors: Vec::new(), body: &item.body })
                .collect();
            page.bundles.extend(bundle::pack(&header, 0, &items).iter().map(Frame::payload));
        }
        page
    }

    pub(crate) fn items_replayed(&self) -> u64 {
        self.items_replayed
    }
}
