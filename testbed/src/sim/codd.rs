//! The experiments of CoDD's section 4: one source, and an overlay of subscribers that builds itself.

use std::path::PathBuf;

use anyhow::ensure;
use clap::ValueEnum;

use super::content::family;
use super::interests::Interests;
use super::scenario::{Deed, Settings};
use super::world::World;

const SOURCE: usize = 0;
const DOCUMENT_MS: u64 = 100;
const JOIN_MS: u64 = 100;
/// Interests are shuffled, and routers may move, once in this many documents.
const ROUND: u32 = 200;

#[derive(clap::Args)]
pub(crate) struct Codd {
    /// Subscribers, besides the source
    #[arg(long, default_value_t = 400, value_parser = clap::value_parser!(u32).range(2..=10_000))]
    routers: u32,
    /// The most children of a router. It may have one link more, and spare links count
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u8).range(2..100))]
    fan_out: u8,
    /// How many are published
    #[arg(long, default_value_t = 10_000)]
    documents: u32,
    /// Then repeat it with XML: a folder with `documents/` and, in `workloads/`, a file of XPath filters
    #[arg(long, value_name = "FOLDER")]
    xml: Option<PathBuf>,
    /// How that file's name starts
    #[arg(long, default_value = "paths")]
    filters: String,
    /// Leave out the run with interest classes
    #[arg(long, requires = "xml")]
    xml_only: bool,
    /// The overlays to try
    #[arg(long, value_delimiter = ',', default_value = "random,joined,reorganised")]
    overlays: Vec<Attachment>,
    /// Decides all that is random
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(super) enum Attachment {
    /// Each router is configured with a random earlier one that has room.
    Random,
    /// They join through the source, and stay where they are put.
    Joined,
    /// They join, and move.
    Reorganised,
}

/// One overlay under one workload.
pub(super) struct Trial {
    pub world: World,
    interests: Interests,
    /// Totals for each round so far.
    pub rounds: Vec<Totals>,
    /// The mean depth whenever the number of routers had doubled.
    growth: Vec<(usize, f64)>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    /// Items that crossed a link, replays and second copies included.
    transfers: u64,
    /// Those that were the first copy of an item with a descriptor that the receiver wanted.
    attracted: u64,
    /// Those of them that matched its filter.
    useful: u64,
    /// The matches that there were to deliver.
    owed: u64,
}

impl Codd {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let routers = self.routers as usize;
        let classes = (!self.xml_only).then(|| Interests::classes(routers, self.seed));
        let xml = self.xml.as_ref().map(|folder| Interests::xml(folder, &self.filters, routers, self.seed));
        for interests in classes.into_iter().chain(xml.transpose()?) {
            println!("{}", interests.name());
            println!(
                "overlay       selectivity  overhead  2nd half  of relaying  depth  deepest  moves  depth by size"
            );
            for &attachment in &self.overlays {
                let mut trial = Trial::new(attachment, interests.clone(), self.fan_out.into(), self.seed);
                for start in (0..self.documents).step_by(ROUND as usize) {
                    trial.round(ROUND.min(self.documents - start), start > 0);
                }
                trial.print(attachment, self.documents);
                let (Totals { useful, owed, .. }, report) = (trial.since(0), &trial.world.ledger.report);
                ensure!(useful == owed, "{useful} of {owed} matches were delivered");
                ensure!(report.violations.is_empty(), "{:?}", report.violations);
            }
        }
        Ok(())
    }
}

