//! A pool on the overlay of a random schedule, whose faults it suffers. Every router is a member and three are homes.
//!
//! Filters come and go all the while, and some of the pool's messages are lost or overtaken even on whole links. Each
//! item must come out with exactly what one index matches, and in the end each filter must be kept exactly once.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use xtreenet_mapper::{FilterSpec, Item};
use xtreenet_pool::{Member, Outcome, Pool, Replicas, Settings};

use super::FilterStore;
use crate::bench::workload;
use crate::sim::Scenario;
use crate::sim::driver::Wildcards;
use crate::sim::world::World;

const HOMES: usize = 3;
const TICK_MS: u64 = 20;
/// Filters in a page. Small pages make rebalancing slow, so that faults and removals happen during it.
const PAGE_SIZE: usize = 16;
const MAX_SETTLING_MS: u64 = 600_000;

/// The options of `sim pool-faults`.
#[derive(clap::Args)]
pub(crate) struct Faults {
    /// The first seed
    #[arg(long, default_value_t = 0)]
    from: u32,
    /// How many seeds
    #[arg(long, default_value_t = 100)]
    count: u32,
}

/// The filters and items that homes draw from.
struct Corpus {
    filters: Vec<FilterSpec>,
    items: Vec<Item>,
}

#[derive(Default)]
struct Edge {
    /// The pool of the router's present run, and the member that this run is.
    pool: Option<(Member, Pool)>,
    store: FilterStore,
    /// Outlasts a crash, as items in the log do.
    pending: Option<PendingItems>,
}

/// Items that a home has submitted, and whose matches it waits for.
struct PendingItems {
    items: Vec<Item>,
    /// The home's last subscription ID when it first submitted them.
    last_id: u64,
}

/// One random schedule, played with a pool on top.
struct FaultRun<'a> {
    world: World,
    edges: Vec<Edge>,
    corpus: &'a Corpus,
    rng: Rng,
    /// Whether homes are given more to do, and messages are lost.
    is_busy: bool,
    matches: usize,
}

impl Faults {
    pub(crate) fn run(self) -> Result<()> {
        let corpus = Corpus::new()?;
        let from = u64::from(self.from);
        let mut matches = 0;
        for seed in from..from + u64::from(self.count) {
            matches += corpus.play(Scenario::random(seed))?;
        }
        println!("{} schedules, {matches} matches, each as one index has it", self.count);
        Ok(())
    }
}

impl Corpus {
    fn new() -> Result<Self> {
        let workloads = workload::generated(300, "");
        let mut filters: Vec<_> =
            workloads.iter().flat_map(|workload| workload.filters()).collect::<Result<_>>()?;
        // These have no path to be indexed by.
        let xpaths = (0..40).map(|n| format!("//element{n} or not(/*/@a1)"));
        filters.extend(xpaths.map(|xpath| FilterSpec { xpath: Some(xpath), ..FilterSpec::default() }));
        let documents = workloads[0].documents.iter().filter(|document| document.len() < 4000).take(40);
        Ok(Self { filters, items: workload::items(documents)? })
    }

    /// Plays and checks one scenario, and returns the number of matches.
    fn play(&self, mut scenario: Scenario) -> Result<usize> {
        scenario.settings.pooled = true;
        let Scenario { seed, routers, ref links, settings, .. } = scenario;
        let world = World::new(seed, routers, links, settings, Wildcards::Possible);
        let rng = Rng::with_seed(seed);
        let mut run = FaultRun { world, edges: Vec::new(), corpus: self, rng, is_busy: true, matches: 0 };
        run.play(&scenario).with_context(|| format!("seed {seed}, at {} ms", run.world.events.now))?;
        Ok(run.matches)
    }
}

