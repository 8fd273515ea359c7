//! The whole filters that a member keeps, in one index like any edge's. Equal filters of any homes are held once.

use std::collections::BTreeSet;

use xtreenet_mapper::{Filter, FilterId, Index, Item, Matcher};

use super::Tenant;
use crate::wire::{Finding, Kept};

#[derive(Default)]
pub(super) struct Filters {
    index: Index,
    matcher: Matcher,
    /// Each with its serial number at its home.
    subscriptions: BTreeSet<(FilterId, Tenant, u64)>,
    /// A home of a later version may know syntax that this member does not. Such a filter is never decided.
    unreadable: BTreeSet<(Tenant, u64)>,
    /// Rises with each filter that is new to the index.
    version: u64,
}

/// What the index made of one document. It serves every home, until the index gains a filter.
pub(super) struct Verdict {
    version: u64,
    matched: Vec<FilterId>,
    over_budget: Vec<FilterId>,
}

impl Filters {
    /// The number of subscriptions.
    pub(super) fn len(&self) -> usize {
        self.subscriptions.len() + self.unreadable.len()
    }

    pub(super) fn apply(&mut self, tenant: Tenant, &Kept { serial, ref spec, remove }: &Kept) {
        let filter = serde_json::from_slice(spec).ok().and_then(|spec| Filter::compile(&spec).ok());
        match (filter, remove) {
            (Some(filter), false) => self.add(&filter, tenant, serial),
            (Some(filter), true) => self.remove(&filter, tenant, serial),
            (None, false) => drop(self.unreadable.insert((tenant, serial))),
            (None, true) => drop(self.unreadable.remove(&(tenant, serial))),
        }
    }

    pub(super) fn evict(&mut self, tenants: &[Tenant]) {
        self.unreadable.retain(|(tenant, _)| !tenants.contains(tenant));
        for (id, ..) in self.subscriptions.extract_if(.., |(_, tenant, _)| tenants.contains(tenant)) {
            self.index.remove(id);
        }
    }

    pub(super) fn is_current(&self, verdict: &Verdict) -> bool {
        verdict.version == self.version
    }

    pub(super) fn judge(&mut self, item: &Item) -> Verdict {
        let matches = self.matcher.run(&self.index, item);
        Verdict {
            version: self.version,
            matched: matches.matched.clone(),
            over_budget: matches.over_budget.clone(),
        }
    }

    /// Says what a verdict means for one home. A document that could not be read has none, and decides nothing.
    pub(super) fn report(&self, verdict: Option<&Verdict>, tenant: Tenant, finding: &mut Finding) {
        let unreadable = self.unreadable.range((tenant, 0)..=(tenant, u64::MAX));
        finding.undecided.extend(unreadable.map(|&(_, serial)| serial));
        let Some(verdict) = verdict else {
            let all = self.subscriptions.iter().filter(|&&(_, user, _)| user == tenant);
            return finding.undecided.extend(all.map(|&(.., serial)| serial));
        };
        let serials = |&id: &FilterId| {
            self.subscriptions.range((id, tenant, 0)..=(id, tenant, u64::MAX)).map(|&(.., serial)| serial)
        };
        finding.matched.extend(verdict.matched.iter().flat_map(serials));
        finding.undecided.extend(verdict.over_budget.iter().flat_map(serials));
    }

    fn add(&mut self, filter: &Filter, tenant: Tenant, serial: u64) {
        let (before, id) = (self.index.len(), self.index.insert(filter));
        self.version += u64::from(self.index.len() > before);
        if !self.subscriptions.insert((id, tenant, serial)) {
            self.index.remove(id);
        }
    }

    fn remove(&mut self, filter: &Filter, tenant: Tenant, serial: u64) {
        // Inserting is also how a filter's ID is found, which spares a table from serial numbers to IDs.
        let id = self.index.insert(filter);
        self.index.remove(id);
        if self.subscriptions.remove(&(id, tenant, serial)) {
            self.index.remove(id);
        }
    }
}

impl Verdict {
    pub(super) fn size(&self) -> usize {
        size_of_val(&*self.matched) + size_of_val(&*self.over_budget)
    }
}
