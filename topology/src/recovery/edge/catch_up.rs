//! The state of one catch-up with one origin, and the plan of what it fetches.
//!
//! A [`FetchPlan`] has a [`CursorTarget`] for each family, and up to two ranges of the log:
//!
//! - **By number**, for all interests: the items after the cursor that have any wanted descriptor.
//! - **By time**, for the backfills that the cursor does not cover: the items with their descriptors that were accepted
//!   since the earliest of their starts. A family with no cursor has only this range.
//!
//! For example, after a flow reset the cursor is at item 40 and covers subscriptions up to 7. Subscription 8 is new and
//! reaches back a minute, and the origin's head is 50, which is an item of this family. The plan asks for all wanted
//! descriptors after item 40, and for the descriptors of subscription 8 since a minute ago. The target is the cursor
//! "item 50, covers 8". Had there been no flow reset, the synced would have moved the cursor to 50, and only the range
//! by time would be left.
//!
//! The origin serves all ranges together, in the order of its log. So one number, `fetch.after`, says how far the pages
//! have got.
//!
//! Invariants:
//!
//! - All numbers in a plan are of one epoch of the origin.
//! - The ranges do not change once fetching has begun, since pages name them by position.
//! - Every item of the ranges up to `fetch.after` has arrived, or has been reported as a gap.

use std::collections::BTreeSet;

use super::cursors::SyncStatus;
use super::interests::{FamilyInterests, InterestTable};
use super::outbox::OutboxOffset;
use super::requests::{PendingRequest, RequestId};
use crate::api::{Cursor, LogPosition};
use crate::id::{CdId, Epoch, Seq, SubscriptionId, Time};
use crate::recovery::clock::at_the_earliest;
use crate::wire::message::{Fetch, FetchRange};

/// Bounds the size of a fetch, which is sent again for each page. A range whose descriptors no longer fit asks for its
/// whole family with one ID, and the driver's exact filters drop the unwanted items.
const MAX_DESCRIPTORS: usize = 1 << 16;

pub(super) enum CatchUp {
    /// No catch-up runs, and none starts before the back-off has ended.
    Idle {
        not_before: Time,
    },
    Syncing(Syncing),
    Fetching {
        plan: FetchPlan,
        pending: Option<PendingRequest>,
    },
}

pub(super) struct Syncing {
    /// All were sent at the same time.
    pub pending: Vec<PendingSync>,
    /// The joins of all subscriptions up to this one went ahead of the syncs. So the targets cover no later
    /// subscription, even one that is made before the reply comes.
    pub covers: SubscriptionId,
    /// Made at the first reply, and extended by each further one.
    pub plan: Option<FetchPlan>,
}

pub(super) struct PendingSync {
    pub request: PendingRequest,
    /// The families whose trees take the request's path. The reply lists their newest items in this order.
    pub families: Vec<CdId>,
}

pub(super) struct FetchPlan {
    /// The next request. Only `after` changes from page to page.
    fetch: Fetch,
    /// For each of the fetch's ranges: it serves only the subscriptions after this one, so a gap in it concerns only
    /// those. [`SubscriptionId::NONE`] for a range that serves all.
    served_after: Vec<SubscriptionId>,
    /// How many descriptors the ranges list together.
    descriptor_count: usize,
    targets: Vec<CursorTarget>,
    /// The end of the outbox just before the latest page arrived. The next fetch waits until the driver has stored up
    /// to here.
    last_page_start: OutboxOffset,
    /// The origin's clock in the first reply, and this router's clock when that reply arrived. The pair converts an
    /// interest's start to the origin's clock.
    origin_clock: Time,
    own_clock: Time,
}

/// Where a family's cursor will stand when the catch-up ends.
pub(super) struct CursorTarget {
    pub family: CdId,
    pub cursor: Cursor,
    pub sync: SyncStatus,
}

impl CatchUp {
    /// A request that has had no reply. All pending requests are equally old.
    pub(super) fn first_pending(&self) -> Option<&PendingRequest> {
        match self {
            Self::Idle { .. } => None,
            Self::Syncing(syncing) => syncing.pending.first().map(|sync| &sync.request),
            Self::Fetching { pending, .. } => pending.as_ref(),
        }
    }

    /// Stops waiting for the requests that `keep` does not accept.
    pub(super) fn retain_pending(&mut self, keep: impl Fn(&PendingRequest) -> bool) {
        match self {
            Self::Idle { .. } => {}
            Self::Syncing(syncing) => syncing.pending.retain(|sync| keep(&sync.request)),
            Self::Fetching { pending, .. } => {
                if pending.as_ref().is_some_and(|fetch| !keep(fetch)) {
                    *pending = None;
                }
            }
        }
    }
}

impl Syncing {
    pub(super) fn take_pending(&mut self, request: RequestId) -> Option<PendingSync> {
        let position = self.pending.iter().position(|sync| sync.request.id == request)?;
        Some(self.pending.swap_remove(position))
    }
}

