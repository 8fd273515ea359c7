//! The experiments of FoXtrot, sections 6.1 and 6.3.
//!
//! Documents are matched one at a time, so that none shares its messages with another.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use xtreenet_pool::{Load, Replicas, Settings};

use super::rounds::{Case, Rounds};
use crate::bench::workload;

/// As in the paper. As many others come first where replicas go by frequency.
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
    /// Members that it is sent to.
    copies: f64,
    /// These two are over the mean of the members' steps.
    busiest: f64,
    deviation: f64,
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

        for (homes, rows) in [(1, rows()), (HOMES, vec![changed(|_| ()), Settings::default()])] {
            let mut pool = Rounds::new(self.members, homes, filters())?;
            let cases: Vec<_> = items[..2 * DOCUMENTS].iter().map(|item| pool.case(item)).collect();
            let (measured, earlier) = cases.split_at(DOCUMENTS);
            let matches: usize = measured.iter().flat_map(|(_, expected)| expected).map(Vec::len).sum();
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
    let replicas =
        [Replicas::ByFrequency, Replicas::ByDepth(10), Replicas::ByDepth(30), Replicas::Static(15)];
    let fragments = (0..=4).map(|l| changed(|it| it.l = l));
    let replicas = replicas.map(|replicas| changed(|it| it.replicas = replicas));
    let short = [Replicas::Static(0), Replicas::ByFrequency]
        .map(|replicas| changed(|it| (it.shortcut, it.replicas) = (true, replicas)));
    fragments.chain([changed(|it| it.pruning = false)]).chain(replicas).chain(short).collect()
}

/// The paper's settings, but for this.
fn changed(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    settings.shortcut = false;
    change(&mut settings);
    settings
}

impl Costs {
    fn of(pool: &mut Rounds, settings: Settings, earlier: &[Case<'_>], cases: &[Case<'_>]) -> Result<Self> {
        pool.set_settings(settings);
        if settings.replicas == Replicas::ByFrequency {
            earlier.iter().try_for_each(|case| pool.check(case))?;
        }
        let before = pool.loads();
        pool.forget_documents();
        (pool.messages, pool.bytes) = (0, 0);
        cases.iter().try_for_each(|case| pool.check(case)).with_context(|| format!("with {settings:?}"))?;
        let after = pool.loads();
        let since = |figure: fn(&Load) -> u64| -> Vec<f64> {
            after.iter().zip(&before).map(|(after, before)| (figure(after) - figure(before)) as f64).collect()
        };
        let (steps, documents) = (since(|load| load.steps), cases.len() as f64);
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
        let mut pool = Rounds::new(12, 1, workload.filters()).unwrap();
        let cases: Vec<_> = items.iter().map(|item| pool.case(item)).collect();
        let mut costs =
            |change: fn(&mut Settings)| Costs::of(&mut pool, changed(change), &cases, &cases[..30]).unwrap();

        let (plain, unpruned, flat) = (costs(|_| ()), costs(|it| it.pruning = false), costs(|it| it.l = 0));
        assert!(plain.steps < unpruned.steps && plain.messages < flat.messages && plain.states > flat.states);
        assert!((1.0..=12.0).contains(&flat.copies), "{} copies of a document for 12 members", flat.copies);
        assert!(costs(|it| it.replicas = Replicas::ByFrequency).deviation < plain.deviation);
        assert!(costs(|it| it.shortcut = true).steps < plain.steps);
        let replicated = costs(|it| it.replicas = Replicas::Static(1));
        assert!(replicated.states <= plain.states + flat.states, "a replica has more than its state");
    }
}
