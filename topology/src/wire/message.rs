//! The payloads of control frames. A tag is never given a new meaning.
//!
//! Repeated numbers have a fixed width and nested messages repeat nothing else, so decoding never takes much more
//! memory than the frame.

use bytes::Bytes;
use prost::Message;

/// The first frame in each direction. Its layout is the same in every version.
#[derive(Message)]
pub(crate) struct Hello {
    #[prost(uint32, tag = 1)]
    pub version: u32,
    #[prost(uint32, tag = 2)]
    pub descriptor_version: u32,
    #[prost(string, tag = 3)]
    pub router: String,
    #[prost(fixed64, tag = 4)]
    pub epoch: u64,
    /// The sender's own number for the link, by which both ends choose between redundant links.
    #[prost(uint64, tag = 5)]
    pub link: u64,
    /// From a router that has chosen to dial. The link is then up only once the other end has said welcome.
    #[prost(message, optional, tag = 6)]
    pub request: Option<Request>,
}

#[derive(Message)]
pub(crate) struct Request {
    /// If the sender is not in the receiver's overlay yet: how often it has been passed on.
    #[prost(uint32, optional, tag = 1)]
    pub passes: Option<u32>,
    /// A full router is to drop another link for it.
    #[prost(bool, tag = 2)]
    pub insists: bool,
    #[prost(fixed64, repeated, tag = 3)]
    pub interests: Vec<u64>,
}

#[derive(Message)]
pub(crate) struct Referral {
    #[prost(string, tag = 1)]
    pub router: String,
    #[prost(string, tag = 2)]
    pub address: String,
}

#[derive(Message)]
pub(crate) struct Farewell {
    #[prost(string, tag = 1)]
    pub reason: String,
    /// The sender's name, if it closes the link in favour of another to the same router.
    #[prost(string, optional, tag = 2)]
    pub redundant: Option<String>,
    #[prost(bool, tag = 3)]
    pub rearranged: bool,
    #[prost(bool, tag = 4)]
    pub declined: bool,
    /// Whom a router that was declined should ask instead, best first.
    #[prost(message, repeated, tag = 5)]
    pub referrals: Vec<Referral>,
}

/// What the sender has of the flooded state. The receiver replies with whatever it has that is newer.
#[derive(Message)]
pub(crate) struct Summary {
    #[prost(message, repeated, tag = 1)]
    pub link_states: Vec<Known>,
    #[prost(message, repeated, tag = 2)]
    pub adverts: Vec<Known>,
}

#[derive(Message)]
pub(crate) struct Known {
    #[prost(string, tag = 1)]
    pub router: String,
    #[prost(uint64, tag = 2)]
    pub version: u64,
    #[prost(fixed64, tag = 3)]
    pub epoch: u64,
    #[prost(uint32, tag = 4)]
    pub parts: u32,
}

#[derive(Message)]
pub(crate) struct LinkState {
    #[prost(string, tag = 1)]
    pub router: String,
    #[prost(uint64, tag = 2)]
    pub version: u64,
    #[prost(fixed64, tag = 3)]
    pub epoch: u64,
    #[prost(bool, tag = 4)]
    pub edge: bool,
    #[prost(string, repeated, tag = 5)]
    pub neighbours: Vec<String>,
    #[prost(uint64, tag = 6)]
    pub uptime_ms: u64,
    /// The epoch of another router's link state under the same ID that the sender last had to outbid.
    #[prost(fixed64, optional, tag = 7)]
    pub outbids: Option<u64>,
    #[prost(message, optional, tag = 8)]
    pub standing: Option<Standing>,
    #[prost(string, optional, tag = 9)]
    pub pool: Option<String>,
}

/// What others need in order to choose links to a router.
#[derive(Message)]
pub(crate) struct Standing {
    #[prost(string, optional, tag = 1)]
    pub address: Option<String>,
    #[prost(uint32, tag = 2)]
    pub max_links: u32,
    #[prost(fixed64, repeated, tag = 3)]
    pub interests: Vec<u64>,
    #[prost(uint32, tag = 4)]
    pub stage: u32,
    /// While it drains: the advert that an edge must have before it can tell that it lacks nothing.
    #[prost(uint64, tag = 5)]
    pub advert_version: u64,
    #[prost(uint32, tag = 6)]
    pub advert_parts: u32,
}

