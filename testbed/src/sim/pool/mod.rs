//! Pools of the production [`Pool`]: under the simulator's faults, and in the evaluation of the FoXtrot paper.

mod evaluation;
mod faults;
mod rounds;

use std::collections::BTreeMap;

use anyhow::Result;
use bytes::Bytes;
use xtreenet_mapper::{Filter, FilterId, FilterSpec, Index, Item, Matcher};
use xtreenet_pool::{Action, Outcome, Pool, PreparedFilter};
use xtreenet_topology::{RouterId, Time};

pub(super) use self::evaluation::Evaluation;
pub(super) use self::faults::Faults;

/// A home's stored filters, and the one plain index that says what they match.
#[derive(Default)]
struct Store {
    filters: BTreeMap<u64, (PreparedFilter, FilterId)>,
    last: u64,
    index: Index,
}

impl Store {
    fn add(&mut self, spec: &FilterSpec) -> Result<()> {
        self.last += 1;
        let filter = (PreparedFilter::new(self.last, spec)?, self.index.insert(&Filter::compile(spec)?));
        self.filters.insert(self.last, filter);
        Ok(())
    }

    /// Ascending.
    fn matches(&self, item: &Item) -> Vec<u64> {
        let mut is_matched = vec![false; self.last as usize];
        Matcher::default().run(&self.index, item).matched.iter().for_each(|id| is_matched[id.index()] = true);
        self.filters.iter().filter(|(_, (_, id))| is_matched[id.index()]).map(|(&serial, _)| serial).collect()
    }

    /// Does as the daemon does: supplies one page if that is wanted, and carries out the pool's actions.
    fn turn(
        &self,
        pool: &mut Pool,
        page: usize,
        now: Time,
        mut send: impl FnMut(RouterId, Bytes),
    ) -> Option<Vec<Outcome>> {
        pool.set_last_stored(self.last);
        if let Some(after) = pool.wanted_page() {
            let entries = self.filters.range(after + 1..).take(page).map(|(_, (entry, _))| entry.clone());
            pool.supply_page(&entries.collect::<Vec<_>>());
        }
        let mut matched = None;
        while let Some(action) = pool.poll(now) {
            match action {
                Action::Send(to, message) => send(to, message),
                Action::Matched(outcomes) => matched = Some(outcomes),
                other => unreachable!("{other:?} is not simulated"),
            }
        }
        matched
    }
}
