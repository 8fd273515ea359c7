//! Looks up what subscriptions have had before: the same item, an exact copy of it, or a text that it rewrites.
//!
//! The store is read once for an item or view, and each candidate is then tested in memory.

use rusqlite::Connection;

use crate::api::options::Dedup;
use crate::edge::consumer::matching::{Candidate, ViewMatch};
use crate::store::deliveries::{self, DeliveryRow, Outcome};
use crate::store::ids::IdRow;
use crate::store::items::ItemKey;
use crate::store::{DeliveryNo, KeyIndex, Result, SubscriptionId};

/// Which subscriptions have had an outcome for one item ID.
pub(super) struct PastOutcomes {
    /// The item's deliveries that are still stored.
    deliveries: Vec<DeliveryRow>,
    /// Every subscription up to this ID counts as having had the item. It is 0 unless retention has taken a delivery.
    assumed_upto: SubscriptionId,
}

/// The earlier deliveries that one view duplicates, whichever subscriptions got them.
pub(super) struct PossibleOriginals {
    exact: Vec<DeliveryRow>,
    near: Vec<DeliveryRow>,
}

/// A delivery that a subscription got, and that a new item duplicates.
#[derive(Clone, Copy)]
pub(super) struct Original {
    pub number: DeliveryNo,
    /// `Duplicate` or `NearDuplicate`.
    pub outcome_of_duplicate: Outcome,
}

impl PastOutcomes {
    /// `id_row` is `None` if the ID is not remembered, and `key` is `None` if the item is not stored.
    pub(super) fn load(db: &Connection, id_row: Option<IdRow>, key: Option<ItemKey>) -> Result<Self> {
        let deliveries = match key {
            Some(key) => deliveries::of_item(db, key)?,
            None => Vec::new(),
        };
        // The ID's row counts every delivery that the item has had. If some are gone, any subscription up to the
        // highest that was ever in one may have been in those.
        let assumed_upto = match id_row {
            Some(row) if row.deliveries > deliveries.len() => row.newest_subscription,
            _ => SubscriptionId::default(),
        };
        Ok(Self { deliveries, assumed_upto })
    }

    pub(super) fn includes(&self, subscription_id: SubscriptionId) -> bool {
        subscription_id <= self.assumed_upto
            || self.deliveries.iter().any(|delivery| delivery.outcomes.of(subscription_id).is_some())
    }
}

impl PossibleOriginals {
    pub(super) fn load(db: &Connection, keys: &KeyIndex, view: &ViewMatch) -> Result<Self> {
        let exact = match view.fingerprint {
            Some(fingerprint) => deliveries::exact_copies(db, keys, fingerprint, &view.source)?,
            None => Vec::new(),
        };
        let near = match &view.sketch {
            Some(sketch) => deliveries::near_copies(db, sketch)?,
            None => Vec::new(),
        };
        Ok(Self { exact, near })
    }

    /// The original that makes the view a duplicate under the candidate's `dedup`. An exact one comes first.
    pub(super) fn find_for(&self, candidate: &Candidate) -> Option<Original> {
        let was_delivered = |delivery: &&DeliveryRow| {
            delivery.outcomes.of(candidate.subscription_id) == Some(Outcome::Delivered)
        };
        if candidate.dedup >= Dedup::Exact
            && let Some(original) = self.exact.iter().find(was_delivered)
        {
            return Some(Original { number: original.number, outcome_of_duplicate: Outcome::Duplicate });
        }
        if candidate.dedup >= Dedup::Near
            && let Some(original) = self.near.iter().find(was_delivered)
        {
            return Some(Original { number: original.number, outcome_of_duplicate: Outcome::NearDuplicate });
        }
        None
    }
}
