//! Keeps the node's idea of the log true: which descriptors it has items of, and from where to where.

use foldhash::HashMap;
use rusqlite::Connection;
use xtreenet_topology::{CdId, Extent, MAX_ANNOUNCED, Seq, Time};

use super::descriptors;
use crate::shared::Shared;
use crate::store::{Result, log};

/// What is known of the log without reading it.
pub(crate) struct LogState {
    pub head: Seq,
    /// Of each descriptor that is announced for it.
    pub(super) extents: HashMap<CdId, Extent>,
    /// The stored extents reflect the log up to here.
    saved_upto: Seq,
}

impl LogState {
    pub(super) fn open(shared: &Shared) -> Result<Self> {
        let (head, (families, saved_upto)) =
            shared.store.read(|db| Ok((log::head(db)?, log::families(db)?)))?;
        let extents = families.iter().map(|family| (family.id, family.extent)).collect();
        shared.overlay.announce(families);
        Ok(Self { head, extents, saved_upto })
    }

    pub(super) fn confine(&self, families: &mut Vec<CdId>) {
        descriptors::confine(families, |family| self.extents.contains_key(&family));
    }

    /// Deletes the oldest batch. The node hears of it first, so that no replay can pass over it in silence.
    pub(crate) fn trim(&mut self, db: &Connection, batch: &log::LogBatch, shared: &Shared) -> Result<()> {
        shared.overlay.trim(&batch.families, batch.last);
        for family in &batch.families {
            self.extents.entry(*family).and_modify(|extent| extent.trimmed = batch.last);
        }
        log::trim(db, batch.last.seq)
    }

    /// Stores the extents that have changed since they were last stored, or that trimming after `trimmed` changed.
    pub(crate) fn save(&self, db: &Connection, trimmed: Seq) -> Result<()> {
        let changed = self
            .extents
            .iter()
            .filter(|(_, extent)| extent.newest.seq > self.saved_upto || extent.trimmed.seq > trimmed);
        changed.into_iter().try_for_each(|(&family, &extent)| log::save_extent(db, family, extent))?;
        log::extents_saved(db)
    }

    pub(crate) fn saved(&mut self) {
        self.saved_upto = self.head;
    }

    pub(crate) fn is_saved(&self) -> bool {
        self.saved_upto == self.head
    }

    /// Withdraws the descriptors that have no items left and had none since `before`. Until then, an edge that
    /// comes back learns what it missed. They go sooner if room for announcements runs short.
    pub(crate) fn withdraw_spent(&mut self, before: Time, shared: &Shared) -> Result<()> {
        let crowded = self.extents.len() > MAX_ANNOUNCED / 2;
        let is_spent =
            |extent: &Extent| extent.trimmed == extent.newest && (crowded || extent.newest.accepted < before);
        let spent: Vec<CdId> =
            self.extents.iter().filter(|(_, extent)| is_spent(extent)).map(|(&family, _)| family).collect();
        if !spent.is_empty() {
            shared.store.write(|db| spent.iter().try_for_each(|&family| log::remove_family(db, family)))?;
            self.extents.retain(|_, extent| !is_spent(extent));
            shared.overlay.withdraw(spent);
        }
        Ok(())
    }
}
