//! The command line.

mod backup;
mod demo;
mod explain;
mod files;
mod init;
mod matching;
mod serve;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::{Parser, Subcommand};

/// A content router for RSS, Atom and any XML
#[derive(Parser)]
#[command(name = "xtreenet", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a router
    Serve(serve::Serve),
    /// Show a small overlay at work on this machine
    Demo(demo::Demo),
    /// Read and filter files as a router would, with no router
    Match(matching::Match),
    /// Show how a filter is routed, and why a file does or does not match it
    Explain(explain::Explain),
    /// Make a certificate authority, certificates and configurations for some hosts
    Init(init::Init),
    /// Copy a router's store, also while it runs
    Backup(backup::Backup),
}

pub(crate) fn run() -> ExitCode {
    // The commands that filter exit as grep does, where 1 means that nothing matched.
    let (outcome, failure) = match Cli::parse().command {
        Command::Serve(serve) => (on_runtime(serve.run()), 1),
        Command::Demo(demo) => (on_runtime(demo.run()), 1),
        Command::Match(matching) => (matching.run(), 2),
        Command::Explain(explain) => (explain.run(), 2),
        Command::Init(init) => (init.run(), 1),
        Command::Backup(backup) => (backup.run(), 1),
    };
    outcome.unwrap_or_else(|error| {
        if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        complain(format_args!("{error:#}"));
        ExitCode::from(failure)
    })
}

/// Writes one line to standard error. Control characters from a file or its name cannot reach the terminal.
fn complain(message: impl std::fmt::Display) {
    writeln!(io::stderr(), "xtreenet: {}", printable(&message.to_string())).ok();
}

fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn on_runtime(command: impl Future<Output = Result<ExitCode>>) -> Result<ExitCode> {
    // Each blocking thread may have a connection to the store, so their number bounds those too.
    let runtime =
        tokio::runtime::Builder::new_multi_thread().max_blocking_threads(64).enable_all().build()?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_timeout(Duration::from_secs(3));
    outcome
}
