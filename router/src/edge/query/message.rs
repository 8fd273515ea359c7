//! What edges say to each other inside questions and hits, as Protocol Buffers. Routers between them do not read it.
//!
//! Routers of different versions exchange these messages, so a field's tag and type never change.

use std::time::Duration;

use bytes::Bytes;
use prost::{Message, Oneof};
use xtreenet_topology::{CdId, Hit, Question};

use crate::policy::access::Viewer;

/// The body of a [`Question`].
#[derive(Message)]
pub(super) struct QuestionBody {
    /// `None` if the request is of a kind that this version does not know.
    #[prost(oneof = "Request", tags = "1, 2, 3, 4")]
    pub request: Option<Request>,
}

#[derive(Oneof)]
pub(super) enum Request {
    #[prost(message, tag = 1)]
    Search(SearchRequest),
    #[prost(message, tag = 2)]
    TermCounts(TermCountRequest),
    #[prost(message, tag = 3)]
    Lookup(LookupRequest),
    #[prost(message, tag = 4)]
    FamilyCounts(FamilyCountRequest),
}

/// Asks for the best matches. Each hit holds a [`HitBody`].
#[derive(Clone, Message)]
pub(super) struct SearchRequest {
    /// The filter and options, as JSON.
    #[prost(string, tag = 1)]
    pub options: String,
    #[prost(message, required, tag = 2)]
    pub viewer: Viewer,
    /// The weights of the filter's terms. They travel with the question, so that every origin scores alike.
    #[prost(float, repeated, tag = 3)]
    pub weights: Vec<f32>,
    /// Only items up to this age. It is not a time, because routers' clocks differ.
    #[prost(uint64, optional, tag = 4)]
    pub max_age_ms: Option<u64>,
    /// The most hits to answer with.
    #[prost(uint32, tag = 5)]
    pub limit: u32,
    /// Only results that rank below this one.
    #[prost(message, optional, tag = 6)]
    pub after: Option<Rank>,
    /// Whole items, and not snippets.
    #[prost(bool, tag = 7)]
    pub full: bool,
    /// How long the asker waits for this round.
    #[prost(uint64, tag = 8)]
    pub timeout_ms: u64,
    /// The routers and archives that were missing from an earlier round. A failing archive among them is not asked
    /// again.
    #[prost(string, repeated, tag = 9)]
    pub already_missing: Vec<String>,
}

/// A hit's place in the order of results: by score, and then by key.
#[derive(Clone, Message)]
pub(super) struct Rank {
    #[prost(double, tag = 1)]
    pub score: f64,
    #[prost(bytes = "bytes", tag = 2)]
    pub key: Bytes,
}

/// A result of a search, made from the asker's view of the item.
#[derive(Message)]
pub(super) struct HitBody {
    #[prost(bytes = "vec", tag = 1)]
    pub id: Vec<u8>,
    /// The item as the client gets it.
    #[prost(bytes = "vec", tag = 2)]
    pub json: Vec<u8>,
    #[prost(string, tag = 3)]
    pub source: String,
    /// Empty unless duplicates are to be dropped.
    #[prost(bytes = "vec", tag = 4)]
    pub fingerprint: Vec<u8>,
    /// Empty unless near duplicates are to be dropped.
    #[prost(bytes = "vec", tag = 5)]
    pub sketch: Vec<u8>,
}

/// Asks how common the terms of some `text` filters are. Each origin's one hit holds [`ItemCounts`].
#[derive(Message)]
pub(super) struct TermCountRequest {
    #[prost(string, repeated, tag = 1)]
    pub texts: Vec<String>,
}

/// One origin's counts, or the sums of several origins' counts.
#[derive(Message)]
pub(super) struct ItemCounts {
    /// How many items the terms were counted in. It is 0 where families are counted.
    #[prost(uint64, tag = 1)]
    pub sample_size: u64,
    /// How many items have each term or family, in the order of the request.
    #[prost(uint64, repeated, tag = 2)]
    pub matching: Vec<u64>,
}

/// Asks how many items have each of some descriptors. Each origin's one hit holds [`ItemCounts`].
#[derive(Message)]
pub(super) struct FamilyCountRequest {
    #[prost(fixed64, repeated, tag = 1)]
    pub families: Vec<u64>,
}

/// Asks for one item. A hit is its XML.
#[derive(Message)]
pub(super) struct LookupRequest {
    #[prost(bytes = "vec", tag = 1)]
    pub id: Vec<u8>,
    #[prost(message, required, tag = 2)]
    pub viewer: Viewer,
}

impl Request {
    /// A question for the origins of `families`, which brings back the best `limit` hits.
    pub(super) fn into_question(self, families: Vec<CdId>, limit: usize, timeout: Duration) -> Question {
        let body = QuestionBody { request: Some(self) }.encode_to_vec().into();
        Question { families, limit, patience: timeout, body }
    }
}

impl Rank {
    pub(super) fn of(hit: &Hit) -> Self {
        Self { score: hit.score, key: hit.key.clone() }
    }

    /// Whether this rank comes strictly before `hit` in the results.
    pub(super) fn is_above(&self, hit: &Hit) -> bool {
        Hit { score: self.score, key: self.key.clone(), body: Bytes::new() }.rank(hit).is_lt()
    }
}
