//! An edge as a member: what it holds for each home, and the requests that wait for it.

mod execution;
mod kept;

use std::collections::BTreeMap;

use foldhash::HashMap;
use xtreenet_mapper::Matcher;
use xtreenet_topology::{RouterId, Time};

use self::execution::Execution;
use self::kept::Filters;
use crate::home::MOST_PATIENCE;
use crate::layout::{Key, Layout};
use crate::transition::Transition;
use crate::wire::{Body, Change, Post, Receipt, Request};
use crate::{Load, Member};

/// The last sessions of homes that are out of reach are remembered up to this many.
const MAX_ABSENT_HOMES: usize = 4096;

#[derive(Default)]
pub(crate) struct Shares {
    homes: BTreeMap<RouterId, Tenancy>,
    matcher: Matcher,
    /// Only its totals are kept up.
    done: Load,
}

/// A home's latest session. It outlives its share, so that a late copy of its first change cannot start it again.
struct Tenancy {
    home: Member,
    session: u64,
    next: u64,
    share: Option<Share>,
    /// With the time after which its home has surely given it up.
    execution: Option<(Execution, Time)>,
}

struct Share {
    layout: Layout,
    /// The fragments, by the state that each transition leads to.
    transitions: HashMap<Key, Transition>,
    filters: Filters,
}

impl Shares {
    /// Gives up the shares of homes that have gone.
    pub(crate) fn keep_only(&mut self, members: &BTreeMap<RouterId, Member>) {
        let mut absent = 0;
        self.homes.retain(|name, tenancy| {
            if members.get(name) == Some(&tenancy.home) {
                return true;
            }
            (tenancy.share, tenancy.execution) = (None, None);
            absent += 1;
            absent <= MAX_ABSENT_HOMES
        });
    }

    pub(crate) fn on_change(&mut self, home: &Member, change: Change, post: &mut Post) {
        if change.epoch != post.me.epoch.0 {
            return;
        }
        let session = change.session;
        if self.homes.get(&home.name).is_none_or(|held| held.home != *home || held.session < session) {
            // If the first change was lost, the home will send it again.
            let first = change.layout.as_ref().filter(|_| change.number == 0);
            let share = first.and_then(Layout::read).map(|layout| Share {
                layout,
                transitions: HashMap::default(),
                filters: Filters::default(),
            });
            if share.is_none() {
                return;
            }
            self.homes.insert(
                home.name.clone(),
                Tenancy { home: home.clone(), session, next: 0, share, execution: None },
            );
        }
        let Some(tenancy) = self.homes.get_mut(&home.name).filter(|held| held.session == session) else {
            return;
        };
        if let Some(share) = tenancy.share.as_mut().filter(|_| change.number == tenancy.next) {
            share.apply(change);
            tenancy.next += 1;
        }
        let next = tenancy.share.is_some().then_some(tenancy.next);
        post.send_for(home, &home.name, Body::Receipt(Receipt { session, next }));
    }

    pub(crate) fn on_request(&mut self, home: &Member, request: Request, now: Time) {
        let tenancy =
            self.homes.get_mut(&home.name).filter(|held| held.home == *home && held.share.is_some());
        let Some(Tenancy { execution, .. }) = tenancy else { return };
        execution.take_if(|(execution, _)| execution.attempt < request.attempt);
        let (execution, expiry) = execution.get_or_insert_with(|| (Execution::new(request.attempt), now));
        if execution.attempt == request.attempt {
            self.done.documents += request.documents.len() as u64;
            *expiry = now + MOST_PATIENCE;
            execution.take(request);
        }
    }

    pub(crate) fn work(&mut self, post: &mut Post, now: Time) {
        for Tenancy { home, share, execution, .. } in self.homes.values_mut() {
            execution.take_if(|(_, expiry)| *expiry <= now);
            if let (Some(share), Some((execution, _))) = (share, execution) {
                self.done.steps += execution.work(home, share, &mut self.matcher, post);
            }
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.homes.values().filter_map(|tenancy| Some(tenancy.execution.as_ref()?.1)).min()
    }

    pub(crate) fn load(&self) -> Load {
        self.homes.values().flat_map(|tenancy| &tenancy.share).fold(self.done, |load, share| Load {
            states: load.states + share.transitions.len() as u64,
            filters: load.filters + share.filters.len() as u64,
            ..load
        })
    }
}

impl Share {
    fn apply(&mut self, change: Change) {
        if let Some(layout) = change.layout.as_ref().and_then(Layout::read) {
            self.layout = layout;
        }
        for (key, difference) in Transition::read_all(&change.transitions) {
            let transition = self.transitions.entry(key).or_default();
            transition.merge(&difference);
            if transition.filters <= 0 {
                self.transitions.remove(&key);
            }
        }
        if self.transitions.len() < self.transitions.capacity() / 4 {
            self.transitions.shrink_to_fit();
        }
        change.filters.iter().for_each(|kept| self.filters.apply(kept));
    }
}
