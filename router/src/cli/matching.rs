//! `xtreenet match`.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde::Serialize;
use serde_json::json;
use smallvec::SmallVec;
use xtreenet_mapper::{Filter, Index, Item, Matcher, Snippet};

use super::files::{self, ReadingFlags};
use super::filter::FilterFlags;
use super::output::{json_line, print_diagnostic};
use crate::api::options::{self, Options};
use crate::util::text_file;

const EXAMPLES: &str = "\
Examples:
  xtreenet match --text 'oil NEAR/3 price' feeds/*.xml
  xtreenet match --filters filters.jsonl --count archive.xml.gz

Exits with 0 if anything matched, 1 if nothing did, and 2 after any error.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Match {
    #[command(flatten)]
    filter: FilterFlags,
    /// A file with one JSON filter on each line. Each item then lists the lines that it matches
    #[arg(long, value_name = "FILE")]
    filters: Option<PathBuf>,
    /// Print only how many items were read and how many matches there were
    #[arg(long)]
    count: bool,
    #[command(flatten)]
    reading: ReadingFlags,
    /// Feeds or other XML. - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
}

#[derive(Serialize)]
struct MatchJson<'a> {
    #[serde(flatten)]
    item: Snippet,
    file: &'a str,
    position: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    matches: Option<&'a [u32]>,
}

/// Filters in an index, each with the numbers of the lines that have it.
#[derive(Default)]
struct FilterSet {
    index: Index,
    /// By the filter's ID in the index. Equal filters share an ID.
    lines: Vec<SmallVec<[u32; 4]>>,
    matcher: Matcher,
}

impl Match {
    pub(super) fn run(self) -> Result<ExitCode> {
        let reader = self.reading.reader()?;
        let mut from_flags = match self.filter.spec() {
            Some(spec) => Some(FilterSet::single(Filter::compile(&spec)?)),
            None => None,
        };
        let mut from_file = match &self.filters {
            Some(path) => Some(FilterSet::load(path).context(path.display().to_string())?),
            None => None,
        };

        let mut out = BufWriter::new(io::stdout().lock());
        let mut item_count = 0;
        let mut match_count = 0;
        let mut has_failed = false;
        // The line numbers of the filters that match the present item.
        let mut lines = Vec::new();
        for path in &self.files {
            let Some(items) = files::items(&reader, path) else {
                has_failed = true;
                continue;
            };
            let file = path.to_string_lossy();
            for (item, position) in items.iter().zip(1..) {
                item_count += 1;
                // With no filter every item matches once. The file's filters see only what the flags let through.
                lines.clear();
                lines.push(1);
                for filters in from_flags.iter_mut().chain(&mut from_file) {
                    if lines.is_empty() {
                        break;
                    }
                    let is_within_budget = filters.run(item, &mut lines);
                    if !is_within_budget {
                        print_diagnostic(format_args!(
                            "{file}: item {position}: a filter went over its work budget; simplify it"
                        ));
                        has_failed = true;
                    }
                }
                match_count += lines.len();
                if !self.count && !lines.is_empty() {
                    lines.sort_unstable();
                    let matches = from_file.is_some().then_some(&lines[..]);
                    let found = MatchJson { item: item.snippet(), file: &file, position, matches };
                    out.write_all(json_line(&found).as_bytes())?;
                }
            }
        }
        if self.count {
            writeln!(out, "{}", json!({ "items": item_count, "matches": match_count }))?;
        }
        out.flush()?;
        Ok(ExitCode::from(if has_failed { 2 } else { u8::from(match_count == 0) }))
    }
}

impl FilterSet {
    fn single(filter: Filter) -> Self {
        let mut filters = Self::default();
        filters.add(&filter, 1);
        filters
    }

    fn load(path: &Path) -> Result<Self> {
        let bytes = files::bytes(path)?;
        let mut filters = Self::default();
        for (line, number) in
            text_file::decode(&bytes)?.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty())
        {
            let filter = options::from_json(line).and_then(|options: Options| options.filter());
            filters.add(&filter.with_context(|| format!("line {number}"))?, number);
        }
        Ok(filters)
    }

    fn add(&mut self, filter: &Filter, line: u32) {
        let slot = self.index.insert(filter).index();
        if self.lines.len() <= slot {
            self.lines.resize_with(slot + 1, SmallVec::new);
        }
        self.lines[slot].push(line);
    }

    /// Sets `lines` to the line numbers of the filters that match. Returns whether every filter could be evaluated.
    fn run(&mut self, item: &Item, lines: &mut Vec<u32>) -> bool {
        let matches = self.matcher.run(&self.index, item);
        lines.clear();
        lines.extend(matches.matched.iter().flat_map(|filter| &self.lines[filter.index()]));
        matches.over_budget.is_empty()
    }
}
