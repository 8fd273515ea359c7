//! The ground truth of a run, kept outside every router, so that no crash or bug in a node can change it.
//!
//! An item is *owed* to a subscription if all of these hold:
//!
//! - it matches the filter, and was accepted after the subscription's `owed_after`;
//! - its origin's log still lists it, which a restart with an empty or restored disk may undo;
//! - its origin has withdrawn none of its topics since.
//!
//! An owed item must reach the inbox, unless retention has deleted it and the subscription has been told of the gap.

use std::collections::{BTreeMap, BTreeSet};

use xtreenet_topology::CdId;

use super::content::{Coarseness, Content, Filter, ItemId};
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
    /// Items put in inboxes. An item counts once for each subscription.
    pub delivered: u64,
    /// Owed deliveries that retention forestalled, and that were reported as gaps.
    pub in_gaps: u64,
    /// Items dropped at a full queue, by the routers that were running at the end.
    pub deferred: u64,
    /// Items read from logs for catch-up.
    pub log_reads: u64,
    /// Items that were read for catch-up and then sent.
    pub replayed: u64,
    /// Items that came to edges which are routed exactly, in the check of precision.
    pub checked_exact: u64,
    /// Queries answered.
    pub answers: u64,
    /// The longest that a subscription waited for an item, in milliseconds, since the latest of: the item's
    /// acceptance, the subscription's making, and the last fault or repair.
    pub longest_wait: u64,
}

#[derive(Default)]
pub(super) struct History {
    pub report: Report,
    /// The time of the last fault or repair. While it is `None`, the checks are at their strictest.
    pub last_disturbance: Option<u64>,
    /// By router and item: how often the node has handed the item to its edge.
    pub copies: BTreeMap<(usize, ItemId), usize>,
    /// By router: every subscription that it has ever had.
    pub subscriptions: BTreeMap<usize, Vec<SubscriptionRecord>>,
    /// The item of the longest wait, and when that wait ended.
    pub slowest: Option<(ItemId, u64)>,
    pub coarseness: Coarseness,
    /// By [`ItemId`].
    items: Vec<ItemRecord>,
}

pub(super) struct ItemRecord {
    pub origin: usize,
    pub content: Content,
    /// In simulated time.
    pub accepted: u64,
    /// Retention has deleted the item.
    pub trimmed: bool,
    /// Its origin has withdrawn a topic of it, and so cannot report a gap.
    pub withdrawn: bool,
}

/// What a [`Subscription`] asked for. The record outlasts the subscription.
pub(super) struct SubscriptionRecord {
    pub filter: Filter,
    pub owed_after: u64,
    pub created_at: u64,
    pub ended_at: Option<u64>,
}

impl History {
    pub(super) fn new(coarseness: Coarseness) -> Self {
        Self { coarseness, ..Self::default() }
    }

    /// Notes a broken promise. The text starts with a word for its kind and a colon.
    pub(super) fn violation(&mut self, what: String) {
        if self.report.violations.len() < MAX_VIOLATIONS {
            self.report.violations.push(what);
        }
    }

    pub(super) fn item(&self, id: ItemId) -> &ItemRecord {
        &self.items[id.0]
    }

    pub(super) fn items(&self) -> &[ItemRecord] {
        &self.items
    }

    pub(super) fn record_item(&mut self, origin: usize, content: Content, now: u64) -> ItemId {
        self.report.published += 1;
        self.items.push(ItemRecord { origin, content, accepted: now, trimmed: false, withdrawn: false });
        ItemId(self.items.len() - 1)
    }

    pub(super) fn record_trim(&mut self, id: ItemId) {
        self.items[id.0].trimmed = true;
    }

    /// The origin whose log this is has withdrawn these families.
    pub(super) fn record_withdrawal(&mut self, log: impl Iterator<Item = ItemId>, families: &BTreeSet<CdId>) {
        for id in log {
            let item = &mut self.items[id.0];
            item.withdrawn |= item.content.families().any(|family| families.contains(&family));
        }
    }

    pub(super) fn record_subscription(&mut self, router: usize, subscription: &Subscription) {
        let Subscription { ref filter, owed_after, created_at, .. } = *subscription;
        self.subscriptions.entry(router).or_default().push(SubscriptionRecord {
            filter: filter.clone(),
            owed_after,
            created_at,
            ended_at: None,
        });
    }

    pub(super) fn record_end(&mut self, router: usize, subscription: &Subscription, now: u64) {
        let mut records = self.subscriptions.get_mut(&router).into_iter().flatten();
        let is_it = |record: &&mut SubscriptionRecord| {
            record.ended_at.is_none()
                && record.created_at == subscription.created_at
                && record.filter == subscription.filter
        };
        if let Some(record) = records.find(is_it) {
            record.ended_at = Some(now);
        }
    }

    /// A node has handed an item to its edge. Some subscription of that edge, past or present, must have asked for it.
    pub(super) fn record_handover(&mut self, router: usize, id: ItemId) {
        *self.copies.entry((router, id)).or_default() += 1;
        let mut subscriptions = self.subscriptions.get(&router).into_iter().flatten();
        if !subscriptions
            .any(|subscription| subscription.filter.attracts(&self.item(id).content, self.coarseness))
        {
            self.violation(format!("unwanted: router {router} was handed {id:?}, which it never asked for"));
        }
    }

    /// An item has reached a subscription's inbox.
    pub(super) fn record_delivery(&mut self, subscription: &Subscription, id: ItemId, now: u64) {
        self.report.delivered += 1;
        let accepted = self.item(id).accepted;
        if accepted > subscription.owed_after {
            let waiting_since = accepted.max(subscription.created_at).max(self.last_disturbance.unwrap_or(0));
            let wait = now - waiting_since;
            if wait > self.report.longest_wait {
                self.report.longest_wait = wait;
                self.slowest = Some((id, now));
            }
        }
    }
}
