//! The experiments of CoDD's section 4: one source, and an overlay of subscribers that builds itself.

use std::path::PathBuf;

use anyhow::ensure;
use clap::ValueEnum;

use super::codd_workload::CoddWorkload;
use super::content::{ItemId, family};
use super::definitions::DefinitionSettings;
use super::driver::Wildcards;
use super::scenario::{Settings, StepKind};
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
pub(super) struct Experiment {
    pub world: World,
    workload: CoddWorkload,
    /// The running totals: at the start, and after each round.
    pub rounds: Vec<Totals>,
    /// The number of subscribers and their mean depth, at 25 subscribers and whenever that had doubled.
    growth: Vec<(usize, f64)>,
}

/// How many links lie between the source and a subscriber.
struct Depths {
    mean: f64,
    greatest: usize,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    /// Items that crossed a link, replays and second copies included.
    transfers: u64,
    /// Transfers that were the first copy of an item that matched the receiver's filter.
    useful: u64,
    /// The matches that there were to deliver.
    owed: u64,
}

impl Codd {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let routers = self.routers as usize;
        let classes = (!self.xml_only).then(|| CoddWorkload::classes(routers, self.seed));
        let xml =
            self.xml.as_ref().map(|folder| CoddWorkload::xml(folder, &self.filters, routers, self.seed));
        for workload in classes.into_iter().chain(xml.transpose()?) {
            println!("{}", workload.name());
            println!("overlay       selectivity  overhead  2nd half  depth  deepest  moves  depth by size");
            for &attachment in &self.overlays {
                let mut experiment =
                    Experiment::new(attachment, workload.clone(), self.fan_out.into(), self.seed);
                for start in (0..self.documents).step_by(ROUND as usize) {
                    if start > 0 {
                        experiment.shuffle_interests();
                    }
                    experiment.round(ROUND.min(self.documents - start));
                }
                experiment.print(attachment, self.documents);
                let Totals { useful, owed, .. } = experiment.since(0);
                let report = &experiment.world.history.report;
                ensure!(useful == owed, "{useful} of {owed} matches were delivered");
                ensure!(report.violations.is_empty(), "{:?}", report.violations);
            }
        }
        Ok(())
    }
}

impl Experiment {
    /// Starts the source, adds the subscribers one by one, and lets the overlay settle.
    pub(super) fn new(attachment: Attachment, workload: CoddWorkload, fan_out: usize, seed: u64) -> Self {
        let settings = Settings {
            max_links: if attachment == Attachment::Random { 0 } else { fan_out + 1 },
            reorganise_every: if attachment == Attachment::Reorganised {
                u64::from(ROUND) * DOCUMENT_MS
            } else {
                0
            },
            definitions: Some(DefinitionSettings::default()),
            ..Settings::default()
        };
        let mut world = World::new(seed, 1, &[], settings, Wildcards::Unused);
        world.drive(SOURCE, |driver, cx| driver.announce(workload.topics().map(family), cx));
        let mut experiment = Self { world, workload, rounds: vec![Totals::default()], growth: Vec::new() };
        let mut children = vec![0];
        for router in 1..=experiment.workload.subscribers() {
            let mut known = SOURCE;
            if attachment == Attachment::Random {
                let with_room: Vec<usize> =
                    (0..router).filter(|&earlier| children[earlier] < fan_out).collect();
                known = with_room[experiment.world.rng.usize(..with_room.len())];
                children[known] += 1;
                children.push(0);
            }
            experiment.world.add_router(vec![known]);
            experiment.subscribe(router);
            experiment.world.run_for(JOIN_MS);
            if router % 25 == 0 && (router / 25).is_power_of_two() {
                experiment.world.run_for(1000);
                experiment.growth.push((router, experiment.depths().mean));
            }
        }
        experiment.world.settle();
        experiment
    }

    /// Changes some subscribers' interests, and replaces their subscriptions.
    pub(super) fn shuffle_interests(&mut self) {
        for router in self.workload.shuffle() {
            self.world.apply(&StepKind::Unsubscribe { router, nth: 0 });
            self.subscribe(router);
        }
    }

    /// Publishes some documents, and then counts and empties the inboxes.
    pub(super) fn round(&mut self, documents: u32) {
        let mut totals = self.rounds[self.rounds.len() - 1];
        for _ in 0..documents {
            self.world.run_for(DOCUMENT_MS);
            let (content, matches) = self.workload.next_document();
            totals.owed += matches;
            self.world.drive(SOURCE, |driver, cx| driver.publish(content, 1, cx));
        }
        // Whatever is on its way arrives before any subscriber's interests change.
        self.world.run_for(1500);
        for (router, host) in self.world.routers.iter_mut().enumerate() {
            for subscription in host.disk.subscriptions.values_mut() {
                // Each document is one item, so an item's ID is its document's number.
                for ItemId(document) in subscription.inbox.drain(..) {
                    totals.useful += u64::from(self.workload.matches(router, document));
                }
            }
        }
        totals.transfers = self.world.nodes().map(|(_, node)| node.counters().items_received).sum();
        self.rounds.push(totals);
    }

    /// The totals from a round on.
    pub(super) fn since(&self, round: usize) -> Totals {
        let first = self.rounds[round];
        let last = self.rounds[self.rounds.len() - 1];
        Totals {
            transfers: last.transfers - first.transfers,
            useful: last.useful - first.useful,
            owed: last.owed - first.owed,
        }
    }

    fn subscribe(&mut self, router: usize) {
        self.world.apply(&self.workload.subscription(router));
    }

    fn depths(&self) -> Depths {
        let source = &self.world.routers[SOURCE].id;
        let paths = self.world.nodes().skip(1).filter_map(|(_, node)| node.path_from(source, family(0)));
        let depths: Vec<usize> = paths.map(|path| path.len() - 1).collect();
        Depths {
            mean: depths.iter().sum::<usize>() as f64 / depths.len() as f64,
            greatest: depths.into_iter().max().unwrap_or(0),
        }
    }

    fn print(&self, attachment: Attachment, documents: u32) {
        let all = self.since(0);
        let late = self.since(self.rounds.len() / 2);
        let Depths { mean: depth, greatest: deepest } = self.depths();
        let growth: Vec<String> =
            self.growth.iter().map(|(size, depth)| format!("{size}: {depth:.1}")).collect();
        println!(
            "{:<14}{:>11.2}{:>9.1}%{:>9.1}%{depth:>7.1}{deepest:>9}{:>7}  {}",
            format!("{attachment:?}").to_lowercase(),
            all.owed as f64 / f64::from(documents) / self.workload.subscribers() as f64,
            100.0 * all.overhead(),
            100.0 * late.overhead(),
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
