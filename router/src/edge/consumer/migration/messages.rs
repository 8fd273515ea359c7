//! What the two routers of a migration send each other. The tags are part of the wire format.

use bytes::Bytes;
use prost::{Message, Oneof};

/// What the new router asks the old one.
#[derive(Clone, Message)]
pub(super) struct ExportRequest {
    #[prost(string, tag = 1)]
    pub ticket: String,
    /// The client's name, as the new router has authenticated it.
    #[prost(string, optional, tag = 2)]
    pub client: Option<String>,
    /// The client's cursor at the old router.
    #[prost(string, optional, tag = 3)]
    pub cursor: Option<String>,
    /// The previous page's `next`, or 0 for the first page.
    #[prost(uint64, tag = 4)]
    pub after: u64,
    /// The new router has stored everything, and the old one is to delete the subscription.
    #[prost(bool, tag = 5)]
    pub is_done: bool,
}

#[derive(Message)]
pub(super) struct Reply {
    #[prost(oneof = "ReplyBody", tags = "1, 2, 3")]
    pub body: Option<ReplyBody>,
}

#[derive(Oneof)]
pub(super) enum ReplyBody {
    #[prost(message, tag = 1)]
    Page(ExportPage),
    /// The request is wrong, for this reason. To send it again will not help.
    #[prost(string, tag = 2)]
    Refused(String),
    /// The old router cannot answer for now, for this reason.
    #[prost(string, tag = 3)]
    Failed(String),
}

#[derive(Message)]
pub(super) struct ExportPage {
    /// Only on the first page.
    #[prost(message, optional, tag = 1)]
    pub definition: Option<Definition>,
    /// Oldest first. There may be none, even if more pages follow.
    #[prost(message, repeated, tag = 2)]
    pub deliveries: Vec<ExportedDelivery>,
    /// The number of the last delivery that the old router looked at. Absent on the last page.
    #[prost(uint64, optional, tag = 3)]
    pub next: Option<u64>,
    /// The top-K window. Only on the last page, so that it reflects exactly the deliveries that have been sent.
    #[prost(message, repeated, tag = 4)]
    pub scores: Vec<ExportedScore>,
}

/// What the new router needs to make the subscription.
#[derive(Message)]
pub(super) struct Definition {
    /// The filter and options, as JSON.
    #[prost(string, tag = 1)]
    pub spec: String,
    /// The weights of the filter's terms.
    #[prost(float, repeated, tag = 2)]
    pub weights: Vec<f32>,
    /// How far back the new router has to catch up. Items that were accepted within this time may be missing from the
    /// pages.
    #[prost(uint64, tag = 3)]
    pub catch_up_ms: u64,
}

#[derive(Message)]
pub(super) struct ExportedDelivery {
    /// The subscription's `Outcome`, by its stored value.
    #[prost(uint32, tag = 1)]
    pub outcome: u32,
    /// The client's cursor is at or past this delivery.
    #[prost(bool, tag = 2)]
    pub is_read: bool,
    /// The reason for a gap. Without one, the delivery has an item.
    #[prost(string, optional, tag = 3)]
    pub gap: Option<String>,
    /// Left out if the previous item of the page has the same.
    #[prost(bytes = "bytes", optional, tag = 4)]
    pub envelope: Option<Bytes>,
    #[prost(bytes = "bytes", tag = 5)]
    pub body: Bytes,
}

/// One score of a top-K window.
#[derive(Message)]
pub(super) struct ExportedScore {
    /// How long ago it entered the window.
    #[prost(uint64, tag = 1)]
    pub age_ms: u64,
    /// Absent for NaN.
    #[prost(double, optional, tag = 2)]
    pub score: Option<f64>,
}
