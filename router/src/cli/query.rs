//! `xtreenet query`.

use std::process::ExitCode;

use anyhow::{Context, Result};

use super::client::RouterFlags;
use super::filter::FilterOptions;
use super::json::{joined, list};
use super::output::{Output, print_diagnostic};

const EXAMPLES: &str = "\
Examples:
  xtreenet query --text 'storm -ferry' --top-k 5
  xtreenet query --topic /energy --since 2h --dedup near | jq -r .title

Exits as grep does: 0 if it found something, 1 if nothing, 2 on an error or if a router did not answer.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Query {
    #[command(flatten)]
    options: FilterOptions,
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
        let mut request =
            self.options.json().context("give a filter: one or more of --topic, --xpath and --text")?;
        request["view"] = self.options.view().into();
        if let Some(timeout) = self.timeout {
            request["timeout"] = timeout.into();
        }
        let answer = self.router.client()?.post("/v1/query", request).await?;
        let items = list(&answer["items"]);
        for item in items {
            self.output.item(item)?;
        }
        if answer["complete"] == false {
            let missing = joined(&answer["missing"]);
            let cause = if missing.is_empty() {
                "time ran out".into()
            } else {
                format!("no answer came from {missing}")
            };
            print_diagnostic(format_args!("there may be more: {cause}"));
            return Ok(ExitCode::from(2));
        }
        if items.is_empty() && self.output.is_text() {
            print_diagnostic("nothing matches");
        }
        Ok(ExitCode::from(u8::from(items.is_empty())))
    }
}
