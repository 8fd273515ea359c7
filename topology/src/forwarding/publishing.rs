//! The start of the fast path: an origin lists on each item the descriptors that are wanted, and packs the bundles.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::api::{Batch, ItemDescriptors, LogPosition};
use crate::id::{CdId, Descriptor, Time};
use crate::recovery::Origin;
use crate::trees::Trees;
use crate::wire::Frame;
use crate::wire::bundle::{self, BundleHeader, OutgoingItem};

/// An item with more wanted descriptors than this lists their whole families instead. That bounds its size and the
/// look-ups at each hop, and only sends it to more edges.
const MAX_DESCRIPTORS: usize = 4096;

/// Records a batch with the origin, and returns the bundles of those of its items that any interface wants.
///
/// `descriptors` and `is_examined` are as in [`Node::publish`](crate::Node::publish).
pub(crate) fn pack_batch(
    batch: &Batch,
    descriptors: &[ItemDescriptors],
    is_examined: impl Fn(CdId) -> bool,
    hop_limit: u8,
    trees: &Trees,
    origin: &mut Origin,
    now: Time,
) -> Vec<Frame> {
    let mut outgoing = Vec::new();
    for (item, descriptors) in batch.items.iter().zip(descriptors) {
        // An item that no edge wants is recorded too, since a later interest may reach back to it.
        origin.record_item(LogPosition { seq: item.seq, accepted: batch.accepted }, &descriptors.announced);

        let mut wanted = Vec::new();
        for &family in &descriptors.announced {
            if !is_wanted(Descriptor::whole_family(family), trees) {
                continue;
            }
            origin.schedule_watermark(family, now);
            if !is_examined(family) && trees.is_refined(family) {
                // The item may have a refinement that is wanted, and the driver did not look for any.
                wanted.push(Descriptor::whole_family(family));
            } else if is_wanted(Descriptor::announced(family), trees) {
                wanted.push(Descriptor::announced(family));
            }
        }
        wanted.extend(descriptors.refined.iter().copied().filter(|&refinement| is_wanted(refinement, trees)));
        if wanted.len() > MAX_DESCRIPTORS {
            wanted = whole_families(&wanted);
        }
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

fn is_wanted(descriptor: Descriptor, trees: &Trees) -> bool {
    !trees.subscribers(descriptor).is_empty()
}

fn whole_families(descriptors: &[Descriptor]) -> Vec<Descriptor> {
    let families: BTreeSet<CdId> = descriptors.iter().map(|descriptor| descriptor.family).collect();
    assert!(families.len() <= usize::from(u16::MAX), "the mapper limits an item's announced descriptors");
    families.into_iter().map(Descriptor::whole_family).collect()
}
