//! The states that a member holds. Each is held once, however many homes have filters that pass it.
//!
//! They are found by half of their key. Two that collide become one with the summaries of both, which may cost a
//! request and never a match.

use foldhash::HashMap;
use smallvec::{SmallVec, smallvec};

use super::Tenant;
use crate::layout::Key;
use crate::transition::{Record, Strand, Transition};

#[derive(Default)]
pub(super) struct States {
    /// Where filters differ in their paths, most states are passed by only one. Those take a quarter of the room.
    lone: HashMap<u32, (Tenant, Strand)>,
    busy: HashMap<u32, State>,
}

#[derive(Default)]
struct State {
    /// The step into it, with the summary of all homes' filters.
    transition: Transition,
    /// How many filters of each home pass it, so that a home that dies can be taken out.
    users: SmallVec<[(Tenant, i32); 2]>,
}

impl States {
    pub(super) fn len(&self) -> usize {
        self.lone.len() + self.busy.len()
    }

    /// The step into a state, unless it leads to no filter of this home.
    pub(super) fn get(&self, state: Key, tenant: Tenant) -> Option<Transition> {
        let key = half(state);
        match self.busy.get(&key) {
            Some(state) => state.users.iter().any(|&(user, _)| user == tenant).then_some(state.transition),
            None => self.lone.get(&key).filter(|(user, _)| *user == tenant).map(|&(_, strand)| strand.into()),
        }
    }

    pub(super) fn apply(&mut self, tenant: Tenant, records: impl Iterator<Item = Record>) {
        for record in records {
            let mut state = self.take(half(record.state));
            state.transition.merge(&record.transition);
            match state.users.iter_mut().find(|(user, _)| *user == tenant) {
                Some((_, filters)) => *filters = filters.saturating_add(record.filters),
                None => state.users.push((tenant, record.filters)),
            }
            state.users.retain(|(_, filters)| *filters > 0);
            self.put(half(record.state), state);
        }
        self.shrink();
    }

    pub(super) fn evict(&mut self, tenants: &[Tenant]) {
        self.lone.retain(|_, (user, _)| !tenants.contains(user));
        self.busy.retain(|_, State { users, .. }| {
            users.retain(|(user, _)| !tenants.contains(user));
            !users.is_empty()
        });
        self.shrink();
    }

    fn take(&mut self, key: u32) -> State {
        let widen =
            |(user, strand): (_, Strand)| State { transition: strand.into(), users: smallvec![(user, 1)] };
        self.busy.remove(&key).or_else(|| self.lone.remove(&key).map(widen)).unwrap_or_default()
    }

    fn put(&mut self, key: u32, state: State) {
        match (&state.users[..], state.transition.strand()) {
            ([], _) => {}
            (&[(user, 1)], Some(strand)) => drop(self.lone.insert(key, (user, strand))),
            _ => drop(self.busy.insert(key, state)),
        }
    }

    fn shrink(&mut self) {
        self.lone.shrink_to(4 * self.lone.len());
        self.busy.shrink_to(4 * self.busy.len());
    }
}

fn half(state: Key) -> u32 {
    state.0 as u32
}
