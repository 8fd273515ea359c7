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
    /// Present if the sender has chosen to dial. The link is then up only once the other end has sent a welcome.
    #[prost(message, optional, tag = 6)]
    pub request: Option<LinkRequest>,
    /// Joins on this link may have definitions, if both ends say so.
    #[prost(bool, tag = 7)]
    pub takes_definitions: bool,
}

/// Asks for a link that neither end is configured to have.
#[derive(Message)]
pub(crate) struct LinkRequest {
    /// Present if the sender is a newcomer to the receiver's overlay: how many referrals it has followed.
    #[prost(uint32, optional, tag = 1)]
    pub referrals_followed: Option<u32>,
    /// The receiver is to drop another link for this one, if it has no room.
    #[prost(bool, tag = 2)]
    pub insists: bool,
    /// The words of the sketch of the descriptors that the sender wants.
    #[prost(fixed64, repeated, tag = 3)]
    pub interests: Vec<u64>,
}

/// Another router that a newcomer may ask for a link.
#[derive(Message)]
pub(crate) struct Referral {
    #[prost(string, tag = 1)]
    pub router: String,
    #[prost(string, tag = 2)]
    pub address: String,
}

/// The last frame on a link. It says why the sender closes the link.
#[derive(Message)]
pub(crate) struct Close {
    #[prost(string, tag = 1)]
    pub reason: String,
    /// The sender's name, if it closes the link in favour of another to the same router.
    #[prost(string, optional, tag = 2)]
    pub redundant: Option<String>,
    #[prost(bool, tag = 3)]
    pub rearranged: bool,
    #[prost(bool, tag = 4)]
    pub declined: bool,
    /// With `declined`: the routers to ask instead, best first.
    #[prost(message, repeated, tag = 5)]
    pub referrals: Vec<Referral>,
}

/// What the sender has of the flooded state. The receiver replies with whatever it has that is newer.
#[derive(Message)]
pub(crate) struct Summary {
    #[prost(message, repeated, tag = 1)]
    pub link_states: Vec<SummaryEntry>,
    #[prost(message, repeated, tag = 2)]
    pub adverts: Vec<SummaryEntry>,
}

/// The version of one router's link state or advert that the sender has.
///
/// Tags 1 to 3 are those of a [`LinkState`], so the start of a link state can be decoded as this.
#[derive(Message)]
pub(crate) struct SummaryEntry {
    #[prost(string, tag = 1)]
    pub router: String,
    #[prost(uint64, tag = 2)]
    pub version: u64,
    #[prost(fixed64, tag = 3)]
    pub epoch: u64,
    #[prost(uint32, tag = 4)]
    pub parts: u32,
}

/// What a router floods about itself and its links.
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
    pub membership: Option<MembershipInfo>,
    #[prost(string, optional, tag = 9)]
    pub pool: Option<String>,
    /// As in the router's hellos. Only an edge's status depends on it.
    #[prost(bool, tag = 10)]
    pub takes_definitions: bool,
}

/// What other routers need in order to choose links to a router.
#[derive(Message)]
pub(crate) struct MembershipInfo {
    #[prost(string, optional, tag = 1)]
    pub address: Option<String>,
    #[prost(uint32, tag = 2)]
    pub max_links: u32,
    /// The words of the sketch of the descriptors that the sender wants.
    #[prost(fixed64, repeated, tag = 3)]
    pub interests: Vec<u64>,
    #[prost(uint32, tag = 4)]
    pub stage: u32,
    /// While the router drains: its last advert, which an edge must have before it can tell that it lacks no item.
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
    /// An encoded [`AdvertEntries`], so that the many copies that flooding brings are dismissed unread.
    #[prost(bytes = "bytes", tag = 5)]
    pub entries: Bytes,
}

/// The content of one part of an [`Advert`].
#[derive(Message)]
pub(crate) struct AdvertEntries {
    #[prost(message, repeated, tag = 1)]
    pub entries: Vec<AdvertEntry>,
}

