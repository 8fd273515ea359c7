//! An overlay that builds itself, with a tenth of its routers replaced every minute.

use anyhow::ensure;

use super::Report;
use super::driver::{Driver, Wildcards};
use super::scenario::{Settings, StepKind};
use super::world::World;

const MINUTE_MS: u64 = 60_000;
const STEP_MS: u64 = 100;
const TOPICS: u32 = 8;
/// Departures go through these in turn, so half are graceful.
const DEPARTURES: [Departure; 4] =
    [Departure::Leaves, Departure::Leaves, Departure::IsKilled, Departure::LosesPower];

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Churn {
    /// How many routers run at a time
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(3..=10_000))]
    pub(super) routers: u32,
    /// For how long they are replaced
    #[arg(long, default_value_t = 10)]
    pub(super) minutes: u32,
    /// The most links of a router
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u8).range(2..=100))]
    pub(super) max_links: u8,
    /// Decides all that is random
    #[arg(long, default_value_t = 0)]
    pub(super) seed: u64,
}

/// How a router goes.
#[derive(Clone, Copy, PartialEq)]
enum Departure {
    Leaves,
    IsKilled,
    LosesPower,
}

/// How many routers went in each way.
#[derive(Debug, Default)]
pub(super) struct DepartureCounts {
    pub left: u32,
    pub killed: u32,
    pub lost_power: u32,
}

/// The state of one run.
struct ChurnRun {
    world: World,
    running: Vec<usize>,
    departed: Vec<(usize, Departure)>,
}

impl Churn {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let (world, DepartureCounts { left, killed, lost_power }) = self.play(Settings::default());
        let Report { published, delivered, longest_wait, violations, .. } = &world.history.report;
        println!("{left} routers left, {killed} were killed, {lost_power} lost power, and as many joined");
        println!("{published} published, {delivered} delivered, longest wait {longest_wait} ms");
        for violation in violations {
            println!("  {violation}");
        }
        ensure!(violations.is_empty(), "promises were broken");
        Ok(())
    }

    /// Builds the overlay, replaces routers for some minutes, and checks the trees and inboxes.
    pub(super) fn play(self, settings: Settings) -> (World, DepartureCounts) {
        let settings = Settings { max_links: self.max_links.into(), reorganise_every: 20_000, ..settings };
        let mut world = World::new(self.seed, 0, &[], settings, Wildcards::Unused);
        // Links change all the time, so the order of items is not promised. Waits count from acceptance.
        world.history.last_disturbance = Some(0);
        let mut run = ChurnRun { world, running: Vec::new(), departed: Vec::new() };
        for _ in 0..self.routers {
            run.join();
            run.world.run_for(STEP_MS);
        }
        run.world.settle();
        for _ in 0..self.minutes {
            run.play_minute(self.routers.div_ceil(10));
        }
        run.finish()
    }
}

impl ChurnRun {
    /// Publishes an item in every step, and replaces routers in randomly chosen ones.
    fn play_minute(&mut self, replacements: u32) {
        let steps = MINUTE_MS / STEP_MS;
        let replacement_steps: Vec<u64> = (0..replacements).map(|_| self.world.rng.u64(..steps)).collect();
        for step in 0..steps {
            let origin = self.running[self.world.rng.usize(..self.running.len())];
            self.world.apply(&StepKind::publish_one(origin, origin as u32 % TOPICS));
            for _ in replacement_steps.iter().filter(|&&due| due == step) {
                self.depart();
                self.join();
            }
            self.world.run_for(STEP_MS);
        }
    }

    /// Starts a router that knows two of the running ones, and subscribes there at once.
    fn join(&mut self) {
        let router = self.world.routers.len();
        let seeds = self.world.rng.choose_multiple(self.running.iter().copied(), 2);
        self.world.add_router(seeds);
        let topics = vec![self.world.rng.u32(..TOPICS)];
        self.world.apply(&StepKind::subscribe_to(router, topics));
        self.running.push(router);
    }

    /// Makes a random router go, right after it has been given one last item.
    fn depart(&mut self) {
        let router = self.running.swap_remove(self.world.rng.usize(..self.running.len()));
        let departure = DEPARTURES[self.departed.len() % DEPARTURES.len()];
        // The router has never had an item of this topic, so no route from it exists yet.
        self.world.apply(&StepKind::publish_one(router, (router as u32 + 1) % TOPICS));
        match departure {
            Departure::Leaves => self.world.drive(router, Driver::leave),
            Departure::IsKilled => self.world.kill(router),
            Departure::LosesPower => self.world.cut_power(router),
        }
        self.departed.push((router, departure));
    }

    fn finish(self) -> (World, DepartureCounts) {
        let Self { mut world, departed, .. } = self;
        // Edges wait for a lost origin until it is forgotten.
        world.run_for(world.settings.forget_after + 15_000);
        let mut counts = DepartureCounts::default();
        for (router, departure) in departed {
            match departure {
                Departure::Leaves => {
                    world.retire_after_leaving(router);
                    counts.left += 1;
                }
                Departure::IsKilled => {
                    world.retire_after_crash(router);
                    counts.killed += 1;
                }
                Departure::LosesPower => {
                    world.retire_after_crash(router);
                    counts.lost_power += 1;
                }
            }
        }
        world.settle();
        world.check_trees();
        world.check_inboxes();
        (world, counts)
    }
}
