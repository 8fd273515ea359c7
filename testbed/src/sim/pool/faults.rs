//! A pool on the overlay of a random schedule, whose faults it suffers. Every router is a member and three are homes.
//!
//! Filters come and go all the while, and some of the pool's messages are lost or overtaken even on whole links. Each
//! item must come out with exactly what one index matches, and in the end each filter must be kept exactly once.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use xtreenet_mapper::{FilterSpec, Item};
use xtreenet_pool::{Member, Outcome, Pool, Replicas, Settings};

use super::Store;
use crate::bench::workload;
use crate::sim::Scenario;
use crate::sim::world::World;

const HOMES: usize = 3;
const TICK_MS: u64 = 20;
/// Small pages make moves last, so that faults and removals fall into them.
const PAGE: usize = 16;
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

struct Material {
    filters: Vec<FilterSpec>,
    items: Vec<Item>,
}

#[derive(Default)]
struct Edge {
    /// Its present run.
    pool: Option<(Member, Pool)>,
    store: Store,
    /// The items that it waits for, and its newest filter when it first asked. They outlast a crash, as in the log.
    asked: Option<(Vec<Item>, u64)>,
}

struct Trial<'a> {
    world: World,
    edges: Vec<Edge>,
    material: &'a Material,
    rng: Rng,
    /// Whether homes are given more to do, and messages are lost.
    is_busy: bool,
    matches: usize,
}

impl Faults {
    pub(crate) fn run(self) -> Result<()> {
        let (material, seeds) =
            (Material::new()?, u64::from(self.from)..u64::from(self.from) + u64::from(self.count));
        let matches = seeds.map(|seed| material.trial(Scenario::random(seed))).sum::<Result<usize>>()?;
        println!("{} schedules, {matches} matches, each as one index has it", self.count);
        Ok(())
    }
}

impl Material {
    fn new() -> Result<Self> {
        let workloads = workload::generated(300, "");
        let mut filters: Vec<_> = workloads.iter().flat_map(|it| it.filters()).collect::<Result<_>>()?;
        // These have no path to be indexed by.
        let xpaths = (0..40).map(|n| format!("//element{n} or not(/*/@a1)"));
        filters.extend(xpaths.map(|xpath| FilterSpec { xpath: Some(xpath), ..FilterSpec::default() }));
        let documents = workloads[0].documents.iter().filter(|document| document.len() < 4000).take(40);
        Ok(Self { filters, items: workload::items(documents)? })
    }

    /// Returns the number of matches.
    fn trial(&self, mut scenario: Scenario) -> Result<usize> {
        scenario.settings.pooled = true;
        let Scenario { seed, routers, ref links, settings, .. } = scenario;
        let (world, rng) = (World::new(seed, routers, links, settings, true), Rng::with_seed(seed));
        let mut trial = Trial { world, edges: Vec::new(), material: self, rng, is_busy: true, matches: 0 };
        trial.run(&scenario).with_context(|| format!("seed {seed}, at {} ms", trial.world.agenda.now))?;
        Ok(trial.matches)
    }
}

