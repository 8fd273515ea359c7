//! Moves a subscription to another router (P2P-DIET, section 1).
//!
//! The client carries only a ticket. The new router fetches the rest from the old one over the overlay, so the client
//! can neither see hidden parts of items nor make any up.
//!
//! 1. The old router sends every delivery that it holds for the subscription, whatever became of it.
//! 2. The new one stores them together with the subscription. They are its inbox and its memory for duplicates.
//! 3. It catches up from a little before the old one was last complete. Item IDs drop what overlaps.
//! 4. The old router deletes its subscription.

mod export;
mod import;

use bytes::Bytes;
use prost::{Message, Oneof};

pub(crate) use self::export::Ticket;
pub(crate) use self::import::Migrated;

/// What the new router asks the old one.
#[derive(Clone, Message)]
struct Request {
    #[prost(string, tag = 1)]
    ticket: String,
    /// The client, as the new router has authenticated it.
    #[prost(string, optional, tag = 2)]
    client: Option<String>,
    /// Where the client has read to.
    #[prost(string, optional, tag = 3)]
    cursor: Option<String>,
    /// The last page's `next`, or 0.
    #[prost(uint64, tag = 4)]
    after: u64,
    /// The new router has it all, and the old one is to delete the subscription.
    #[prost(bool, tag = 5)]
    is_done: bool,
}

#[derive(Message)]
struct Reply {
    #[prost(oneof = "Verdict", tags = "1, 2, 3")]
    verdict: Option<Verdict>,
}

#[derive(Oneof)]
enum Verdict {
    #[prost(message, tag = 1)]
    Page(Page),
    /// For this reason, which the client has to mend.
    #[prost(string, tag = 2)]
    Refused(String),
    #[prost(string, tag = 3)]
    Failed(String),
}

#[derive(Message)]
struct Page {
    /// Only on the first.
    #[prost(message, optional, tag = 1)]
    heading: Option<Heading>,
    #[prost(message, repeated, tag = 2)]
    entries: Vec<Entry>,
    /// Absent on the last.
    #[prost(uint64, optional, tag = 3)]
    next: Option<u64>,
    /// The top-K window. Only on the last, so that it reflects exactly the entries.
    #[prost(message, repeated, tag = 4)]
    scores: Vec<Score>,
}

#[derive(Message)]
struct Heading {
    /// The filter and options, as JSON.
    #[prost(string, tag = 1)]
    spec: String,
    #[prost(float, repeated, tag = 2)]
    weights: Vec<f32>,
    /// Items that were accepted within this time may be lacking from the entries.
    #[prost(uint64, tag = 3)]
    doubt_ms: u64,
}

#[derive(Message)]
struct Entry {
    #[prost(uint32, tag = 1)]
    outcome: u32,
    #[prost(bool, tag = 2)]
    is_read: bool,
    /// The reason for a gap. Otherwise there is an item.
    #[prost(string, optional, tag = 3)]
    gap: Option<String>,
    /// Left out if it is that of the page's item before.
    #[prost(bytes = "bytes", optional, tag = 4)]
    envelope: Option<Bytes>,
    #[prost(bytes = "bytes", tag = 5)]
    body: Bytes,
}

#[derive(Message)]
struct Score {
    #[prost(uint64, tag = 1)]
    age_ms: u64,
    #[prost(double, optional, tag = 2)]
    score: Option<f64>,
}
