//! An edge's cursors in one origin's log, one for each family, and the rules by which they move.
//!
//! A family is *live* from the end of a catch-up whose sync the origin acknowledged, until a flow reset. It is *behind*
//! while it is tracked and either is not live, or has an interest that needs a backfill and that its cursor does not
//! cover.
//!
//! | Event | The cursor moves to | Only if |
//! |---|---|---|
//! | a watermark | its number | the family is live, in the same epoch |
//! | a synced | the head | the family is live, in the same epoch |
//! | a synced of another epoch | where its own epoch ended, if that is earlier; or it is dropped | |
//! | a page | the page's end, or the target if that is earlier | that is no step back |
//! | the end of a catch-up | the target | that is no step back |
//!
//! Invariants:
//!
//! - Every family in `behind` is in `by_family`, and is tracked.
//! - Within one epoch, a cursor's number never falls.

use std::collections::{BTreeMap, BTreeSet};

use crate::api::Cursor;
use crate::id::{CdId, Epoch, Seq, SubscriptionId};
use crate::wire::message::Synced;

#[derive(Default)]
pub(super) struct Cursors {
    by_family: BTreeMap<CdId, FamilyCursor>,
    behind: BTreeSet<CdId>,
    /// The families whose cursors the driver has yet to be told to store or delete.
    unsaved: BTreeSet<CdId>,
}

#[derive(Default)]
struct FamilyCursor {
    /// `None` until a first catch-up gets somewhere, and again if the origin does not know the cursor's epoch.
    cursor: Option<Cursor>,
    /// The directory says that the origin publishes the family, and it is wanted. A restored cursor starts untracked.
    is_tracked: bool,
    /// Every item after the cursor comes live, so watermarks count.
    is_live: bool,
    /// The family has been taken into a catch-up. Untracking deletes this entry, so a family that is tracked again
    /// meanwhile is out of that catch-up, whose sync checked joins that have since been pruned.
    is_in_catch_up: bool,
    /// A flow reset has come since the last sync was sent, so that sync's flow may have ended already.
    was_reset: bool,
}

/// Whether a family in a catch-up has had its sync acknowledged. Without that it has no flow, and cannot become live.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SyncStatus {
    Acknowledged,
    Missing,
}

/// Which families there are.
impl Cursors {
    pub(super) fn len(&self) -> usize {
        self.by_family.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.by_family.is_empty() && self.unsaved.is_empty()
    }

    pub(super) fn behind(&self) -> &BTreeSet<CdId> {
        &self.behind
    }

    pub(super) fn restore(&mut self, family: CdId, cursor: Cursor) {
        self.by_family.entry(family).or_default().cursor = Some(cursor);
    }

    /// The origin publishes `family` and it is wanted. It is behind unless it is live with a cursor that covers
    /// `must_cover`.
    pub(super) fn track(&mut self, family: CdId, must_cover: SubscriptionId) {
        let state = self.by_family.entry(family).or_default();
        state.is_tracked = true;
        if state.is_live && state.cursor.is_some_and(|cursor| cursor.covered() >= must_cover) {
            self.behind.remove(&family);
        } else {
            self.behind.insert(family);
        }
    }

    pub(super) fn untrack(&mut self, family: CdId) {
        let removed = self.by_family.remove(&family);
        if removed.is_some() {
            self.behind.remove(&family);
            self.unsaved.insert(family);
        }
    }

    pub(super) fn drop_untracked(&mut self) {
        for (family, _) in self.by_family.extract_if(.., |_, state| !state.is_tracked) {
            self.unsaved.insert(family);
        }
    }

    /// The cursors to store, with `None` for those to delete.
    pub(super) fn take_unsaved(&mut self) -> impl Iterator<Item = (CdId, Option<Cursor>)> {
        let unsaved = std::mem::take(&mut self.unsaved);
        unsaved.into_iter().map(|family| (family, self.by_family.get(&family).and_then(|state| state.cursor)))
    }
}

/// What comes down a flow.
impl Cursors {
    pub(super) fn on_watermark(
        &mut self,
        family: CdId,
        epoch: Epoch,
        upto: Seq,
        latest_subscription: SubscriptionId,
    ) {
        if let Some(FamilyCursor { cursor: Some(cursor), is_live: true, .. }) =
            self.by_family.get_mut(&family)
            && cursor.epoch == epoch
        {
            let mut covered = cursor.covered();
            if !self.behind.contains(&family) {
                // No backfill is outstanding, so the cursor holds for every subscription. After a restart, one that
                // needed no backfill may be the first in its descriptor, and would otherwise be fetched for again.
                covered = covered.max(latest_subscription);
            }
            *cursor = Cursor::new(epoch, cursor.seq.max(upto), covered);
            self.unsaved.insert(family);
        }
    }

