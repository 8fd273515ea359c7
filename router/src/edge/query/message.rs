//! What edges say to each other inside questions and hits. Routers between them do not read it.

use std::time::Duration;

use bytes::Bytes;
use prost::{Message, Oneof};
use xtreenet_topology::{CdId, Hit, Question};

use crate::policy::access::Viewer;

#[derive(Message)]
pub(super) struct Ask {
    #[prost(oneof = "Kind", tags = "1, 2, 3, 4")]
    pub kind: Option<Kind>,
}

#[derive(Oneof)]
pub(super) enum Kind {
    #[prost(message, tag = 1)]
    Search(Search),
    #[prost(message, tag = 2)]
    Count(Count),
    #[prost(message, tag = 3)]
    Lookup(Lookup),
    #[prost(message, tag = 4)]
    Tally(Tally),
}

/// Asks for the best matches. Each hit is a [`Found`].
#[derive(Clone, Message)]
pub(super) struct Search {
    /// The filter and options, as JSON.
    #[prost(string, tag = 1)]
    pub options: String,
    #[prost(message, required, tag = 2)]
    pub viewer: Viewer,
    /// Of the filter's terms. They travel with the question, so that every origin scores alike.
    #[prost(float, repeated, tag = 3)]
    pub weights: Vec<f32>,
    #[prost(uint64, optional, tag = 4)]
    pub max_age_ms: Option<u64>,
    #[prost(uint32, tag = 5)]
    pub limit: u32,
    /// Only results that rank below this one.
    #[prost(message, optional, tag = 6)]
    pub after: Option<Rank>,
    #[prost(bool, tag = 7)]
    pub full: bool,
    /// How long the asker waits for this round.
    #[prost(uint64, tag = 8)]
    pub patience_ms: u64,
    /// Who was missing from an earlier round. An archive among them that is failing is not waited for again.
    #[prost(string, repeated, tag = 9)]
    pub given_up: Vec<String>,
}

#[derive(Clone, Message)]
pub(super) struct Rank {
    #[prost(double, tag = 1)]
    pub score: f64,
    #[prost(bytes = "bytes", tag = 2)]
    pub key: Bytes,
}

/// A result, from the asker's view of the item.
#[derive(Message)]
pub(super) struct Found {
    #[prost(bytes = "vec", tag = 1)]
    pub id: Vec<u8>,
    #[prost(bytes = "vec", tag = 2)]
    pub json: Vec<u8>,
    #[prost(string, tag = 3)]
    pub source: String,
    /// Empty unless duplicates are to be dropped.
    #[prost(bytes = "vec", tag = 4)]
    pub fingerprint: Vec<u8>,
    /// Empty unless rewrites are.
    #[prost(bytes = "vec", tag = 5)]
    pub sketch: Vec<u8>,
}

/// Asks how common the terms of some `text` filters are. Each origin's one hit is a [`Counts`].
#[derive(Message)]
pub(super) struct Count {
    #[prost(string, repeated, tag = 1)]
    pub texts: Vec<String>,
}

#[derive(Message)]
pub(super) struct Counts {
    #[prost(uint64, tag = 1)]
    pub items: u64,
    /// For each term of each filter, in order.
    #[prost(uint64, repeated, tag = 2)]
    pub with_term: Vec<u64>,
}

/// Asks how many items have each of some descriptors. Each origin's one hit is a [`Counts`], with them as its terms.
#[derive(Message)]
pub(super) struct Tally {
    #[prost(fixed64, repeated, tag = 1)]
    pub families: Vec<u64>,
}

/// Asks for one item. A hit is its XML.
#[derive(Message)]
pub(super) struct Lookup {
    #[prost(bytes = "vec", tag = 1)]
    pub id: Vec<u8>,
    #[prost(message, required, tag = 2)]
    pub viewer: Viewer,
}

impl Kind {
    pub(super) fn question(self, families: Vec<CdId>, limit: usize, patience: Duration) -> Question {
        Question { families, limit, patience, body: Ask { kind: Some(self) }.encode_to_vec().into() }
    }
}

impl Rank {
    pub(super) fn of(hit: &Hit) -> Self {
        Self { score: hit.score, key: hit.key.clone() }
    }

    pub(super) fn is_above(&self, hit: &Hit) -> bool {
        Hit { score: self.score, key: self.key.clone(), body: Bytes::new() }.rank(hit).is_lt()
    }
}
