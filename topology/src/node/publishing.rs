//! What the producer's edge tells its node.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;
use std::time::Duration;

use super::Node;
use crate::ports::Port;
use crate::wire::bundle::{self, Outgoing, Source};
use crate::wire::message::Advertised;
use crate::{Announcement, Batch, CdId, Descriptor, Mapped, Stamp, Time};

/// An item with more wanted descriptors than this lists their families instead.
const MAX_DESCRIPTORS: usize = 4096;

impl Node {
    /// Starts to publish descriptors. Announce each before the first item that has it, and after a restart
    /// announce all that the log holds before opening a link: edges drop their cursors for whatever is left out.
    ///
    /// The caller keeps within [`MAX_ANNOUNCED`](crate::MAX_ANNOUNCED) and [`MAX_LABEL_BYTES`](crate::MAX_LABEL_BYTES).
    pub fn announce(&mut self, announcements: impl IntoIterator<Item = Announcement>, now: Time) {
        self.now = now;
        let mut entries = Vec::new();
        for Announcement { id, label, extent } in announcements {
            if let Entry::Vacant(place) = self.origin.extents.entry(id) {
                place.insert(extent);
                self.trees.set_publisher(id, Port::LOCAL, true);
                entries.push(Advertised {
                    id: id.0,
                    label,
                    first: self.directory.coordinator(id, &self.map).is_none(),
                });
            }
        }
        if !entries.is_empty() {
            self.advertise(entries);
            self.settle();
        }
    }

    /// Stops publishing descriptors. Edges that missed their items will no longer learn of the gap.
    pub fn withdraw(&mut self, families: impl IntoIterator<Item = CdId>, now: Time) {
        self.now = now;
        let before = self.origin.extents.len();
        for family in families {
            self.origin.extents.remove(&family);
            self.trees.set_publisher(family, Port::LOCAL, false);
        }
        if self.origin.extents.len() < before {
            let mut entries = self.directory.entries(&self.config.id);
            entries.retain(|entry| self.origin.extents.contains_key(&CdId(entry.id)));
            self.advertise_afresh(entries);
        }
        self.settle();
    }

    /// Retention is about to take each family's items up to the one given.
    pub fn trim(&mut self, families: impl IntoIterator<Item = (CdId, Stamp)>) {
        for (family, stamp) in families {
            self.origin.extents.entry(family).and_modify(|extent| extent.trimmed = stamp);
        }
    }

    /// Whether anybody wants a refinement of `family`, so that it pays to work out an item's.
    pub fn is_refined(&self, family: CdId) -> bool {
        self.trees.is_refined(family)
    }

    /// Offers items to the trees. They must be safely in the log, and come in its order.
    ///
    /// `mapped` has each item's descriptors, with refinements for those families that `examined` accepts. If a join has
    /// come for another since the caller [asked](Self::is_refined), the item goes to that whole family.
    pub fn publish(&mut self, batch: &Batch, mapped: &[Mapped], examined: impl Fn(CdId) -> bool, now: Time) {
        self.now = now;
        let mut items = Vec::new();
        for (item, mapped) in batch.items.iter().zip(mapped) {
            self.origin.record(Stamp { seq: item.seq, accepted: batch.accepted }, &mapped.announced);
            let descriptors = self.wanted_descriptors(mapped, &examined);
            if !descriptors.is_empty() {
                items.push(Outgoing { seq: item.seq, descriptors, body: &item.body });
            }
        }
        let (origin, age) = (self.config.id.clone(), Duration::ZERO);
        let source = Source { origin: &origin, epoch: self.config.epoch, age, envelope: &batch.envelope };
        for frame in bundle::pack(&source, self.map.hop_limit(), &items) {
            self.forward(Port::LOCAL, &frame).expect("this router's own bundle is well-formed");
        }
        self.settle();
    }

    fn wanted_descriptors(&mut self, mapped: &Mapped, examined: impl Fn(CdId) -> bool) -> Vec<Descriptor> {
        let is_wanted = |descriptor: &Descriptor| !self.trees.subscribers(*descriptor).is_empty();
        let mut descriptors = Vec::new();
        for &family in mapped.announced.iter().filter(|&&family| is_wanted(&Descriptor::whole_family(family)))
        {
            self.origin.mark_soon(family, self.now);
            if !examined(family) && self.trees.is_refined(family) {
                descriptors.push(Descriptor::whole_family(family));
            } else {
                descriptors.extend(Some(Descriptor::announced(family)).filter(is_wanted));
            }
        }
        descriptors.extend(mapped.refined.iter().copied().filter(is_wanted));
        if descriptors.len() > MAX_DESCRIPTORS {
            let families: BTreeSet<CdId> = descriptors.iter().map(|descriptor| descriptor.family).collect();
            assert!(
                families.len() <= usize::from(u16::MAX),
                "the mapper limits an item's announced descriptors"
            );
            descriptors = families.into_iter().map(Descriptor::whole_family).collect();
        }
        descriptors
    }
}
