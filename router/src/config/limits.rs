//! The limits that an operator can change. All are set well above real use.

use bytesize::ByteSize;
use serde::Deserialize;

use super::Period;

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    /// One request's body, both as sent and unpacked.
    pub body: ByteSize,
    /// All the bodies that are being read or worked on.
    pub bodies_at_once: ByteSize,
    pub header_time: Period,
    pub body_time: Period,
    pub connections: usize,
    /// For each client, or for each address where there is no valid token.
    pub requests_per_second: u32,
    /// For each client.
    pub subscriptions: usize,
    /// For each client, over all its subscriptions. A topic wildcard counts as [`Self::WILDCARD_DESCRIPTORS`].
    pub descriptors: usize,
    /// Webhooks and WebSub subscribers, for each client.
    pub callbacks: usize,
}

impl Limits {
    pub(crate) const WILDCARD_DESCRIPTORS: usize = 1000;
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body: ByteSize::mib(64),
            bodies_at_once: ByteSize::mib(512),
            header_time: Period::seconds(30),
            body_time: Period::seconds(120),
            connections: 20_000,
            requests_per_second: 50_000,
            subscriptions: 5_000_000,
            descriptors: 20_000_000,
            callbacks: 10_000,
        }
    }
}
