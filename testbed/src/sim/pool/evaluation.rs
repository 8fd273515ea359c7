//! The experiments of FoXtrot, sections 6.1 and 6.3.
//!
//! Documents are matched one at a time, so that none shares its messages with another.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use xtreenet_pool::{Load, Replicas, Settings};

use super::lockstep::{Case, LockstepPool};
use crate::bench::workload;

/// How many documents are measured, as in the paper. Where replicas go by frequency, as many others are matched first.
const DOCUMENTS: usize = 100;
/// In the last rows, the subscriptions are spread over this many members. In the others, one has them all.
const HOMES: usize = 8;

/// The options of `sim pool`.
#[derive(clap::Args)]
pub(crate) struct Evaluation {
    /// Outside data in place of generated: `documents/`, and `workloads/predicates*`
    folder: Option<PathBuf>,
    #[arg(long, default_value_t = 112, value_parser = clap::value_parser!(u16).range(1..=1024))]
    members: u16,
    /// The most filters to load
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1..))]
    filters: u32,
}

/// What one choice of settings costs. Traffic and steps are for one document.
struct Costs {
    messages: f64,
    bytes: f64,
    steps: f64,
    /// How many members a document is sent to.
    copies: f64,
    /// The steps of the busiest member, divided by the members' mean.
    busiest: f64,
    /// The standard deviation of the members' steps, divided by their mean.
    deviation: f64,
    /// The states that all members keep together.
    states: u64,
}

impl Evaluation {
    pub(crate) fn run(self) -> Result<()> {
        let mut workloads = match &self.folder {
            Some(folder) => workload::outside(folder, "predicates")?,
            None => workload::generated(self.filters as usize, "predicates"),
        };
        let workload = workloads.pop().context("there is no workload whose name starts with predicates")?;
        let filters = || workload.filters().take(self.filters as usize);
        let items = workload::items(workload.documents.iter().take(2 * DOCUMENTS))?;
        ensure!(items.len() >= 2 * DOCUMENTS, "it takes {} documents", 2 * DOCUMENTS);
        println!("{} members, {} filters, {DOCUMENTS} documents", self.members, filters().count());
        println!(
            "Every row has the matches of one index. Messages, KB, steps and copies are for one document.\n"
        );
        println!(
            "homes  l  pruning  shortcut   replicas  matches  messages      KB    steps  copies  busiest  deviation    states"
        );

        for (homes, rows) in [(1, rows()), (HOMES, vec![paper_settings(), Settings::default()])] {
            let mut pool = LockstepPool::new(self.members, homes, filters())?;
            let cases: Vec<_> = items[..2 * DOCUMENTS].iter().map(|item| pool.case(item)).collect();
            let (measured, earlier) = cases.split_at(DOCUMENTS);
            let matches: usize = measured.iter().flat_map(|case| &case.expected).map(Vec::len).sum();
            for settings @ Settings { l, pruning, shortcut, replicas, .. } in rows {
                let Costs { messages, bytes, steps, copies, busiest, deviation, states } =
                    Costs::of(&mut pool, settings, earlier, measured)?;
                println!(
                    "{homes:>5} {l:>2} {pruning:>8} {shortcut:>9} {:>10} {matches:>8} {messages:>9.0} {:>7.0} \
                     {steps:>8.0} {copies:>7.1} {busiest:>8.2} {deviation:>10.2} {states:>9}",
                    replicas.to_string(),
                    bytes / 1e3,
                );
            }
        }
        Ok(())
    }
}

/// Each `l`, no pruning, each kind of replicas, and then the shortcut that routers take.
fn rows() -> Vec<Settings> {
    let mut rows = Vec::new();
    for l in 0..=4 {
        rows.push(paper_settings_with(|settings| settings.l = l));
    }
    rows.push(paper_settings_with(|settings| settings.pruning = false));
    for replicas in
        [Replicas::ByFrequency, Replicas::ByDepth(10), Replicas::ByDepth(30), Replicas::Static(15)]
    {
        rows.push(paper_settings_with(|settings| settings.replicas = replicas));
    }
    for replicas in [Replicas::Static(0), Replicas::ByFrequency] {
        rows.push(paper_settings_with(|settings| {
            settings.shortcut = true;
            settings.replicas = replicas;
        }));
    }
    rows
}

fn paper_settings() -> Settings {
    let mut settings = Settings::default();
    settings.shortcut = false;
    settings
}

fn paper_settings_with(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = paper_settings();
    change(&mut settings);
    settings
}

impl Costs {
    /// Measures `cases`. Where replicas go by frequency, the `earlier` cases teach the pool the frequencies first.
    fn of(
        pool: &mut LockstepPool,
        settings: Settings,
        earlier: &[Case<'_>],
        cases: &[Case<'_>],
    ) -> Result<Self> {
        pool.set_settings(settings);
        if settings.replicas == Replicas::ByFrequency {
            for case in earlier {
                pool.check(case)?;
            }
        }
        let before = pool.loads();
        pool.forget_documents();
        pool.messages = 0;
        pool.bytes = 0;
        for case in cases {
            pool.check(case).with_context(|| format!("with {settings:?}"))?;
        }
        let after = pool.loads();
        let since = |figure: fn(&Load) -> u64| -> Vec<f64> {
            after.iter().zip(&before).map(|(after, before)| (figure(after) - figure(before)) as f64).collect()
        };
        let steps = since(|load| load.steps);
        let documents = cases.len() as f64;
        let mean = steps.iter().sum::<f64>() / steps.len() as f64;
        let variance = steps.iter().map(|steps| (steps - mean).powi(2)).sum::<f64>() / steps.len() as f64;
        Ok(Self {
            messages: pool.messages as f64 / documents,
            bytes: pool.bytes as f64 / documents,
            steps: steps.iter().sum::<f64>() / documents,
            copies: since(|load| load.documents).iter().sum::<f64>() / documents,
            busiest: steps.iter().copied().fold(0.0, f64::max) / mean,
            deviation: variance.sqrt() / mean,
            states: after.iter().map(|load| load.states).sum(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fragments_and_pruning_save_steps_and_replicas_spread_them() {
        let workload = workload::generated(300, "predicates").remove(0);
        let small = workload.documents.iter().filter(|document| document.len() < 4000);
        let items = workload::items(small.cycle().take(DOCUMENTS)).unwrap();
        let mut pool = LockstepPool::new(12, 1, workload.filters()).unwrap();
        let cases: Vec<_> = items.iter().map(|item| pool.case(item)).collect();
        let mut costs = |change: fn(&mut Settings)| {
            Costs::of(&mut pool, paper_settings_with(change), &cases, &cases[..30]).unwrap()
        };

        let plain = costs(|_| ());
        let unpruned = costs(|settings| settings.pruning = false);
        let flat = costs(|settings| settings.l = 0);
        assert!(plain.steps < unpruned.steps && plain.messages < flat.messages && plain.states > flat.states);
        assert!((1.0..=12.0).contains(&flat.copies), "{} copies of a document for 12 members", flat.copies);
        assert!(costs(|settings| settings.replicas = Replicas::ByFrequency).deviation < plain.deviation);
        assert!(costs(|settings| settings.shortcut = true).steps < plain.steps);
        let replicated = costs(|settings| settings.replicas = Replicas::Static(1));
        assert!(replicated.states <= plain.states + flat.states, "a replica has more than its state");
    }
}
