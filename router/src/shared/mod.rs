//! What all parts of a running router share.

mod telemetry;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;
use tokio_util::sync::CancellationToken;
use xtreenet_mapper::{Anchor, Filter, Frequencies, Item};
use xtreenet_topology::Time;

use self::telemetry::Telemetry;
use crate::overlay::Overlay;
use crate::policy::{Policy, PolicyWatch};
use crate::store::Store;

/// Counting an item's descriptors costs as much as routing dozens of items, and anchors matter only where routing is
/// coarse. So of the items in general, one in this many is counted.
const SAMPLE_SPACING: u64 = 1024;
/// An unwanted item shows that some anchor matters. At first each of those is counted. Later, one in
/// `seen / UNWANTED_SAMPLE_STEP` is, rounded up to a power of two, until they too have the general spacing.
const UNWANTED_SAMPLE_STEP: u64 = 128;

pub(crate) struct Shared {
    pub store: Arc<Store>,
    pub overlay: Arc<Overlay>,
    pub policies: PolicyWatch,
    pub counters: Counters,
    pub telemetry: Telemetry,
    /// How common each descriptor has been among the items seen here. Anchors are chosen by it.
    pub frequencies: RwLock<Frequencies>,
    /// Cancelled when the router starts to stop.
    pub stopping: CancellationToken,
}

/// The edge's totals since the start. Those of forwarding are in [`Overlay::status`].
#[derive(Default)]
pub(crate) struct Counters {
    pub documents_parsed: Counter,
    pub items_published: Counter,
    /// Counted once for each subscription.
    pub items_delivered: Counter,
    pub callbacks_given_up: Counter,
    items_observed: Counter,
    unwanted_observed: Counter,
}

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    /// Returns the count as it was before.
    pub(crate) fn add(&self, amount: usize) -> u64 {
        self.0.fetch_add(amount as u64, Ordering::Relaxed)
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

impl Shared {
    pub(crate) fn now(&self) -> Time {
        self.store.clock.now()
    }

    pub(crate) fn policy(&self) -> Arc<Policy> {
        self.policies.borrow().clone()
    }

    /// A filter's anchors, chosen by what has been rare at this edge.
    pub(crate) fn anchors(&self, filter: &Filter) -> Vec<Anchor> {
        filter.anchors(&self.frequencies.read())
    }

    /// Counts an item toward [`Self::frequencies`], if it falls in the sample.
    pub(crate) fn observe(&self, item: &Item) {
        self.observe_one_in(SAMPLE_SPACING, &self.counters.items_observed, item);
    }

    /// As [`Self::observe`], for an item that came over a link and matched no subscription.
    pub(crate) fn observe_unwanted(&self, item: &Item) {
        let seen = &self.counters.unwanted_observed;
        let spacing = (seen.get() / UNWANTED_SAMPLE_STEP).next_power_of_two().min(SAMPLE_SPACING);
        self.observe_one_in(spacing, seen, item);
    }

    /// A protected item is never counted, since `explain` shows the anchors that are chosen, and they could betray
    /// hidden words.
    fn observe_one_in(&self, spacing: u64, seen: &Counter, item: &Item) {
        if item.is_protected() {
            return;
        }
        let count = seen.add(1) + 1;
        if count.is_multiple_of(spacing) {
            self.frequencies.write().observe(item);
        }
    }
}
