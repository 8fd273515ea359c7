//! The whole filters that a member keeps for one home, in an index like any edge's.

use std::collections::BTreeSet;

use smallvec::SmallVec;
use xtreenet_mapper::{Filter, FilterId, Index, Item, Matcher};

use crate::wire::{Finding, Kept};

#[derive(Default)]
pub(super) struct Filters {
    index: Index,
    /// By filter, and then ascending.
    serials: Vec<SmallVec<[u64; 2]>>,
    /// A home of a later version may know syntax that this member does not. Such a filter is never decided.
    unreadable: BTreeSet<u64>,
    len: usize,
}

impl Filters {
    pub(super) fn len(&self) -> usize {
        self.len + self.unreadable.len()
    }

    pub(super) fn apply(&mut self, &Kept { serial, ref spec, remove }: &Kept) {
        let Some(filter) = serde_json::from_slice(spec).ok().and_then(|spec| Filter::compile(&spec).ok())
        else {
            let _ = if remove { self.unreadable.remove(&serial) } else { self.unreadable.insert(serial) };
            return;
        };
        // Inserting is also how a filter's ID is found, which spares a table from serial numbers to IDs.
        let id = self.index.insert(&filter);
        if self.serials.len() <= id.index() {
            self.serials.resize_with(id.index() + 1, SmallVec::new);
        }
        let serials = &mut self.serials[id.index()];
        match (serials.binary_search(&serial), remove) {
            (Err(place), false) => {
                serials.insert(place, serial);
                self.len += 1;
                return;
            }
            (Ok(place), true) => {
                serials.remove(place);
                self.len -= 1;
                self.index.remove(id);
            }
            _ => {}
        }
        self.index.remove(id);
    }

    /// Of an item that could not be read, nothing is decided.
    pub(super) fn check(&self, item: Option<&Item>, matcher: &mut Matcher, finding: &mut Finding) {
        finding.undecided.extend(&self.unreadable);
        let Some(item) = item else { return finding.undecided.extend(self.serials.iter().flatten()) };
        let matches = matcher.run(&self.index, item);
        let serials = |id: &FilterId| &self.serials[id.index()];
        finding.matched.extend(matches.matched.iter().flat_map(serials));
        finding.undecided.extend(matches.over_budget.iter().flat_map(serials));
    }
}
