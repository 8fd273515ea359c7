//! What matching tells admission of one item: its views, and the subscriptions that may get each.

use std::time::Duration;

use xtreenet_mapper::{Item, Sketch};

use crate::api::options::Dedup;
use crate::store::SubscriptionId;
use crate::store::deliveries::Outcome;
use crate::store::items::PackedItem;

/// An item that has at least one candidate.
pub(crate) struct MatchedItem {
    /// The whole item, with any protected parts.
    pub item: Item,
    /// The same item, as it is stored.
    pub packed: PackedItem,
    /// No subscription is a candidate of two views.
    pub views: Vec<ViewMatch>,
}

/// The candidates of one view of an item, and what admission needs of that view to find duplicates.
pub(crate) struct ViewMatch {
    /// Empty if the view has none.
    pub source: String,
    /// Computed only if some candidate drops exact copies.
    pub fingerprint: Option<[u8; 16]>,
    /// Computed only if some candidate drops rewrites. A short text has none.
    pub sketch: Option<Sketch>,
    /// Ascending by subscription ID.
    pub candidates: Vec<Candidate>,
}

/// A subscription for which admission has to decide an outcome.
pub(crate) struct Candidate {
    pub subscription_id: SubscriptionId,
    pub dedup: Dedup,
    pub kind: MatchKind,
}

/// Why a subscription is a candidate.
pub(crate) enum MatchKind {
    /// Its filter matched, and it has no `top_k`.
    Plain,
    /// Its filter matched, and the item has to compete for its top K. The box keeps the other candidates small.
    TopK(Box<TopKScore>),
    /// Its filter or score took too much work, so whether it should get the item is not known.
    OverBudget,
    /// It is migrating here, and the item had this outcome at the old router.
    Migrated(Outcome),
}

/// An item's score, with the subscription's `top_k` and `window`.
pub(crate) struct TopKScore {
    pub score: f64,
    pub k: u32,
    pub window: Duration,
}

impl ViewMatch {
    /// `None` if there are no candidates.
    pub(crate) fn new(view: &Item, candidates: Vec<Candidate>) -> Option<Self> {
        let strictest = candidates.iter().map(|candidate| candidate.dedup).max()?;
        Some(Self {
            source: view.source().unwrap_or_default().to_owned(),
            fingerprint: (strictest >= Dedup::Exact).then(|| view.fingerprint().exact()),
            sketch: if strictest == Dedup::Near { view.sketch() } else { None },
            candidates,
        })
    }
}
