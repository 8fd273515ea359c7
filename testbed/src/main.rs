//! The simulator, workloads and benchmarks.

mod bench;
mod cluster;
mod conformance;
mod files;
mod reuters;
mod sim;

use clap::Parser;

/// XTreeNet's simulator, workloads and benchmarks.
#[derive(Parser)]
enum Command {
    #[command(subcommand)]
    Bench(bench::Command),
    #[command(subcommand)]
    Conformance(conformance::Command),
    #[command(subcommand)]
    Sim(sim::Command),
}

fn main() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Bench(command) => command.run(),
        Command::Conformance(command) => command.run(),
        Command::Sim(command) => command.run(),
    }
}
