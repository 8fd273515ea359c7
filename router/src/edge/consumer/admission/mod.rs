//! Decides what each subscription gets of the items that it matched, and stores that together with the cursors.
//!
//! For each view of an item that has candidates, admission stores one [delivery](crate::store::deliveries) with an
//! [`Outcome`] for each candidate. A subscription's reader sees only the items whose outcome is `Delivered`.
//!
//! # The order of the decisions
//!
//! The first line that applies to a candidate decides.
//!
//! | | The candidate | Outcome |
//! |---|---|---|
//! | 1 | Has had an outcome for this item ID: the item is a *repeat* | None. Nothing is stored or counted |
//! | 2 | Is migrating here | The one that the old router gave |
//! | 3 | Went over budget in its filter or score | `OverBudget` |
//! | 4 | Has `dedup` `exact` or `near`, and was delivered the same words from another source | `Duplicate` |
//! | 5 | Has `dedup` `near`, and was delivered a text of which this is a light rewrite | `NearDuplicate` |
//! | 6 | Has a `top_k`, and the score is not among the best of its window | `Outranked` |
//! | 7 | Any other | `Delivered` |
//!
//! Duplicates come before top-K, so a duplicate takes no place in the window. And only an item that a subscription was
//! delivered can be its *original* in lines 4 and 5, so no story is dropped in favour of one that the reader never saw.
//!
//! # Invariants
//!
//! **Once each.** The node may hand an item over more than once: by another tree, from another origin, after a crash,
//! or in a replay for a newer subscription. A subscription gets at most one outcome for an item ID, as long as that ID
//! is [remembered](crate::store::ids). The test and the new outcome are in one transaction, and transactions run one at
//! a time. While the item's deliveries are in the store, they tell exactly which subscriptions have had it. Once
//! retention has taken one, only the highest subscription ID in them is known, and every subscription up to that ID
//! counts as having had the item.
//!
//! **Cursors only with or after their items.** A stored cursor means that the edge will not ask for the items before it
//! again. Cursors travel in the last part of their group, the pipeline admits parts in order, and a commit is atomic.
//! So a crash can leave items stored without their cursor, which come again and are dropped as repeats. It cannot leave
//! a cursor without its items.
//!
//! **Readers see only what is on disk.** Deliveries enter the inbox after their commit. The inbox's writer is held
//! across both, so they enter in the order of their numbers.
//!
//! # Example
//!
//! Every item here matches every subscription. The fourth subscription has `dedup` `off`. The fifth is made after the
//! first two arrivals, with a `since` that has the origin replay A. `tests.rs` runs this table.
//!
//! | Arrival | 1: `off` | 2: `exact` | 3: `near` | 4: `top_k` 1 | 5: `exact` |
//! |---|---|---|---|---|---|
//! | A, score 5 | Delivered | Delivered | Delivered | Delivered | |
//! | A, by another tree | | | | | |
//! | A, replayed | | | | | Delivered |
//! | B, A's words from another source, score 3 | Delivered | Duplicate | Duplicate | Outranked | Duplicate |
//! | C, a rewrite of A, score 8 | Delivered | Delivered | NearDuplicate | Delivered | Delivered |
//!
//! The five arrivals make four deliveries, since the second has no outcomes. A is stored once, and both of its
//! deliveries refer to that row.

mod duplicates;
mod gaps;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use rusqlite::Connection;
use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use self::duplicates::{Original, PastOutcomes, PossibleOriginals};
use super::Consumer;
use super::inbox::NewDelivery;
use super::matching::{Candidate, MatchKind, MatchedItem, MatchedPart, ViewMatch};
use crate::api::options::Dedup;
use crate::store::deliveries::{self, Content, DeliveryRow, Outcome, Outcomes};
use crate::store::ids::{self, IdRow};
use crate::store::items::{ItemKey, ItemTable};
use crate::store::{DeliveryNo, KeyIndex, Result, SubscriptionId, cursors, ranks};

