//! The start of the fast path: an origin lists on each item the descriptors that are wanted, and packs the bundles.

use std::time::Duration;

use super::listing::list_wanted;
use crate::api::{Batch, ItemDescriptors, LogPosition, Passed};
use crate::id::{CdId, Descriptor, Time};
use crate::recovery::Origin;
use crate::trees::Trees;
use crate::wire::Frame;
use crate::wire::bundle::{self, BundleHeader, OutgoingItem};

/// The arguments of [`Node::publish_defined`](crate::Node::publish_defined).
pub(crate) struct OfferedBatch<'a> {
    pub batch: &'a Batch,
    pub descriptors: &'a [ItemDescriptors],
    pub passed: &'a [Passed],
    pub is_examined: &'a dyn Fn(CdId) -> bool,
}

/// Records a batch with the origin, and returns the bundles of those of its items that any interface wants.
pub(crate) fn pack_batch(
    offered: &OfferedBatch,
    hop_limit: u8,
    trees: &Trees,
    origin: &mut Origin,
    now: Time,
) -> Vec<Frame> {
    let batch = offered.batch;
    let mut outgoing = Vec::new();
    let mut wanted_families = Vec::new();
    for (place, (item, descriptors)) in batch.items.iter().zip(offered.descriptors).enumerate() {
        // An item that no edge wants is recorded too, since a later interest may reach back to it.
        origin.record_item(LogPosition { seq: item.seq, accepted: batch.accepted }, &descriptors.announced);
        let is_wanted = |&&family: &&CdId| !trees.subscribers(Descriptor::whole_family(family)).is_empty();
        wanted_families.clear();
        wanted_families.extend(descriptors.announced.iter().filter(is_wanted));
        for &family in &wanted_families {
            origin.schedule_watermark(family, now);
        }
        let passed = offered.passed.get(place).unwrap_or(&Passed::Unknown);
        let wanted = list_wanted(descriptors, &wanted_families, passed, offered.is_examined, trees);
        if !wanted.is_empty() {
            outgoing.push(OutgoingItem { seq: item.seq, descriptors: wanted, body: &item.body });
        }
    }
    let header = BundleHeader {
        origin: origin.id(),
        epoch: origin.epoch(),
        age: Duration::ZERO,
        envelope: &batch.envelope,
    };
    bundle::pack(&header, hop_limit, &outgoing)
}
