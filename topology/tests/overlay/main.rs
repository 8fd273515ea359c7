//! The protocol's behaviour, told as short stories. The simulator in `testbed` covers faults in bulk.

mod harness;
mod links;
mod membership;
mod pinned;
mod queries;
mod recovery;
mod trees;
mod wire;