/// Makes the deliveries of one transaction. End it with [`Self::finish`].
pub(super) struct Admission<'a> {
    db: &'a Connection,
    keys: &'a KeyIndex,
    items: ItemTable<'a>,
    now: Time,
    last_number: DeliveryNo,
    new_deliveries: Vec<NewDelivery>,
}

impl Consumer {
    /// Stores the parts in one commit, and then shows their deliveries to readers. After an error nothing has changed.
    pub(super) fn admit(&self, parts: &[MatchedPart]) -> Result<()> {
        let is_empty =
            |part: &MatchedPart| part.items.is_empty() && part.gaps.is_empty() && part.cursors.is_empty();
        if parts.iter().all(is_empty) {
            return Ok(());
        }
        let store = &self.shared.store;
        // This may read every subscription, so it is done before the locks are taken.
        let gaps = gaps::affected_subscriptions(&self.shared, parts.iter().flat_map(|part| &part.gaps))?;

        let mut writer = self.inbox.writer();
        let new_deliveries = store.write(|db| {
            let mut admission = Admission::new(db, &store.keys, self.shared.now())?;
            for (origin, subscription_ids) in &gaps {
                admission.add_gap_at_origin(origin, subscription_ids)?;
            }
            for matched in parts.iter().flat_map(|part| &part.items) {
                admission.add_item(matched)?;
            }
            for change in parts.iter().flat_map(|part| &part.cursors) {
                cursors::save(db, change)?;
            }
            admission.finish()
        })?;

        let outcomes = new_deliveries.iter().flat_map(|new| new.row.outcomes.iter());
        let delivered = outcomes.filter(|&(_, outcome)| outcome == Outcome::Delivered).count();
        self.shared.counters.items_delivered.add(delivered);
        let memory_weight = parts.iter().map(|part| part.memory_weight).sum();
        writer.append(new_deliveries, memory_weight, store);
        Ok(())
    }
}

impl<'a> Admission<'a> {
    pub(super) fn new(db: &'a Connection, keys: &'a KeyIndex, now: Time) -> Result<Self> {
        let last_number = deliveries::last_number(db)?;
        Ok(Self { db, keys, items: ItemTable::new(db), now, last_number, new_deliveries: Vec::new() })
    }

    /// The highest delivery number that has been given out, in this transaction or before it.
    pub(super) fn last_number(&self) -> DeliveryNo {
        self.last_number
    }

    /// Stores a delivery for each view that has candidates to which the item is not a repeat.
    pub(super) fn add_item(&mut self, matched: &MatchedItem) -> Result<()> {
        let MatchedItem { item, packed, views } = matched;
        let mut id_row = ids::find(self.db, self.keys, item.id())?;
        // The item may be stored already, for the log or for an earlier delivery. Its ID outlives it, though.
        let mut stored_key = match id_row {
            Some(row) if self.items.holds(row.item)? => Some(row.item),
            _ => None,
        };
        let past = PastOutcomes::load(self.db, id_row, stored_key)?;

        // Even a mere repeat renews the memory of its ID, from time to time.
        let mut must_save_id = id_row.is_some_and(|row| row.is_stale(self.now));
        for view in views {
            let candidates: Vec<&Candidate> = view
                .candidates
                .iter()
                .filter(|candidate| !past.includes(candidate.subscription_id))
                .collect();
            let Some(newest) = candidates.last() else { continue };
            let key = match stored_key {
                Some(key) => key,
                None => self.items.insert(packed)?,
            };
            stored_key = Some(key);

            let row = id_row.get_or_insert(IdRow::new(key, self.now));
            row.item = key;
            row.deliveries += 1;
            row.newest_subscription = row.newest_subscription.max(newest.subscription_id);
            must_save_id = true;

            self.add_view(item, key, view, &candidates)?;
        }
        if must_save_id && let Some(row) = id_row {
            ids::remember(self.db, self.keys, item.id(), IdRow { seen: self.now, ..row })?;
        }
        Ok(())
    }

