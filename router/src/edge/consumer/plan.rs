//! What is decided once, when a subscription is made, and stored with it.
//!
//! Anchors depend on what the edge had seen by then. They must not change afterwards, because the cursors speak of
//! exactly those descriptors.

use prost::Message;
use xtreenet_topology::{CdId, Descriptor};

use crate::config::Limits;
use crate::overlay::{Anchor, SubscriptionInterest};
use crate::store::subscriptions::SubscriptionRow;
use crate::store::{Result, StoreError};

#[derive(Message)]
pub(super) struct Plan {
    /// Pairs of family and descriptor.
    #[prost(fixed64, repeated, tag = 1)]
    descriptors: Vec<u64>,
    #[prost(string, repeated, tag = 2)]
    wildcards: Vec<String>,
    /// Of the filter's terms, if it ranks by relevance.
    #[prost(float, repeated, tag = 3)]
    pub weights: Vec<f32>,
}

impl Plan {
    pub(super) fn new(anchors: Vec<Anchor>) -> Self {
        let mut plan = Self::default();
        for anchor in anchors {
            match anchor {
                Anchor::Descriptor(descriptor) => {
                    let family = descriptor.family();
                    plan.descriptors.extend([family.0, descriptor.refinement().unwrap_or(family).0]);
                }
                Anchor::Topics(pattern) => plan.wildcards.push(pattern.to_string()),
            }
        }
        plan
    }

    pub(super) fn of(record: &SubscriptionRow) -> Result<Self> {
        Self::decode(&record.plan[..]).map_err(StoreError::damaged)
    }

    /// What it counts toward its owner's limit.
    pub(super) fn size(&self) -> usize {
        self.descriptors.len() / 2 + self.wildcards.len() * Limits::WILDCARD_DESCRIPTORS
    }

    pub(super) fn interest(&self, record: &SubscriptionRow) -> SubscriptionInterest {
        let pairs = self.descriptors.as_chunks().0.iter();
        let descriptors =
            pairs.map(|&[family, id]| Anchor::Descriptor(Descriptor::new(CdId(family), CdId(id))));
        let wildcards = self.wildcards.iter().filter_map(|pattern| pattern.parse().ok().map(Anchor::Topics));
        let anchors = descriptors.chain(wildcards).collect();
        SubscriptionInterest {
            subscription: record.id,
            since: record.since,
            reaches_back: record.since < record.created,
            anchors,
        }
    }
}
