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

use super::client::{Client, RouterFlags};
use super::filter::Wish;
use super::json::{list, text};
use super::output::{Output, complain};
use super::stop::Stop;
use crate::util::text_file;

const PAGE: u64 = 500;
/// Within the minute after which proxies commonly close a quiet connection.
const WAIT: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const FAREWELL_TIME: Duration = Duration::from_secs(2);

const EXAMPLES: &str = "\
Examples:
  xtreenet subscribe --topic /energy --since 1h
  xtreenet subscribe --text tsunami --count 1 && echo wake up
  xtreenet subscribe --topic /energy --state energy.json --once >> energy.jsonl";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new("kept").args(["id", "state"]).multiple(true))]
pub(super) struct Subscribe {
    #[command(flatten)]
    wish: Wish,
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

/// What `--state` keeps.
#[derive(Deserialize, Serialize)]
struct Place {
    id: String,
    /// As it was given, to notice when another one is.
    filter: Option<Value>,
    after: String,
}

impl Subscribe {
    pub(super) async fn run(self) -> Result<ExitCode> {
        let client = self.router.client()?;
        let mut stop = Stop::listen()?;
        let (place, is_new) = self.place(&client).await?;
        let path = format!("/v1/subscriptions/{}", place.id);
        let saved = self.save(&place);
        let is_temporary = is_new && (self.state.is_none() || saved.is_err());

        // In a task of its own, so that a signal is heard even while a full pipe holds up the output.
        let reader = client.clone();
        let mut following = tokio::spawn(async move {
            saved?;
            self.follow(&reader, place).await
        });
        let outcome = tokio::select! {
            outcome = &mut following => outcome?,
            () = stop.asked() => Ok(()),
        };
        following.abort();
        if is_temporary {
            // If this fails, the router deletes it once nobody has read it for long.
            client.send(client.request(Method::DELETE, &path).timeout(FAREWELL_TIME)).await.ok();
        }
        outcome.map(|()| ExitCode::SUCCESS)
    }

    /// Where to start, and whether a subscription was made for it.
    async fn place(&self, client: &Client) -> Result<(Place, bool)> {
        let mut filter = self.wish.json();
        if let (Some(filter), Some(window)) = (&mut filter, &self.window) {
            filter["window"] = window.as_str().into();
        }
        if let Some(path) = self.state.as_ref().filter(|path| path.exists()) {
            let place: Place = serde_json::from_str(&text_file::read(path)?).with_context(|| {
                format!("{} was not written by --state; name another file", path.display())
            })?;
            ensure!(
                (filter.is_none() || filter == place.filter)
                    && self.id.as_ref().is_none_or(|id| *id == place.id),
                "{} follows another subscription; leave out the filter, or name another file",
                path.display()
            );
            return Ok((place, false));
        }
        let id = match (&self.id, &filter) {
            (Some(id), _) => form_urlencoded::byte_serialize(id.as_bytes()).collect(),
            (None, Some(filter)) => client.subscribe(filter).await?,
            (None, None) => {
                bail!("give a filter, with one or more of --topic, --xpath and --text, or give --id")
            }
        };
        Ok((Place { id, filter, after: String::new() }, self.id.is_none()))
    }

    async fn follow(&self, client: &Client, mut place: Place) -> Result<()> {
        if !self.once && io::stderr().is_terminal() {
            complain("waiting for items; Ctrl-C stops");
        }
        let (mut left, mut warnings) = (self.count.unwrap_or(u64::MAX), Vec::new());
        while left > 0 {
            let page = self.next_page(client, &place, left.min(PAGE)).await?;
            for gap in list(&page["gaps"]) {
                complain(format_args!("some items were missed: {}", text(&gap["reason"])));
            }
            if warnings.is_empty() {
                warnings = list(&page["warnings"]).to_vec();
                warnings.iter().for_each(|warning| complain(format_args!("warning: {}", text(warning))));
            }
            let items = list(&page["items"]);
            items.iter().try_for_each(|item| self.output.item(item))?;
            left = left.saturating_sub(items.len() as u64);
            // The place moves only after the items are out, so a crash repeats some and loses none.
            if page["next"] != place.after {
                place.after = text(&page["next"]).to_owned();
                self.save(&place)?;
            } else if self.once {
                break;
            }
        }
        Ok(())
    }

    /// Tries for as long as the trouble is of a kind that may pass.
    async fn next_page(&self, client: &Client, place: &Place, limit: u64) -> Result<Value> {
        let mut pause = None;
        loop {
            let wait = if self.once || pause.is_some() { 0 } else { WAIT.as_secs() };
            let request = client
                .request(Method::GET, &format!("/v1/subscriptions/{}/items", place.id))
                .query(&[("after", &*place.after), ("view", self.wish.view())])
                .query(&[("limit", limit), ("wait", wait)]);
            match (client.send(request.timeout(2 * WAIT)).await, &self.state) {
                (Ok(page), _) => {
                    pause.inspect(|_| complain("connected again"));
                    return Ok(page);
                }
                (Err(failure), _) if failure.may_pass() && !self.once => {
                    if pause.is_none() {
                        complain(format_args!("{failure} (still trying)"));
                    }
                    let next = pause.map_or(FIRST_PAUSE, |pause: Duration| (2 * pause).min(LONGEST_PAUSE));
                    tokio::time::sleep(*pause.insert(next)).await;
                }
                (Err(failure), Some(state)) if failure.status() == Some(404) => {
                    bail!("{failure}; to start anew, delete {}", state.display())
                }
                (Err(failure), _) => return Err(failure.into()),
            }
        }
    }

    fn save(&self, place: &Place) -> Result<()> {
        let Some(path) = &self.state else { return Ok(()) };
        let write = || -> Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
            writeln!(file, "{}", serde_json::to_string(place)?)?;
            file.as_file().sync_data()?;
            file.persist(path)?;
            Ok(())
        };
        write().with_context(|| format!("cannot write {}", path.display()))
    }
}
