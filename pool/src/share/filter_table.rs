//! The whole filters that a member holds, in one index like that of any edge.
//!
//! Equal filters have one [`FilterId`], whichever homes they come from. The index counts references, and this table
//! holds exactly one for each subscription in [`Subscribers`]. So a filter leaves the index with its last subscription.

use std::collections::BTreeSet;

use xtreenet_mapper::{Filter, FilterId, Index, Item, Matcher};

use super::subscribers::{Subscribers, Subscription};
use crate::ids::{HomeId, SubscriptionId};
use crate::wire::{DocumentResult, FilterDelta};

#[derive(Default)]
pub(super) struct FilterTable {
    index: Index,
    matcher: Matcher,
    subscribers: Subscribers,
    /// The subscriptions whose filters do not compile here, as when a home of a later version knows more syntax. Every
    /// check reports them as undecided.
    unreadable: BTreeSet<(HomeId, SubscriptionId)>,
    /// Rises with each filter that is new to the index.
    version: u64,
}

/// The filters that one document matched. It serves every home until the index gains a filter.
///
/// It names filters and not subscriptions, so it stays right when a subscription is removed, or is added to a filter
/// that the index already has. A removed filter's ID has no subscriptions, and so reports nothing. The index may give
/// that ID to another filter, but that raises the version, and this result is then no longer used.
pub(super) struct CheckResult {
    version: u64,
    matched: Vec<FilterId>,
    over_budget: Vec<FilterId>,
}

impl FilterTable {
    pub(super) fn subscription_count(&self) -> usize {
        self.subscribers.len() + self.unreadable.len()
    }

    /// Adding a subscription twice, or removing one that is not there, changes nothing.
    pub(super) fn apply(&mut self, home: HomeId, delta: &FilterDelta) {
        let id = SubscriptionId(delta.subscription);
        if id == SubscriptionId::ZERO {
            return;
        }
        match compile(&delta.spec) {
            Some(filter) if delta.remove => self.remove(&filter, home, id),
            Some(filter) => self.add(&filter, home, id),
            None if delta.remove => {
                self.unreadable.remove(&(home, id));
            }
            None => {
                self.unreadable.insert((home, id));
            }
        }
    }

    /// Removes all subscriptions of these homes.
    pub(super) fn evict(&mut self, homes: &[HomeId]) {
        self.unreadable.retain(|(home, _)| !homes.contains(home));
        self.subscribers.evict(homes, |filter_id| self.index.remove(filter_id));
    }

    /// Runs the filters of all homes on an item.
    pub(super) fn check(&mut self, item: &Item) -> CheckResult {
        let matches = self.matcher.run(&self.index, item);
        CheckResult {
            version: self.version,
            matched: matches.matched.clone(),
            over_budget: matches.over_budget.clone(),
        }
    }

    /// Whether a check has covered every filter that is in the index now.
    pub(super) fn is_current(&self, check: &CheckResult) -> bool {
        check.version == self.version
    }

    /// Adds one home's subscriptions to `result`, for the filters that a check matched or could not decide.
    pub(super) fn report_check(&self, check: &CheckResult, home: HomeId, result: &mut DocumentResult) {
        let subscriptions =
            |&filter_id: &FilterId| self.subscribers.of_filter(filter_id, home).map(|id| id.0);
        result.matched.extend(check.matched.iter().flat_map(subscriptions));
        result.undecided.extend(self.unreadable_of(home).map(|id| id.0));
        result.undecided.extend(check.over_budget.iter().flat_map(subscriptions));
    }

    /// Adds all of one home's subscriptions to `result` as undecided, for a document that cannot be parsed.
    pub(super) fn report_all_undecided(&self, home: HomeId, result: &mut DocumentResult) {
        let all = self.unreadable_of(home).chain(self.subscribers.of_home(home));
        result.undecided.extend(all.map(|id| id.0));
    }

    fn unreadable_of(&self, home: HomeId) -> impl Iterator<Item = SubscriptionId> {
        self.unreadable.range((home, SubscriptionId::ZERO)..=(home, SubscriptionId::MAX)).map(|&(_, id)| id)
    }

    fn add(&mut self, filter: &Filter, home: HomeId, id: SubscriptionId) {
        let filters_before = self.index.len();
        let filter_id = self.index.insert(filter);
        if self.index.len() > filters_before {
            self.version += 1;
        }
        let is_new = self.subscribers.insert(Subscription::new(filter_id, home, id));
        if !is_new {
            // The subscription has its reference already.
            self.index.remove(filter_id);
        }
    }

    fn remove(&mut self, filter: &Filter, home: HomeId, id: SubscriptionId) {
        // Inserting the filter and undoing that finds its ID, which spares a table from subscriptions to filters.
        let filter_id = self.index.insert(filter);
        self.index.remove(filter_id);

        let was_there = self.subscribers.remove(Subscription::new(filter_id, home, id));
        if was_there {
            self.index.remove(filter_id);
        }
    }
}

impl CheckResult {
    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(self.matched.as_slice()) + size_of_val(self.over_budget.as_slice())
    }
}

fn compile(json: &[u8]) -> Option<Filter> {
    let spec = serde_json::from_slice(json).ok()?;
    Filter::compile(&spec).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_leaves_the_index_with_its_last_subscriber() {
        let mut filters = FilterTable::default();
        let addition = FilterDelta { subscription: 1, spec: r#"{"topic":"oil"}"#.into(), remove: false };
        let removal = FilterDelta { remove: true, ..addition.clone() };
        // Home 1 adds its subscription twice, and home 4 removes one that it never added. Neither changes anything.
        for home in [1, 1, 2, 3] {
            filters.apply(HomeId(home), &addition);
        }
        for home in [4, 1] {
            filters.apply(HomeId(home), &removal);
        }
        filters.evict(&[HomeId(2)]);
        assert_eq!((filters.subscription_count(), filters.index.len()), (1, 1));
        filters.evict(&[HomeId(3)]);
        assert_eq!((filters.subscription_count(), filters.index.len()), (0, 0));
    }
}
