//! Parsing and matching, beside another XML filter and a bare quick-xml scan of the same documents.

use std::hint::black_box;
use std::path::Path;
use std::process::Stdio;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use xtreenet_mapper::{Filter, FilterSpec, Index, Item, Matcher};

use super::report::{self, Target};
use super::workload::{self, Workload, read};
use super::{Chart, Command};

/// The size at which the other filter is measured.
const PEER_FILTERS: usize = 100_000;
const WARM_PASSES: usize = 5;

/// An index of filters, and what it cost to fill.
pub(super) struct LoadedIndex {
    index: Index,
    /// By filter ID, how many equal filters share it. Each of them counts as a match.
    copies: Vec<u32>,
    filters: usize,
    inserts_per_second: f64,
}

/// Mean microseconds for a document, parsing included.
pub(super) struct Times {
    /// The first pass, in which every document is new to the index and the matcher.
    pub cold: f64,
    /// The fastest later pass.
    pub warm: f64,
}

pub(super) fn run(options: &Command, chart: &mut Chart) -> Result<()> {
    for workload in options.workloads(&options.only)? {
        let name = &workload.name;
        let most = workload.len().min(options.filters as usize);
        let scan = fastest(|| pass(&workload.documents, scan))?;
        let parse = fastest(|| pass(&workload.documents, |document| Ok(read(document)?.len())))?;
        report::figure(&format!("{name}: a bare scan"), scan, "µs");
        report::figure(&format!("{name}: parsing alone"), parse, "µs");
        for size in sizes(most) {
            let loaded = LoadedIndex::new(workload.filters().take(size)).with_context(|| name.clone())?;
            let times = loaded.measure(name, &workload.documents, chart)?;
            if size == most.min(PEER_FILTERS) {
                report::figure("  warm, in bare scans", times.warm / scan, "times");
                compare(options, &workload, &loaded, &times)?;
            }
            if size == most {
                report::figure_with_target(
                    "  compile and insert",
                    loaded.inserts_per_second,
                    "/s",
                    Target::AtLeast(200e3),
                );
            }
        }
    }
    Ok(())
}

/// The powers of ten from 10,000 that are below `most`, and then that.
pub(super) fn sizes(most: usize) -> impl Iterator<Item = usize> {
    (4..).map(|power| 10_usize.pow(power)).take_while(move |&size| size < most).chain([most])
}

/// The mean microseconds that `work` takes for a document.
pub(super) fn pass<T>(documents: &[T], mut work: impl FnMut(&T) -> Result<usize>) -> Result<f64> {
    let started = Instant::now();
    for document in documents {
        black_box(work(black_box(document))?);
    }
    Ok(started.elapsed().as_secs_f64() * 1e6 / documents.len() as f64)
}

impl LoadedIndex {
    pub(super) fn new(specs: impl Iterator<Item = Result<FilterSpec>>) -> Result<Self> {
        let mut index = Index::default();
        let mut copies = Vec::new();
        let mut filters = 0;
        let started = Instant::now();
        for spec in specs {
            filters += 1;
            let filter = spec.and_then(|spec| Ok(Filter::compile(&spec)?));
            let id = index.insert(&filter.with_context(|| format!("filter {filters}"))?);
            copies.resize(copies.len().max(id.index() + 1), 0);
            copies[id.index()] += 1;
        }
        let inserts_per_second = filters as f64 / started.elapsed().as_secs_f64();
        Ok(Self { index, copies, filters, inserts_per_second })
    }

    /// Times the documents, and reports and charts that under `name`.
    pub(super) fn measure(&self, name: &str, documents: &[Vec<u8>], chart: &mut Chart) -> Result<Times> {
        let mut matcher = Matcher::default();
        let mut once = || {
            pass(documents, |document| {
                Ok(read(document)?.iter().map(|item| matcher.run(&self.index, item).matched.len()).sum())
            })
        };
        let times = Times { cold: once()?, warm: fastest(once)? };
        let what = format!("{name}: {} filters, {} matches", self.filters, self.matches(documents)?);
        report::figure(&what, times.cold, &format!("µs cold, {:.1} warm", times.warm));
        chart.add(name, self.filters, times.cold);
        Ok(times)
    }

    pub(super) fn matches(&self, documents: &[Vec<u8>]) -> Result<usize> {
        Ok(self.matches_of(&workload::items(documents)?))
    }

    pub(super) fn matches_of<'a>(&self, items: impl IntoIterator<Item = &'a Item>) -> usize {
        let mut matcher = Matcher::default();
        let matches = |item| -> usize {
            matcher.run(&self.index, item).matched.iter().map(|id| self.copies[id.index()] as usize).sum()
        };
        items.into_iter().map(matches).sum()
    }
}

fn fastest(mut pass: impl FnMut() -> Result<f64>) -> Result<f64> {
    let mut best = f64::INFINITY;
    for _ in 0..WARM_PASSES {
        best = best.min(pass()?);
    }
    Ok(best)
}

fn compare(options: &Command, workload: &Workload, loaded: &LoadedIndex, ours: &Times) -> Result<()> {
    let Some(program) = &options.yfilter else {
        report::skipped("  YFilter", "name a program that runs it with --yfilter");
        return Ok(());
    };
    let (theirs, their_matches) = run_outside(program, workload, loaded.filters)?;
    let matches = loaded.matches(&workload.documents)?;
    ensure!(matches == their_matches, "the index found {matches} matches, and YFilter {their_matches}");
    report::figure("  YFilter, with the same matches", theirs, "µs");
    report::figure_with_target(
        "  faster than YFilter, cold",
        theirs / ours.cold,
        "times",
        Target::AtLeast(30.0),
    );
    report::figure_with_target(
        "  faster than YFilter, warm",
        theirs / ours.warm,
        "times",
        Target::AtLeast(30.0),
    );
    Ok(())
}

/// Runs the other filter. Returns its microseconds for a document, and its total of matches.
fn run_outside(program: &Path, workload: &Workload, filters: usize) -> Result<(f64, usize)> {
    let folder = tempfile::tempdir()?;
    let documents = folder.path().join("documents");
    let xpaths = folder.path().join("filters.txt");
    std::fs::create_dir(&documents)?;
    for (number, document) in workload.documents.iter().enumerate() {
        std::fs::write(documents.join(format!("{number:06}.xml")), document)?;
    }
    let line = |spec: Result<FilterSpec>| Ok(spec?.xpath.context("a filter has no XPath")? + "\n");
    std::fs::write(&xpaths, workload.filters().take(filters).map(line).collect::<Result<String>>()?)?;

    let output =
        std::process::Command::new(program).args([documents, xpaths]).stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot run {}", program.display()))?;
    ensure!(output.status.success(), "{} ended with {}", program.display(), output.status);
    let printed = String::from_utf8_lossy(&output.stdout);
    let figures = || {
        let mut words = printed.split_whitespace();
        Some((words.next()?.parse::<f64>().ok()? * 1e3, words.next()?.parse().ok()?))
    };
    figures()
        .with_context(|| format!("{} printed {printed:?}, not milliseconds and matches", program.display()))
}

/// Finds every token, and looks inside none.
fn scan(document: &impl AsRef<[u8]>) -> Result<usize> {
    let mut reader = quick_xml::Reader::from_reader(document.as_ref());
    let mut events = 0;
    while reader.read_event()? != quick_xml::events::Event::Eof {
        events += 1;
    }
    Ok(events)
}
