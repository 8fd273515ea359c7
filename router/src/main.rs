//! XTreeNet: a content router for RSS, Atom and any XML.
//!
//! An item goes one way through the modules:
//!
//! ```text
//! http -> producer -> overlay ... other routers ... overlay -> consumer -> http
//! ```
//!
//! `query` asks the producers' logs instead, `store` holds all the SQL, and `router` puts the parts together.

mod access;
mod atom;
mod blocking;
mod cli;
mod clock;
mod config;
mod consumer;
mod edge;
mod gzip;
mod http;
mod net;
mod options;
mod outbound;
mod overlay;
mod policy;
mod pool;
mod producer;
mod push;
mod query;
mod refusal;
mod retention;
mod router;
mod shared;
mod shown;
mod sources;
mod store;
mod telemetry;
mod text_file;
mod tls;

fn main() -> std::process::ExitCode {
    cli::run()
}
