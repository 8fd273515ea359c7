//! `xtreenet subscribe`.
//!
//! The subscription lives at the router, so a lost connection loses nothing: reading goes on from the cursor.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::client::{ApiClient, RouterFlags};
use super::filter::FilterOptions;
use super::json::{list, text};
use super::output::{Output, print_diagnostic};
use super::stop::StopSignals;
use crate::util::text_file;

const ITEMS_PER_PAGE: u64 = 500;
/// Within the minute after which proxies commonly close a quiet connection.
const LONG_POLL_WAIT: Duration = Duration::from_secs(30);
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(100);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(5);
/// For deleting a temporary subscription on the way out.
const DELETE_TIMEOUT: Duration = Duration::from_secs(2);

const EXAMPLES: &str = "\
Examples:
  xtreenet subscribe --topic /energy --since 1h
  xtreenet subscribe --text tsunami --count 1 && echo wake up
  xtreenet subscribe --topic /energy --state energy.json --once >> energy.jsonl";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new("kept").args(["id", "state"]).multiple(true))]
pub(super) struct Subscribe {
    #[command(flatten)]
    options: FilterOptions,
    /// The time within which --top-k counts [default: 24h]
    #[arg(long, value_name = "TIME", requires = "top_k")]
    window: Option<String>,
    /// Follow a subscription that exists already, from its oldest item
    #[arg(long, allow_hyphen_values = true,
        conflicts_with_all = ["topic", "xpath", "text", "namespaces", "dedup", "score", "top_k", "since"])]
    id: Option<String>,
    /// Keep the subscription, and the place reached in this file, so that the next run goes on from there
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Exit after this many items
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Print what the subscription holds and exit, instead of waiting for more
    #[arg(long, requires = "kept")]
    once: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    router: RouterFlags,
}

/// A subscription and a cursor in it. `--state` keeps this as JSON, so the fields' names must not change.
#[derive(Deserialize, Serialize)]
// Users see this name in the error for a file that holds something else.
#[serde(expecting = "struct Place")]
struct ReadPosition {
    id: String,
    /// The filter as it was given, so that a later run with another filter can be refused.
    filter: Option<Value>,
    /// The cursor. It is empty before the first page.
    after: String,
}

impl Subscribe {
    pub(super) async fn run(self) -> Result<ExitCode> {
        let client = self.router.client()?;
        let mut stop = StopSignals::listen()?;
        let (position, is_new) = self.starting_position(&client).await?;
        let path = format!("/v1/subscriptions/{}", position.id);
        let saved = self.save(&position);
        let is_temporary = is_new && (self.state.is_none() || saved.is_err());

        // In a task of its own, so that a signal is heard even while a full pipe holds up the output.
        let reader = client.clone();
        let mut following = tokio::spawn(async move {
            saved?;
            self.follow(&reader, position).await
        });
        let outcome = tokio::select! {
            outcome = &mut following => outcome?,
            () = stop.received() => Ok(()),
        };
        following.abort();
        if is_temporary {
            // If this fails, the router deletes it once nobody has read it for long.
            client.send(client.request(Method::DELETE, &path).timeout(DELETE_TIMEOUT)).await.ok();
        }
        outcome.map(|()| ExitCode::SUCCESS)
    }

    /// Where to start, and whether a subscription was made for it.
    async fn starting_position(&self, client: &ApiClient) -> Result<(ReadPosition, bool)> {
        let mut filter = self.options.json();
        if let (Some(filter), Some(window)) = (&mut filter, &self.window) {
            filter["window"] = window.as_str().into();
        }
        if let Some(path) = self.state.as_ref().filter(|path| path.exists()) {
            let position: ReadPosition =
                serde_json::from_str(&text_file::read(path)?).with_context(|| {
                    format!("{} was not written by --state; name another file", path.display())
                })?;
            ensure!(
                (filter.is_none() || filter == position.filter)
                    && self.id.as_ref().is_none_or(|id| *id == position.id),
                "{} follows another subscription; leave out the filter, or name another file",
                path.display()
            );
            return Ok((position, false));
        }
        let id = match (&self.id, &filter) {
            (Some(id), _) => form_urlencoded::byte_serialize(id.as_bytes()).collect(),
            (None, Some(filter)) => client.subscribe(filter).await?,
            (None, None) => {
                bail!("give a filter, with one or more of --topic, --xpath and --text, or give --id")
            }
        };
        Ok((ReadPosition { id, filter, after: String::new() }, self.id.is_none()))
    }

    async fn follow(&self, client: &ApiClient, mut position: ReadPosition) -> Result<()> {
        if !self.once && io::stderr().is_terminal() {
            print_diagnostic("waiting for items; Ctrl-C stops");
        }
        let mut left = self.count.unwrap_or(u64::MAX);
        let mut has_warned = false;
        while left > 0 {
            let page = self.next_page(client, &position, left.min(ITEMS_PER_PAGE)).await?;
            for gap in list(&page["gaps"]) {
                print_diagnostic(format_args!("some items were missed: {}", text(&gap["reason"])));
            }
            // Every page repeats the subscription's warnings, so only the first page that has any is heeded.
            if !has_warned {
                for warning in list(&page["warnings"]) {
                    print_diagnostic(format_args!("warning: {}", text(warning)));
                    has_warned = true;
                }
            }
            let items = list(&page["items"]);
            for item in items {
                self.output.item(item)?;
            }
            left = left.saturating_sub(items.len() as u64);
            // The cursor moves only after the items are printed, so a crash repeats some and loses none.
            if page["next"] != position.after {
                position.after = text(&page["next"]).to_owned();
                self.save(&position)?;
            } else if self.once {
                break;
            }
        }
        Ok(())
    }

    /// Reads a page. Unless `--once` is given, transient errors are retried for ever, with exponential back-off.
    async fn next_page(&self, client: &ApiClient, position: &ReadPosition, limit: u64) -> Result<Value> {
        // `None` until a request has failed. A retry does not long-poll, so that its success is reported at once.
        let mut retry_delay: Option<Duration> = None;
        loop {
            let wait = if self.once || retry_delay.is_some() { 0 } else { LONG_POLL_WAIT.as_secs() };
            let request = client
                .request(Method::GET, &format!("/v1/subscriptions/{}/items", position.id))
                .query(&[("after", &*position.after), ("view", self.options.view())])
                .query(&[("limit", limit), ("wait", wait)]);
            match (client.send(request.timeout(2 * LONG_POLL_WAIT)).await, &self.state) {
                (Ok(page), _) => {
                    if retry_delay.is_some() {
                        print_diagnostic("connected again");
                    }
                    return Ok(page);
                }
                (Err(failure), _) if failure.is_transient() && !self.once => {
                    if retry_delay.is_none() {
                        print_diagnostic(format_args!("{failure} (still trying)"));
                    }
                    let delay = retry_delay.map_or(FIRST_RETRY_DELAY, |last| (2 * last).min(MAX_RETRY_DELAY));
                    retry_delay = Some(delay);
                    tokio::time::sleep(delay).await;
                }
                (Err(failure), Some(state)) if failure.status() == Some(404) => {
                    bail!("{failure}; to start anew, delete {}", state.display())
                }
                (Err(failure), _) => return Err(failure.into()),
            }
        }
    }

    /// Replaces the `--state` file atomically, if there is one.
    fn save(&self, position: &ReadPosition) -> Result<()> {
        let Some(path) = &self.state else { return Ok(()) };
        let write = || -> Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
            writeln!(file, "{}", serde_json::to_string(position)?)?;
            file.as_file().sync_data()?;
            file.persist(path)?;
            Ok(())
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }
}
