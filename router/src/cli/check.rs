//! `xtreenet check-config`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde_json::json;

use super::json::{joined, text};
use super::output::{Output, counted, print_diagnostic};
use super::overrides::Overrides;
use crate::router::Router;
use crate::util::text_file;

const EXAMPLES: &str = "\
Examples:
  xtreenet check-config router.yaml
  xtreenet check-config /etc/xtreenet/router.yaml && systemctl reload xtreenet";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct CheckConfig {
    /// The YAML file. The files that it names are read too
    #[arg(env = "XTREENET_CONFIG")]
    file: PathBuf,
    #[command(flatten)]
    output: Output,
    #[command(flatten, next_help_heading = "As for serve")]
    overrides: Overrides,
}

impl CheckConfig {
    pub(super) async fn run(self) -> Result<ExitCode> {
        let config = self.overrides.load(Some(&self.file))?;
        let file = self.file.display().to_string();
        let (http, listen) = Router::check(&config).await.context(file.clone())?;
        if text_file::read(&self.file)?.trim().is_empty() {
            print_diagnostic(format_args!("{file}: warning: it is empty, so every setting has its default"));
        }
        let clients = config.clients.len();
        let rules = config.rules.len();
        let protect = config.protect.len();
        let found = json!({
            "id": config.id.as_ref().map(ToString::to_string), "role": config.role, "http": http, "listen": listen,
            "peers": config.peers, "join": config.join, "clients": clients, "rules": rules, "protect": protect,
        });
        self.output.show(&found, |out| {
            let or = |text: &str, otherwise: &str| if text.is_empty() { otherwise } else { text }.to_owned();
            let open = if clients == 0 { ", so anybody who reaches it may use it" } else { "" };
            let rows = [
                [
                    "router".into(),
                    format!("{} ({})", or(text(&found["id"]), "named at its start"), text(&found["role"])),
                ],
                ["data".into(), config.data.display().to_string()],
                ["http".into(), format!("{http}, {}{open}", counted(clients as u64, "client"))],
                ["listen".into(), listen.to_string()],
                ["peers".into(), or(&joined(&found["peers"]), "none")],
                ["join".into(), or(&joined(&found["join"]), "none")],
                ["rules".into(), format!("{rules} for reading, {protect} for protection")],
            ];
            out.line(format_args!("{file} is in order."));
            out.line("");
            out.table(["Setting", "Value"], &rows);
        })?;
        Ok(ExitCode::SUCCESS)
    }
}
