//! Counts each member's steps and each state's visits, and gives replicas to the states that unbalance the pool.
//!
//! A *visit* is one task that asks a member to expand the state. A member's *steps* are its tasks and its checks.
//!
//! FoXtrot (section 8) leaves replication by measured frequency open. Here the counts are taken over a period of some
//! items. If that period was unbalanced, each state gets enough copies that none of them carries more than a small
//! part of the mean load of a member. Rare states, which are nearly all, get no replica.

use foldhash::HashMap;

use crate::ids::MemberIndex;
use crate::layout::HotStates;
use crate::state_key::StateKey;
use crate::wire::Report;

/// One copy of a state is to carry less than the mean load of a member divided by this.
const COPIES_PER_MEAN_LOAD: u64 = 64;
/// Up to this imbalance, new replicas are not worth a rebalance, which reads all filters.
const TOLERATED_IMBALANCE: f64 = 1.25;
/// The first period has this many items, and each later one [`PERIOD_GROWTH`] times as many, up to the maximum.
const FIRST_PERIOD_ITEMS: usize = 100;
const PERIOD_GROWTH: usize = 10;
const MAX_PERIOD_ITEMS: usize = 100_000;
/// States beyond this many are not counted. That loses little, since a frequent state is seen early in a period.
const MAX_COUNTED_STATES: usize = 1 << 16;

/// The counts of the current period.
pub(super) struct LoadStats {
    /// By [`MemberIndex`] in the current layout. The home starts new counts with each assignment to other members.
    steps: Vec<u64>,
    /// Members report visits only if replicas go by frequency.
    visits: HashMap<StateKey, u64>,
    items: usize,
    period_items: usize,
    /// The imbalance of the last period, which is reported until this one has a step.
    last_imbalance: f64,
}

impl LoadStats {
    pub(super) fn new(member_count: usize) -> Self {
        Self {
            steps: vec![0; member_count],
            visits: HashMap::default(),
            items: 0,
            period_items: FIRST_PERIOD_ITEMS,
            last_imbalance: 1.0,
        }
    }

    pub(super) fn count_report(&mut self, member: MemberIndex, report: &Report) {
        // The cap keeps an absurd number in a damaged report from overflowing the sums.
        self.steps[member.0] += report.steps.min(u32::MAX.into());
        for state in report.visited_states.iter().copied().map(StateKey) {
            if self.visits.len() < MAX_COUNTED_STATES || self.visits.contains_key(&state) {
                *self.visits.entry(state).or_default() += 1;
            }
        }
    }

    pub(super) fn count_matched_items(&mut self, items: usize) {
        self.items += items;
    }

    /// The steps of the busiest member, divided by the mean.
    pub(super) fn imbalance(&self) -> f64 {
        let busiest = self.steps.iter().copied().max().unwrap_or(0);
        if busiest == 0 {
            return self.last_imbalance;
        }
        (busiest * self.member_count()) as f64 / self.total_steps() as f64
    }

    pub(super) fn is_period_over(&self) -> bool {
        self.items >= self.period_items
    }

    /// Starts the next period. Returns the replicas that the last one calls for, which are none if it was balanced.
    pub(super) fn end_period(&mut self) -> HotStates {
        let imbalance = self.imbalance();
        let hot_states =
            if imbalance > TOLERATED_IMBALANCE { self.hot_states() } else { HotStates::default() };
        *self = Self {
            period_items: MAX_PERIOD_ITEMS.min(PERIOD_GROWTH * self.period_items),
            last_imbalance: imbalance,
            ..Self::new(self.steps.len())
        };
        hot_states
    }

    fn hot_states(&self) -> HotStates {
        let total_steps = self.total_steps().max(1);
        let mut hot_states = HotStates::default();
        for (&state, &visits) in &self.visits {
            // This is visits / (mean load / COPIES_PER_MEAN_LOAD). It rounds down, since the owner has a copy too.
            let replicas = visits * COPIES_PER_MEAN_LOAD * self.member_count() / total_steps;
            if replicas > 0 {
                hot_states.insert(state, replicas.try_into().unwrap_or(u8::MAX));
            }
        }
        hot_states
    }

    fn member_count(&self) -> u64 {
        self.steps.len() as u64
    }

    fn total_steps(&self) -> u64 {
        self.steps.iter().sum()
    }
}
