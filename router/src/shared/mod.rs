//! What all parts of a running router share.

mod telemetry;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;
use tokio_util::sync::CancellationToken;
use xtreenet_mapper::{Filter, Frequencies, Item};
use xtreenet_topology::Time;

use self::telemetry::Telemetry;
use crate::overlay::{Anchor, Overlay};
use crate::policy::{Policy, PolicyWatch};
use crate::store::Store;

/// Learning from an item costs as much as routing dozens. So the first items all inform the choice of anchors, and
/// after them ever fewer do.
const SAMPLE_ALL: u64 = 128;
const SAMPLE_AT_LEAST_ONE_IN: u64 = 1024;

pub(crate) struct Shared {
    pub store: Arc<Store>,
    pub overlay: Arc<Overlay>,
    pub policies: PolicyWatch,
    pub counters: Counters,
    pub telemetry: Telemetry,
    pub frequencies: RwLock<Frequencies>,
    /// Cancelled when the router starts to stop.
    pub stopping: CancellationToken,
}

/// The edge's totals since the start. The node has the overlay's.
#[derive(Default)]
pub(crate) struct Counters {
    pub documents_parsed: Counter,
    pub items_published: Counter,
    /// Counted once for each subscription.
    pub items_delivered: Counter,
    pub items_unwanted: Counter,
    pub callbacks_given_up: Counter,
    items_observed: Counter,
}

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    /// Returns the count before.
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
        filter.anchors(&self.frequencies.read()).into_iter().map(Anchor::from).collect()
    }

    /// Learns from an item which descriptors are common. `explain` shows the result, so protected items teach nothing.
    pub(crate) fn observe(&self, item: &Item) {
        if !item.is_protected() {
            let seen = self.counters.items_observed.add(1);
            if seen.is_multiple_of((seen / SAMPLE_ALL).next_power_of_two().min(SAMPLE_AT_LEAST_ONE_IN)) {
                self.frequencies.write().observe(item);
            }
        }
    }
}
