//! Runs the exact filters on each client's view of the items that arrive.
//!
//! The overlay forwards by descriptors, so it brings items that no filter matches. Each item goes through these steps:
//!
//! 1. It is parsed, together with the other items of its document.
//! 2. `views` makes each view of it that some owner of subscriptions may see. A filter only ever meets a view, so a
//!    match cannot reveal hidden content.
//! 3. The filter index runs on each view: the registry's own index, or the `remote` one in a pool.
//! 4. Of the subscriptions with a matching filter, those whose owner sees that view become its `candidates`.
//! 5. `parts` gathers the items that have candidates, and sends them on to admission.
//!
//! Matching does not read or write the store, so groups of batches can be matched side by side.

mod candidates;
mod parts;
mod remote;
mod views;

use tokio::sync::mpsc;
use xtreenet_mapper::Matcher;
use xtreenet_topology::{Delivery as ReceivedBatch, ReceivedItem};

#[cfg(test)]
pub(super) use self::candidates::TopKScore;
pub(super) use self::candidates::{Candidate, MatchKind, MatchedItem, ViewMatch};
pub(super) use self::parts::MatchedPart;
use self::parts::{ParsedItem, PartBuilder};
pub(crate) use self::remote::{RemoteIndex, RemoteMatches};
use self::remote::{RemoteMatcher, RouterStopping};
use self::views::visible_views;
use super::Consumer;
use super::registry::Registry;
use crate::policy::access::Clients;
use crate::store::items::PackedItem;

/// The most items of one document that are parsed at once.
const ITEMS_PER_PARSE: usize = 1024;

impl Consumer {
    /// Matches a group of batches, and sends the result to `output` in one or more parts. Blocks while that is full.
    pub(super) fn match_group(
        &self,
        group: Vec<ReceivedBatch>,
        matcher: &mut Matcher,
        output: &mpsc::Sender<MatchedPart>,
    ) {
        let weight = group.iter().map(|batch| batch.weight).sum();
        let mut parts = PartBuilder::new(&self.shared, weight, output);
        let policy = self.shared.policy();
        if let Some(index) = &self.remote_index {
            if self.match_remotely(&group, &policy.clients, &**index, &mut parts).is_err() {
                parts.abandon();
                return;
            }
        } else {
            self.match_locally(&group, &policy.clients, matcher, &mut parts);
        }
        parts.finish(group);
    }

    fn match_locally(
        &self,
        group: &[ReceivedBatch],
        clients: &Clients,
        matcher: &mut Matcher,
        parts: &mut PartBuilder<'_>,
    ) {
        for document in documents(group) {
            self.count_arrival(document);
            for parsed in parse(document) {
                // The registry is locked for one item at a time, and not while `add` waits for admission.
                let views = match_views(&self.registry.read(), clients, &parsed, matcher);
                parts.add(parsed, views);
            }
        }
    }

    fn match_remotely(
        &self,
        group: &[ReceivedBatch],
        clients: &Clients,
        index: &dyn RemoteIndex,
        parts: &mut PartBuilder<'_>,
    ) -> Result<(), RouterStopping> {
        let mut matcher = RemoteMatcher::new(index, &self.registry, clients);
        for document in documents(group) {
            self.count_arrival(document);
            for parsed in parse(document) {
                matcher.push(parsed, parts)?;
            }
        }
        matcher.finish(parts)
    }

    fn count_arrival(&self, document: &[ReceivedItem]) {
        self.shared.counters.documents_parsed.add(1);
        let delay = self.shared.now().since(document[0].accepted);
        self.shared.telemetry.arrived(delay, document.len());
    }
}

/// The group's items in order, cut into slices that each share one envelope. No slice is empty.
fn documents(group: &[ReceivedBatch]) -> impl Iterator<Item = &[ReceivedItem]> {
    // Items that arrived as one document point to the same bytes, so the addresses can stand for the content.
    let share_envelope =
        |a: &ReceivedItem, b: &ReceivedItem| a.envelope.as_ptr_range() == b.envelope.as_ptr_range();
    let documents = group.iter().flat_map(move |batch| batch.items.chunk_by(share_envelope));
    documents.flat_map(|document| document.chunks(ITEMS_PER_PARSE))
}

/// Parses items of one document, and their envelope once. An item that cannot be read is logged and left out.
fn parse(document: &[ReceivedItem]) -> Vec<ParsedItem<'_>> {
    let pack = |received: &ReceivedItem| PackedItem {
        envelope: received.envelope.clone(),
        body: received.body.clone(),
    };
    let packed: Vec<PackedItem> = document.iter().map(pack).collect();
    if let Ok(items) = PackedItem::unpack_all(&packed) {
        let all = document.iter().zip(packed).zip(items);
        return all.map(|((received, packed), item)| ParsedItem { received, packed, item }).collect();
    }
    if let [only] = document {
        tracing::error!(origin = %only.origin, seq = only.seq.0, "an item cannot be read, and is skipped");
        return Vec::new();
    }
    // One bad item must not take the others with it, so each is parsed alone.
    document.chunks(1).flat_map(parse).collect()
}

/// Runs the registry's own index on each view of an item. Returns the views that have candidates.
fn match_views(
    registry: &Registry,
    clients: &Clients,
    parsed: &ParsedItem<'_>,
    matcher: &mut Matcher,
) -> Vec<ViewMatch> {
    let mut view_matches = Vec::new();
    for visible in visible_views(registry, clients, &parsed.item) {
        let filters = matcher.run(registry.index(), &visible.view);
        let matched = registry.with_filters(&filters.matched);
        let over_budget = registry.with_filters(&filters.over_budget);
        if let Some(found) = visible.select(matched, over_budget, registry, parsed.received.accepted) {
            view_matches.push(found);
        }
    }
    view_matches
}
