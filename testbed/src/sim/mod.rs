//! A deterministic discrete-event simulator that runs the production [`Node`](xtreenet_topology::Node).
//!
//! `docs/internals/simulation.md` tells how to use it. This page tells how it is built and how to extend it.
//!
//! # Layout
//!
//! ```text
//! Scenario             timed steps, from a file or a seed                      scenario, random
//!    | World::apply                                                            steps
//! World                owns everything below, and runs the event loop          world
//!  +- EventQueue       the simulated time, and what is due when                event_queue
//!  +- Network          byte streams that behave as TCP does                    network, socket
//!  +- Router, each     a host: its clock, sockets and dials                    router, connections, joining
//!  |   +- Driver       stands in for the daemon, and is lost in a crash        driver, storage
//!  |   |   +- Node     the production protocol
//!  |   +- Disk         log, subscriptions, inboxes, cursors; survives a crash  disk
//!  +- History          what was published and asked for, and so what is owed   history
//!    |
//! checks               compare inboxes, trees and answers with the history     run, checks, queries
//! ```
//!
//! `steps`, `connections`, `joining`, `run`, `checks`, `precision` and `queries` each add methods to the `World`.
//! `content` and `definitions` have the items and filters, with no XML. `command` is the command line. The experiments
//! `churn`, `codd`, `scale` and `pool::faults` use a `World` directly and choose their own checks.
//!
//! A router's *number* is its index in `World::routers`. A `u64` time is in simulated milliseconds since the run
//! began, and a [`Time`](xtreenet_topology::Time) is a reading of one router's own clock. Computing takes no time.
//!
//! # Example: the way of one item
//!
//! 1. A `publish` step gives the origin's driver a job, and schedules a `Wake` event for when the disk will be done.
//! 2. At the wake, the item enters the history and the log, and the driver hands it to the node.
//! 3. The node asks to transmit. The world writes its frames to the network, which schedules an `Arrival`.
//! 4. At the arrival, the next node receives the bytes. It forwards the item as in 3, or delivers it, or both.
//! 5. A delivery is counted in the history, and becomes a disk job. When that is done, the item is in the inboxes.
//! 6. At the end, `check_inboxes` looks for the item in the inbox of every subscription that it is owed to.
//!
//! # Why a run is deterministic
//!
//! - There is one thread, and a node has no I/O and is told the time.
//! - Events happen in order of time, and within a millisecond in the order in which they were scheduled.
//! - Every random choice comes from a seeded generator. The world's decides clocks, epochs, delays and disk times.
//! - The simulator's maps and sets are B-trees, so their order does not vary between processes.
//!
//! A change must keep these. The test `one_seed_gives_one_trace` runs scenarios twice, and compares a hash of all
//! their frames. The *order of random draws* matters too: one more draw changes the rest of the run, and a test that
//! names a seed, such as 7182, may then no longer reach the bug that it guards against.
//!
//! # What the checks prove
//!
//! A failed check adds a *violation* to the report, and the run goes on. A violation starts with a word for its kind.
//! Most promises hold only once the faults are over, so `run` first repairs everything and lets the overlay settle.
//!
//! | Kind | Checked by | What holds if there is none |
//! |---|---|---|
//! | `lost` | `check_inboxes` | Each owed item is in the inbox, or retention deleted it and a gap says so |
//! | `order` | `check_inboxes` | In a run with no fault, one origin's items of one topic arrive in order |
//! | `repeated` | `check_copies` | With no fault, an item comes once by each tree, but for new topics and subscriptions |
//! | `unwanted` | `record_handover`, `check_inboxes`, `wind_down` | An edge gets only what it has asked for, and with no subscriptions no item crosses a link |
//! | `imprecise` | `check_precision` | An edge whose status says that it is routed exactly gets only what it matches |
//! | `tree` | `check_trees`, `check_live_traffic` | Routers agree on each tree, which has no loop or dead end and carries new items without a replay |
//! | `query` | `check_answer` | An answer has the best hits of every publisher that it speaks for |
//! | `restless`, `chatter` | `settle`, `check_silence` | The protocol comes to rest, and then sends only keep-alives |
//! | `leftover` | `wind_down` | No table entry or cursor outlasts the subscriptions and topics |
//! | `crowded`, `stopped` | `check_links`, `carry_out_actions` | No router exceeds `max_links`, or finds its ID taken |
//! | `late`, `costly` | `check_expectations` | The scenario's own limits are met |
//!
//! They prove nothing about the daemon's store, sockets or XML, since the driver only models those.
//!
//! # Adding a step
//!
//! 1. Add a variant to `StepKind` in `scenario`. Its name and fields are the keys of the file. Check its routers in
//!    `Step::check`, and its numbers in `StepKind::check_amounts`.
//! 2. If it is ordinary use, list it in `StepKind::is_disturbance`. Otherwise it counts as a fault, which turns off
//!    the check of order and relaxes others.
//! 3. Carry it out in `World::apply`. Call a node through `World::drive`, so that its actions are carried out too.
//!    If the step breaks something that stays broken, undo that in `World::repair`.
//! 4. Use it in a file in `testbed/scenarios`, all of which the tests run, and list it in the manual. If `random`
//!    draws it too, existing seeds give other schedules.
//!
//! A new action of the node goes in `Driver::act` if it concerns the edge or the disk, and otherwise in
//! `World::carry_out_actions`, which ignores the actions that it does not know.
//!
//! # Adding a check
//!
//! 1. Record what it needs in the `History`, at the moment when that happens. Do not take a node's word for it.
//! 2. Write a method in `checks` that calls `History::violation`, and call it from `Scenario::check` in `run`.
//! 3. Prove that it can fail: tamper with a run in the test `each_check_can_fail`. List its kind here and in
//!    the manual.

mod checks;
mod churn;
mod codd;
mod codd_workload;
mod command;
mod connections;
mod content;
mod definitions;
mod disk;
mod driver;
mod event_queue;
mod history;
mod joining;
mod network;
mod pool;
mod precision;
mod queries;
mod random;
mod router;
mod run;
mod scale;
mod scenario;
mod socket;
mod steps;
mod storage;
#[cfg(test)]
mod tests;
mod world;

pub(crate) use command::Command;
use history::Report;
use random::FaultMix;
use scenario::Scenario;
