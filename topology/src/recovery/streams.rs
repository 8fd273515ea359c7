//! An edge's cursors in one origin's log, and the rules by which they may move.

use std::collections::{BTreeMap, BTreeSet};

use super::round::Target;
use crate::wire::message::Synced;
use crate::{CdId, Cursor, Epoch, Seq};

#[derive(Default)]
pub(super) struct Streams {
    by_family: BTreeMap<CdId, Stream>,
    /// The families that are published, wanted, and not known to be up to date.
    behind: BTreeSet<CdId>,
    /// The families whose cursors have changed since they were handed to the edge.
    unsaved: BTreeSet<CdId>,
}

/// One origin's items of one family.
#[derive(Default)]
struct Stream {
    cursor: Option<Cursor>,
    /// The directory says that the origin publishes the family, and it is wanted.
    tracked: bool,
    /// Every item after the cursor comes live, so watermarks count.
    live: bool,
    /// It takes part in the current round. One that was dropped and taken up again meanwhile does not.
    in_round: bool,
    /// A void has come since the last sync was sent.
    voided: bool,
}

impl Streams {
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

    /// The origin publishes `family`, and it has been claimed up to the serial number `claimed`.
    pub(super) fn track(&mut self, family: CdId, claimed: u64) {
        let stream = self.by_family.entry(family).or_default();
        stream.tracked = true;
        if stream.live && stream.cursor.is_some_and(|cursor| cursor.covers >= claimed) {
            self.behind.remove(&family);
        } else {
            self.behind.insert(family);
        }
    }

    pub(super) fn untrack(&mut self, family: CdId) {
        if self.by_family.remove(&family).is_some() {
            self.behind.remove(&family);
            self.unsaved.insert(family);
        }
    }

    /// Drops restored cursors for which no use has turned up.
    pub(super) fn sweep(&mut self) {
        let unused = self.by_family.extract_if(.., |_, stream| !stream.tracked);
        self.unsaved.extend(unused.map(|(family, _)| family));
    }

    pub(super) fn void(&mut self, family: CdId) {
        if let Some(stream) = self.by_family.get_mut(&family).filter(|stream| stream.tracked) {
            (stream.live, stream.voided) = (false, true);
            self.behind.insert(family);
        }
    }

    pub(super) fn void_all(&mut self) {
        Vec::from_iter(self.by_family.keys().copied()).into_iter().for_each(|family| self.void(family));
    }

    pub(super) fn watermark(&mut self, family: CdId, epoch: Epoch, upto: Seq, latest_serial: u64) {
        if let Some(Stream { cursor: Some(cursor), live: true, .. }) = self.by_family.get_mut(&family)
            && cursor.epoch == epoch
        {
            cursor.seq = cursor.seq.max(upto);
            if !self.behind.contains(&family) {
                // Wants that others stood in for may be the only ones left after a restart.
                cursor.covers = cursor.covers.max(latest_serial);
            }
            self.unsaved.insert(family);
        }
    }

    /// Starts a round for every family that is behind. Returns the epochs that their cursors are in.
    pub(super) fn begin_round(&mut self) -> BTreeSet<Epoch> {
        let mut epochs = BTreeSet::new();
        for family in &self.behind {
            let stream = self.by_family.get_mut(family).expect("a family that is behind has a stream");
            (stream.in_round, stream.voided) = (true, false);
            epochs.extend(stream.cursor.map(|cursor| cursor.epoch));
        }
        epochs
    }

    /// Takes a family into the round without a sync, if it has no cursor yet. Returns whether it did.
    pub(super) fn admit_if_new(&mut self, family: CdId) -> bool {
        let new = self.by_family.get_mut(&family).filter(|stream| stream.cursor.is_none());
        new.map(|stream| stream.in_round = true).is_some()
    }

    pub(super) fn is_in_round(&self, family: CdId) -> bool {
        self.by_family.get(&family).is_some_and(|stream| stream.in_round)
    }

    /// Restates a cursor in the origin's present epoch, and returns it.
    pub(super) fn rebase(&mut self, family: CdId, reply: &Synced) -> Option<Cursor> {
        let (stream, epoch) = (self.in_round(family)?, Epoch(reply.epoch));
        let cursor = stream.cursor?;
        let seq = if cursor.epoch != epoch {
            // A restored log may end before the cursor. An emptied one never knew its epoch, and age decides.
            let past = reply.epochs.iter().find(|past| past.epoch == cursor.epoch.0);
            past.map(|past| cursor.seq.min(Seq(past.upto)))
        } else if stream.live {
            // The reply came down an unbroken flow, so it is as good as a watermark.
            Some(cursor.seq.max(Seq(reply.head)))
        } else {
            Some(cursor.seq)
        };
        stream.cursor = seq.map(|seq| Cursor { epoch, seq, ..cursor });
        stream.cursor
    }

    /// Pages have come up to `upto`. A crash in the middle of a long catch-up should not start it again.
    pub(super) fn approach(&mut self, target: &Target, upto: Seq) {
        let reached = Cursor { seq: target.cursor.seq.min(upto), ..target.cursor };
        if let Some(stream) = self.in_round(target.family)
            && stream.cursor.is_none_or(|cursor| cursor.seq <= reached.seq)
        {
            stream.cursor = Some(reached);
            self.unsaved.insert(target.family);
        }
    }

    /// All pages have come. Returns whether the family's items come live from here on.
    pub(super) fn reach(&mut self, &Target { family, cursor, synced }: &Target, claimed: u64) -> bool {
        let Some(stream) = self.in_round(family) else { return false };
        let seq = stream.cursor.map_or(cursor.seq, |old| old.seq.max(cursor.seq));
        let live = synced && !stream.voided;
        (stream.cursor, stream.live, stream.in_round) = (Some(Cursor { seq, ..cursor }), live, false);
        self.unsaved.insert(family);
        self.track(family, claimed);
        live
    }

    /// The cursors that have changed, with `None` for those that are gone.
    pub(super) fn take_unsaved(&mut self) -> impl Iterator<Item = (CdId, Option<Cursor>)> {
        let cursor = |family| self.by_family.get(&family).and_then(|stream| stream.cursor);
        std::mem::take(&mut self.unsaved).into_iter().map(move |family| (family, cursor(family)))
    }

    fn in_round(&mut self, family: CdId) -> Option<&mut Stream> {
        self.by_family.get_mut(&family).filter(|stream| stream.in_round)
    }
}
