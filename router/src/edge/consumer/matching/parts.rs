//! Gathers the matches of a group of batches, and sends them to admission in parts of bounded size.

use tokio::sync::mpsc;
use xtreenet_mapper::Item;
use xtreenet_topology::{CursorChange, Delivery as ReceivedBatch, Gap, ReceivedItem};

use super::candidates::{MatchedItem, ViewMatch};
use crate::shared::Shared;
use crate::store::items::PackedItem;

/// A part is sent once it has this many candidates, so that a burst for many subscriptions takes bounded memory.
const CANDIDATES_PER_PART: usize = 1 << 17;

/// Some or all of a group's matches, ready for admission.
#[derive(Default)]
pub(crate) struct MatchedPart {
    pub items: Vec<MatchedItem>,
    /// Only in a group's last part.
    pub gaps: Vec<Gap>,
    /// Only in a group's last part, since they cover the items of all its parts.
    pub cursors: Vec<CursorChange>,
    /// The weight to report to the node once this part is stored: the whole group's in its last part, otherwise 0.
    pub completed_weight: usize,
    /// The memory that `items` may keep alive. They share buffers with the whole group, so every part has its weight.
    pub memory_weight: usize,
    /// The router is stopping with items unmatched. No later cursor may be stored, so that they are fetched again.
    pub is_abandoned: bool,
}

/// An item from the node, in the three forms that matching needs.
pub(super) struct ParsedItem<'a> {
    pub received: &'a ReceivedItem,
    pub packed: PackedItem,
    pub item: Item,
}

pub(super) struct PartBuilder<'a> {
    shared: &'a Shared,
    output: &'a mpsc::Sender<MatchedPart>,
    group_weight: usize,
    items: Vec<MatchedItem>,
    /// How many candidates `items` have.
    candidates: usize,
}

impl<'a> PartBuilder<'a> {
    pub(super) fn new(
        shared: &'a Shared,
        group_weight: usize,
        output: &'a mpsc::Sender<MatchedPart>,
    ) -> Self {
        Self { shared, output, group_weight, items: Vec::new(), candidates: 0 }
    }

    /// Takes the group's next item, with those of its views that have candidates. There may be none.
    pub(super) fn add(&mut self, parsed: ParsedItem<'_>, views: Vec<ViewMatch>) {
        let ParsedItem { received, packed, item } = parsed;
        // These statistics are about the items that came over a link.
        if received.origin != self.shared.store.run.id {
            if views.is_empty() {
                self.shared.observe_unwanted(&item);
                self.shared.overlay.arrivals.count_unwanted();
            } else {
                self.shared.observe(&item);
                self.shared.overlay.arrivals.count_wanted();
            }
        }
        if views.is_empty() {
            return;
        }
        self.candidates += views.iter().map(|view| view.candidates.len()).sum::<usize>();
        self.items.push(MatchedItem { item, packed, views });
        if self.candidates >= CANDIDATES_PER_PART {
            let part = self.take_part();
            self.send(part);
        }
    }

    /// Sends the last part, with the group's gaps and cursors.
    pub(super) fn finish(mut self, group: Vec<ReceivedBatch>) {
        let mut part = self.take_part();
        for ReceivedBatch { gaps, cursors, .. } in group {
            part.gaps.extend(gaps);
            part.cursors.extend(cursors);
        }
        part.completed_weight = self.group_weight;
        self.send(part);
    }

    /// Tells admission that the rest of the group will never come.
    pub(super) fn abandon(self) {
        self.send(MatchedPart { is_abandoned: true, ..MatchedPart::default() });
    }

    fn take_part(&mut self) -> MatchedPart {
        self.candidates = 0;
        let items = std::mem::take(&mut self.items);
        MatchedPart { items, memory_weight: self.group_weight, ..MatchedPart::default() }
    }

    fn send(&self, part: MatchedPart) {
        // This fails only once the pipeline has stopped.
        self.output.blocking_send(part).ok();
    }
}
