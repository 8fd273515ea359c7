//! What the producers' side of the edge tells its node.

use super::Node;
use crate::api::{Announcement, Batch, ItemDescriptors, LogPosition, Passed, Replay};
use crate::forwarding::{OfferedBatch, pack_batch};
use crate::id::{CdId, DefinitionId, Seq, Time};
use crate::interface::Port;

impl Node {
    /// Starts to publish descriptors. Announce each before the first item that has it, and after a restart
    /// announce all that the log holds before opening a link: edges drop their cursors for whatever is left out.
    ///
    /// The caller keeps within [`MAX_ANNOUNCED`](crate::MAX_ANNOUNCED) and [`MAX_LABEL_BYTES`](crate::MAX_LABEL_BYTES).
    pub fn announce(&mut self, announcements: impl IntoIterator<Item = Announcement>, now: Time) {
        self.now = now;
        let mut entries = Vec::new();
        for Announcement { id, label, extent } in announcements {
            let is_new = self.recovery.origin_mut().add_family(id, extent);
            if is_new {
                self.trees.add_publisher(id, Port::LOCAL);
                entries.push(self.flooding.new_advert_entry(id, label));
            }
        }
        if !entries.is_empty() {
            let changes = self.flooding.extend_advert(entries, &mut self.links);
            self.apply_directory_changes(changes);
            self.settle();
        }
    }

    /// Stops publishing descriptors. Edges that missed their items will no longer learn of the gap.
    pub fn withdraw(&mut self, families: impl IntoIterator<Item = CdId>, now: Time) {
        self.now = now;
        let mut any_was_published = false;
        for family in families {
            any_was_published |= self.recovery.origin_mut().remove_family(family);
            self.trees.remove_publisher(family, Port::LOCAL);
        }
        if any_was_published {
            let origin = self.recovery.origin();
            let changes = self.flooding.shrink_advert(|family| origin.publishes(family), &mut self.links);
            self.apply_directory_changes(changes);
        }
        self.settle();
    }

    /// Retention is about to delete each family's items up to the one given. Call this before deleting them: a page
    /// that is read in between would otherwise lack the items, and report no gap.
    pub fn trim(&mut self, families: impl IntoIterator<Item = (CdId, LogPosition)>) {
        for (family, position) in families {
            self.recovery.origin_mut().trim(family, position);
        }
    }

    /// Whether any edge wants a refinement of `family`, so that it pays to work out an item's refinements.
    pub fn is_refined(&self, family: CdId) -> bool {
        self.trees.is_refined(family)
    }

    /// Whether any edge wants items of `family` by a definition, so that the definitions must be run on them.
    pub fn is_defined(&self, family: CdId) -> bool {
        self.trees.is_defined(family)
    }

    /// Answers an [`Action::Define`](crate::Action::Define). The driver cannot run the `declined` definitions, and
    /// their anchors take their place.
    ///
    /// Every item that is [published](Self::publish_defined) after this call must have been tested after the changes
    /// were made. So no item may be between its test and its publishing during the call.
    pub fn defined(&mut self, declined: impl IntoIterator<Item = DefinitionId>, now: Time) {
        self.now = now;
        for id in declined {
            self.trees.definitions.decline(id);
        }
        self.trees.definitions.rounds.end();
        self.recovery.release_requests(&self.trees, &mut self.links, &mut self.actions, now);
        self.settle();
    }

    /// Offers items to the trees. They must be safely in the log, and come in its order.
    ///
    /// `descriptors` has one entry for each item of the batch. Working out refinements is costly, so the caller need do
    /// it only for the families that are [refined](Self::is_refined), and `is_examined` says for which it has done so.
    /// If a family was not examined and has become refined meanwhile, its items go to every edge that wants any of its
    /// descriptors.
    pub fn publish(
        &mut self,
        batch: &Batch,
        descriptors: &[ItemDescriptors],
        is_examined: impl Fn(CdId) -> bool,
        now: Time,
    ) {
        self.publish_defined(batch, descriptors, &[], is_examined, now);
    }

    /// As [`Self::publish`], for a driver that runs definitions. `passed` has one entry for each item of the batch.
    ///
    /// An item needs no test if none of its families [is defined](Self::is_defined). It has then passed no definition.
    pub fn publish_defined(
        &mut self,
        batch: &Batch,
        descriptors: &[ItemDescriptors],
        passed: &[Passed],
        is_examined: impl Fn(CdId) -> bool,
        now: Time,
    ) {
        self.now = now;
        let offered = OfferedBatch { batch, descriptors, passed, is_examined: &is_examined };
        let hop_limit = self.flooding.routing().db.hop_limit();
        let origin = self.recovery.origin_mut();
        for frame in pack_batch(&offered, hop_limit, &self.trees, origin, now) {
            self.dispatch_bundle(Port::LOCAL, &frame).expect("this router's own bundle is well-formed");
        }
        self.settle();
    }

    /// Answers an [`Action::Replay`](crate::Action::Replay) with all that it selects up to the number `upto`. The
    /// edge's cursors move to `upto`, so an item that is left out is lost to that edge.
    ///
    /// If the log cannot be read, give no items and an `upto` of zero, and the edge will ask again.
    pub fn replayed(&mut self, replay: Replay, batches: &[Batch], upto: Seq, now: Time) {
        self.now = now;
        self.recovery.on_replayed(replay, batches, upto, &mut self.links, &mut self.actions, now);
        self.settle();
    }
}
