//! A pool whose members are one step apart. Messages pass in rounds, none is lost, and time stands still meanwhile.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use xtreenet_mapper::{FilterSpec, Item};
use xtreenet_pool::{Load, Member, Pool, Settings};
use xtreenet_topology::{Epoch, RouterId, Time};

use super::FilterStore;

/// Longer than any wait for members, and than a member keeps a document.
const LONG_TIME: Duration = Duration::from_secs(3600);

pub(super) struct LockstepPool {
    /// The first `homes` of these, in order of name, are the homes.
    edges: BTreeMap<RouterId, Edge>,
    homes: usize,
    now: Time,
    /// How many messages have been passed, and their total size.
    pub messages: usize,
    pub bytes: usize,
}

struct Edge {
    pool: Pool,
    store: FilterStore,
    pool_messages: Vec<(RouterId, Bytes)>,
    matched: Option<Vec<u64>>,
}

/// An item to match, with the right result.
pub(super) struct Case<'a> {
    pub item: &'a Item,
    /// For each home, the subscription IDs that its plain index matches.
    pub expected: Vec<Vec<u64>>,
}

impl LockstepPool {
    /// The filters are dealt to the homes in turn.
    pub(super) fn new(
        members: u16,
        homes: usize,
        filters: impl Iterator<Item = Result<FilterSpec>>,
    ) -> Result<Self> {
        let start = |n| {
            let name: RouterId = format!("m{n}").parse().expect("it is a letter and digits");
            let pool = Pool::new(Member::new(name.clone(), Epoch(1)), Settings::default(), 0, Time(0));
            (name, Edge { pool, store: FilterStore::default(), pool_messages: Vec::new(), matched: None })
        };
        let edges = (0..members).map(start).collect();
        let homes = homes.min(members.into());
        let mut lockstep = Self { edges, homes, now: Time(0) + LONG_TIME, messages: 0, bytes: 0 };
        lockstep.introduce();
        let mut stores: Vec<_> = lockstep.homes().map(|edge| &mut edge.store).collect();
        for (spec, home) in filters.zip((0..homes).cycle()) {
            stores[home].add(&spec?)?;
        }
        Ok(lockstep)
    }

    pub(super) fn set_settings(&mut self, settings: Settings) {
        for edge in self.homes() {
            edge.pool.set_settings(settings, Time(0));
        }
        self.run();
    }

    /// Lets the members' cached documents expire, so that a document that is matched again costs what a new one does.
    pub(super) fn forget_documents(&mut self) {
        self.now = self.now + LONG_TIME;
        self.run();
    }

