//! A deterministic simulator that runs the production [`Node`](xtreenet_topology::Node): one seed, one trace.
//!
//! | Modules | Job |
//! |---|---|
//! | `scenario`, `random` | what happens, from a file or a seed |
//! | `command` | the command line |
//! | `agenda`, `network` | time, and wires that behave as TCP does |
//! | `world`, `connections`, `deeds` | the routers, their sockets, and what a step does to them |
//! | `driver`, `disk`, `content` | a model of the daemon around each node |
//! | `ledger`, `checks`, `queries`, `run` | what really happened, and whether that keeps the promises |
//! | `pool` | edges that share their filters |
//! | `scale` | the costs of one large overlay |
//! | `joining`, `churn`, `codd`, `interests` | overlays that build themselves, and the experiments on them |

mod agenda;
mod checks;
mod churn;
mod codd;
mod command;
mod connections;
mod content;
mod deeds;
mod disk;
mod driver;
mod interests;
mod joining;
mod ledger;
mod network;
mod pool;
mod queries;
mod random;
mod run;
mod scale;
mod scenario;
#[cfg(test)]
mod tests;
mod world;

pub(crate) use command::Command;
use ledger::Report;
use random::Weather;
use scenario::Scenario;