/// Descriptors that a router publishes. Part 0 of a version replaces all before it, and later parts add to it.
#[derive(Message)]
pub(crate) struct Advert {
    #[prost(string, tag = 1)]
    pub router: String,
    #[prost(uint64, tag = 2)]
    pub version: u64,
    #[prost(fixed64, tag = 3)]
    pub epoch: u64,
    #[prost(uint32, tag = 4)]
    pub part: u32,
    /// An encoded [`Entries`], so that the many copies that flooding brings are dismissed unread.
    #[prost(bytes = "bytes", tag = 5)]
    pub entries: Bytes,
}

#[derive(Message)]
pub(crate) struct Entries {
    #[prost(message, repeated, tag = 1)]
    pub entries: Vec<Advertised>,
}

#[derive(Clone, Message)]
pub(crate) struct Advertised {
    #[prost(fixed64, tag = 1)]
    pub id: u64,
    #[prost(string, tag = 2)]
    pub label: String,
    /// The router knew of no other publisher, and so elected itself.
    #[prost(bool, tag = 3)]
    pub first: bool,
}

/// Joins and prunes, to be applied in order.
#[derive(Message)]
pub(crate) struct Joins {
    #[prost(message, repeated, tag = 1)]
    pub changes: Vec<Change>,
}

#[derive(Message)]
pub(crate) struct Change {
    #[prost(fixed64, tag = 1)]
    pub family: u64,
    #[prost(bool, tag = 2)]
    pub join: bool,
    /// The members of the family whose subscriber trees are meant. With none, its publisher tree is.
    #[prost(fixed64, repeated, tag = 3)]
    pub members: Vec<u64>,
}

/// A watermark or a void, which each hop narrows to the families that flow on.
#[derive(Message)]
pub(crate) struct Notice {
    #[prost(string, tag = 1)]
    pub origin: String,
    #[prost(fixed64, repeated, tag = 2)]
    pub families: Vec<u64>,
    /// An encoded [`Watermark`], passed on as it is.
    #[prost(bytes = "bytes", tag = 3)]
    pub detail: Bytes,
}

#[derive(Message)]
pub(crate) struct Watermark {
    #[prost(fixed64, tag = 1)]
    pub epoch: u64,
    #[prost(uint64, tag = 2)]
    pub upto: u64,
}

/// The part of a catch-up frame that relays read.
///
/// It is also the whole of a release, whose `request` is the leaver's epoch, and of an offer, which has the probe's
/// number there and its gain as `items`.
#[derive(Message)]
pub(crate) struct Routed {
    /// The edge, the routers between, and the origin. Replies walk it backwards.
    #[prost(string, repeated, tag = 1)]
    pub path: Vec<String>,
    /// Pairs a reply with its request.
    #[prost(uint64, tag = 2)]
    pub request: u64,
    /// In a sync: the families whose joins each hop must have.
    #[prost(fixed64, repeated, tag = 3)]
    pub families: Vec<u64>,
    /// In a page: how many items it has.
    #[prost(uint64, tag = 4)]
    pub items: u64,
    /// A [`Sync`], [`Synced`], [`Fetch`] or [`Page`]. A reply without one is a refusal.
    #[prost(bytes = "bytes", optional, tag = 5)]
    pub body: Option<Bytes>,
}

/// For one router, and opaque to all others.
#[derive(Message)]
pub(crate) struct Addressed {
    #[prost(string, tag = 1)]
    pub from: String,
    #[prost(string, tag = 2)]
    pub to: String,
    #[prost(bytes = "bytes", tag = 3)]
    pub body: Bytes,
}

#[derive(Message)]
pub(crate) struct Sync {
    /// The epochs that the edge's cursors are in.
    #[prost(fixed64, repeated, tag = 1)]
    pub epochs: Vec<u64>,
}

#[derive(Message)]
pub(crate) struct Synced {
    #[prost(fixed64, tag = 1)]
    pub epoch: u64,
    /// Items after this number come live.
    #[prost(uint64, tag = 2)]
    pub head: u64,
    #[prost(uint64, tag = 3)]
    pub clock: u64,
    /// Those of the edge's epochs that this log went through, each with its last number.
    #[prost(message, repeated, tag = 4)]
    pub epochs: Vec<Watermark>,
    /// The number of each family's newest item, in the order asked.
    #[prost(fixed64, repeated, tag = 5)]
    pub newest: Vec<u64>,
    /// And when it was accepted, on the origin's clock.
    #[prost(fixed64, repeated, tag = 6)]
    pub newest_accepted: Vec<u64>,
}

