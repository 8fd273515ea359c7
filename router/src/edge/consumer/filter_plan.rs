//! The choices that are made for a filter once, when its subscription is made: its anchors and its terms' weights.
//!
//! Both depend on statistics that change, so they are stored, in the subscription's `plan` column. The anchors must
//! stay as they are because the cursors record progress for exactly those descriptors. The weights must stay so that
//! the scores in a top-K window can be compared with each other.

use prost::Message;
use xtreenet_mapper::{Anchor, DescriptorId};

use crate::config::Limits;
use crate::store::subscriptions::SubscriptionRow;
use crate::store::{Result, StoreError};

#[derive(Message)]
pub(super) struct FilterPlan {
    /// Two numbers for each descriptor: its family, and then its refinement, or the family again if it has none.
    #[prost(fixed64, repeated, tag = 1)]
    descriptors: Vec<u64>,
    /// The topic wildcards, as text.
    #[prost(string, repeated, tag = 2)]
    wildcards: Vec<String>,
    /// The weight of each of the filter's terms, if the subscription has a `top_k` by relevance.
    #[prost(float, repeated, tag = 3)]
    pub weights: Vec<f32>,
}

impl FilterPlan {
    /// A plan with no weights.
    pub(super) fn new(anchors: Vec<Anchor>) -> Self {
        let mut plan = Self::default();
        for anchor in anchors {
            match anchor {
                Anchor::Descriptor { family, id } => plan.descriptors.extend([family.get(), id.get()]),
                Anchor::Topics(pattern) => plan.wildcards.push(pattern.to_string()),
            }
        }
        plan
    }

    pub(super) fn from_row(row: &SubscriptionRow) -> Result<Self> {
        Self::decode(&row.plan[..]).map_err(StoreError::damaged)
    }

    /// What the subscription counts toward its owner's limit on descriptors.
    pub(super) fn descriptor_count(&self) -> usize {
        self.descriptors.len() / 2 + self.wildcards.len() * Limits::WILDCARD_DESCRIPTORS
    }

    pub(super) fn anchors(&self) -> Vec<Anchor> {
        let (pairs, _) = self.descriptors.as_chunks();
        let descriptors = pairs.iter().map(|&[family, id]| Anchor::Descriptor {
            family: DescriptorId::new(family),
            id: DescriptorId::new(id),
        });
        let wildcards = self.wildcards.iter().filter_map(|pattern| pattern.parse().ok().map(Anchor::Topics));
        descriptors.chain(wildcards).collect()
    }
}
