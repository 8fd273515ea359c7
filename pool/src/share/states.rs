//! The states that a member holds. Each is held once, however many homes have filters that pass it.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::Tenant;
use crate::layout::Key;
use crate::transition::{Record, Transition};

#[derive(Default)]
pub(super) struct States(HashMap<Key, State>);

#[derive(Default)]
struct State {
    /// The step into it, with the summary of all homes' filters.
    transition: Transition,
    /// How many filters of each home pass it, so that a home that dies can be taken out.
    users: SmallVec<[(Tenant, i32); 2]>,
}

impl States {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// The step into a state, unless it leads to no filter of this home.
    pub(super) fn get(&self, state: Key, tenant: Tenant) -> Option<&Transition> {
        let state = self.0.get(&state)?;
        state.users.iter().any(|&(user, _)| user == tenant).then_some(&state.transition)
    }

    pub(super) fn apply(&mut self, tenant: Tenant, records: impl Iterator<Item = Record>) {
        for record in records {
            let State { transition, users } = self.0.entry(record.state).or_default();
            transition.merge(&record.transition);
            match users.iter_mut().find(|(user, _)| *user == tenant) {
                Some((_, filters)) => *filters = filters.saturating_add(record.filters),
                None => users.push((tenant, record.filters)),
            }
            users.retain(|(_, filters)| *filters > 0);
            if users.is_empty() {
                self.0.remove(&record.state);
            }
        }
        self.shrink();
    }

    pub(super) fn evict(&mut self, tenants: &[Tenant]) {
        self.0.retain(|_, State { users, .. }| {
            users.retain(|(user, _)| !tenants.contains(user));
            !users.is_empty()
        });
        self.shrink();
    }

    fn shrink(&mut self) {
        if self.0.len() < self.0.capacity() / 4 {
            self.0.shrink_to_fit();
        }
    }
}
