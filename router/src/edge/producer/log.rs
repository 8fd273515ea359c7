//! The log's head and its families' extents, in memory.
//!
//! # Layout
//!
//! A family's [`LogExtent`] says where the family's newest item is in the log, and the newest that retention has trimmed.
//! There are three copies of the extents:
//!
//! | Copy | Changes |
//! |---|---|
//! | [`LogState`] | After each commit, and at each trim |
//! | The node's, from which other routers learn what to fetch | At the same times, under the same lock |
//! | The `families` table | Only in [`LogState::save`], which retention calls in both of its passes |
//!
//! The table is thus written behind, and `saved_upto` is its watermark. A crash loses the changes above the watermark.
//! [`LogState::open`] has them rebuilt from the log's batches, as [`crate::store::log`] describes.
//!
//! # Invariants
//!
//! - `extents` has exactly the families that are announced for the log. Those of the archives are not among them.
//! - An extent differs from its row only if its `newest` is above the watermark, or a trim has yet to commit.
//!   A trim that fails is not undone in memory. Retention tries it again.
//! - A transaction that calls [`LogState::trim`] also calls [`LogState::save`], since a deleted batch is of no use in
//!   rebuilding. [`LogState::mark_saved`] follows once the transaction has committed.
//!
//! # Example
//!
//! The life of one family, which has items in two batches:
//!
//! | Event | `newest` | `trimmed` | Its row has | Watermark |
//! |---|---|---|---|---|
//! | Items 1 and 2 are committed | 2 | 0 | 0, 0 | 0 |
//! | Items 3 to 5 are committed | 5 | 0 | 0, 0 | 0 |
//! | The first batch is trimmed | 5 | 2 | 5, 2 | 5 |
//! | The second batch is trimmed | 5 | 5 | 5, 5 | 5 |
//!
//! The family is then empty. It stays announced for a while, so that an edge which returns with a cursor of 2 learns of
//! the gap, and is then withdrawn.

use foldhash::HashMap;
use rusqlite::Connection;
use xtreenet_topology::{CdId, LogExtent, MAX_ANNOUNCED, Seq, Time};

use crate::shared::Shared;
use crate::store::{Result, log};

/// What is known of the log without reading it.
pub(crate) struct LogState {
    /// The number of the newest item that has been committed.
    pub head: Seq,
    pub(super) extents: HashMap<CdId, LogExtent>,
    /// The watermark: the stored extents reflect the log up to this number.
    saved_upto: Seq,
}

impl LogState {
    /// Loads the extents, and announces their families.
    pub(super) fn open(shared: &Shared) -> Result<Self> {
        let (state, families) = shared.store.read(|db| {
            let families = log::families(db)?;
            let state = Self {
                head: log::head(db)?,
                extents: families.iter().map(|family| (family.id, family.extent)).collect(),
                saved_upto: log::extents_watermark(db)?,
            };
            Ok((state, families))
        })?;
        shared.overlay.announce(families);
        Ok(state)
    }

    /// Deletes `batch`, which must be the oldest.
    ///
    /// The node is told first. Otherwise a replay could find the items gone, and the node would report no gap.
    pub(crate) fn trim(&mut self, db: &Connection, batch: &log::LogBatch, shared: &Shared) -> Result<()> {
        shared.overlay.trim(&batch.families, batch.last);
        for family in &batch.families {
            if let Some(extent) = self.extents.get_mut(family) {
                extent.trimmed = batch.last;
            }
        }
        log::trim(db, batch.last.seq)
    }

    /// Stores the extents that have changed, and moves the stored watermark to the head.
    ///
    /// `trimmed_before` is the number up to which the log was trimmed when this transaction began. A transaction that
    /// has not trimmed may give any higher number.
    pub(crate) fn save(&self, db: &Connection, trimmed_before: Seq) -> Result<()> {
        for (&family, &extent) in &self.extents {
            if extent.newest.seq > self.saved_upto || extent.trimmed.seq > trimmed_before {
                log::save_extent(db, family, extent)?;
            }
        }
        log::advance_extents_watermark(db)
    }

    /// Notes that the transaction of [`Self::save`] has committed. The lock must have been held since that call.
    pub(crate) fn mark_saved(&mut self) {
        self.saved_upto = self.head;
    }

    /// Whether the stored extents are up to date.
    pub(crate) fn is_saved(&self) -> bool {
        self.saved_upto == self.head
    }

    /// Withdraws each empty family whose last item was accepted before `before`. A family is empty when all its items
    /// have been trimmed.
    ///
    /// While an empty family is announced, an edge that comes back learns that it has missed items. But once half the
    /// room for announcements is taken, every empty family is withdrawn, however recent.
    pub(crate) fn withdraw_empty_families(&mut self, before: Time, shared: &Shared) -> Result<()> {
        let is_short_of_room = self.extents.len() > MAX_ANNOUNCED / 2;
        let is_due = |extent: &LogExtent| {
            let is_empty = extent.trimmed == extent.newest;
            is_empty && (is_short_of_room || extent.newest.accepted < before)
        };
        let due: Vec<CdId> =
            self.extents.iter().filter(|(_, extent)| is_due(extent)).map(|(&family, _)| family).collect();
        if due.is_empty() {
            return Ok(());
        }
        shared.store.write(|db| {
            for &family in &due {
                log::remove_family(db, family)?;
            }
            Ok(())
        })?;
        self.extents.retain(|_, extent| !is_due(extent));
        shared.overlay.withdraw(due);
        Ok(())
    }
}
