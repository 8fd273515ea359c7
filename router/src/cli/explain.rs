//! `xtreenet explain`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use xtreenet_mapper::{Filter, Frequencies};

use super::files::{self, ReadingFlags};
use super::filter::FilterFlags;
use super::output::printable;

const EXAMPLES: &str = "\
Examples:
  xtreenet explain --topic /energy --text 'oil -olive'
  xtreenet explain --xpath //item/enclosure feed.xml";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Explain {
    #[command(flatten)]
    filter: FilterFlags,
    #[command(flatten)]
    reading: ReadingFlags,
    /// Feeds or other XML, to say for each item why it does or does not match. - is standard input
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
}

impl Explain {
    pub(super) fn run(self) -> Result<ExitCode> {
        let filter = Filter::compile(&self.filter.spec().unwrap_or_default())?;
        let reader = self.reading.reader()?;
        let readings: Vec<_> = self.files.iter().map(|path| (path, files::items(&reader, path))).collect();
        // An edge chooses anchors by what it has seen. Here, that is the files.
        let mut frequencies = Frequencies::default();
        for (_, items) in &readings {
            for item in items.iter().flatten() {
                frequencies.observe(item);
            }
        }

        let mut out = io::stdout().lock();
        let mut show = |text: String| -> io::Result<()> {
            for line in text.lines() {
                writeln!(out, "{}", printable(line))?;
            }
            Ok(())
        };
        show(filter.explain(&frequencies).to_string())?;
        for (path, items) in &readings {
            for (item, position) in items.iter().flatten().zip(1..) {
                let title = item.snippet().title.unwrap_or_default();
                show(format!(
                    "\n{}, item {position}: {title}\n{}",
                    path.display(),
                    filter.explain_item(item)
                ))?;
            }
        }
        let has_failed = readings.iter().any(|(_, items)| items.is_none());
        Ok(if has_failed { ExitCode::from(2) } else { ExitCode::SUCCESS })
    }
}
