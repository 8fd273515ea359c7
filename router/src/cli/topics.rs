//! `xtreenet topics`.

use std::process::ExitCode;

use anyhow::Result;
use serde_json::Value;

use super::client::RouterFlags;
use super::json::{joined, list, text};
use super::output::{Output, print_diagnostic};

const EXAMPLES: &str = "\
Examples:
  xtreenet topics
  xtreenet topics energy
  xtreenet topics --descriptors element: | jq -r .name";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Topics {
    /// Only those with this in their name
    search: Option<String>,
    /// List every announced descriptor, and not only topics
    #[arg(long)]
    descriptors: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    router: RouterFlags,
}

impl Topics {
    pub(super) async fn run(self) -> Result<ExitCode> {
        let client = self.router.client()?;
        let search = self.search.as_deref().unwrap_or_default();
        let (path, heading, counts) = if self.descriptors {
            ("/v1/descriptors", "Descriptor", "")
        } else {
            ("/v1/topics", "Topic", "Items")
        };
        let mut rows = Vec::new();
        let mut after = Some(String::new());
        while let Some(last) = after {
            let parameters = [("search", search), ("after", &last), ("limit", "1000")];
            let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
            let page = client.get(&format!("{path}?{query}")).await?;
            for entry in list(&page["entries"]) {
                if !self.output.is_text() {
                    self.output.show(entry, |_| {})?;
                    continue;
                }
                // A table's rows wait until its widths are known.
                let items = entry["items"].as_u64().map(|count| count.to_string()).unwrap_or_default();
                rows.push([text(&entry["name"]).into(), joined(&entry["publishers"]), items]);
            }
            after = page["next"].as_str().map(String::from);
        }
        if !rows.is_empty() {
            self.output.show(&Value::Null, |out| out.table([heading, "Published at", counts], &rows))?;
        } else if self.output.is_text() {
            print_diagnostic(if search.is_empty() {
                "none has been published"
            } else {
                "none has that in its name"
            });
        }
        Ok(ExitCode::SUCCESS)
    }
}