impl Trial {
    pub(super) fn new(attachment: Attachment, interests: Interests, fan_out: usize, seed: u64) -> Self {
        let settings = Settings {
            max_links: if attachment == Attachment::Random { 0 } else { fan_out + 1 },
            reorganise_every: u64::from(attachment == Attachment::Reorganised)
                * u64::from(ROUND)
                * DOCUMENT_MS,
            ..Settings::default()
        };
        let mut world = World::new(seed, 1, &[], settings, false);
        world.drive(SOURCE, |driver, at| driver.announce(interests.topics().map(family), at));
        let mut trial = Self { world, interests, rounds: vec![Totals::default()], growth: Vec::new() };
        let mut children = vec![0];
        for router in 1..=trial.interests.subscribers() {
            let mut known = SOURCE;
            if attachment == Attachment::Random {
                let with_room: Vec<usize> = (0..router).filter(|&it| children[it] < fan_out).collect();
                known = with_room[trial.world.rng.usize(..with_room.len())];
                children[known] += 1;
                children.push(0);
            }
            trial.world.add_router(vec![known]);
            trial.subscribe(router);
            trial.world.run_for(JOIN_MS);
            if router % 25 == 0 && (router / 25).is_power_of_two() {
                trial.world.run_for(1000);
                trial.growth.push((router, trial.depths().0));
            }
        }
        trial.world.settle();
        trial
    }

    pub(super) fn round(&mut self, documents: u32, shuffled: bool) {
        for router in if shuffled { self.interests.shuffle() } else { Vec::new() } {
            self.world.apply(&Deed::Unsubscribe { router, nth: 0 });
            self.subscribe(router);
        }
        let mut totals = self.rounds[self.rounds.len() - 1];
        for _ in 0..documents {
            self.world.run_for(DOCUMENT_MS);
            let (topics, matches) = self.interests.next_document();
            totals.owed += matches;
            let words = Vec::new();
            self.world.apply(&Deed::Publish {
                router: SOURCE,
                topics,
                words,
                protected: false,
                items: 1,
                bytes: 0,
            });
        }
        // Whatever is on its way arrives before anybody's interests change.
        self.world.run_for(1500);
        for (router, host) in self.world.routers.iter_mut().enumerate() {
            for item in host.disk.subscriptions.values_mut().flat_map(|it| it.inbox.drain(..)) {
                totals.attracted += 1;
                totals.useful += u64::from(self.interests.matches(router, item.0));
            }
        }
        totals.transfers = self.world.nodes().map(|(_, node)| node.counters().items_received).sum();
        self.rounds.push(totals);
    }

    /// The totals from a round on.
    pub(super) fn since(&self, round: usize) -> Totals {
        let (first, last) = (self.rounds[round], self.rounds[self.rounds.len() - 1]);
        Totals {
            transfers: last.transfers - first.transfers,
            attracted: last.attracted - first.attracted,
            useful: last.useful - first.useful,
            owed: last.owed - first.owed,
        }
    }

    fn subscribe(&mut self, router: usize) {
        self.world.apply(&Deed::Subscribe { router, topics: self.interests.of(router), word: None, back: 0 });
    }

    /// The mean and the greatest.
    fn depths(&self) -> (f64, usize) {
        let (source, family) = (&self.world.routers[SOURCE].id, family(0));
        let paths = self.world.nodes().skip(1).filter_map(|(_, node)| node.path_from(source, family));
        let depths: Vec<usize> = paths.map(|path| path.len() - 1).collect();
        (depths.iter().sum::<usize>() as f64 / depths.len() as f64, depths.into_iter().max().unwrap_or(0))
    }

    fn print(&self, attachment: Attachment, documents: u32) {
        let (all, late, (depth, deepest)) = (self.since(0), self.since(self.rounds.len() / 2), self.depths());
        let growth: Vec<String> =
            self.growth.iter().map(|(size, depth)| format!("{size}: {depth:.1}")).collect();
        println!(
            "{:<14}{:>11.2}{:>9.1}%{:>9.1}%{:>12.1}%{depth:>7.1}{deepest:>9}{:>7}  {}",
            format!("{attachment:?}").to_lowercase(),
            all.owed as f64 / f64::from(documents) / self.interests.subscribers() as f64,
            100.0 * all.overhead(),
            100.0 * late.overhead(),
            100.0 * (1.0 - all.attracted as f64 / all.transfers as f64),
            self.world.moves(),
            growth.join(", "),
        );
    }
}

impl Totals {
    /// The paper's system overhead: the share of transfers that were of no use to their receiver.
    pub(super) fn overhead(self) -> f64 {
        1.0 - self.useful as f64 / self.transfers as f64
    }
}
