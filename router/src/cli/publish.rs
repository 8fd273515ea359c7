//! `xtreenet publish`.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};
use walkdir::WalkDir;

use super::client::{ApiClient, ClientError, RouterFlags};
use super::files;
use super::json::{list, text};
use super::output::{Output, counted, print_diagnostic};

/// The files that are taken from a folder end in one of these, with or without `.gz`.
const EXTENSIONS: [&str; 7] = ["xml", "rss", "atom", "rdf", "nitf", "cap", "cda"];

const EXAMPLES: &str = "\
Examples:
  xtreenet publish feed.xml archive/
  curl -s https://example.org/feed | xtreenet publish --source example --topic /news";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Publish {
    /// Feeds or other XML, or folders of them. With none, or with -, standard input
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// A topic to give every item, besides its own. May be repeated
    #[arg(long = "topic", value_name = "T")]
    topics: Vec<String>,
    /// The source to name [default: the feed's address, or its title]
    #[arg(long, value_name = "S")]
    source: Option<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    router: RouterFlags,
}

impl Publish {
    /// One file after another, so that their items keep that order.
    pub(super) async fn run(self) -> Result<ExitCode> {
        let client = self.router.client()?;
        let files = self.files()?;
        let style = ProgressStyle::with_template("{bar:30} {pos}/{len} files, {msg}, {eta} left")?;
        let bar =
            ProgressBar::new(files.len() as u64).with_style(style).with_finish(ProgressFinish::AndClear);
        let mut accepted = 0;
        let mut duplicates = 0;
        let mut failed = 0;
        let mut is_stdout_open = true;
        for path in &files {
            bar.set_message(counted(accepted, "new item"));
            let file = path.to_string_lossy();
            let outcome = self.send(&client, path).await;
            // The bar starts to tick only after the first file, which may be standard input that is still being typed.
            bar.enable_steady_tick(Duration::from_millis(200));
            bar.inc(1);
            let mut line = json!({ "file": file });
            match outcome {
                Ok(receipt) => {
                    accepted += receipt["accepted"].as_u64().unwrap_or(0);
                    duplicates += receipt["duplicates"].as_u64().unwrap_or(0);
                    for warning in list(&receipt["warnings"]) {
                        bar.suspend(|| print_diagnostic(format_args!("{file}: warning: {}", text(warning))));
                    }
                    for (key, value) in receipt.as_object().into_iter().flatten() {
                        line[key] = value.clone();
                    }
                }
                Err(error) if is_fatal(&error) => return Err(error.context(file.into_owned())),
                Err(error) => {
                    failed += 1;
                    bar.suspend(|| print_diagnostic(format_args!("{file}: {error:#}")));
                    line["error"] = format!("{error:#}").into();
                }
            }
            // If nobody reads the receipts any more, the rest must be published all the same.
            if is_stdout_open && !self.output.is_text() {
                match bar.suspend(|| self.output.show(&line, |_| {})) {
                    Err(error) if error.kind() == io::ErrorKind::BrokenPipe => is_stdout_open = false,
                    outcome => outcome?,
                }
            }
        }
        bar.finish_and_clear();
        if self.output.is_text() {
            let new = counted(accepted, "new item");
            let sent = counted(files.len() as u64 - failed, "file");
            let failures =
                if failed > 0 { format!(" {} failed.", counted(failed, "file")) } else { String::new() };
            let summary = format!("Published {new} from {sent}; {duplicates} already held.{failures}");
            self.output.show(&Value::Null, |out| out.line(summary)).ok();
        }
        Ok(ExitCode::from(u8::from(failed > 0)))
    }

    async fn send(&self, client: &ApiClient, path: &Path) -> Result<Value> {
        let topics = self.topics.iter().map(|topic| ("topic", topic.as_str()));
        let hints: Vec<_> = topics.chain(self.source.as_deref().map(|source| ("source", source))).collect();
        Ok(client.publish(&hints, files::bytes(path)?.into()).await?)
    }

    fn files(&self) -> Result<Vec<PathBuf>> {
        if self.paths.is_empty() {
            ensure!(
                !io::stdin().is_terminal(),
                "name the files or folders to publish, or pipe a document in"
            );
            return Ok(vec!["-".into()]);
        }
        let mut files = Vec::new();
        for path in &self.paths {
            if path.is_dir() {
                files.extend(documents_in(path).with_context(|| path.display().to_string())?);
            } else {
                files.push(path.clone());
            }
        }
        Ok(files)
    }
}

/// The documents in a folder and its subfolders, in order of name. Hidden files and folders are left out.
fn documents_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let walk = WalkDir::new(folder).follow_links(true).sort_by_file_name().into_iter();
    let mut documents = Vec::new();
    let mut others = 0;
    for entry in walk
        .filter_entry(|entry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b"."))
    {
        let entry = entry?;
        if !entry.file_type().is_file() {
            continue;
        }
        let name = entry.file_name().to_string_lossy().to_lowercase();
        match name.trim_end_matches(".gz").rsplit_once('.') {
            Some((_, ending)) if EXTENSIONS.contains(&ending) => documents.push(entry.into_path()),
            _ => others += 1,
        }
    }
    let endings = EXTENSIONS.join(", .");
    ensure!(!documents.is_empty(), "no file there ends in .{endings}; name other files one by one");
    if others > 0 {
        let others = counted(others, "file");
        print_diagnostic(format_args!(
            "{}: passing over {others} not ending in .{endings}",
            folder.display()
        ));
    }
    Ok(documents)
}

/// Whether the error is not the file's fault, so that the next file would fail too.
fn is_fatal(error: &anyhow::Error) -> bool {
    error.downcast_ref::<ClientError>().is_some_and(|failure| !matches!(failure.status(), Some(400 | 413)))
}
