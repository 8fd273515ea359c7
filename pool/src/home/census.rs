//! Counts members' steps and states' visits, and gives replicas to the states that unbalance the pool.
//!
//! FoXtrot, section 6.1.2, leaves this open. A state gets enough copies that none of them carries more than a small
//! part of one member's fair load. Rare states, which are nearly all, get none.

use foldhash::HashMap;

use crate::layout::{Key, Seat};

/// A copy is to carry at most one part in this many of a member's fair load.
const GRAIN: u64 = 64;
/// Below this, new replicas are not worth a pass over all filters.
const TOLERATED_IMBALANCE: f64 = 1.25;
/// Counts are reviewed after this many items, and then ever more seldom.
const FIRST_PERIOD: usize = 100;
const LONGEST_PERIOD: usize = 100_000;
/// The states that are visited often are among the first to be seen.
const MAX_COUNTED_STATES: usize = 1 << 16;

pub(super) struct Census {
    steps: Vec<u64>,
    visits: HashMap<Key, u64>,
    items: usize,
    period: usize,
    /// In the last period, for as long as this one has nothing to show.
    last_imbalance: f64,
}

impl Census {
    pub(super) fn new(seats: usize) -> Self {
        let (steps, visits) = (vec![0; seats], HashMap::default());
        Self { steps, visits, items: 0, period: FIRST_PERIOD, last_imbalance: 1.0 }
    }

    pub(super) fn count(&mut self, seat: Seat, steps: u64, visited: &[u64]) {
        self.steps[seat] += steps.min(u32::MAX.into());
        for key in visited.iter().copied().map(Key) {
            if self.visits.len() < MAX_COUNTED_STATES || self.visits.contains_key(&key) {
                *self.visits.entry(key).or_default() += 1;
            }
        }
    }

    pub(super) fn imbalance(&self) -> f64 {
        match self.steps.iter().max() {
            Some(&most @ 1..) => {
                (most * self.steps.len() as u64) as f64 / self.steps.iter().sum::<u64>() as f64
            }
            _ => self.last_imbalance,
        }
    }

    /// Counts items as done. At the end of a period that was out of balance, gives the replicas that it called for.
    pub(super) fn review(&mut self, items: usize) -> Option<HashMap<Key, u8>> {
        self.items += items;
        if self.items < self.period {
            return None;
        }
        let (seats, last_imbalance) = (self.steps.len(), self.imbalance());
        let next = Self { period: LONGEST_PERIOD.min(10 * self.period), last_imbalance, ..Self::new(seats) };
        let Self { steps, visits, .. } = std::mem::replace(self, next);
        let total = steps.iter().sum::<u64>().max(1);
        let replicas = |(key, visits): (Key, u64)| {
            let replicas = (visits * GRAIN * seats as u64 / total).try_into().unwrap_or(u8::MAX);
            (replicas > 0).then_some((key, replicas))
        };
        (last_imbalance > TOLERATED_IMBALANCE).then(|| visits.into_iter().filter_map(replicas).collect())
    }
}
