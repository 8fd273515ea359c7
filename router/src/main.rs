//! XTreeNet: a content router for RSS, Atom and any XML.
//!
//! An item goes one way through the modules:
//!
//! ```text
//! http -> edge::producer -> overlay ... other routers ... overlay -> edge::consumer -> http
//! ```
//!
//! # Layers
//!
//! Each module imports only those below it in this table. `tests/layers` checks that.
//!
//! | Module | Job |
//! |---|---|
//! | [`cli`] | The commands |
//! | [`router`] | Starts a router's parts, reloads its policy, and stops it |
//! | [`http`] | The HTTP API and the console. Handlers translate, and do nothing else |
//! | [`edge`] | Publishing, subscriptions, queries, polling, callbacks and retention |
//! | [`shared`] | What all of those share: the store, the overlay, the policy and the counters |
//! | [`overlay`] | Drives the protocol's state machine over TCP |
//! | [`policy`] | The settings that can be reloaded, checked and ready for use: access, TLS, archives and sources |
//! | [`api`] | The types of requests, answers and refusals |
//! | [`config`] | The configuration file, as it is written |
//! | [`store`] | SQLite. No other module has SQL |
//! | [`outbound`] | The HTTP requests that the router sends |
//! | [`util`] | Helpers that know nothing of the router |
//!
//! # The order of locks
//!
//! A thread that holds one of these locks may take only locks further down. It may skip any.
//!
//! | Lock | Held while |
//! |---|---|
//! | `Consumer::importing` | A subscription migrates here. It is the only lock that is held across an `await` |
//! | `Consumer::changing` | Subscriptions are made or deleted. Deleting may wait for the pool's driver meanwhile |
//! | `Producer::indexing` | A batch of the log is indexed |
//! | `Producer::log` | Items are numbered, stored and offered to the overlay, or retention changes the log's extents |
//! | `Definitions::set` | Items are tested against the overlay's definitions, or those change |
//! | `Inbox::writer` | Deliveries are added or deleted, or the inbox's tail is flushed |
//! | `PoolIndex::deleted` | Subscriptions leave the store, or the pool's driver reads them from it |
//! | `Inbox::tail` | The newest deliveries are read, extended or written to the postings |
//! | `Store::writer` | A transaction runs, or the file shrinks |
//! | `Overlay::state` | The node is called. Only [`overlay`] takes it, and forwarding waits for it |
//!
//! Two pairs of locks lead to none of those. `SearchIndex::readers` comes before `SearchIndex::writer`, and
//! `Sources::pollers` before a poller's `state`. Every other lock is a leaf: no lock is taken while it is held.

mod api;
mod cli;
mod config;
mod edge;
mod http;
mod outbound;
mod overlay;
mod policy;
mod router;
mod shared;
mod store;
mod util;

fn main() -> std::process::ExitCode {
    cli::run()
}
