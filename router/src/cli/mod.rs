//! The command line. Each command is a struct of its flags, with a method `run`.
//!
//! Users read the doc comments of the items that derive from `clap`, in `--help` and in the man pages.

mod backup;
mod check;
mod client;
mod demo;
mod explain;
mod files;
mod filter;
mod init;
mod json;
mod manual;
mod matching;
mod output;
mod overrides;
mod publish;
mod query;
mod serve;
mod status;
mod stop;
mod subscribe;
mod topics;

use std::io;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::{Parser, Subcommand};

use self::output::print_diagnostic;

const EXAMPLES: &str = "\
Examples:
  xtreenet serve                          Run a router, with its console at http://127.0.0.1:7380/
  xtreenet subscribe --text 'oil -olive'  Follow what matches
  xtreenet publish feeds/                 Publish a folder of feeds
  xtreenet query --topic /energy          Ask for what has been published";

/// A content router for RSS, Atom and any XML
#[derive(Parser)]
#[command(name = "xtreenet", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a router
    Serve(serve::Serve),
    /// Send files, folders or standard input to a router
    Publish(publish::Publish),
    /// Follow the items that match a filter, as they come
    Subscribe(subscribe::Subscribe),
    /// Ask the overlay for the best items that match a filter
    Query(query::Query),
    /// Show a router's links and counters
    Status(status::Status),
    /// List the topics that are published in the overlay
    Topics(topics::Topics),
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
    /// Look for mistakes in a configuration, without starting a router
    CheckConfig(check::CheckConfig),
    /// Print a script that completes these commands in a shell
    Completions(manual::Completions),
    /// Print the man page, or write one for each command
    Man(manual::Man),
}

pub(crate) fn run() -> ExitCode {
    // The commands that filter exit as grep does, where 1 means that nothing matched.
    let (outcome, exit_code_on_error) = match Cli::parse().command {
        Command::Serve(serve) => (on_runtime(serve.run()), 1),
        Command::Publish(publish) => (on_runtime(publish.run()), 1),
        Command::Subscribe(subscribe) => (on_runtime(subscribe.run()), 1),
        Command::Query(query) => (on_runtime(query.run()), 2),
        Command::Status(status) => (on_runtime(status.run()), 1),
        Command::Topics(topics) => (on_runtime(topics.run()), 1),
        Command::Demo(demo) => (on_runtime(demo.run()), 1),
        Command::Match(matching) => (matching.run(), 2),
        Command::Explain(explain) => (explain.run(), 2),
        Command::Init(init) => (init.run(), 1),
        Command::Backup(backup) => (backup.run(), 1),
        Command::CheckConfig(check) => (on_runtime(check.run()), 1),
        Command::Completions(completions) => (completions.run(), 1),
        Command::Man(man) => (man.run(), 1),
    };
    match outcome {
        Ok(exit_code) => exit_code,
        // The reader of the output has had enough, as `head` does.
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            print_diagnostic(format_args!("{error:#}"));
            ExitCode::from(exit_code_on_error)
        }
    }
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn on_runtime(command: impl Future<Output = Result<ExitCode>>) -> Result<ExitCode> {
    // Each blocking thread may have a connection to the store, so their number bounds those too.
    let runtime =
        tokio::runtime::Builder::new_multi_thread().max_blocking_threads(64).enable_all().build()?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_timeout(Duration::from_secs(3));
    outcome
}
