//! What really happened, seen from outside every router.

use std::collections::{BTreeMap, BTreeSet};

use xtreenet_topology::CdId;

use super::content::{Content, Filter, ItemId};
use super::disk::Subscription;

/// A run that has gone wrong usually does so in many places. The first few tell enough.
const MAX_VIOLATIONS: usize = 20;

/// The outcome of a run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Report {
    /// The promises that were broken, each starting with a word for its kind. A good run has none.
    pub violations: Vec<String>,
    /// A hash of every frame, with its sender and time.
    pub trace: u64,
    /// Items accepted.
    pub published: u64,
    /// Pairs of item and subscription.
    pub delivered: u64,
    /// Such pairs that retention took first, and that were reported as gaps.
    pub in_gaps: u64,
    /// Items dropped at a full queue, by the routers that were running at the end.
    pub deferred: u64,
    /// Items read from logs for catch-up.
    pub log_reads: u64,
    /// Those of them that were sent.
    pub replayed: u64,
    /// Queries answered.
    pub answers: u64,
    /// The longest that a subscription waited for an item, in milliseconds, since the latest of: the item's
    /// acceptance, the subscription's making, and the last fault or repair.
    pub longest_wait: u64,
}

#[derive(Default)]
pub(super) struct Ledger {
    pub report: Report,
    /// When something was last broken or mended, if ever.
    pub disturbed: Option<u64>,
    /// How often each router's node has handed over each item.
    pub copies: BTreeMap<(usize, ItemId), usize>,
    /// Every subscription that each router has ever had.
    pub interests: BTreeMap<usize, Vec<OwedItems>>,
    /// The item of the longest wait, and when that ended.
    pub slowest: Option<(ItemId, u64)>,
    items: Vec<Item>,
}

pub(super) struct Item {
    pub origin: usize,
    pub content: Content,
    pub accepted: u64,
    pub trimmed: bool,
    /// Its origin has withdrawn a topic of it, and so cannot report a gap.
    pub withdrawn: bool,
}

pub(super) struct OwedItems {
    pub filter: Filter,
    pub owed_after: u64,
    pub made: u64,
}

impl Ledger {
    pub(super) fn violation(&mut self, what: String) {
        if self.report.violations.len() < MAX_VIOLATIONS {
            self.report.violations.push(what);
        }
    }

    pub(super) fn item(&self, id: ItemId) -> &Item {
        &self.items[id.0]
    }

    pub(super) fn items(&self) -> &[Item] {
        &self.items
    }

    pub(super) fn accepted(&mut self, origin: usize, content: Content, now: u64) -> ItemId {
        self.report.published += 1;
        self.items.push(Item { origin, content, accepted: now, trimmed: false, withdrawn: false });
        ItemId(self.items.len() - 1)
    }

    pub(super) fn trimmed(&mut self, id: ItemId) -> &Content {
        self.items[id.0].trimmed = true;
        &self.items[id.0].content
    }

    pub(super) fn withdrawn(&mut self, log: impl Iterator<Item = ItemId>, families: &BTreeSet<CdId>) {
        for id in log {
            let item = &mut self.items[id.0];
            item.withdrawn |= item.content.families().any(|family| families.contains(&family));
        }
    }

    pub(super) fn subscribed(
        &mut self,
        router: usize,
        &Subscription { ref filter, owed_after, made, .. }: &Subscription,
    ) {
        self.interests.entry(router).or_default().push(OwedItems {
            filter: filter.clone(),
            owed_after,
            made,
        });
    }

    /// A node has handed an item to its edge.
    pub(super) fn handed(&mut self, router: usize, id: ItemId) {
        *self.copies.entry((router, id)).or_default() += 1;
        let mut interests = self.interests.get(&router).into_iter().flatten();
        if !interests.any(|interest| interest.filter.attracts(&self.item(id).content)) {
            self.violation(format!("unwanted: router {router} was handed {id:?}, which it never asked for"));
        }
    }

    /// An item has reached a subscription's inbox.
    pub(super) fn served(&mut self, subscription: &Subscription, id: ItemId, now: u64) {
        self.report.delivered += 1;
        let accepted = self.item(id).accepted;
        if accepted > subscription.owed_after {
            let possible = accepted.max(subscription.made).max(self.disturbed.unwrap_or(0));
            if now - possible > self.report.longest_wait {
                self.report.longest_wait = now - possible;
                self.slowest = Some((id, now));
            }
        }
    }
}
