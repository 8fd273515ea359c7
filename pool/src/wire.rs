//! What members send each other, as Protocol Buffers. A tag is never given a new meaning.

use std::collections::VecDeque;

use bytes::Bytes;
use prost::{Message, Oneof};
use xtreenet_topology::RouterId;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::Member;

#[derive(Message)]
pub(crate) struct Letter {
    /// The run of the home whose filters or items it is about.
    #[prost(string, tag = 1)]
    pub home: String,
    #[prost(fixed64, tag = 2)]
    pub epoch: u64,
    #[prost(oneof = "Body", tags = "3, 4, 5, 6, 7")]
    pub body: Option<Body>,
}

#[derive(Oneof)]
pub(crate) enum Body {
    #[prost(message, tag = 3)]
    Change(Change),
    #[prost(message, tag = 4)]
    Receipt(Receipt),
    #[prost(message, tag = 5)]
    Request(Request),
    #[prost(message, tag = 6)]
    Want(Want),
    #[prost(message, tag = 7)]
    Report(Report),
}

/// From a home to a member. A session's changes are numbered from 0, and build its share from nothing.
#[derive(Clone, Message)]
pub(crate) struct Change {
    #[prost(uint64, tag = 1)]
    pub session: u64,
    #[prost(uint64, tag = 2)]
    pub number: u64,
    /// The run of the member that it is for.
    #[prost(fixed64, tag = 3)]
    pub epoch: u64,
    #[prost(message, optional, tag = 4)]
    pub layout: Option<Layout>,
    /// Records of a fixed size.
    #[prost(bytes = "vec", tag = 5)]
    pub transitions: Vec<u8>,
    #[prost(message, repeated, tag = 6)]
    pub filters: Vec<Kept>,
}

#[derive(Clone, Message)]
pub(crate) struct Layout {
    /// Sorted.
    #[prost(string, repeated, tag = 1)]
    pub members: Vec<String>,
    #[prost(uint32, tag = 2)]
    pub l: u32,
    #[prost(string, tag = 3)]
    pub replicas: String,
    #[prost(bool, tag = 4)]
    pub pruning: bool,
    #[prost(fixed64, repeated, tag = 5)]
    pub hot: Vec<u64>,
    #[prost(bytes = "vec", tag = 6)]
    pub hot_replicas: Vec<u8>,
}

#[derive(Clone, Message)]
pub(crate) struct Kept {
    #[prost(uint64, tag = 1)]
    pub serial: u64,
    /// The filter as JSON.
    #[prost(bytes = "bytes", tag = 2)]
    pub spec: Bytes,
    #[prost(bool, tag = 3)]
    pub remove: bool,
}

#[derive(Message)]
pub(crate) struct Receipt {
    #[prost(uint64, tag = 1)]
    pub session: u64,
    /// The change that is to come next. Absent if the member has given up the share.
    #[prost(uint64, optional, tag = 2)]
    pub next: Option<u64>,
}

/// From a home or a member, to a member.
#[derive(Message)]
pub(crate) struct Request {
    /// Rises with each batch of items, and each time that one is matched again.
    #[prost(uint64, tag = 1)]
    pub attempt: u64,
    #[prost(fixed64, tag = 2)]
    pub token: u64,
    /// Only from the home, which knows who has which.
    #[prost(message, repeated, tag = 3)]
    pub documents: Vec<Document>,
    #[prost(message, repeated, tag = 4)]
    pub tasks: Vec<Task>,
    /// The documents to check the member's filters on.
    #[prost(uint32, repeated, tag = 5)]
    pub checks: Vec<u32>,
}

#[derive(Clone, Message)]
pub(crate) struct Document {
    #[prost(uint32, tag = 1)]
    pub number: u32,
    #[prost(bytes = "bytes", tag = 2)]
    pub envelope: Bytes,
    #[prost(bytes = "bytes", tag = 3)]
    pub body: Bytes,
}

/// A state to expand. Its path says where in the document that is, in fewer bytes than the nodes would.
#[derive(Message)]
pub(crate) struct Task {
    #[prost(uint32, tag = 1)]
    pub document: u32,
    #[prost(fixed32, repeated, tag = 2)]
    pub path: Vec<u32>,
    #[prost(fixed32, tag = 3)]
    pub onward: u32,
}

/// Asks the home for documents.
#[derive(Message)]
pub(crate) struct Want {
    #[prost(uint64, tag = 1)]
    pub attempt: u64,
    #[prost(uint32, repeated, tag = 2)]
    pub documents: Vec<u32>,
}

/// Tells the home what some requests came to.
#[derive(Message)]
pub(crate) struct Report {
    #[prost(uint64, tag = 1)]
    pub attempt: u64,
    /// The XOR of the tokens of those requests, and of the requests that they led to.
    #[prost(fixed64, tag = 2)]
    pub tokens: u64,
    #[prost(message, repeated, tag = 3)]
    pub findings: Vec<Finding>,
    #[prost(uint64, tag = 4)]
    pub steps: u64,
    /// The states expanded, if replicas go by frequency.
    #[prost(fixed64, repeated, tag = 5)]
    pub visited: Vec<u64>,
    /// The size of the documents that have arrived since the last report.
    #[prost(uint64, tag = 6)]
    pub received: u64,
}

#[derive(Message)]
pub(crate) struct Finding {
    #[prost(uint32, tag = 1)]
    pub document: u32,
    /// The seats of the members that keep filters whose states were reached.
    #[prost(uint32, repeated, tag = 2)]
    pub keepers: Vec<u32>,
    #[prost(uint64, repeated, tag = 3)]
    pub matched: Vec<u64>,
    #[prost(uint64, repeated, tag = 4)]
    pub undecided: Vec<u64>,
}

/// Letters that wait for the driver. Those to this member itself take the same form, so there is one way for all.
pub(crate) struct Post {
    pub me: Member,
    pub outgoing: VecDeque<(RouterId, Bytes)>,
    pub own: VecDeque<Bytes>,
    last_token: u64,
}

impl Post {
    pub(crate) fn new(me: Member) -> Self {
        let last_token = xxh3_64(me.name.as_str().as_bytes());
        Self { me, outgoing: VecDeque::new(), own: VecDeque::new(), last_token }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.outgoing.is_empty() && self.own.is_empty()
    }

    /// About this member's own filters or items.
    pub(crate) fn send(&mut self, to: &RouterId, body: Body) {
        self.send_for(&self.me.clone(), to, body);
    }

    pub(crate) fn send_for(&mut self, home: &Member, to: &RouterId, body: Body) {
        let letter = Letter { home: home.name.to_string(), epoch: home.epoch.0, body: Some(body) };
        let message = letter.encode_to_vec().into();
        if *to == self.me.name {
            self.own.push_back(message);
        } else {
            self.outgoing.push_back((to.clone(), message));
        }
    }

    /// As good as random, and yet the same in each run of a simulation.
    pub(crate) fn token(&mut self) -> u64 {
        self.last_token = xxh3_64_with_seed(&self.last_token.to_le_bytes(), self.me.epoch.0);
        self.last_token
    }
}

impl Document {
    pub(crate) fn size(&self) -> u64 {
        (self.envelope.len() + self.body.len()) as u64
    }

    /// Chooses among replicas.
    pub(crate) fn dice(&self, attempt: u64) -> u32 {
        xxh3_64([attempt, self.number.into()].map(u64::to_le_bytes).as_flattened()) as u32
    }
}
