//! The messages between members, as Protocol Buffers.
//!
//! | Body | From | To | Purpose |
//! |---|---|---|---|
//! | [`Change`] | home | member | Sets the layout, and adds or removes states and filters |
//! | [`Ack`] | member | home | Acknowledges changes, or says that the session has ended |
//! | [`MatchRequest`] | home or member | member | Asks to expand states or to check documents; carries documents |
//! | [`DocumentRequest`] | member | home | Asks for documents that the member lacks |
//! | [`Report`] | member | home | Gives the results of match requests |
//!
//! Any message may be lost or overtaken. Members of different versions work together, so a tag is never given a new
//! meaning, and a new field must be safe for an older member to ignore.

use std::time::Duration;

use bytes::Bytes;

use crate::ids::DocumentNo;

/// The longest that a home waits for a report before it abandons an attempt. A member remembers an attempt for this
/// long after its last request.
pub(crate) const MAX_ATTEMPT_TIMEOUT: Duration = Duration::from_secs(256);

#[derive(prost::Message)]
pub(crate) struct Message {
    /// The name of the home whose filters or items the message is about. That need not be the sender or the receiver.
    #[prost(string, tag = 1)]
    pub home: String,
    #[prost(fixed64, tag = 2)]
    pub home_epoch: u64,
    #[prost(oneof = "Body", tags = "3, 4, 5, 6, 7")]
    pub body: Option<Body>,
}

#[derive(prost::Oneof)]
pub(crate) enum Body {
    #[prost(message, tag = 3)]
    Change(Change),
    #[prost(message, tag = 4)]
    Ack(Ack),
    #[prost(message, tag = 5)]
    MatchRequest(MatchRequest),
    #[prost(message, tag = 6)]
    DocumentRequest(DocumentRequest),
    #[prost(message, tag = 7)]
    Report(Report),
}

/// A change to what a member holds for a home. The member applies a session's changes once each, in order.
#[derive(Clone, prost::Message)]
pub(crate) struct Change {
    #[prost(uint64, tag = 1)]
    pub session: u64,
    /// The sequence number in the session, from 0.
    #[prost(uint64, tag = 2)]
    pub number: u64,
    /// The epoch of the receiver, so that a restarted member ignores changes for its former run.
    #[prost(fixed64, tag = 3)]
    pub member_epoch: u64,
    /// Replaces the home's layout. A session's first change always has one.
    #[prost(message, optional, tag = 4)]
    pub layout: Option<EncodedLayout>,
    /// A sequence of encoded [`StateDelta`](crate::transition::StateDelta)s.
    #[prost(bytes = "vec", tag = 5)]
    pub state_deltas: Vec<u8>,
    #[prost(message, repeated, tag = 6)]
    pub filter_deltas: Vec<FilterDelta>,
}

/// A [`Layout`](crate::layout::Layout) as it is sent.
#[derive(Clone, prost::Message)]
pub(crate) struct EncodedLayout {
    /// The members' names, sorted.
    #[prost(string, repeated, tag = 1)]
    pub members: Vec<String>,
    /// The depth of the fragment that every holder of a state has, replicas included.
    #[prost(uint32, tag = 2)]
    pub replica_l: u32,
    /// [`Replicas`](crate::Replicas) as text.
    #[prost(string, tag = 3)]
    pub replicas: String,
    #[prost(bool, tag = 4)]
    pub pruning: bool,
    /// The keys of the states that have replicas by frequency.
    #[prost(fixed64, repeated, tag = 5)]
    pub hot_states: Vec<u64>,
    /// The number of replicas of each of `hot_states`, a byte each, in the same order.
    #[prost(bytes = "vec", tag = 6)]
    pub hot_replicas: Vec<u8>,
    /// The depth of an owner's fragment, if that is more than `replica_l`. A member that ignores this field is still
    /// correct: it hands on states that it could have expanded itself.
    #[prost(uint32, tag = 7)]
    pub owner_l: u32,
    #[prost(bool, tag = 8)]
    pub shortcut: bool,
}

/// Adds or removes one subscription's whole filter.
#[derive(Clone, prost::Message)]
pub(crate) struct FilterDelta {
    #[prost(uint64, tag = 1)]
    pub subscription: u64,
    /// The filter as JSON. A removal has it too, since a member cannot look a filter up by its subscription.
    #[prost(bytes = "bytes", tag = 2)]
    pub spec: Bytes,
    #[prost(bool, tag = 3)]
    pub remove: bool,
}

/// A cumulative acknowledgement of a session's changes.
#[derive(prost::Message)]
pub(crate) struct Ack {
    #[prost(uint64, tag = 1)]
    pub session: u64,
    /// The number of the first change that the member has not applied. Absent if the member has ended the session,
    /// and dropped all that it held for the home.
    #[prost(uint64, optional, tag = 2)]
    pub next_change: Option<u64>,
}

