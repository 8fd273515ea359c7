//! An edge's cursors in one origin's log, one for each family, and the rules by which they move.
//!
//! A family is *live* from the end of a catch-up whose sync the origin acknowledged, until a flow reset. It is *behind*
//! while it is tracked and either is not live, or has an interest that needs a backfill and that its cursor does not
//! cover. A family that is live and needs a backfill is both: watermarks go on moving its cursor's number, but not the
//! subscription that it covers.
//!
//! A catch-up's *target* is the cursor that the family will have at its end: the head, and the newest subscription at
//! the time of the sync.
//!
//! | Event | The cursor moves to | Only if |
//! |---|---|---|
//! | a watermark | its number | the family is live, in the same epoch |
//! | a synced | the head | the family is live, in the same epoch |
//! | a synced of another epoch | where its own epoch ended, if that is earlier; or it is dropped | |
//! | a page | the page's end, or the target if that is earlier | that is no step back |
//! | the end of a catch-up | the target | that is no step back |
//!
//! Whenever a page moves a cursor, and at the end of a catch-up, the cursor comes to cover what the target covers.
//!
//! Invariants:
//!
//! - Every family in `behind` is in `by_family`, and is tracked.
//! - Within one epoch, a cursor's number never falls, unless [`Cursors::rewind`] takes it back to the stored one.
//! - A cursor is stored only if it covers every backfill of its family. After a restart the same interests may go by
//!   other descriptors, and one that needed a backfill may then seem to need none. The stored cursor is older than that
//!   interest, so the fetch from the cursor brings its items.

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
    /// The families whose cursors a watermark has moved. They enter `unsaved` in [`Self::save_watermarks`].
    watermarked: BTreeSet<CdId>,
}

#[derive(Default)]
struct FamilyCursor {
    /// `None` until a first catch-up gets somewhere, and again if the origin does not know the cursor's epoch.
    cursor: Option<Cursor>,
    /// The cursor that the driver was last given to store.
    saved: Option<Cursor>,
    /// The directory says that the origin publishes the family, and it is wanted. A restored cursor starts untracked.
    is_tracked: bool,
    /// The family has an unbroken flow, and the items from before that flow have been fetched. So watermarks count.
    is_live: bool,
    /// The replies of the running catch-up may move the cursor. This guards against a family that is untracked and
    /// tracked again during a catch-up: its flow has ended with the prune, and its new entry has `false` here. A
    /// catch-up that is given up leaves the flag set, which is harmless, since the next one takes in all that are
    /// behind.
    is_in_catch_up: bool,
    /// A flow reset has come since the last sync was sent, so that sync's flow may have ended already. The catch-up
    /// still moves the cursor, but does not make the family live.
    was_reset: bool,
}

/// Whether the origin has answered a sync for a family in a catch-up. Without that it has no flow, and cannot become
/// live.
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
        let state = self.by_family.entry(family).or_default();
        state.cursor = Some(cursor);
        state.saved = Some(cursor);
    }

    /// Puts every family into the state that it would have after a restart.
    pub(super) fn rewind(&mut self) {
        self.behind.clear();
        for state in self.by_family.values_mut() {
            *state = FamilyCursor { cursor: state.saved, saved: state.saved, ..FamilyCursor::default() };
        }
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

    /// The cursors to store, with `None` for those to delete. One that does not cover what `must_cover` gives for its
    /// family is kept back.
    pub(super) fn take_unsaved(
        &mut self,
        must_cover: impl Fn(CdId) -> SubscriptionId,
    ) -> Vec<(CdId, Option<Cursor>)> {
        let mut changes = Vec::new();
        for family in std::mem::take(&mut self.unsaved) {
            let Some(state) = self.by_family.get_mut(&family) else {
                changes.push((family, None));
                continue;
            };
            if state.cursor.is_some_and(|cursor| cursor.covered() < must_cover(family)) {
                self.unsaved.insert(family);
            } else {
                state.saved = state.cursor;
                changes.push((family, state.cursor));
            }
        }
        changes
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
                // No backfill is outstanding, so the cursor holds for every subscription, and should say so. Suppose
                // that subscriptions 1 and 2 want oil, and 1 ends. After a restart, 2 is the first in its descriptor. A
                // cursor that covered only 1 would then cause a needless backfill, from the start of subscription 2.
                covered = covered.max(latest_subscription);
            }
            *cursor = Cursor::new(epoch, cursor.seq.max(upto), covered);
            self.watermarked.insert(family);
        }
    }

    pub(super) fn save_watermarks(&mut self) {
        self.unsaved.append(&mut self.watermarked);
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

    /// As a flow reset for every tracked family.
    pub(super) fn reset_all(&mut self) {
        let families: Vec<CdId> = self.by_family.keys().copied().collect();
        for family in families {
            self.on_flow_reset(family);
        }
    }
}

/// The steps of a catch-up.
impl Cursors {
    /// Takes every family that is behind into a new catch-up. Returns the epochs that their cursors are in, so that the
    /// sync can ask where each of those ended.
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
    pub(super) fn add_to_catch_up_if_no_cursor(&mut self, family: CdId) -> bool {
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

    /// Applies a synced to a family's cursor, by the table in the module's documentation. Returns the cursor from which
    /// to fetch, which is in the origin's present epoch. `None` if there is no cursor, or the family is not in the
    /// catch-up.
    pub(super) fn on_synced(&mut self, family: CdId, reply: &Synced) -> Option<Cursor> {
        let state = self.in_catch_up(family)?;
        let cursor = state.cursor?;
        let epoch = Epoch(reply.epoch);
        let seq = if cursor.epoch != epoch {
            // The origin has restarted. If its log was restored from a backup, the cursor's epoch may end below the
            // cursor, and the numbers after that end mean other items. If its log was emptied, it does not know the
            // epoch at all. The cursor is then dropped, and every interest is fetched for by time.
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

    /// Pages have come up to `upto`. The cursor follows, so that a crash does not start a long catch-up again. A
    /// backfill starts before the cursor, and until its pages get that far the cursor stays as it is: it cannot claim
    /// to cover the new subscriptions yet.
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
