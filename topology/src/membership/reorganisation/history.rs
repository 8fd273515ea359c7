//! A sample of the items that have lately passed this router, and where each went (CoDD's bitmaps, section 3.1).
//!
//! This is bottom-k sampling. Every item has a pseudo-random key that is the same at all routers, and each router keeps
//! the items with the smallest keys. So the sample of a busy router and that of a quiet one agree on the small keys,
//! and a probe can ask any router about the same items.
//!
//! There are two windows of time, the present one and the one before. When the present one is old enough, it takes the
//! place of the other.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::id::{Descriptor, RouterId, Seq, Time, split_mix};
use crate::interface::{Port, PortSet};

/// The most items in one window.
const MAX_ITEMS: usize = 2048;

/// A hash of an item's origin and number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ItemKey(pub u64);

/// Where one item came from and went to.
#[derive(Clone, Copy)]
pub(super) struct ItemRoute {
    pub at: Time,
    pub from: Port,
    /// With the local port if this router wanted the item and it came over a link.
    pub to: PortSet,
    /// The first of the descriptors that the item came with.
    pub descriptor: Descriptor,
}

#[derive(Default)]
pub(in crate::membership) struct ItemHistory {
    current: Window,
    previous: Window,
    current_since: Time,
}

#[derive(Default)]
struct Window(BTreeMap<ItemKey, ItemRoute>);

impl ItemKey {
    pub(super) fn new(origin: &RouterId, seq: Seq) -> Self {
        let origin_hash = origin.as_str().bytes().fold(0, |hash, byte| split_mix(hash ^ u64::from(byte)));
        Self(split_mix(origin_hash ^ seq.0))
    }
}

impl ItemRoute {
    /// Whether the item came over a link only to be passed on.
    pub(super) fn is_unwanted(&self) -> bool {
        self.from != Port::LOCAL && !self.to.contains(Port::LOCAL)
    }
}

impl ItemHistory {
    /// Starts a new window if the present one has lasted for `length`.
    pub(super) fn rotate(&mut self, length: Duration, now: Time) {
        if now.since(self.current_since) >= length {
            self.previous = std::mem::take(&mut self.current);
            self.current_since = now;
        }
    }

    /// Whether an item with this key would get into the sample now.
    pub(super) fn would_keep(&self, key: ItemKey) -> bool {
        self.current.covers(key)
    }

    /// Whether the sample would have this item if it had passed lately. If so, its absence shows that it has not.
    pub(super) fn covers(&self, key: ItemKey) -> bool {
        self.current.covers(key) && self.previous.covers(key)
    }

    /// An item that comes again, by another tree, only adds to the ports that it went to.
    pub(super) fn record(&mut self, key: ItemKey, route: ItemRoute) {
        let items = &mut self.current.0;
        items.entry(key).or_insert(route).to |= route.to;
        if items.len() > MAX_ITEMS {
            items.pop_last();
        }
    }

    pub(super) fn get(&self, key: ItemKey) -> Option<&ItemRoute> {
        self.current.0.get(&key).or_else(|| self.previous.0.get(&key))
    }

    /// The items that came over links after `time`.
    pub(super) fn received_since(&self, time: Time) -> impl Iterator<Item = (ItemKey, &ItemRoute)> {
        let all = self.current.0.iter().chain(&self.previous.0).map(|(&key, route)| (key, route));
        all.filter(move |(_, route)| route.at > time && route.from != Port::LOCAL)
    }

    /// A link has closed. Items like those that passed only for its sake will come no more, so those are forgotten.
    pub(super) fn remove_port(&mut self, port: Port) {
        for window in [&mut self.current, &mut self.previous] {
            window.0.retain(|_, route| {
                route.to.remove(port);
                !route.to.is_empty()
            });
        }
    }
}

impl Window {
    /// A full window covers only the keys up to its largest.
    fn covers(&self, key: ItemKey) -> bool {
        self.0.len() < MAX_ITEMS || self.0.last_key_value().is_some_and(|(&largest, _)| key <= largest)
    }
}
