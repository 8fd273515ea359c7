//! Parsing and matching, beside a bare quick-xml scan of the same documents.

use std::hint::black_box;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, ensure};
use xtreenet_mapper::{Filter, Hints, Index, Matcher, Reader};

use super::workload::{self, Workload};

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Outside data in place of generated: `documents/`, and `workloads/` with files that may be gzipped and
    /// have an XPath or a JSON filter on each line
    folder: Option<PathBuf>,
    /// How many filters of each workload to take
    #[arg(long, default_value_t = 100_000)]
    filters: usize,
    /// Run only the workloads whose names start with this. Memory is measured for the first only
    #[arg(long, default_value = "")]
    only: String,
    /// How many passes to make after the cold one; each document's fastest counts
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    passes: u32,
}

pub(crate) fn run(options: &Options) -> anyhow::Result<()> {
    let workloads = match &options.folder {
        Some(folder) => workload::outside(folder, &options.only)?,
        None => workload::generated(options.filters, &options.only),
    };
    ensure!(!workloads.is_empty(), "there is no workload whose name starts with {:?}", options.only);
    println!("Times are in microseconds for each document; cold and warm include parsing.");
    println!(
        "{:<16}{:>9}{:>11}{:>7}{:>11}{:>8}{:>8}{:>9}{:>9}{:>7}",
        "workload", "filters", "inserts/s", "MB", "matches", "scan", "parse", "cold", "warm", "scans"
    );
    workloads.iter().enumerate().try_for_each(|(number, workload)| measure(workload, options, number == 0))
}

/// `is_first`: no freed memory is lying about, so the process's growth is the index's size.
fn measure(workload: &Workload, options: &Options, is_first: bool) -> anyhow::Result<()> {
    let (before, started) = (resident_megabytes(), Instant::now());
    let (mut index, mut filters) = (Index::default(), 0);
    // Equal filters share an ID, and each of them counts as a match.
    let mut copies: Vec<u32> = Vec::new();
    for spec in workload.filters().take(options.filters) {
        filters += 1;
        let filter = spec.and_then(|spec| Ok(Filter::compile(&spec)?));
        let id = index.insert(&filter.with_context(|| format!("{}, filter {filters}", workload.name))?);
        copies.resize(copies.len().max(id.index() + 1), 0);
        copies[id.index()] += 1;
    }
    let rate = f64::from(filters) / started.elapsed().as_secs_f64();
    let grown = resident_megabytes().zip(before).filter(|_| is_first).map(|(after, before)| after - before);

    let (reader, hints, mut matcher) = (Reader::default(), Hints::default(), Matcher::default());
    let read = |document: &[u8]| Ok(reader.read(document, &hints)?.items);
    let parse = |document: &[u8]| read(document).map(|items| items.len());
    let mut run = |document: &[u8]| {
        Ok(read(document)?.iter().map(|item| matcher.run(&index, item).matched.len()).sum())
    };
    let [mut scans, mut parses, mut cold, mut warm] = [(); 4].map(|()| Times::new(workload));
    cold.pass(&mut run)?;
    for _ in 0..options.passes {
        scans.pass(scan)?;
        parses.pass(parse)?;
        warm.pass(&mut run)?;
    }
    let mut matches = 0;
    for document in workload.documents.iter() {
        for item in read(document)? {
            matches += matcher
                .run(&index, &item)
                .matched
                .iter()
                .map(|id| u64::from(copies[id.index()]))
                .sum::<u64>();
        }
    }
    let ([scan, parse, cold, warm], name) = ([scans, parses, cold, warm].map(Times::mean), &workload.name);
    let megabytes = grown.map_or("-".into(), |megabytes| format!("{megabytes:.0}"));
    println!(
        "{name:<16}{filters:>9}{rate:>11.0}{megabytes:>7}{matches:>11}{scan:>8.1}{parse:>8.1}{cold:>9.1}{warm:>9.1}{:>7.1}",
        warm / scan
    );
    Ok(())
}

/// Each document's fastest time, in microseconds. A whole pass is too long to escape other processes.
struct Times<'a>(Vec<(&'a [u8], f64)>);

impl<'a> Times<'a> {
    fn new(workload: &'a Workload) -> Self {
        Self(workload.documents.iter().map(|document| (&document[..], f64::INFINITY)).collect())
    }

    fn pass(&mut self, mut work: impl FnMut(&[u8]) -> anyhow::Result<usize>) -> anyhow::Result<()> {
        for (document, best) in &mut self.0 {
            let started = Instant::now();
            black_box(work(black_box(document))?);
            *best = best.min(started.elapsed().as_secs_f64() * 1e6);
        }
        Ok(())
    }

    fn mean(self) -> f64 {
        self.0.iter().map(|(_, best)| best).sum::<f64>() / self.0.len() as f64
    }
}

/// Finds every token, and looks inside none.
fn scan(document: &[u8]) -> anyhow::Result<usize> {
    let (mut reader, mut events) = (quick_xml::Reader::from_reader(document), 0);
    while reader.read_event()? != quick_xml::events::Event::Eof {
        events += 1;
    }
    Ok(events)
}

/// Only Linux says.
fn resident_megabytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?.trim().strip_suffix(" kB")?;
    Some(kilobytes.parse::<f64>().ok()? * 1024.0 / 1e6)
}
