//! A sketch of the items that have lately passed this router, and where each went (CoDD's bitmaps, section 3.1).
//!
//! Every router keeps the items with the smallest keys, so a busy one and a quiet one can be compared on the same.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::ports::{Port, Ports};
use crate::{Descriptor, Seq, Time};

/// Items kept from one span of time.
const MAX_ITEMS: usize = 2048;

/// What became of one item here.
#[derive(Clone, Copy)]
pub(crate) struct Passage {
    pub at: Time,
    pub from: Port,
    /// With the local interface if this router wanted it.
    pub to: Ports,
    /// One of those that it came by.
    pub descriptor: Descriptor,
}

/// The present span of time and the one before.
#[derive(Default)]
pub(crate) struct Recent {
    spans: [BTreeMap<u64, Passage>; 2],
    turned: Time,
}

/// The same at every router.
pub(crate) fn item_key(origin: &str, seq: Seq) -> u64 {
    mix(origin.bytes().fold(0, |key, byte| mix(key ^ u64::from(byte))) ^ seq.0)
}

/// The output function of SplitMix64.
pub(super) fn mix(number: u64) -> u64 {
    let number = (number ^ number >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let number = (number ^ number >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    number ^ number >> 31
}

impl Passage {
    /// Whether it cost this router nothing, being its own or wanted here.
    pub(crate) fn is_welcome(&self) -> bool {
        self.from == Port::LOCAL || self.to.contains(Port::LOCAL)
    }
}

impl Recent {
    /// Keeps each item for at least `span`.
    pub(crate) fn age(&mut self, span: Duration, now: Time) {
        if now.since(self.turned) >= span {
            self.spans = [BTreeMap::new(), std::mem::take(&mut self.spans[0])];
            self.turned = now;
        }
    }

    /// Whether an item with this key would be kept.
    pub(crate) fn takes(&self, key: u64) -> bool {
        covers(&self.spans[0], key)
    }

    /// Whether an item with this key that is not held has not been here.
    pub(crate) fn would_know(&self, key: u64) -> bool {
        self.spans.iter().all(|span| covers(span, key))
    }

    pub(crate) fn record(&mut self, key: u64, passage: Passage) {
        self.spans[0].entry(key).or_insert(passage).to |= passage.to;
        if self.spans[0].len() > MAX_ITEMS {
            self.spans[0].pop_last();
        }
    }

    pub(crate) fn get(&self, key: u64) -> Option<&Passage> {
        self.spans.iter().find_map(|span| span.get(&key))
    }

    /// What came over links after `time`.
    pub(crate) fn received_since(&self, time: Time) -> impl Iterator<Item = (u64, &Passage)> {
        let all = self.spans.iter().flatten().map(|(&key, passage)| (key, passage));
        all.filter(move |(_, passage)| passage.at > time && passage.from != Port::LOCAL)
    }

    /// A link has closed, and what passed only for its sake will come no more.
    pub(crate) fn forget(&mut self, port: Port) {
        for span in &mut self.spans {
            span.retain(|_, passage| {
                passage.to.set(port, false);
                !passage.to.is_empty()
            });
        }
    }
}

fn covers(span: &BTreeMap<u64, Passage>, key: u64) -> bool {
    span.len() < MAX_ITEMS || span.last_key_value().is_some_and(|(&last, _)| key <= last)
}
