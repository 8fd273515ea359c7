//! The states that a member holds, each with the transition into it. A state is held once for all homes.
//!
//! # Layout
//!
//! Where filters differ in their paths, most states lie on the path of a single filter. Those are in `compact`, at a
//! quarter of the memory, and the rest are in `full`. Both maps go by the low 32 bits of the state's key.
//!
//! # Invariants
//!
//! - A state is in at most one of the maps, and only while some home has a positive count of filters for it.
//! - Its transition covers the filters of every such home. So one home's filters may widen the summary for another.
//! - States whose short keys collide become one, with both summaries and the sum of their counts. Like any false
//!   positive in a [`Transition`], that may cost a request and cannot lose a match.

use foldhash::HashMap;
use smallvec::{SmallVec, smallvec};

use crate::ids::HomeId;
use crate::state_key::StateKey;
use crate::transition::{CompactTransition, StateDelta, Transition};

/// A map gives memory back once it has room for more than about this many times its states.
const MAX_SLACK: usize = 4;

#[derive(Default)]
pub(super) struct StateTable {
    compact: HashMap<ShortKey, CompactState>,
    full: HashMap<ShortKey, FullState>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ShortKey(u32);

/// A state on the path of one filter of one home.
struct CompactState {
    home: HomeId,
    transition: CompactTransition,
}

#[derive(Default)]
struct FullState {
    transition: Transition,
    counts: SmallVec<[FilterCount; 2]>,
}

/// A reference count: how many of one home's filters end at a state or pass through it.
struct FilterCount {
    home: HomeId,
    count: i32,
}

impl StateTable {
    pub(super) fn len(&self) -> usize {
        self.compact.len() + self.full.len()
    }

    /// The transition into a state, if the state is on the path of a filter of `home`.
    pub(super) fn transition_into(&self, state: StateKey, home: HomeId) -> Option<Transition> {
        let key = ShortKey::of(state);
        if let Some(full) = self.full.get(&key) {
            return full.counts.iter().any(|filters| filters.home == home).then_some(full.transition);
        }
        let compact = self.compact.get(&key)?;
        (compact.home == home).then(|| compact.transition.into())
    }

    pub(super) fn apply(&mut self, home: HomeId, deltas: impl Iterator<Item = StateDelta>) {
        for delta in deltas {
            let key = ShortKey::of(delta.state);
            let mut state = self.take(key);
            state.transition.merge(&delta.transition);
            state.add_filters(home, delta.filter_count);
            self.put(key, state);
        }
        self.shrink();
    }

    /// Removes the counts of these homes, and the states that no other home uses.
    pub(super) fn evict(&mut self, homes: &[HomeId]) {
        self.compact.retain(|_, state| !homes.contains(&state.home));
        self.full.retain(|_, state| {
            state.counts.retain(|filters| !homes.contains(&filters.home));
            !state.counts.is_empty()
        });
        self.shrink();
    }

    /// Removes a state from whichever map has it, and returns it in full. An unknown state is returned empty.
    fn take(&mut self, key: ShortKey) -> FullState {
        if let Some(full) = self.full.remove(&key) {
            full
        } else if let Some(CompactState { home, transition }) = self.compact.remove(&key) {
            FullState { transition: transition.into(), counts: smallvec![FilterCount { home, count: 1 }] }
        } else {
            FullState::default()
        }
    }

    /// Stores a state in the smallest form that fits, or drops it if no filter uses it.
    fn put(&mut self, key: ShortKey, state: FullState) {
        if let [FilterCount { home, count: 1 }] = state.counts[..]
            && let Some(transition) = state.transition.to_compact()
        {
            self.compact.insert(key, CompactState { home, transition });
        } else if !state.counts.is_empty() {
            self.full.insert(key, state);
        }
    }

    fn shrink(&mut self) {
        self.compact.shrink_to(MAX_SLACK * self.compact.len());
        self.full.shrink_to(MAX_SLACK * self.full.len());
    }
}

impl FullState {
    /// `change` is negative for filters that are removed.
    fn add_filters(&mut self, home: HomeId, change: i32) {
        match self.counts.iter_mut().find(|filters| filters.home == home) {
            Some(filters) => filters.count = filters.count.saturating_add(change),
            None => self.counts.push(FilterCount { home, count: change }),
        }
        self.counts.retain(|filters| filters.count > 0);
    }
}

impl ShortKey {
    fn of(state: StateKey) -> Self {
        Self(state.0 as u32)
    }
}

#[cfg(test)]
mod tests {
    use xtreenet_mapper::StepLabel;

    use super::*;
    use crate::ids::BucketNo;

    #[test]
    fn a_state_is_open_only_to_the_homes_whose_filters_pass_it() {
        let mut states = StateTable::default();
        let state = StateKey::START.child(StepLabel(1));
        let mut transition = Transition::default();
        transition.add_ending_filter(BucketNo(0), None);
        for home in [HomeId(1), HomeId(2)] {
            assert!(states.transition_into(state, home).is_none());
            states.apply(home, [StateDelta { state, filter_count: 1, transition }].into_iter());
            assert!(states.transition_into(state, home).is_some());
            assert!(states.transition_into(state, HomeId(3)).is_none());
        }
    }

    #[test]
    fn a_compact_state_takes_at_most_a_quarter_of_the_memory() {
        assert_eq!(size_of::<(ShortKey, CompactState)>(), 12);
        assert!(size_of::<(ShortKey, FullState)>() >= 4 * 12);
    }
}