    pub(super) fn case<'a>(&mut self, item: &'a Item) -> Case<'a> {
        Case { item, expected: self.homes().map(|edge| edge.store.matches(item)).collect() }
    }

    /// Gives the item to every home at once, and fails unless each gets what is expected.
    pub(super) fn check(&mut self, Case { item, expected }: &Case<'_>) -> Result<()> {
        for edge in self.homes() {
            edge.pool.submit(std::slice::from_ref(item));
        }
        self.run();
        for (edge, expected) in self.homes().zip(expected) {
            let mut matched = edge.matched.take().context("the pool has stalled")?;
            matched.sort_unstable();
            ensure!(matched == *expected, "the pool does not match what one index does");
        }
        Ok(())
    }

    pub(super) fn loads(&self) -> Vec<Load> {
        self.edges.values().map(|edge| edge.pool.load()).collect()
    }

    /// Passes messages until there are none.
    fn run(&mut self) {
        loop {
            let mut sent = Vec::new();
            for (name, Edge { pool, store, pool_messages, matched }) in &mut self.edges {
                for (from, message) in pool_messages.drain(..) {
                    pool.receive(&from, message, self.now);
                }
                let send = |to, message| sent.push((name.clone(), to, message));
                let outcomes = store.drive_pool(pool, usize::MAX, self.now, send);
                // Items are submitted one at a time.
                if let Some(outcome) = outcomes.into_iter().flatten().next_back() {
                    *matched = Some(outcome.matched);
                }
            }
            if sent.is_empty() && self.homes().all(|edge| edge.pool.wanted_page().is_none()) {
                return;
            }
            for (from, to, message) in sent {
                self.messages += 1;
                self.bytes += message.len();
                self.edges
                    .get_mut(&to)
                    .expect("members write only to members")
                    .pool_messages
                    .push((from, message));
            }
        }
    }

    /// Tells every member who the members are.
    fn introduce(&mut self) {
        let all: Vec<_> = self.edges.keys().map(|name| Member::new(name.clone(), Epoch(1))).collect();
        for edge in self.edges.values_mut() {
            edge.pool.set_members(all.clone(), Time(0));
        }
    }

    fn homes(&mut self) -> impl Iterator<Item = &mut Edge> {
        self.edges.values_mut().take(self.homes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::workload;

    const FILTERS: usize = 300;

    /// Each of the homes has all the same filters.
    fn pool(homes: usize) -> (LockstepPool, Vec<Item>) {
        let workload = workload::generated(FILTERS, "predicates").remove(0);
        let filters = workload.filters().flat_map(|spec| vec![spec.unwrap(); homes]).map(Ok);
        let mut lockstep = LockstepPool::new(12, homes, filters).unwrap();
        lockstep.run();
        let documents = workload.documents.iter().filter(|document| document.len() < 4000).take(10);
        (lockstep, workload::items(documents).unwrap())
    }

    fn check_all(lockstep: &mut LockstepPool, items: &[Item]) {
        let cases: Vec<_> = items.iter().map(|item| lockstep.case(item)).collect();
        assert!(cases.iter().any(|case| !case.expected[0].is_empty()));
        for case in &cases {
            lockstep.check(case).unwrap();
        }
    }

    fn each(lockstep: &LockstepPool, figure: fn(&Load) -> u64) -> Vec<u64> {
        lockstep.loads().iter().map(figure).collect()
    }

    #[test]
    fn homes_share_their_states_and_send_a_document_once_between_them() {
        let (mut one, items) = pool(1);
        let (mut three, _) = pool(3);
        check_all(&mut one, &items);
        check_all(&mut three, &items);
        assert_eq!(each(&three, |load| load.states), each(&one, |load| load.states));
        assert_eq!(each(&three, |load| load.documents), each(&one, |load| load.documents));
        assert!(each(&three, |load| load.documents).iter().all(|&sent| sent <= items.len() as u64));
    }

    #[test]
    fn a_home_that_dies_takes_only_its_own_subscriptions_along() {
        let (mut lockstep, items) = pool(2);
        check_all(&mut lockstep, &items);
        lockstep.edges.pop_first();
        lockstep.homes = 1;
        lockstep.introduce();
        check_all(&mut lockstep, &items);
        assert_eq!(each(&lockstep, |load| load.filters).iter().sum::<u64>(), FILTERS as u64);
    }

    #[test]
    fn a_document_that_was_checked_meets_the_filters_that_came_since() {
        let (mut lockstep, items) = pool(2);
        check_all(&mut lockstep, &items);
        for (edge, n) in lockstep.homes().zip(1..) {
            let xpaths = (0..40).map(|bound| format!("/*/*[{n} < {bound}]"));
            let specs = xpaths.map(|xpath| FilterSpec { xpath: Some(xpath), ..FilterSpec::default() });
            for spec in specs {
                edge.store.add(&spec).unwrap();
            }
        }
        lockstep.run();
        check_all(&mut lockstep, &items);
    }

    #[test]
    fn when_a_member_goes_only_its_share_moves() {
        let (mut lockstep, _) = pool(1);
        let whole = std::mem::take(&mut lockstep.bytes);
        let before = each(&lockstep, |load| load.filters);
        lockstep.edges.pop_last();
        lockstep.introduce();
        lockstep.run();
        let after = each(&lockstep, |load| load.filters);
        assert!(after.iter().zip(&before).all(|(after, before)| after >= before));
        assert_eq!(after.iter().sum::<u64>(), FILTERS as u64);
        assert!(lockstep.bytes < whole / 4, "{} of {whole} bytes", lockstep.bytes);
    }
}
