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
use super::output::{complain, json_line};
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
struct Line<'a> {
    #[serde(flatten)]
    item: Snippet,
    file: &'a str,
    position: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    matches: Option<&'a [u32]>,
}

/// Filters in an index, each with the numbers of the lines that have it.
#[derive(Default)]
struct Numbered {
    index: Index,
    lines: Vec<SmallVec<[u32; 4]>>,
    matcher: Matcher,
}

impl Match {
    pub(super) fn run(self) -> Result<ExitCode> {
        let reader = self.reading.reader()?;
        let mut flags =
            self.filter.spec().map(|spec| Filter::compile(&spec)).transpose()?.map(Numbered::single);
        let mut listed = self
            .filters
            .as_ref()
            .map(|path| Numbered::load(path).context(path.display().to_string()))
            .transpose()?;

        let mut out = BufWriter::new(io::stdout().lock());
        let (mut read, mut matched, mut failed, mut lines) = (0, 0, false, Vec::new());
        for path in &self.files {
            let (items, file) = (files::items(&reader, path), path.to_string_lossy());
            failed |= items.is_none();
            for (item, position) in items.iter().flatten().zip(1..) {
                read += 1;
                // With no filter every item matches once. The listed filters see only what the flags let through.
                lines.clear();
                lines.push(1);
                for filters in flags.iter_mut().chain(&mut listed) {
                    if !lines.is_empty() && !filters.run(item, &mut lines) {
                        complain(format_args!(
                            "{file}: item {position}: a filter went over its work budget; simplify it"
                        ));
                        failed = true;
                    }
                }
                matched += lines.len();
                if !self.count && !lines.is_empty() {
                    lines.sort_unstable();
                    let line = Line {
                        item: item.snippet(),
                        file: &file,
                        position,
                        matches: listed.as_ref().map(|_| &lines[..]),
                    };
                    out.write_all(json_line(&line).as_bytes())?;
                }
            }
        }
        if self.count {
            writeln!(out, "{}", json!({ "items": read, "matches": matched }))?;
        }
        out.flush()?;
        Ok(ExitCode::from(if failed { 2 } else { u8::from(matched == 0) }))
    }
}

impl Numbered {
    fn single(filter: Filter) -> Self {
        let mut numbered = Self::default();
        numbered.add(&filter, 1);
        numbered
    }

    fn load(path: &Path) -> Result<Self> {
        let (bytes, mut numbered) = (files::bytes(path)?, Self::default());
        for (line, number) in
            text_file::decode(&bytes)?.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty())
        {
            let filter = options::from_json(line).and_then(|options: Options| options.filter());
            numbered.add(&filter.with_context(|| format!("line {number}"))?, number);
        }
        Ok(numbered)
    }

    fn add(&mut self, filter: &Filter, line: u32) {
        let place = self.index.insert(filter).index();
        if self.lines.len() <= place {
            self.lines.resize_with(place + 1, SmallVec::new);
        }
        self.lines[place].push(line);
    }

    /// Sets `lines` to those that match. Returns whether every filter could be evaluated.
    fn run(&mut self, item: &Item, lines: &mut Vec<u32>) -> bool {
        let matches = self.matcher.run(&self.index, item);
        lines.clear();
        lines.extend(matches.matched.iter().flat_map(|filter| &self.lines[filter.index()]));
        matches.over_budget.is_empty()
    }
}
