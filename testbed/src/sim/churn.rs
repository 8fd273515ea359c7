//! An overlay that builds itself, with a tenth of its routers replaced every minute.

use anyhow::ensure;

use super::Report;
use super::scenario::{Deed, Settings};
use super::world::World;

const MINUTE_MS: u64 = 60_000;
const STEP_MS: u64 = 100;
const TOPICS: u32 = 8;
const WAYS: [Way; 4] = [Way::Leaves, Way::Leaves, Way::IsKilled, Way::LosesPower];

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
enum Way {
    Leaves,
    IsKilled,
    LosesPower,
}

impl Churn {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let (world, [left, killed, cut_off]) = self.play(Settings::default());
        let Report { published, delivered, longest_wait, violations, .. } = &world.ledger.report;
        println!("{left} routers left, {killed} were killed, {cut_off} lost power, and as many joined");
        println!("{published} published, {delivered} delivered, longest wait {longest_wait} ms");
        violations.iter().for_each(|violation| println!("  {violation}"));
        ensure!(violations.is_empty(), "promises were broken");
        Ok(())
    }

    /// Also counts the routers that left, were killed and lost power.
    pub(super) fn play(self, settings: Settings) -> (World, [u32; 3]) {
        let settings = Settings { max_links: self.max_links.into(), reorganise_every: 20_000, ..settings };
        let mut world = World::new(self.seed, 0, &[], settings, false);
        // Links move all the time, so the order of items is not promised. Waits count from acceptance.
        world.ledger.disturbed = Some(0);
        let (mut members, mut departed, mut ways) = (Vec::new(), Vec::new(), [0; 3]);
        for _ in 0..self.routers {
            join(&mut world, &mut members);
            world.run_for(STEP_MS);
        }
        world.settle();

        let steps = MINUTE_MS / STEP_MS;
        for _ in 0..self.minutes {
            let times: Vec<u64> = (0..self.routers.div_ceil(10)).map(|_| world.rng.u64(..steps)).collect();
            for step in 0..steps {
                let origin = members[world.rng.usize(..members.len())];
                world.apply(&Deed::publish_one(origin, origin as u32 % TOPICS));
                for _ in times.iter().filter(|&&time| time == step) {
                    let router = members.swap_remove(world.rng.usize(..members.len()));
                    let way = WAYS[world.rng.usize(..WAYS.len())];
                    // Its last item is of a topic that it has never had, so no route for it exists yet.
                    world.apply(&Deed::publish_one(router, (router as u32 + 1) % TOPICS));
                    match way {
                        Way::Leaves => world.drive(router, |driver, at| driver.leave(at)),
                        Way::IsKilled => world.crash(router, false),
                        Way::LosesPower => world.crash(router, true),
                    }
                    ways[way as usize] += 1;
                    departed.push((router, way == Way::Leaves));
                    join(&mut world, &mut members);
                }
                world.run_for(STEP_MS);
            }
        }

        // Edges wait for a lost origin until it is forgotten.
        world.run_for(settings.forget_after + 15_000);
        departed.into_iter().for_each(|(router, gracefully)| world.retire(router, gracefully));
        world.settle();
        world.check_trees();
        world.check_inboxes();
        (world, ways)
    }
}

/// Starts a router that knows two of the members, and subscribes there at once.
fn join(world: &mut World, members: &mut Vec<usize>) {
    let (router, seeds) = (world.routers.len(), world.rng.choose_multiple(members.iter().copied(), 2));
    world.add_router(seeds);
    let topics = vec![world.rng.u32(..TOPICS)];
    world.apply(&Deed::Subscribe { router, topics, word: None, back: 0 });
    members.push(router);
}