impl Trial<'_> {
    fn run(&mut self, scenario: &Scenario) -> Result<()> {
        for (at, deed) in scenario.timeline() {
            while self.world.agenda.now + TICK_MS <= at {
                self.tick()?;
            }
            self.world.apply(deed);
        }
        self.world.repair();
        self.is_busy = false;
        self.settle("items are still not matched", |edges| edges.iter().all(|edge| edge.asked.is_none()))?;

        // A home learns that a member has given up its share only when it next needs it.
        let total = |edges: &[Edge], figure: fn(&Pool) -> u64| -> u64 {
            edges.iter().flat_map(|edge| &edge.pool).map(|(_, pool)| figure(pool)).sum()
        };
        (0..HOMES).for_each(|home| self.ask(home));
        self.settle("filters are not kept once each", |edges| {
            let stored: usize = edges.iter().map(|edge| edge.store.filters.len()).sum();
            edges.iter().all(|edge| edge.asked.is_none())
                && total(edges, |pool| pool.load().filters) == stored as u64
        })?;
        (0..HOMES).for_each(|home| self.remove(home, usize::MAX));
        self.settle("states outlast their filters", |edges| {
            total(edges, |it| it.load().states + it.load().filters) == 0
        })
    }

    fn settle(&mut self, complaint: &str, is_settled: impl Fn(&[Edge]) -> bool) -> Result<()> {
        let end = self.world.agenda.now + MAX_SETTLING_MS;
        loop {
            self.tick()?;
            if is_settled(&self.edges) {
                return Ok(());
            }
            ensure!(self.world.agenda.now < end, "{complaint}");
        }
    }

    fn tick(&mut self) -> Result<()> {
        self.world.run_for(TICK_MS);
        self.edges.resize_with(self.world.routers.len(), Edge::default);
        (0..self.edges.len()).try_for_each(|router| self.turn(router))
    }

    fn turn(&mut self, router: usize) -> Result<()> {
        let seen = self.world.with(router, |driver, at| {
            let members = driver.node.routers().filter(|it| it.reachable && it.pool.is_some());
            let members: Vec<_> = members.map(|it| Member::new(it.id, it.epoch)).collect();
            let me = members.iter().find(|it| it.name == *driver.node.id()).cloned()?;
            Some((me, members, std::mem::take(&mut driver.mail), at.time()))
        });
        let Some((me, members, mut mail, now)) = seen.flatten() else { return Ok(()) };
        let Edge { pool, store, asked } = &mut self.edges[router];
        pool.take_if(|(run, _)| *run != me);
        let (_, pool) = pool.get_or_insert_with(|| {
            let mut pool = Pool::new(me.clone(), settings(&mut self.rng), store.last, now);
            asked.iter().for_each(|(items, _)| pool.submit(items));
            (me, pool)
        });
        pool.set_members(members, now);
        self.rng.shuffle(&mut mail);
        if self.is_busy && self.rng.u16(..400) == 0 {
            mail.pop();
        }
        mail.into_iter().for_each(|(from, message)| pool.receive(&from, message, now));
        let send =
            |to, message| self.world.drive(router, |driver, at| driver.node.send(&to, message, at.time()));
        if let Some(outcomes) = store.turn(pool, PAGE, now, send) {
            self.judge(router, outcomes)?;
        }
        if self.is_busy && router < HOMES {
            self.act(router)?;
        }
        Ok(())
    }

    fn act(&mut self, home: usize) -> Result<()> {
        let store = &mut self.edges[home].store;
        match self.rng.u8(..50) {
            dice if dice == 0 || store.last < 100 => {
                let filters = &self.material.filters;
                (0..20).try_for_each(|_| store.add(&filters[self.rng.usize(..filters.len())]))?;
            }
            1..4 => self.remove(home, 4),
            4..14 => self.ask(home),
            _ => {}
        }
        Ok(())
    }

    fn remove(&mut self, home: usize, most: usize) {
        let Edge { pool, store, .. } = &mut self.edges[home];
        let serials = self.rng.choose_multiple(store.filters.keys().copied(), most.min(store.filters.len()));
        let (entries, ids): (Vec<_>, Vec<_>) =
            serials.iter().filter_map(|it| store.filters.remove(it)).unzip();
        ids.into_iter().for_each(|id| store.index.remove(id));
        pool.iter_mut().for_each(|(_, pool)| pool.remove(&entries));
    }

    fn ask(&mut self, home: usize) {
        if let Edge { pool: Some((_, pool)), store, asked: asked @ None } = &mut self.edges[home] {
            let count = self.rng.usize(1..4);
            let items = self.rng.choose_multiple(self.material.items.iter().cloned(), count);
            pool.set_last_stored(store.last);
            pool.submit(&items);
            *asked = Some((items, store.last));
        }
    }

    /// A filter that was added or removed meanwhile may or may not be among the matches.
    fn judge(&mut self, home: usize, outcomes: Vec<Outcome>) -> Result<()> {
        let Edge { store, asked, .. } = &mut self.edges[home];
        let (items, upto) = asked.take().context("items were matched twice")?;
        ensure!(outcomes.len() == items.len(), "items were lost");
        for (item, Outcome { mut matched, undecided, .. }) in items.iter().zip(outcomes) {
            let mut expected = store.matches(item);
            matched.retain(|serial| store.filters.contains_key(serial));
            matched.sort_unstable();
            expected.retain(|serial| *serial <= upto || matched.contains(serial));
            ensure!(
                matched == expected && undecided.is_empty(),
                "home {home} got {matched:?}, not {expected:?}"
            );
            self.matches += matched.len();
        }
        Ok(())
    }
}

fn settings(rng: &mut Rng) -> Settings {
    let mut settings = Settings::default();
    let replicas = [Replicas::Static(0), Replicas::Static(2), Replicas::ByDepth(6), Replicas::ByFrequency];
    (settings.l, settings.replicas, settings.pruning) =
        (rng.u8(..4), replicas[rng.usize(..4)], rng.u8(..4) > 0);
    settings.shortcut = rng.bool();
    settings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn under_faults_a_pool_matches_exactly_what_one_index_does() {
        let material = Material::new().unwrap();
        let small = (0..).map(Scenario::random).filter(|scenario| scenario.routers <= 8).take(6);
        let matches: usize = small.map(|scenario| material.trial(scenario).unwrap()).sum();
        assert!(matches > 2000, "{matches}");
    }
}
