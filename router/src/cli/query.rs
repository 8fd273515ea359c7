//! `xtreenet query`.

use std::process::ExitCode;

use anyhow::{Context, Result};

use super::client::RouterFlags;
use super::filter::Wish;
use super::json::{joined, list};
use super::output::{Output, complain};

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
