//! `xtreenet status`.

use std::process::ExitCode;

use anyhow::Result;
use bytesize::ByteSize;
use jiff::SignedDuration;
use serde_json::Value;

use super::client::RouterFlags;
use super::json::{joined, list, text};
use super::output::{Output, TerminalText};

const EXAMPLES: &str = "\
Examples:
  xtreenet status
  xtreenet status --url https://news.example:7380 --ca ca.pem | jq .links";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Status {
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    router: RouterFlags,
}

impl Status {
    pub(super) async fn run(self) -> Result<ExitCode> {
        let status = self.router.client()?.get("/v1/status").await?;
        self.output.show(&status, |out| describe(&status, out))?;
        Ok(ExitCode::SUCCESS)
    }
}

fn describe(status: &Value, out: &mut TerminalText) {
    let id = text(&status["id"]);
    let routers = joined(&status["routers"]);
    let Some(counters) = status["counters"].as_object() else {
        out.line(format_args!("Router {id}. Within reach: {routers}."));
        out.line("Links and counters need a token with the right admin.");
        return;
    };
    let role = text(&status["role"]);
    let version = text(&status["version"]);
    let uptime = SignedDuration::from_secs(status["uptime_seconds"].as_i64().unwrap_or(0));
    out.line(format_args!("Router {id} ({role}, version {version}), up for {uptime:#}"));
    out.line(format_args!("Within reach: {routers}"));
    if !list(&status["unreachable"]).is_empty() {
        out.line(format_args!("Out of reach: {}", joined(&status["unreachable"])));
    }

    let link = |link: &Value| {
        let state = if link["up"] == true { "up" } else { "down" };
        let queued = ByteSize(link["queued_bytes"].as_u64().unwrap_or(0)).to_string();
        [text(&link["peer"]), state, &queued, text(&link["error"])].map(String::from)
    };
    let links: Vec<_> = list(&status["links"]).iter().map(link).collect();
    if !links.is_empty() {
        out.line("");
        out.table(["Link", "State", "Queued", ""], &links);
    }

    let row = |(name, count): (&str, &Value)| [name.replace('_', " "), count.to_string()];
    out.line("");
    out.table(
        ["Now", ""],
        &["subscriptions", "descriptors", "catching_up"].map(|name| row((name, &status[name]))),
    );
    describe_routing(&status["routing"], out);
    out.line("");
    let totals: Vec<_> = counters.iter().map(|(name, count)| row((name, count))).collect();
    out.table(["Since the start", ""], &totals);
}

/// Writes nothing for a router that routes by anchors alone, and so has no such report.
fn describe_routing(routing: &Value, out: &mut TerminalText) {
    if routing.is_null() {
        return;
    }
    let per_wanted =
        routing["received_per_wanted"].as_f64().map_or("-".into(), |ratio| format!("{ratio:.2}"));
    let rows = [
        ("anchors routed exactly", routing["exact"].to_string()),
        ("anchors routed coarsely", routing["coarse"].to_string()),
        ("items received for one wanted", per_wanted),
        ("filters held", routing["definitions"].to_string()),
        ("filters unusable", routing["unusable"].to_string()),
    ];
    out.line("");
    out.table(["Routing", ""], &rows.map(|(name, value)| [name.to_owned(), value]));
}
