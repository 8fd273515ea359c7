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
    Bench(Box<bench::Command>),
    #[command(subcommand)]
    Conformance(conformance::Command),
    #[command(subcommand)]
    Sim(sim::Command),
    /// The plain TCP relay that `bench forwarding` starts
    #[command(hide = true)]
    Relay,
}

fn main() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Bench(command) => command.run(),
        Command::Conformance(command) => command.run(),
        Command::Sim(command) => command.run(),
        Command::Relay => bench::relay::serve(),
    }
}