impl FaultRun<'_> {
    fn play(&mut self, scenario: &Scenario) -> Result<()> {
        for (at, kind) in scenario.timeline() {
            while self.world.events.now + TICK_MS <= at {
                self.tick()?;
            }
            self.world.apply(kind);
        }
        self.world.repair();
        self.is_busy = false;
        self.settle("items are still not matched", |edges| edges.iter().all(|edge| edge.pending.is_none()))?;

        // A home learns that a member has given up its share only when it next needs it.
        let total = |edges: &[Edge], figure: fn(&Pool) -> u64| -> u64 {
            edges.iter().flat_map(|edge| &edge.pool).map(|(_, pool)| figure(pool)).sum()
        };
        for home in 0..HOMES {
            self.submit_items(home);
        }
        self.settle("filters are not kept once each", |edges| {
            let stored: usize = edges.iter().map(|edge| edge.store.filters.len()).sum();
            edges.iter().all(|edge| edge.pending.is_none())
                && total(edges, |pool| pool.load().filters) == stored as u64
        })?;
        for home in 0..HOMES {
            self.remove_filters(home, usize::MAX);
        }
        self.settle("states outlast their filters", |edges| {
            total(edges, |pool| pool.load().states + pool.load().filters) == 0
        })
    }

    fn settle(&mut self, complaint: &str, is_settled: impl Fn(&[Edge]) -> bool) -> Result<()> {
        let end = self.world.events.now + MAX_SETTLING_MS;
        loop {
            self.tick()?;
            if is_settled(&self.edges) {
                return Ok(());
            }
            ensure!(self.world.events.now < end, "{complaint}");
        }
    }

    fn tick(&mut self) -> Result<()> {
        self.world.run_for(TICK_MS);
        self.edges.resize_with(self.world.routers.len(), Edge::default);
        for router in 0..self.edges.len() {
            self.tick_router(router)?;
        }
        Ok(())
    }

    /// Gives a router's pool the members and messages that its node has, and carries out the pool's actions.
    fn tick_router(&mut self, router: usize) -> Result<()> {
        let seen = self.world.with_driver(router, |driver, cx| {
            let in_pool = driver.node.routers().filter(|router| router.reachable && router.pool.is_some());
            let members: Vec<_> = in_pool.map(|router| Member::new(router.id, router.epoch)).collect();
            let me = members.iter().find(|member| member.name == *driver.node.id()).cloned()?;
            Some((me, members, std::mem::take(&mut driver.pool_messages), cx.time()))
        });
        let Some((me, members, mut messages, now)) = seen.flatten() else { return Ok(()) };

        let Edge { pool, store, pending } = &mut self.edges[router];
        if pool.as_ref().is_none_or(|(member, _)| *member != me) {
            // The router has started or restarted. It keeps only its stored filters and its pending items.
            let mut fresh = Pool::new(me.clone(), random_settings(&mut self.rng), store.last_id, now);
            if let Some(PendingItems { items, .. }) = pending {
                fresh.submit(items);
            }
            *pool = Some((me, fresh));
        }
        let (_, pool) = pool.as_mut().expect("a pool has just been started if there was none");
        pool.set_members(members, now);

        // Messages overtake each other, and now and then one is lost.
        self.rng.shuffle(&mut messages);
        if self.is_busy && self.rng.u16(..400) == 0 {
            messages.pop();
        }
        for (from, message) in messages {
            pool.receive(&from, message, now);
        }
        let send =
            |to, message| self.world.drive(router, |driver, cx| driver.node.send(&to, message, cx.time()));
        if let Some(outcomes) = store.drive_pool(pool, PAGE_SIZE, now, send) {
            self.check_outcomes(router, outcomes)?;
        }
        if self.is_busy && router < HOMES {
            self.add_random_work(router)?;
        }
        Ok(())
    }

    fn add_random_work(&mut self, home: usize) -> Result<()> {
        let store = &mut self.edges[home].store;
        match self.rng.u8(..50) {
            dice if dice == 0 || store.last_id < 100 => {
                let filters = &self.corpus.filters;
                for _ in 0..20 {
                    store.add(&filters[self.rng.usize(..filters.len())])?;
                }
            }
            1..4 => self.remove_filters(home, 4),
            4..14 => self.submit_items(home),
            _ => {}
        }
        Ok(())
    }

    /// Removes up to `most` of a home's filters, at random.
    fn remove_filters(&mut self, home: usize, most: usize) {
        let Edge { pool, store, .. } = &mut self.edges[home];
        let mut removed = Vec::new();
        for id in self.rng.choose_multiple(store.filters.keys().copied(), most.min(store.filters.len())) {
            let filter = store.filters.remove(&id).expect("the IDs are distinct keys");
            store.index.remove(filter.index_id);
            removed.push(filter.prepared);
        }
        if let Some((_, pool)) = pool {
            pool.remove(&removed);
        }
    }

    /// Submits a few random items at a home, unless it still waits for earlier ones.
    fn submit_items(&mut self, home: usize) {
        if let Edge { pool: Some((_, pool)), store, pending: pending @ None } = &mut self.edges[home] {
            let count = self.rng.usize(1..4);
            let items = self.rng.choose_multiple(self.corpus.items.iter().cloned(), count);
            pool.set_last_stored(store.last_id);
            pool.submit(&items);
            *pending = Some(PendingItems { items, last_id: store.last_id });
        }
    }

    /// Compares the pool's matches with the plain index's. A filter that was added or removed since the items were
    /// submitted may or may not be among the matches.
    fn check_outcomes(&mut self, home: usize, outcomes: Vec<Outcome>) -> Result<()> {
        let Edge { store, pending, .. } = &mut self.edges[home];
        let PendingItems { items, last_id } = pending.take().context("items were matched twice")?;
        ensure!(outcomes.len() == items.len(), "items were lost");
        for (item, Outcome { mut matched, undecided, .. }) in items.iter().zip(outcomes) {
            let mut expected = store.matches(item);
            matched.retain(|id| store.filters.contains_key(id));
            matched.sort_unstable();
            expected.retain(|id| *id <= last_id || matched.contains(id));
            ensure!(
                matched == expected && undecided.is_empty(),
                "home {home} got {matched:?}, not {expected:?}"
            );
            self.matches += matched.len();
        }
        Ok(())
    }
}

fn random_settings(rng: &mut Rng) -> Settings {
    let mut settings = Settings::default();
    let replicas = [Replicas::Static(0), Replicas::Static(2), Replicas::ByDepth(6), Replicas::ByFrequency];
    settings.l = rng.u8(..4);
    settings.replicas = replicas[rng.usize(..4)];
    settings.pruning = rng.u8(..4) > 0;
    settings.shortcut = rng.bool();
    settings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn under_faults_a_pool_matches_exactly_what_one_index_does() {
        let corpus = Corpus::new().unwrap();
        let small = (0..).map(Scenario::random).filter(|scenario| scenario.routers <= 8).take(6);
        let matches: usize = small.map(|scenario| corpus.play(scenario).unwrap()).sum();
        assert!(matches > 2000, "{matches}");
    }
}