/// One announced descriptor.
#[derive(Clone, Message)]
pub(crate) struct AdvertEntry {
    #[prost(fixed64, tag = 1)]
    pub id: u64,
    #[prost(string, tag = 2)]
    pub label: String,
    /// The router knew of no reachable publisher, and so elected itself as coordinator.
    #[prost(bool, tag = 3)]
    pub first: bool,
}

/// Joins and prunes, to be applied in order.
#[derive(Message)]
pub(crate) struct Joins {
    #[prost(message, repeated, tag = 1)]
    pub changes: Vec<JoinChange>,
    /// The definitions that the joins name, each once. One is left out if the sender lacks it, and may be if it has
    /// come with a route that is still joined. The receiver computes their IDs.
    #[prost(bytes = "bytes", repeated, tag = 2)]
    pub definitions: Vec<Bytes>,
}

/// A join or a prune, for trees of one family.
#[derive(Message)]
pub(crate) struct JoinChange {
    #[prost(fixed64, tag = 1)]
    pub family: u64,
    #[prost(bool, tag = 2)]
    pub join: bool,
    /// The descriptors of the family whose subscriber trees are meant. If empty, the family's publisher tree is meant.
    #[prost(fixed64, repeated, tag = 3)]
    pub descriptor_ids: Vec<u64>,
    /// If not empty, the change is for defined routes: each of `descriptor_ids` is an anchor, with its definition here.
    #[prost(fixed64, repeated, tag = 4)]
    pub definition_ids: Vec<u64>,
}

/// The payload of a watermark or a flow reset. Each hop lists only the families whose flows use the next link.
#[derive(Message)]
pub(crate) struct FlowMessage {
    #[prost(string, tag = 1)]
    pub origin: String,
    #[prost(fixed64, repeated, tag = 2)]
    pub families: Vec<u64>,
    /// An encoded [`Watermark`], passed on as it is. Empty in a flow reset.
    #[prost(bytes = "bytes", tag = 3)]
    pub watermark: Bytes,
}

/// A place in an origin's log: the item numbered `upto`, in the run `epoch`.
#[derive(Message)]
pub(crate) struct Watermark {
    #[prost(fixed64, tag = 1)]
    pub epoch: u64,
    #[prost(uint64, tag = 2)]
    pub upto: u64,
}