#[derive(Message)]
pub(crate) struct Fetch {
    #[prost(fixed64, tag = 1)]
    pub epoch: u64,
    #[prost(uint64, tag = 2)]
    pub after: u64,
    #[prost(uint64, tag = 3)]
    pub upto: u64,
    #[prost(message, repeated, tag = 4)]
    pub ranges: Vec<Range>,
}

/// Items with any of a family's `members`, numbered over `after` and accepted from `since` on the origin's clock.
#[derive(Message)]
pub(crate) struct Range {
    #[prost(fixed64, tag = 1)]
    pub family: u64,
    #[prost(fixed64, repeated, tag = 2)]
    pub members: Vec<u64>,
    #[prost(uint64, tag = 3)]
    pub after: u64,
    #[prost(uint64, tag = 4)]
    pub since: u64,
}

#[derive(Message)]
pub(crate) struct Page {
    /// The page has all that was asked for up to this number.
    #[prost(uint64, tag = 1)]
    pub upto: u64,
    #[prost(bytes = "bytes", repeated, tag = 2)]
    pub bundles: Vec<Bytes>,
    /// The ranges, by position, of which retention has taken items.
    #[prost(fixed32, repeated, tag = 3)]
    pub gaps: Vec<u32>,
    /// And the age of the newest item taken from each.
    #[prost(fixed64, repeated, tag = 4)]
    pub gap_age_ms: Vec<u64>,
}

#[derive(Message)]
pub(crate) struct Query {
    /// The sender's number for it. Each hop gives its own.
    #[prost(uint64, tag = 1)]
    pub id: u64,
    #[prost(fixed64, repeated, tag = 2)]
    pub families: Vec<u64>,
    #[prost(uint32, tag = 3)]
    pub limit: u32,
    #[prost(uint64, tag = 4)]
    pub patience_ms: u64,
    #[prost(bytes = "bytes", tag = 5)]
    pub body: Bytes,
    /// For a survey, the router that asks. It goes down that router's tree, and not by families.
    #[prost(string, optional, tag = 6)]
    pub surveyor: Option<String>,
    /// For a question to one router, that router. It takes the shortest way.
    #[prost(string, optional, tag = 7)]
    pub addressee: Option<String>,
}

impl Query {
    pub(crate) const LAST_TAG: usize = 7;
}

#[derive(Message)]
pub(crate) struct Answer {
    #[prost(uint64, tag = 1)]
    pub id: u64,
    #[prost(message, repeated, tag = 2)]
    pub hits: Vec<Hit>,
    #[prost(bool, tag = 3)]
    pub more: bool,
    #[prost(string, repeated, tag = 4)]
    pub answered: Vec<String>,
    #[prost(string, repeated, tag = 5)]
    pub missing: Vec<String>,
}

#[derive(Message)]
pub(crate) struct Hit {
    #[prost(double, tag = 1)]
    pub score: f64,
    #[prost(bytes = "bytes", tag = 2)]
    pub key: Bytes,
    #[prost(bytes = "bytes", tag = 3)]
    pub body: Bytes,
}

#[derive(Message)]
pub(crate) struct Cancel {
    #[prost(uint64, tag = 1)]
    pub id: u64,
}

/// Asks what it would save if the first router of `path` got its items elsewhere.
#[derive(Clone, Message)]
pub(crate) struct Probe {
    /// The routers passed so far.
    #[prost(string, repeated, tag = 1)]
    pub path: Vec<String>,
    #[prost(fixed64, tag = 2)]
    pub number: u64,
    /// Whose tree it follows.
    #[prost(string, tag = 3)]
    pub root: String,
    /// The keys of a sample of those items.
    #[prost(fixed64, repeated, tag = 4)]
    pub items: Vec<u64>,
    /// For each, whether the sender would no longer need it from the receiver.
    #[prost(bool, repeated, tag = 5)]
    pub freed: Vec<bool>,
    /// For each, the saving at the routers passed so far.
    #[prost(float, repeated, tag = 6)]
    pub gains: Vec<f32>,
    /// The least sum of them that is worth an offer.
    #[prost(double, tag = 7)]
    pub least: f64,
}