/// Planning.
impl FetchPlan {
    pub(super) fn new(head: Cursor, origin_clock: Time, now: Time) -> Self {
        Self {
            fetch: Fetch { epoch: head.epoch.0, after: 0, upto: head.seq.0, ranges: Vec::new() },
            served_after: Vec::new(),
            descriptor_count: 0,
            targets: Vec::new(),
            last_page_start: OutboxOffset::default(),
            origin_clock,
            own_clock: now,
        }
    }

    /// Plans to bring a family from `cursor` to `target`. If the family's `newest` item is known, a range that cannot
    /// hold any item is left out. The number 0 in `newest` means that the family has never had an item.
    pub(super) fn add_family(
        &mut self,
        target: CursorTarget,
        wanted: &FamilyInterests,
        cursor: Option<Cursor>,
        newest: Option<LogPosition>,
    ) {
        if let Some(cursor) = cursor
            && cursor.seq < target.cursor.seq
            && newest.is_none_or(|newest| newest.seq > cursor.seq)
        {
            self.add_range(target.family, wanted, SubscriptionId::NONE, RangeStart::After(cursor.seq));
        }

        let covered = cursor.map_or(SubscriptionId::NONE, Cursor::covered);
        if let Some(since) = wanted.earliest_backfill_after(covered) {
            // Go back on the origin's clock by the interest's age. The age includes the time that the reply took to get
            // here, so the start errs on the early side.
            let start = at_the_earliest(self.origin_clock, self.own_clock.since(since));
            if newest.is_none_or(|newest| newest.seq > Seq(0) && newest.accepted >= start) {
                self.add_range(target.family, wanted, covered, RangeStart::Since(start));
            }
        }
        // A later reply may name a later head than the first did.
        self.fetch.upto = self.fetch.upto.max(target.cursor.seq.0);
        self.targets.push(target);
    }

    fn add_range(
        &mut self,
        family: CdId,
        wanted: &FamilyInterests,
        served_after: SubscriptionId,
        start: RangeStart,
    ) {
        let room = MAX_DESCRIPTORS.saturating_sub(self.descriptor_count);
        let mut descriptor_ids: Vec<u64> =
            wanted.descriptors_after(served_after).map(|id| id.0).take(room + 1).collect();
        if descriptor_ids.len() > room {
            // The announced descriptor selects every item of the family.
            descriptor_ids = vec![family.0];
        }
        self.descriptor_count += descriptor_ids.len();
        let range = FetchRange { family: family.0, descriptor_ids, ..FetchRange::default() };
        self.fetch.ranges.push(match start {
            RangeStart::After(seq) => FetchRange { after: seq.0, ..range },
            RangeStart::Since(time) => FetchRange { since: time.0, ..range },
        });
        self.served_after.push(served_after);
    }
}

enum RangeStart {
    After(Seq),
    /// On the origin's clock.
    Since(Time),
}

/// Fetching.
impl FetchPlan {
    pub(super) fn fetch(&self) -> &Fetch {
        &self.fetch
    }

    pub(super) fn epoch(&self) -> Epoch {
        Epoch(self.fetch.epoch)
    }

    /// The number at which the final page will end.
    pub(super) fn end(&self) -> Seq {
        Seq(self.fetch.upto)
    }

    /// The number at which the pages so far have ended.
    pub(super) fn fetched_upto(&self) -> Seq {
        Seq(self.fetch.after)
    }

    pub(super) fn is_done(&self) -> bool {
        self.fetch.ranges.is_empty() || self.fetched_upto() >= self.end()
    }

    /// A page that ends at `upto` has arrived, while the outbox ends at `outbox_end`.
    pub(super) fn on_page(&mut self, upto: Seq, outbox_end: OutboxOffset) {
        self.fetch.after = upto.0;
        self.last_page_start = outbox_end;
    }

    pub(super) fn last_page_start(&self) -> OutboxOffset {
        self.last_page_start
    }

    /// The family of the range at `position`, and the last subscription that the range does not serve.
    pub(super) fn range_subject(&self, position: usize) -> Option<(CdId, SubscriptionId)> {
        Some((CdId(self.fetch.ranges.get(position)?.family), self.served_after[position]))
    }

    /// Whether the plan has every one of the families that are `behind`, and covers every backfill in them. If not,
    /// another catch-up must follow.
    pub(super) fn serves_all(&self, behind: &BTreeSet<CdId>, interests: &InterestTable) -> bool {
        let served = self.targets.iter().filter(|target| {
            behind.contains(&target.family)
                && interests.latest_backfill(target.family) <= target.cursor.covered()
        });
        served.count() >= behind.len()
    }

    pub(super) fn targets(&self) -> &[CursorTarget] {
        &self.targets
    }

    pub(super) fn take_targets(&mut self) -> Vec<CursorTarget> {
        std::mem::take(&mut self.targets)
    }
}