    /// Stores a delivery that tells these subscriptions that they may lack items. The IDs must be ascending.
    pub(super) fn add_gap(&mut self, reason: String, subscription_ids: &[SubscriptionId]) -> Result<()> {
        let row = DeliveryRow {
            number: self.last_number.next(),
            at: self.now,
            content: Content::Gap(reason),
            source: String::new(),
            sketch: None,
            outcomes: Outcomes::new(subscription_ids.iter().map(|&id| (id, Outcome::Gap)).collect()),
        };
        self.insert(NewDelivery { row, item: None }, None)
    }

    /// Lets go of the newest delivery's parsed item. Its readers will load the item from the store.
    pub(super) fn drop_last_parsed_item(&mut self) {
        if let Some(newest) = self.new_deliveries.last_mut() {
            newest.item = None;
        }
    }

    /// Returns the deliveries, which the caller appends to the inbox once the transaction has been committed.
    pub(super) fn finish(self) -> Result<Vec<NewDelivery>> {
        deliveries::set_last_number(self.db, self.last_number)?;
        Ok(self.new_deliveries)
    }

    fn add_gap_at_origin(&mut self, origin: &str, subscription_ids: &[SubscriptionId]) -> Result<()> {
        tracing::warn!(
            origin,
            subscriptions = subscription_ids.len(),
            "retention at an origin took items before they got here"
        );
        let reason =
            format!("retention at the router {origin} took items that may have matched before they got here");
        self.add_gap(reason, subscription_ids)
    }

    /// Stores one delivery, with an outcome for each of `candidates`.
    fn add_view(
        &mut self,
        item: &Item,
        key: ItemKey,
        view: &ViewMatch,
        candidates: &[&Candidate],
    ) -> Result<()> {
        let possible_originals = PossibleOriginals::load(self.db, self.keys, view)?;
        let mut outcomes = Vec::new();
        // The deliveries in favour of which some candidate dropped this one.
        let mut originals = BTreeSet::new();
        // The strictest `dedup` among the candidates that get the item.
        let mut strictest = Dedup::Off;
        for candidate in candidates {
            let original = possible_originals.find_for(candidate);
            let outcome = self.decide(candidate, original)?;
            if outcome == Outcome::Delivered {
                strictest = strictest.max(candidate.dedup);
            } else if let Some(original) = original
                && original.outcome_of_duplicate == outcome
            {
                originals.insert(original.number);
            }
            outcomes.push((candidate.subscription_id, outcome));
        }

        let number = self.last_number.next();
        for original in originals {
            deliveries::link_duplicate(self.db, original, number)?;
        }
        // This delivery can be an original only for the subscriptions that got it. So it is indexed by its fingerprint
        // or sketch only if one of them will look for it that way.
        let fingerprint = view.fingerprint.filter(|_| strictest >= Dedup::Exact);
        let row = DeliveryRow {
            number,
            at: self.now,
            content: Content::Item(key),
            source: view.source.clone(),
            sketch: if strictest == Dedup::Near { view.sketch.clone() } else { None },
            outcomes: Outcomes::new(outcomes),
        };
        self.insert(NewDelivery { row, item: Some(item.clone()) }, fingerprint)
    }

    /// Lines 2 to 7 of the module's table. A score that wins enters the subscription's top-K window here.
    fn decide(&self, candidate: &Candidate, original: Option<Original>) -> Result<Outcome> {
        Ok(match (&candidate.kind, original) {
            (MatchKind::Migrated(outcome), _) => *outcome,
            (MatchKind::OverBudget, _) => Outcome::OverBudget,
            (_, Some(original)) => original.outcome_of_duplicate,
            (MatchKind::TopK(top), None) => {
                let id = candidate.subscription_id;
                let has_entered = ranks::try_enter(self.db, id, top.score, top.k, top.window, self.now)?;
                if has_entered { Outcome::Delivered } else { Outcome::Outranked }
            }
            (MatchKind::Plain, None) => Outcome::Delivered,
        })
    }

    fn insert(&mut self, delivery: NewDelivery, fingerprint: Option<[u8; 16]>) -> Result<()> {
        deliveries::insert(self.db, self.keys, &delivery.row, fingerprint)?;
        self.last_number = delivery.row.number;
        self.new_deliveries.push(delivery);
        Ok(())
    }
}