/// Work for a member on some of a batch's documents.
#[derive(prost::Message)]
pub(crate) struct MatchRequest {
    #[prost(uint64, tag = 1)]
    pub attempt: u64,
    /// Comes back to the home in a [`Report`]. It is 0 in a request that only carries documents.
    #[prost(fixed64, tag = 2)]
    pub token: u64,
    /// Sent only by the home, in answer to a [`DocumentRequest`].
    #[prost(message, repeated, tag = 3)]
    pub documents: Vec<Document>,
    #[prost(message, repeated, tag = 4)]
    pub tasks: Vec<ExpandTask>,
    /// The numbers of the documents to check against the member's whole filters. Sent only by the home.
    #[prost(uint32, repeated, tag = 5)]
    pub checks: Vec<u32>,
    /// The digests of the documents in `tasks` and `checks`, which the member may already have from another home.
    #[prost(message, repeated, tag = 6)]
    pub document_refs: Vec<DocumentRef>,
}

/// Says which document a number stands for in one attempt.
#[derive(prost::Message)]
pub(crate) struct DocumentRef {
    #[prost(uint32, tag = 1)]
    pub number: u32,
    #[prost(bytes = "vec", tag = 2)]
    pub digest: Vec<u8>,
}

/// The hash of a document's bytes. It is BLAKE3, since a forged collision would give one item the matches of another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Digest([u8; 16]);

/// An item as it is sent, with its number in the batch.
#[derive(Clone, prost::Message)]
pub(crate) struct Document {
    #[prost(uint32, tag = 1)]
    pub number: u32,
    #[prost(bytes = "bytes", tag = 2)]
    pub envelope: Bytes,
    #[prost(bytes = "bytes", tag = 3)]
    pub body: Bytes,
}

/// Asks a member to expand one state for one document.
#[derive(prost::Message)]
pub(crate) struct ExpandTask {
    #[prost(uint32, tag = 1)]
    pub document: u32,
    /// The labels from the start state. They give the state's key, and also the elements of the document at which the
    /// state is active, in fewer bytes than a list of those elements would take.
    #[prost(fixed32, repeated, tag = 2)]
    pub path: Vec<u32>,
    /// The [`LabelSet`](crate::transition::LabelSet) of the transitions out of the state.
    #[prost(fixed32, tag = 3)]
    pub next_labels: u32,
}

/// Asks the home for documents, by their numbers.
#[derive(prost::Message)]
pub(crate) struct DocumentRequest {
    #[prost(uint64, tag = 1)]
    pub attempt: u64,
    #[prost(uint32, repeated, tag = 2)]
    pub documents: Vec<u32>,
}

/// Gives the home the results of the match requests that a member has answered.
#[derive(prost::Message)]
pub(crate) struct Report {
    #[prost(uint64, tag = 1)]
    pub attempt: u64,
    /// The XOR of the tokens of the answered requests, and of the requests that the member sent on because of them.
    #[prost(fixed64, tag = 2)]
    pub tokens: u64,
    #[prost(message, repeated, tag = 3)]
    pub results: Vec<DocumentResult>,
    /// The work that the answers took: one step for each task expanded, and one for each check.
    #[prost(uint64, tag = 4)]
    pub steps: u64,
    /// The key of the state of each task expanded. Empty unless replicas go by frequency.
    #[prost(fixed64, repeated, tag = 5)]
    pub visited_states: Vec<u64>,
    /// The size of the documents that have arrived since the last report, for the home's flow control.
    #[prost(uint64, tag = 6)]
    pub received_bytes: u64,
}

/// What a member has found out about one document.
#[derive(prost::Message)]
pub(crate) struct DocumentResult {
    #[prost(uint32, tag = 1)]
    pub document: u32,
    /// From tasks: the members that must check the document, by their index in the layout.
    #[prost(uint32, repeated, tag = 2)]
    pub members_to_check: Vec<u32>,
    /// From a check: the subscriptions whose filters match.
    #[prost(uint64, repeated, tag = 3)]
    pub matched: Vec<u64>,
    /// From a check: the subscriptions whose filters could not be decided.
    #[prost(uint64, repeated, tag = 4)]
    pub undecided: Vec<u64>,
}

impl MatchRequest {
    /// The number of tasks and checks.
    pub(crate) fn work_count(&self) -> usize {
        self.tasks.len() + self.checks.len()
    }

    /// The documents that the tasks and checks are for, perhaps with repeats.
    pub(crate) fn needed_documents(&self) -> impl Iterator<Item = DocumentNo> {
        self.tasks.iter().map(|task| task.document).chain(self.checks.iter().copied()).map(DocumentNo)
    }
}

impl Document {
    /// In bytes.
    pub(crate) fn size(&self) -> u64 {
        (self.envelope.len() + self.body.len()) as u64
    }

    /// The number is left out, so an item has the same digest in every home's batch.
    pub(crate) fn digest(&self) -> Digest {
        let mut hasher = blake3::Hasher::new();
        // The length fixes where the envelope ends and the body starts.
        hasher.update(&(self.envelope.len() as u64).to_le_bytes());
        hasher.update(&self.envelope);
        hasher.update(&self.body);
        let mut digest = [0; 16];
        hasher.finalize_xof().fill(&mut digest);
        Digest(digest)
    }
}

impl DocumentRef {
    pub(crate) fn new(number: DocumentNo, digest: Digest) -> Self {
        Self { number: number.0, digest: digest.0.to_vec() }
    }

    /// `None` if the digest has the wrong length.
    pub(crate) fn parse(self) -> Option<(DocumentNo, Digest)> {
        Some((DocumentNo(self.number), Digest(self.digest.try_into().ok()?)))
    }
}