/// The payload of every frame that carries its own path. Relays read all but the body.
///
/// | Frame | `path` | `request` | `items` |
/// |---|---|---|---|
/// | sync, fetch | edge to origin | the request's number | 0 |
/// | synced, page | edge to origin, walked backwards | the request's number | the items in a page |
/// | release | edge to leaver | the leaver's epoch | 0 |
/// | offer | offering router to mover | the probe's number | the gain, in thousandths |
#[derive(Message)]
pub(crate) struct SourceRouted {
    /// Every router on the way, both ends included.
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

/// The payload of a message frame. It is for one router, and relays do not read the body.
#[derive(Message)]
pub(crate) struct Unicast {
    #[prost(string, tag = 1)]
    pub from: String,
    #[prost(string, tag = 2)]
    pub to: String,
    #[prost(bytes = "bytes", tag = 3)]
    pub body: Bytes,
}

/// An edge asks where an origin's log ends. The frame opens a flow at each hop.
#[derive(Message)]
pub(crate) struct Sync {
    /// The epochs that the edge's cursors are in.
    #[prost(fixed64, repeated, tag = 1)]
    pub epochs: Vec<u64>,
}

/// An origin's reply to a [`Sync`].
#[derive(Message)]
pub(crate) struct Synced {
    #[prost(fixed64, tag = 1)]
    pub epoch: u64,
    /// Items after this number come live.
    #[prost(uint64, tag = 2)]
    pub head: u64,
    /// The origin's clock when it replied.
    #[prost(uint64, tag = 3)]
    pub clock: u64,
    /// Those of the edge's epochs that this log went through, each with its last number.
    #[prost(message, repeated, tag = 4)]
    pub epochs: Vec<Watermark>,
    /// The number of each family's newest item, in the order asked.
    #[prost(fixed64, repeated, tag = 5)]
    pub newest: Vec<u64>,
    /// When each item of `newest` was accepted, on the origin's clock.
    #[prost(fixed64, repeated, tag = 6)]
    pub newest_accepted: Vec<u64>,
}

/// An edge asks for the next page: the items numbered over `after`, up to `upto`, that lie in any of `ranges`.
#[derive(Message)]
pub(crate) struct Fetch {
    #[prost(fixed64, tag = 1)]
    pub epoch: u64,
    #[prost(uint64, tag = 2)]
    pub after: u64,
    #[prost(uint64, tag = 3)]
    pub upto: u64,
    #[prost(message, repeated, tag = 4)]
    pub ranges: Vec<FetchRange>,
}

/// Items with any of `descriptor_ids`, numbered over `after` and accepted from `since` on the origin's clock.
#[derive(Message)]
pub(crate) struct FetchRange {
    #[prost(fixed64, tag = 1)]
    pub family: u64,
    #[prost(fixed64, repeated, tag = 2)]
    pub descriptor_ids: Vec<u64>,
    #[prost(uint64, tag = 3)]
    pub after: u64,
    #[prost(uint64, tag = 4)]
    pub since: u64,
    /// The definitions that narrow the first of `descriptor_ids`, one each. An origin may ignore any of them.
    #[prost(fixed64, repeated, tag = 5)]
    pub definition_ids: Vec<u64>,
}

/// An origin's reply to a [`Fetch`].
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
    /// For each of `gaps`, the age of the newest item taken.
    #[prost(fixed64, repeated, tag = 4)]
    pub gap_age_ms: Vec<u64>,
}

/// A question on its way to the routers that are to answer it.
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
    pub timeout_ms: u64,
    #[prost(bytes = "bytes", tag = 5)]
    pub body: Bytes,
    /// In a question to all routers: the one that asks. The query follows that router's shortest-path tree.
    #[prost(string, optional, tag = 6)]
    pub surveyor: Option<String>,
    /// In a question to one router: that router. The query follows a shortest path.
    #[prost(string, optional, tag = 7)]
    pub addressee: Option<String>,
}

impl Query {
    /// Fields with higher tags come from a later version, and relays copy them.
    pub(crate) const LAST_TAG: usize = 7;
}

/// The merged results from all routers behind one link.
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

/// One result. Relays read only its score and its key.
#[derive(Message)]
pub(crate) struct Hit {
    #[prost(double, tag = 1)]
    pub score: f64,
    #[prost(bytes = "bytes", tag = 2)]
    pub key: Bytes,
    #[prost(bytes = "bytes", tag = 3)]
    pub body: Bytes,
}

/// Withdraws the [`Query`] with this number.
#[derive(Message)]
pub(crate) struct Cancel {
    #[prost(uint64, tag = 1)]
    pub id: u64,
}

/// Asks how many unwanted transfers would be saved if the first router of `path` moved to another parent.
#[derive(Clone, Message)]
pub(crate) struct Probe {
    /// The routers passed so far.
    #[prost(string, repeated, tag = 1)]
    pub path: Vec<String>,
    #[prost(fixed64, tag = 2)]
    pub number: u64,
    /// The root of the tree that the probe follows.
    #[prost(string, tag = 3)]
    pub root: String,
    /// The keys of a sample of the items that the mover receives.
    #[prost(fixed64, repeated, tag = 4)]
    pub items: Vec<u64>,
    /// For each item, whether the sender would no longer need it from the receiver.
    #[prost(bool, repeated, tag = 5)]
    pub freed: Vec<bool>,
    /// For each item, the saving at the routers passed so far.
    #[prost(float, repeated, tag = 6)]
    pub gains: Vec<f32>,
    /// The least sum of `gains` that is worth an offer.
    #[prost(double, tag = 7)]
    pub min_gain: f64,
}