    pub(super) fn on_flow_reset(&mut self, family: CdId) {
        if let Some(state) = self.by_family.get_mut(&family)
            && state.is_tracked
        {
            state.is_live = false;
            state.was_reset = true;
            self.behind.insert(family);
        }
    }

    pub(super) fn reset_all(&mut self) {
        let families: Vec<CdId> = self.by_family.keys().copied().collect();
        for family in families {
            self.on_flow_reset(family);
        }
    }
}

/// The steps of a catch-up.
impl Cursors {
    /// Takes every family that is behind into a new catch-up. Returns the epochs that their cursors are in.
    pub(super) fn begin_catch_up(&mut self) -> BTreeSet<Epoch> {
        let mut epochs = BTreeSet::new();
        for family in &self.behind {
            let state = self.by_family.get_mut(family).expect("a family that is behind has an entry");
            state.is_in_catch_up = true;
            state.was_reset = false;
            if let Some(cursor) = state.cursor {
                epochs.insert(cursor.epoch);
            }
        }
        epochs
    }

    /// Takes a family into the running catch-up, if it has no cursor yet. Returns whether it did.
    pub(super) fn join_catch_up_if_new(&mut self, family: CdId) -> bool {
        match self.by_family.get_mut(&family) {
            Some(state) if state.cursor.is_none() => {
                state.is_in_catch_up = true;
                true
            }
            _ => false,
        }
    }

    pub(super) fn is_in_catch_up(&self, family: CdId) -> bool {
        self.by_family.get(&family).is_some_and(|state| state.is_in_catch_up)
    }

    /// Restates a family's cursor in the origin's present epoch, and returns it.
    pub(super) fn rebase(&mut self, family: CdId, reply: &Synced) -> Option<Cursor> {
        let state = self.in_catch_up(family)?;
        let cursor = state.cursor?;
        let epoch = Epoch(reply.epoch);
        let seq = if cursor.epoch != epoch {
            // A log that was restored from a backup may have left the cursor's epoch before the cursor. One that was
            // emptied does not know that epoch. Then the cursor is dropped, and the interests' ages say where to start.
            let epoch_end = reply.epochs.iter().find(|past| Epoch(past.epoch) == cursor.epoch);
            epoch_end.map(|end| cursor.seq.min(Seq(end.upto)))
        } else if state.is_live {
            // The reply came down an unbroken flow, so it is as good as a watermark.
            Some(cursor.seq.max(Seq(reply.head)))
        } else {
            Some(cursor.seq)
        };
        state.cursor = seq.map(|seq| Cursor { epoch, seq, ..cursor });
        state.cursor
    }

    /// Pages have come up to `upto`. The cursor follows, so that a crash does not start a long catch-up again.
    pub(super) fn on_page(&mut self, family: CdId, target: Cursor, upto: Seq) {
        let reached = Cursor { seq: target.seq.min(upto), ..target };
        if let Some(state) = self.in_catch_up(family)
            && state.cursor.is_none_or(|cursor| cursor.seq <= reached.seq)
        {
            state.cursor = Some(reached);
            self.unsaved.insert(family);
        }
    }

    /// All pages have come. Returns whether the family is live from here on. It may be behind all the same, if an
    /// interest has come since the sync, so that `must_cover` is beyond the target.
    pub(super) fn finish_catch_up(
        &mut self,
        family: CdId,
        target: Cursor,
        sync: SyncStatus,
        must_cover: SubscriptionId,
    ) -> bool {
        let Some(state) = self.in_catch_up(family) else { return false };
        let seq = state.cursor.map_or(target.seq, |cursor| cursor.seq.max(target.seq));
        let is_live = sync == SyncStatus::Acknowledged && !state.was_reset;
        state.cursor = Some(Cursor { seq, ..target });
        state.is_live = is_live;
        state.is_in_catch_up = false;
        self.unsaved.insert(family);
        self.track(family, must_cover);
        is_live
    }

    fn in_catch_up(&mut self, family: CdId) -> Option<&mut FamilyCursor> {
        self.by_family.get_mut(&family).filter(|state| state.is_in_catch_up)
    }
}
