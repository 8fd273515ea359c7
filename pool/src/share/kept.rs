//! The whole filters that a member keeps, in one index like any edge's. Equal filters of any homes are held once.

use std::collections::BTreeSet;
use std::num::NonZeroU64;

use xtreenet_mapper::{Filter, FilterId, Index, Item, Matcher};

use super::Tenant;
use super::subscribers::Subscribers;
use crate::wire::{Finding, Kept};

#[derive(Default)]
pub(super) struct Filters {
    index: Index,
    matcher: Matcher,
    subscribers: Subscribers,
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
        self.subscribers.len() + self.unreadable.len()
    }

    pub(super) fn apply(&mut self, tenant: Tenant, &Kept { serial, ref spec, remove }: &Kept) {
        let Some(serial) = NonZeroU64::new(serial) else { return };
        let filter = serde_json::from_slice(spec).ok().and_then(|spec| Filter::compile(&spec).ok());
        match (filter, remove) {
            (Some(filter), false) => self.add(&filter, tenant, serial),
            (Some(filter), true) => self.remove(&filter, tenant, serial),
            (None, false) => drop(self.unreadable.insert((tenant, serial.get()))),
            (None, true) => drop(self.unreadable.remove(&(tenant, serial.get()))),
        }
    }

    pub(super) fn evict(&mut self, tenants: &[Tenant]) {
        self.unreadable.retain(|(tenant, _)| !tenants.contains(tenant));
        self.subscribers.evict(tenants, |id| self.index.remove(id));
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
        let Some(verdict) = verdict else { return finding.undecided.extend(self.subscribers.all(tenant)) };
        let serials = |&id: &FilterId| self.subscribers.of(id, tenant);
        finding.matched.extend(verdict.matched.iter().flat_map(serials));
        finding.undecided.extend(verdict.over_budget.iter().flat_map(serials));
    }

    fn add(&mut self, filter: &Filter, tenant: Tenant, serial: NonZeroU64) {
        let (before, id) = (self.index.len(), self.index.insert(filter));
        self.version += u64::from(self.index.len() > before);
        if !self.subscribers.insert((id, tenant, serial)) {
            self.index.remove(id);
        }
    }

    fn remove(&mut self, filter: &Filter, tenant: Tenant, serial: NonZeroU64) {
        // Inserting is also how a filter's ID is found, which spares a table from serial numbers to IDs.
        let id = self.index.insert(filter);
        self.index.remove(id);
        if self.subscribers.remove((id, tenant, serial)) {
            self.index.remove(id);
        }
    }
}

impl Verdict {
    pub(super) fn size(&self) -> usize {
        size_of_val(&*self.matched) + size_of_val(&*self.over_budget)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_leaves_the_index_with_its_last_subscriber() {
        let mut filters = Filters::default();
        let kept = |remove| Kept { serial: 1, spec: r#"{"topic":"oil"}"#.into(), remove };
        // Adding one twice, or removing one that is not there, changes nothing.
        for (tenant, remove) in [(1, false), (1, false), (2, false), (3, false), (4, true), (1, true)] {
            filters.apply(Tenant(tenant), &kept(remove));
        }
        filters.evict(&[Tenant(2)]);
        assert_eq!((filters.len(), filters.index.len()), (1, 1));
        filters.evict(&[Tenant(3)]);
        assert_eq!((filters.len(), filters.index.len()), (0, 0));
    }
}
