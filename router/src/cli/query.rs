//! `xtreenet query`, and the flags that `subscribe` shares with it.

use std::process::ExitCode;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::client::{RouterFlags, joined, list};
use super::complain;
use super::files::FilterFlags;
use super::output::Output;

const EXAMPLES: &str = "\
Examples:
  xtreenet query --text 'storm -ferry' --top-k 5
  xtreenet query --topic /energy --since 2h --dedup near | jq -r .title

Exits as grep does: 0 if it found something, 1 if nothing, 2 on an error or if a router did not answer.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Query {
    #[command(flatten)]
    wish: Wish,
    /// How long to wait for other routers [default: 5s]
    #[arg(long, value_name = "TIME")]
    timeout: Option<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    router: RouterFlags,
}

/// A filter and its options.
#[derive(clap::Args)]
pub(super) struct Wish {
    #[command(flatten)]
    filter: FilterFlags,
    /// What to drop: nothing, other sources' copies, or light rewrites too [default: exact]
    #[arg(long, value_parser = ["off", "exact", "near"])]
    dedup: Option<String>,
    /// An XPath number to rank by, higher first [default: relevance to --text, else newest first]
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    score: Option<String>,
    /// Only the K best
    #[arg(long, value_name = "K")]
    top_k: Option<u32>,
    /// Items accepted since then, such as 2h or 2026-03-01T09:00:00Z
    #[arg(long, value_name = "WHEN")]
    since: Option<String>,
    /// Print each item's XML too
    #[arg(long)]
    full: bool,
}

impl Query {
    pub(super) async fn run(self) -> Result<ExitCode> {
        let mut question =
            self.wish.json().context("give a filter: one or more of --topic, --xpath and --text")?;
        question["view"] = self.wish.view().into();
        self.timeout.into_iter().for_each(|timeout| question["timeout"] = timeout.into());
        let answer = self.router.client()?.post("/v1/query", question).await?;
        let items = list(&answer["items"]);
        items.iter().try_for_each(|item| self.output.item(item))?;
        if answer["complete"] == false {
            let missing = Some(joined(&answer["missing"])).filter(|missing| !missing.is_empty());
            let cause =
                missing.map_or("time ran out".into(), |missing| format!("no answer came from {missing}"));
            complain(format_args!("there may be more: {cause}"));
            return Ok(ExitCode::from(2));
        }
        if items.is_empty() && self.output.is_text() {
            complain("nothing matches");
        }
        Ok(ExitCode::from(u8::from(items.is_empty())))
    }
}

impl Wish {
    /// As the API takes it, or `None` if no filter is given.
    pub(super) fn json(&self) -> Option<Value> {
        let spec = self.filter.spec()?;
        let mut object = json!({
            "topic": spec.topic, "xpath": spec.xpath, "text": spec.text, "namespaces": spec.namespaces,
            "dedup": self.dedup, "score": self.score, "top_k": self.top_k, "since": self.since,
        });
        object.as_object_mut()?.retain(|_, value| !value.is_null() && *value != json!({}));
        Some(object)
    }

    pub(super) fn view(&self) -> &'static str {
        if self.full { "full" } else { "snippet" }
    }
}
