//! What members send each other, as Protocol Buffers. A tag is never given a new meaning.

use bytes::Bytes;
use prost::{Message, Oneof};
use xxhash_rust::xxh3::xxh3_64;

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
    /// How many steps below its states every holder holds.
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
    /// The same for an owner, if that is more. A member that passes over this only sends more requests.
    #[prost(uint32, tag = 7)]
    pub owners_l: u32,
    #[prost(bool, tag = 8)]
    pub shortcut: bool,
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
    /// Only from the home, in answer to a [`Want`].
    #[prost(message, repeated, tag = 3)]
    pub documents: Vec<Document>,
    #[prost(message, repeated, tag = 4)]
    pub tasks: Vec<Task>,
    /// The documents to check the member's filters on.
    #[prost(uint32, repeated, tag = 5)]
    pub checks: Vec<u32>,
    /// For the documents of its tasks and checks, which the member may have from another home.
    #[prost(message, repeated, tag = 6)]
    pub names: Vec<Name>,
}

/// Says which document a number stands for in one attempt.
#[derive(Message)]
pub(crate) struct Name {
    #[prost(uint32, tag = 1)]
    pub number: u32,
    #[prost(bytes = "vec", tag = 2)]
    pub digest: Vec<u8>,
}

/// A document's bytes, hashed. It is BLAKE3, since a forged collision would give one item the matches of another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Digest([u8; 16]);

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

impl Document {
    pub(crate) fn size(&self) -> u64 {
        (self.envelope.len() + self.body.len()) as u64
    }

    pub(crate) fn digest(&self) -> Digest {
        let (mut hasher, mut digest) = (blake3::Hasher::new(), [0; 16]);
        hasher.update(&(self.envelope.len() as u64).to_le_bytes()).update(&self.envelope).update(&self.body);
        hasher.finalize_xof().fill(&mut digest);
        Digest(digest)
    }
}

impl Name {
    pub(crate) fn new(number: u32, digest: Digest) -> Self {
        Self { number, digest: digest.0.to_vec() }
    }

    pub(crate) fn read(self) -> Option<(u32, Digest)> {
        Some((self.number, Digest(self.digest.try_into().ok()?)))
    }
}

/// Chooses among replicas, the same way at every member.
pub(crate) fn dice(attempt: u64, document: u32) -> u32 {
    xxh3_64([attempt, document.into()].map(u64::to_le_bytes).as_flattened()) as u32
}
