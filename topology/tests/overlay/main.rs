//! The protocol's behaviour, told as short stories. The simulator in `testbed` covers faults in bulk.

mod definitions;
mod harness;
mod links;
mod membership;
mod pinned;
mod precision;
mod queries;
mod recovery;
mod trees;
mod watermarks;
mod wire;
