//! Benchmarks. Each measures its baseline in the same run, since only the ratio carries over to another machine.

mod chain;
mod chart;
mod conjunctions;
mod crowd;
mod forwarding;
mod latency;
mod matching;
mod news;
mod newspaper;
mod pool;
mod producers;
mod queries;
mod report;
mod sizes;
mod streams;
mod subscriptions;
mod throughput;
mod words;
pub(crate) mod workload;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;

use self::chart::Chart;
pub(crate) use self::forwarding::relay;
use crate::cluster::Binary;

/// Measure speed and memory, each beside a peer or baseline. Build with --release.
#[derive(clap::Args)]
pub(crate) struct Command {
    /// What to measure [default: all but queries]
    rows: Vec<Row>,
    /// Outside data in place of generated: `nitf/documents/`, `nitf/workloads/` and `reuters/`
    #[arg(long, value_name = "FOLDER")]
    data: Option<PathBuf>,
    /// The most filters, subscriptions and descriptors to load
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1000..))]
    filters: u32,
    /// How long the throughput row lasts. Other timed runs take a share of it
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// Match only the workloads whose names start with this
    #[arg(long, value_name = "NAME", default_value = "")]
    only: String,
    /// Another XML filter. It is given a folder of documents and a file of XPaths, and prints its mean
    /// milliseconds for a document and then its total of matches
    #[arg(long, value_name = "PROGRAM")]
    yfilter: Option<PathBuf>,
    /// The NATS server
    #[arg(long, value_name = "PROGRAM", default_value = "nats-server")]
    nats: PathBuf,
    /// A Python that has the package eclipse-zenoh
    #[arg(long, value_name = "PROGRAM", default_value = "python3")]
    python: PathBuf,
    /// Another build of the router, such as a release, for the rows newspaper and crowd
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// Draw how the rows matching and words grow with the filters, as SVG
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    #[command(flatten)]
    binary: Binary,
    #[command(flatten, next_help_heading = "The row queries")]
    queries: queries::Options,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Row {
    /// Parse and match documents against XPath filters, on one core
    Matching,
    /// The same for word, phrase and proximity filters
    Words,
    /// Make subscriptions over HTTP, and restart with them
    Subscriptions,
    /// The CPU time of the middle router in a chain of three
    Forwarding,
    /// Items a second from edge to edge, synced at both ends
    Throughput,
    /// One item for many open streams
    Streams,
    /// From publish to event, at half load
    Latency,
    /// Ten times the size, items or attributes
    Sizes,
    /// Four routers that share their filters, beside one edge
    Pool,
    /// Fifty routers that all publish, each with 20 filters of two words
    Newspaper,
    /// The origin and the relay of an edge with 500,000 filters of three words
    Crowd,
    /// Query a large store and one with a tenth of its items
    Queries,
}

impl Command {
    pub(crate) fn run(self) -> Result<()> {
        let all: Vec<Row> =
            Row::value_variants().iter().copied().filter(|&row| row != Row::Queries).collect();
        let mut chart = Chart::default();
        let mut failures = 0;
        for &row in if self.rows.is_empty() { &all } else { &self.rows } {
            let value = row.to_possible_value().expect("no row is hidden");
            println!("\n{}: {}", value.get_name(), value.get_help().expect("each row is described"));
            if let Err(error) = self.measure(row, &mut chart) {
                eprintln!("{} failed: {error:#}", value.get_name());
                failures += 1;
            }
        }
        if let Some(path) = &self.chart {
            std::fs::write(path, chart.svg()?).with_context(|| format!("cannot write {}", path.display()))?;
        }
        ensure!(failures == 0, "{failures} of the rows failed");
        Ok(())
    }

    fn measure(&self, row: Row, chart: &mut Chart) -> Result<()> {
        match row {
            Row::Matching => matching::run(self, chart),
            Row::Words => words::run(self, chart),
            Row::Subscriptions => subscriptions::run(self),
            Row::Forwarding => forwarding::run(self),
            Row::Throughput => throughput::run(self),
            Row::Streams => streams::run(self),
            Row::Latency => latency::run(self),
            Row::Sizes => sizes::run(self),
            Row::Pool => pool::run(self),
            Row::Newspaper => newspaper::run(self),
            Row::Crowd => crowd::run(self),
            Row::Queries => queries::run(&self.queries, &self.binary),
        }
    }

    /// The XPath workloads whose names start with `only`.
    fn workloads(&self, only: &str) -> Result<Vec<workload::Workload>> {
        let workloads = match &self.data {
            Some(folder) => workload::outside(&folder.join("nitf"), only)?,
            None => workload::generated(self.filters as usize, only),
        };
        ensure!(!workloads.is_empty(), "there is no workload whose name starts with {only:?}");
        Ok(workloads)
    }

    fn baseline(&self) -> Option<Binary> {
        self.baseline.clone().map(Binary::at)
    }

    /// One of `parts` equal shares of `--seconds`.
    fn time(&self, parts: u32) -> std::time::Duration {
        std::time::Duration::from_secs(self.seconds.into()) / parts
    }
}
