//! The simulator's command line.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::Subcommand;

use super::churn::Churn;
use super::codd::Codd;
use super::pool::{Evaluation, Faults};
use super::scale::Scale;
use super::world::Verbosity;
use super::{FaultMix, Report, Scenario};

/// Runs the overlay protocol in simulated time.
#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run scenario files
    Run {
        /// Scenarios, in YAML
        #[arg(required = true)]
        files: Vec<PathBuf>,
        /// Print each step, and each action of each router
        #[arg(long)]
        verbose: bool,
    },
    /// Run random schedules of faults, on 5 to 50 routers
    Random {
        /// The first seed
        #[arg(long, default_value_t = 0)]
        from: u32,
        /// How many seeds
        #[arg(long, default_value_t = 1000)]
        count: u32,
        /// Let the overlays build themselves
        #[arg(long)]
        joining: bool,
    },
    /// Repeat FoXtrot's evaluation: a pool's messages, load and storage, by l, pruning and replicas
    Pool(Evaluation),
    /// Check a pool against one index, under the faults of the random schedules
    PoolFaults(Faults),
    /// Print a random schedule as a scenario file
    Show {
        /// Its seed
        seed: u64,
        /// Let the overlay build itself
        #[arg(long)]
        joining: bool,
    },
    /// Measure one large overlay, beside flooding and one tree for each source
    Scale(Scale),
    /// Replace a tenth of an overlay's routers every minute, and check that no item is lost
    Churn(Churn),
    /// Repeat the experiments of the CoDD paper: overhead and depth, with and without reorganisation
    Codd(Codd),
}

impl Command {
    /// Carries out the command. A broken promise is an error.
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Run { files, verbose } => {
                run_files(&files, if verbose { Verbosity::Verbose } else { Verbosity::Quiet })
            }
            Self::Random { from, count, joining } => {
                let make_scenario = if joining { random_self_built } else { Scenario::random };
                run_seeds(from.into(), count.into(), make_scenario)
            }
            Self::Churn(churn) => churn.run(),
            Self::Codd(codd) => codd.run(),
            Self::Scale(scale) => scale.run(),
            Self::Pool(evaluation) => evaluation.run(),
            Self::PoolFaults(faults) => faults.run(),
            Self::Show { seed, joining } => {
                let scenario = if joining { random_self_built(seed) } else { Scenario::random(seed) };
                print!("{}", scenario.to_yaml());
                Ok(())
            }
        }
    }
}

fn run_files(files: &[PathBuf], verbosity: Verbosity) -> anyhow::Result<()> {
    let mut failed = 0;
    for file in files {
        let read = || Scenario::from_yaml(&fs::read_to_string(file)?);
        let report = read().with_context(|| file.display().to_string())?.run(verbosity);
        println!("{}: {}", file.display(), summary(std::slice::from_ref(&report)));
        for violation in &report.violations {
            println!("  {violation}");
        }
        failed += usize::from(!report.violations.is_empty());
    }
    ensure!(failed == 0, "{failed} of {} scenarios failed", files.len());
    Ok(())
}

fn random_self_built(seed: u64) -> Scenario {
    Scenario::random(seed).self_built()
}

fn run_seeds(from: u64, count: u64, make_scenario: fn(u64) -> Scenario) -> anyhow::Result<()> {
    let mut by_mix = BTreeMap::<FaultMix, Vec<Report>>::new();
    let mut failed = 0;
    for seed in from..from + count {
        let report = make_scenario(seed).run(Verbosity::Quiet);
        if let Some(violation) = report.violations.first() {
            println!("seed {seed} ({:?}): {violation}", FaultMix::of(seed));
            failed += 1;
        }
        by_mix.entry(FaultMix::of(seed)).or_default().push(report);
    }
    for (mix, reports) in by_mix {
        println!("{mix:?}, {} runs: {}", reports.len(), summary(&reports));
    }
    ensure!(
        failed == 0,
        "{failed} of {count} schedules failed; `show` prints one as a file for `run --verbose`"
    );
    Ok(())
}

fn summary(reports: &[Report]) -> String {
    let total = |figure: fn(&Report) -> u64| reports.iter().map(figure).sum::<u64>();
    format!(
        "{} published, {} delivered, {} in gaps, {} deferred, {} replayed of {} read, {} answers, \
         {} checked for exactness, longest wait {} ms",
        total(|report| report.published),
        total(|report| report.delivered),
        total(|report| report.in_gaps),
        total(|report| report.deferred),
        total(|report| report.replayed),
        total(|report| report.log_reads),
        total(|report| report.answers),
        total(|report| report.checked_exact),
        reports.iter().map(|report| report.longest_wait).max().unwrap_or(0),
    )
}
