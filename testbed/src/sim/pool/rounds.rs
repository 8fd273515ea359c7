//! A pool whose members are one step apart. Messages pass in rounds, none is lost, and time stands still meanwhile.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use xtreenet_mapper::{FilterSpec, Item};
use xtreenet_pool::{Load, Member, Pool, Settings};
use xtreenet_topology::{Epoch, RouterId, Time};

use super::Store;

/// Longer than any wait for members, and than a member keeps a document.
const LONG_TIME: Duration = Duration::from_secs(3600);

pub(super) struct Rounds {
    /// The first few are the homes.
    edges: BTreeMap<RouterId, Edge>,
    homes: usize,
    now: Time,
    pub messages: usize,
    pub bytes: usize,
}

struct Edge {
    pool: Pool,
    store: Store,
    mail: Vec<(RouterId, Bytes)>,
    matched: Option<Vec<u64>>,
}

/// An item, and what one index at each home matches.
pub(super) type Case<'a> = (&'a Item, Vec<Vec<u64>>);

impl Rounds {
    /// The filters are dealt to the homes in turn.
    pub(super) fn new(
        members: u16,
        homes: usize,
        filters: impl Iterator<Item = Result<FilterSpec>>,
    ) -> Result<Self> {
        let start = |n| {
            let name: RouterId = format!("m{n}").parse().expect("it is a letter and digits");
            let pool = Pool::new(Member::new(name.clone(), Epoch(1)), Settings::default(), 0, Time(0));
            (name, Edge { pool, store: Store::default(), mail: Vec::new(), matched: None })
        };
        let (edges, homes) = ((0..members).map(start).collect(), homes.min(members.into()));
        let mut rounds = Self { edges, homes, now: Time(0) + LONG_TIME, messages: 0, bytes: 0 };
        rounds.introduce();
        let mut stores: Vec<_> = rounds.homes().map(|edge| &mut edge.store).collect();
        filters.zip((0..homes).cycle()).try_for_each(|(spec, home)| stores[home].add(&spec?))?;
        Ok(rounds)
    }

    pub(super) fn set_settings(&mut self, settings: Settings) {
        self.homes().for_each(|edge| edge.pool.set_settings(settings, Time(0)));
        self.run();
    }

    /// So that documents which are matched again cost what new ones do.
    pub(super) fn forget_documents(&mut self) {
        self.now = self.now + LONG_TIME;
        self.run();
    }

    pub(super) fn case<'a>(&mut self, item: &'a Item) -> Case<'a> {
        (item, self.homes().map(|edge| edge.store.matches(item)).collect())
    }

    /// Gives the item to every home at once, and fails unless each gets what is expected.
    pub(super) fn check(&mut self, (item, expected): &Case<'_>) -> Result<()> {
        self.homes().for_each(|edge| edge.pool.submit(std::slice::from_ref(item)));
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
            for (name, Edge { pool, store, mail, matched }) in &mut self.edges {
                mail.drain(..).for_each(|(from, message)| pool.receive(&from, message, self.now));
                let send = |to, message| sent.push((name.clone(), to, message));
                if let Some(outcome) =
                    store.turn(pool, usize::MAX, self.now, send).and_then(|mut all| all.pop())
                {
                    *matched = Some(outcome.matched);
                }
            }
            if sent.is_empty() && self.homes().all(|edge| edge.pool.wanted_page().is_none()) {
                return;
            }
            for (from, to, message) in sent {
                (self.messages, self.bytes) = (self.messages + 1, self.bytes + message.len());
                self.edges.get_mut(&to).expect("members write only to members").mail.push((from, message));
            }
        }
    }

    fn introduce(&mut self) {
        let all: Vec<_> = self.edges.keys().map(|name| Member::new(name.clone(), Epoch(1))).collect();
        self.edges.values_mut().for_each(|edge| edge.pool.set_members(all.clone(), Time(0)));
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
    fn pool(homes: usize) -> (Rounds, Vec<Item>) {
        let workload = workload::generated(FILTERS, "predicates").remove(0);
        let filters = workload.filters().flat_map(|spec| vec![spec.unwrap(); homes]).map(Ok);
        let mut rounds = Rounds::new(12, homes, filters).unwrap();
        rounds.run();
        let documents = workload.documents.iter().filter(|document| document.len() < 4000).take(10);
        (rounds, workload::items(documents).unwrap())
    }

    fn check_all(rounds: &mut Rounds, items: &[Item]) {
        let cases: Vec<_> = items.iter().map(|item| rounds.case(item)).collect();
        assert!(cases.iter().any(|(_, expected)| !expected[0].is_empty()));
        cases.iter().for_each(|case| rounds.check(case).unwrap());
    }

    fn each(rounds: &Rounds, figure: fn(&Load) -> u64) -> Vec<u64> {
        rounds.loads().iter().map(figure).collect()
    }

    #[test]
    fn homes_share_their_states_and_send_a_document_once_between_them() {
        let ((mut one, items), (mut three, _)) = (pool(1), pool(3));
        check_all(&mut one, &items);
        check_all(&mut three, &items);
        assert_eq!(each(&three, |load| load.states), each(&one, |load| load.states));
        assert_eq!(each(&three, |load| load.documents), each(&one, |load| load.documents));
        assert!(each(&three, |load| load.documents).iter().all(|&sent| sent <= items.len() as u64));
    }

    #[test]
    fn a_home_that_dies_takes_only_its_own_subscriptions_along() {
        let (mut rounds, items) = pool(2);
        check_all(&mut rounds, &items);
        rounds.edges.pop_first();
        rounds.homes = 1;
        rounds.introduce();
        check_all(&mut rounds, &items);
        assert_eq!(each(&rounds, |load| load.filters).iter().sum::<u64>(), FILTERS as u64);
    }

    #[test]
    fn a_document_that_was_checked_meets_the_filters_that_came_since() {
        let (mut rounds, items) = pool(2);
        check_all(&mut rounds, &items);
        for (edge, n) in rounds.homes().zip(1..) {
            let xpaths = (0..40).map(|bound| format!("/*/*[{n} < {bound}]"));
            let specs = xpaths.map(|xpath| FilterSpec { xpath: Some(xpath), ..FilterSpec::default() });
            specs.for_each(|spec| edge.store.add(&spec).unwrap());
        }
        rounds.run();
        check_all(&mut rounds, &items);
    }

    #[test]
    fn when_a_member_goes_only_its_share_moves() {
        let (mut rounds, _) = pool(1);
        let (whole, before) = (std::mem::take(&mut rounds.bytes), each(&rounds, |load| load.filters));
        rounds.edges.pop_last();
        rounds.introduce();
        rounds.run();
        let after = each(&rounds, |load| load.filters);
        assert!(after.iter().zip(&before).all(|(after, before)| after >= before));
        assert_eq!(after.iter().sum::<u64>(), FILTERS as u64);
        assert!(rounds.bytes < whole / 4, "{} of {whole} bytes", rounds.bytes);
    }
}
