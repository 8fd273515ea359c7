//! One round of catching up with one origin: syncs on each path to it, then pages until nothing is missing.

use super::at_the_earliest;
use super::interest::Family;
use super::requests::Sent;
use crate::wire::message::{Fetch, Range};
use crate::{CdId, Cursor, Seq, Stamp, Time};

/// A fetch lists at most this many descriptors. Families beyond that are fetched whole, and the edge's exact
/// filters sort them out.
const MAX_MEMBERS: usize = 1 << 16;

pub(super) enum Round {
    /// Between rounds.
    Resting {
        until: Time,
    },
    Syncing(Syncing),
    Fetching(Fetching),
}

pub(super) struct Syncing {
    /// Each with the families that take its path.
    pub unanswered: Vec<(Sent, Vec<CdId>)>,
    /// The joins of all wants up to this serial number went ahead of the syncs.
    pub covers: u64,
    /// Filled as replies come.
    pub plan: Option<Fetching>,
}

pub(super) struct Fetching {
    pub fetch: Fetch,
    /// For each of the fetch's ranges, the serial number up to which wants are not concerned.
    pub after_serials: Vec<u64>,
    pub targets: Vec<Target>,
    pub unanswered: Option<Sent>,
    /// The edge's count of bytes handed over, as it was before the last page.
    pub previous_page: u64,
    /// The origin's clock, and this router's when that reading arrived.
    clocks: (Time, Time),
    members: usize,
}

/// Where a family's cursor will stand when the round ends.
pub(super) struct Target {
    pub family: CdId,
    pub cursor: Cursor,
    /// The origin acknowledged this family's sync.
    pub synced: bool,
}

impl Round {
    /// The oldest request that has had no reply.
    pub(super) fn awaited(&self) -> Option<&Sent> {
        match self {
            Self::Resting { .. } => None,
            Self::Syncing(round) => round.unanswered.first().map(|(sent, _)| sent),
            Self::Fetching(round) => round.unanswered.as_ref(),
        }
    }

    pub(super) fn stop_awaiting(&mut self, is_lost: impl Fn(&Sent) -> bool) {
        match self {
            Self::Resting { .. } => {}
            Self::Syncing(round) => round.unanswered.retain(|(sent, _)| !is_lost(sent)),
            Self::Fetching(round) => drop(round.unanswered.take_if(|sent| is_lost(sent))),
        }
    }
}

impl Fetching {
    pub(super) fn new(head: Cursor, origin_clock: Time, now: Time) -> Self {
        Self {
            fetch: Fetch { epoch: head.epoch.0, after: 0, upto: head.seq.0, ranges: Vec::new() },
            after_serials: Vec::new(),
            targets: Vec::new(),
            unanswered: None,
            previous_page: 0,
            clocks: (origin_clock, now),
            members: 0,
        }
    }

    /// Plans to bring a family from `cursor` to `target`. Asks for nothing that the family's `newest` item rules out.
    pub(super) fn add(
        &mut self,
        target: Target,
        wants: &Family,
        cursor: Option<Cursor>,
        newest: Option<Stamp>,
    ) {
        let family = target.family;
        if let Some(cursor) = cursor
            && cursor.seq < target.cursor.seq
            && newest.as_ref().is_none_or(|newest| newest.seq > cursor.seq)
        {
            self.add_range(family, wants, 0, cursor.seq, Time(0));
        }

        // A want that no cursor covers says where to start by its age. The reading of the origin's clock took time to
        // get here, so the start errs on the early side.
        let covered = cursor.map_or(0, |cursor| cursor.covers);
        if let Some(since) = wants.claims(covered).map(|(_, since)| since).min() {
            let (theirs, ours) = self.clocks;
            let start = at_the_earliest(theirs, ours.since(since));
            if newest.as_ref().is_none_or(|newest| newest.seq > Seq(0) && newest.accepted >= start) {
                self.add_range(family, wants, covered, Seq(0), start);
            }
        }
        self.fetch.upto = self.fetch.upto.max(target.cursor.seq.0);
        self.targets.push(target);
    }

    fn add_range(&mut self, family: CdId, wants: &Family, after_serial: u64, after: Seq, since: Time) {
        let room = MAX_MEMBERS.saturating_sub(self.members);
        let mut members: Vec<u64> =
            wants.claims(after_serial).map(|(member, _)| member.0).take(room + 1).collect();
        if members.len() > room {
            members = vec![family.0];
        }
        self.members += members.len();
        self.fetch.ranges.push(Range { family: family.0, members, after: after.0, since: since.0 });
        self.after_serials.push(after_serial);
    }

    pub(super) fn is_done(&self) -> bool {
        self.fetch.ranges.is_empty() || self.fetch.after >= self.fetch.upto
    }
}
