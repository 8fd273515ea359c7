//! What the producer tells the overlay: the descriptors that this edge publishes, and the items of its log.

use foldhash::HashSet;
use xtreenet_topology::{
    Announcement, Batch, CdId, DefinitionId, ItemDescriptors, LogPosition, Passed, Replay, Seq,
};

use super::Overlay;

/// A document's new items, and for each what it is routed by.
pub(crate) struct MappedBatch {
    pub batch: Batch,
    pub descriptors: Vec<ItemDescriptors>,
    pub passed: Vec<Passed>,
}

/// The families on whose items the producer has work to do.
#[derive(Default)]
pub(crate) struct FamilyDemand {
    /// Their refinements must be worked out.
    pub refined: HashSet<CdId>,
    /// The definitions must be run.
    pub defined: HashSet<CdId>,
}

impl Overlay {
    /// Tells every router that this edge publishes these descriptors.
    pub(crate) fn announce(&self, announcements: impl IntoIterator<Item = Announcement>) {
        self.with(|state| state.node.announce(announcements, state.now));
    }

    /// Tells every router that this edge no longer publishes these descriptors.
    pub(crate) fn withdraw(&self, families: impl IntoIterator<Item = CdId>) {
        self.with(|state| state.node.withdraw(families, state.now));
    }

    /// Withdraws and announces in one step, so that no query sees the state between the two.
    pub(crate) fn replace_announcements(
        &self,
        old: impl IntoIterator<Item = CdId>,
        new: impl IntoIterator<Item = Announcement>,
    ) {
        self.with(|state| {
            state.node.withdraw(old, state.now);
            state.node.announce(new, state.now);
        });
    }

    /// What the overlay's subscriptions need done with the items of these families.
    pub(crate) fn demand(&self, families: &HashSet<CdId>) -> FamilyDemand {
        self.with(|state| FamilyDemand {
            refined: families.iter().copied().filter(|&family| state.node.is_refined(family)).collect(),
            defined: families.iter().copied().filter(|&family| state.node.is_defined(family)).collect(),
        })
    }

    /// Answers an [`EdgeJob::Define`](super::EdgeJob::Define). The producer cannot run the `declined` definitions.
    pub(crate) fn defined(&self, declined: Vec<DefinitionId>) {
        self.with(|state| state.node.defined(declined, state.now));
    }

    /// Announces the descriptors that are new with these items, and forwards the items. The refinements of the
    /// `refined` families have been worked out.
    ///
    /// Both happen under one hold of the lock. Otherwise a join that the announcement brings could arrive first, and
    /// the items, which lack its refinement, would go to its whole family.
    pub(crate) fn publish(
        &self,
        announcements: impl IntoIterator<Item = Announcement>,
        batches: &[MappedBatch],
        refined: &HashSet<CdId>,
    ) {
        self.with(|state| {
            state.node.announce(announcements, state.now);
            // This edge's own topic wildcards take up the new descriptors here, before the items pass.
            state.run_actions();
            for MappedBatch { batch, descriptors, passed } in batches {
                state.node.publish_defined(
                    batch,
                    descriptors,
                    passed,
                    |family| refined.contains(&family),
                    state.now,
                );
            }
        });
    }

    /// Notes that retention is taking the log's items of these families, up to and including `last`.
    pub(crate) fn trim(&self, families: &[CdId], last: LogPosition) {
        self.with(|state| state.node.trim(families.iter().map(|&family| (family, last))));
    }

    /// Answers a [`Replay`] with one page: the items that it selects, among those numbered up to `upto`.
    pub(crate) fn replayed(&self, replay: Replay, batches: &[Batch], upto: Seq) {
        self.with(|state| state.node.replayed(replay, batches, upto, state.now));
    }
}
