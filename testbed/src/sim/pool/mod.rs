//! Pools of the production [`Pool`]: under the simulator's faults, and in the evaluation of the FoXtrot paper.

mod evaluation;
mod faults;
mod lockstep;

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
struct FilterStore {
    /// By subscription ID.
    filters: BTreeMap<u64, StoredFilter>,
    /// The last subscription ID that was given out. The first is 1.
    last_id: u64,
    index: Index,
}

struct StoredFilter {
    prepared: PreparedFilter,
    /// Its ID in the plain index.
    index_id: FilterId,
}

impl FilterStore {
    fn add(&mut self, spec: &FilterSpec) -> Result<()> {
        self.last_id += 1;
        let prepared = PreparedFilter::new(self.last_id, spec)?;
        let index_id = self.index.insert(&Filter::compile(spec)?);
        self.filters.insert(self.last_id, StoredFilter { prepared, index_id });
        Ok(())
    }

    /// The IDs of the subscriptions that the plain index matches, in ascending order.
    fn matches(&self, item: &Item) -> Vec<u64> {
        let mut is_matched = vec![false; self.last_id as usize];
        for index_id in Matcher::default().run(&self.index, item).matched.iter() {
            is_matched[index_id.index()] = true;
        }
        let matching = self.filters.iter().filter(|(_, filter)| is_matched[filter.index_id.index()]);
        matching.map(|(&id, _)| id).collect()
    }

    /// Does as the daemon does: supplies one page if that is wanted, and carries out the pool's actions. Returns
    /// the outcomes, if the pool has finished matching the submitted items.
    fn drive_pool(
        &self,
        pool: &mut Pool,
        page_size: usize,
        now: Time,
        mut send: impl FnMut(RouterId, Bytes),
    ) -> Option<Vec<Outcome>> {
        pool.set_last_stored(self.last_id);
        if let Some(after) = pool.wanted_page() {
            let page =
                self.filters.range(after + 1..).take(page_size).map(|(_, filter)| filter.prepared.clone());
            pool.supply_page(&page.collect::<Vec<_>>());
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
