//! The tables that a member has in common for all homes.

use super::document_cache::{DocumentCache, SharedDocument};
use super::filter_table::FilterTable;
use super::state_table::StateTable;
use crate::ids::HomeId;
use crate::transition::StateDelta;
use crate::wire::{Change, DocumentResult};

#[derive(Default)]
pub(super) struct SharedTables {
    pub states: StateTable,
    pub filters: FilterTable,
    pub documents: DocumentCache,
}

impl SharedTables {
    /// Adds and removes the states and filters of a change.
    pub(super) fn apply(&mut self, home: HomeId, change: &Change) {
        self.states.apply(home, StateDelta::decode_all(&change.state_deltas));
        for delta in &change.filter_deltas {
            self.filters.apply(home, delta);
        }
    }

    /// Takes out everything of these homes. One pass over all states and filters serves for all the homes.
    pub(super) fn evict(&mut self, homes: &[HomeId]) {
        if !homes.is_empty() {
            self.states.evict(homes);
            self.filters.evict(homes);
        }
    }

    /// Checks a document against the whole filters, and adds the subscriptions of `home` to `result`.
    ///
    /// The check runs the filters of all homes, and is cached for the next home that asks.
    pub(super) fn check(&mut self, document: &SharedDocument, home: HomeId, result: &mut DocumentResult) {
        if let Some(cached) = self.documents.check_result(document.digest)
            && self.filters.is_current(cached)
        {
            self.filters.report_check(cached, home, result);
        } else if let Some(item) = document.item() {
            let check = self.filters.check(item);
            self.filters.report_check(&check, home, result);
            self.documents.set_check_result(document.digest, check);
        } else {
            self.filters.report_all_undecided(home, result);
        }
    }
}
