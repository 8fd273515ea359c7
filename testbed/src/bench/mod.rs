//! Benchmarks. Each measures its baseline in the same run, since only the ratio carries over to another machine.

mod matching;
mod queries;
mod workload;

/// Measure speed and memory. Build with --release.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Parse and match documents against many filters, on one core
    Matching(matching::Options),
    /// Query a large store and one with a tenth of its items
    Queries(queries::Options),
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Matching(options) => matching::run(&options),
            Self::Queries(options) => queries::run(&options),
        }
    }
}
