//! The membership information in this router's own link state.

use std::time::Duration;

use crate::api::Membership;
use crate::id::{Descriptor, Time};
use crate::routing::{AdvertProgress, CountingSketch, LeaveStage, Routing, Sketch};
use crate::wire::message::MembershipInfo;

/// A change of interests alone is flooded no sooner than this after the last link state. Subscriptions may change all
/// the time, and a stale sketch only places a newcomer less well.
const SKETCH_SPACING: Duration = Duration::from_secs(60);

pub(super) struct OwnInfo {
    address: Option<String>,
    max_links: usize,
    interests: CountingSketch,
    /// The sketch as of the last link state, and when that was flooded.
    flooded_sketch: Sketch,
    flooded_at: Time,
}

impl OwnInfo {
    pub(super) fn new(settings: &Membership, now: Time) -> Self {
        Self {
            address: settings.address.clone(),
            max_links: settings.max_links,
            interests: CountingSketch::new(),
            flooded_sketch: Sketch::default(),
            flooded_at: now,
        }
    }

    /// Whether other routers can dial this one.
    pub(super) fn has_address(&self) -> bool {
        self.address.is_some()
    }

    pub(super) fn sketch(&self) -> Sketch {
        self.interests.sketch()
    }

    pub(super) fn add_interest(&mut self, descriptor: Descriptor) {
        self.interests.add(descriptor);
    }

    pub(super) fn remove_interest(&mut self, descriptor: Descriptor) {
        self.interests.remove(descriptor);
    }

    pub(super) fn clear_interests(&mut self) {
        self.interests = CountingSketch::new();
    }

    /// When to flood a link state for the sake of a changed sketch.
    pub(super) fn sketch_due(&self) -> Option<Time> {
        (self.flooded_sketch != self.sketch()).then(|| self.flooded_at + SKETCH_SPACING)
    }

    /// The information for a link state that is about to be flooded. The sketch counts as flooded from here on.
    pub(super) fn build(&mut self, stage: LeaveStage, routing: &Routing, now: Time) -> MembershipInfo {
        self.flooded_sketch = self.sketch();
        self.flooded_at = now;
        let final_advert = match stage {
            LeaveStage::Draining => routing.directory.progress(routing.me()).unwrap_or_default(),
            LeaveStage::Staying | LeaveStage::Parting => AdvertProgress::default(),
        };
        MembershipInfo {
            address: self.address.clone(),
            max_links: self.max_links.try_into().unwrap_or(u32::MAX),
            interests: self.sketch().to_wire(),
            stage: stage as u32,
            advert_version: final_advert.version_number,
            advert_parts: final_advert.parts as u32,
        }
    }
}
