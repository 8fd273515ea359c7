//! How exactly this edge's subscriptions are routed, and how many items it gets for each that it wants.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use xtreenet_topology::Precision;

use super::{Anchor, FilterRequest, Overlay, State};
use crate::store::SubscriptionId;

/// How one filter is routed.
#[derive(Serialize, ToSchema)]
#[schema(as = FilterRouting)]
pub(crate) struct FilterRouting {
    /// `exact` if origins send only what the filter matches. `coarse` if they send more, which this edge then drops.
    precision: &'static str,
    /// Why it is coarse.
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
}

/// How a router's subscriptions are routed, and what it holds of other edges' filters.
#[derive(Clone, Deserialize, Serialize, ToSchema)]
#[schema(as = Routing)]
pub(crate) struct RoutingReport {
    /// Anchors of this edge's subscriptions that go with the whole filter. Most subscriptions have one anchor. One that
    /// is only a topic is always exact, and is not counted.
    pub exact: usize,
    /// Anchors that go without the filter, and so bring items that do not match.
    pub coarse: usize,
    /// Items that came over links for this edge's own subscriptions, since its start.
    pub items_arrived: u64,
    /// Those of them that matched no subscription.
    pub items_unwanted: u64,
    /// The items that arrived for each one that matched. Null until one has matched.
    pub received_per_wanted: Option<f64>,
    /// What counts toward the setting `definitions.send`.
    pub sent_bytes: usize,
    /// Filters of any edge that this router passes on or runs.
    pub definitions: usize,
    /// What counts toward the setting `definitions.hold`.
    pub held_bytes: usize,
    /// Filters that this router lacks or cannot run, so that their anchors take their place.
    pub unusable: usize,
}

/// The items that came over links for this edge's subscriptions.
#[derive(Default)]
pub(crate) struct Arrivals {
    wanted: AtomicU64,
    unwanted: AtomicU64,
}

impl Arrivals {
    pub(crate) fn count_wanted(&self) {
        self.wanted.fetch_add(1, Relaxed);
    }

    pub(crate) fn count_unwanted(&self) {
        self.unwanted.fetch_add(1, Relaxed);
    }
}

impl Overlay {
    /// How a subscription with this request is routed, or with `None` how a new one would be.
    pub(crate) fn routing_of(
        &self,
        request: &FilterRequest,
        subscription: Option<SubscriptionId>,
    ) -> FilterRouting {
        let coarsest = self.with(|state| {
            let (anchors, definition) = state.directory.defined_anchors(request)?;
            let precision = |anchor| match subscription {
                Some(id) => state.node.precision(anchor, id.0, definition.id()),
                None => state.node.precision_if_wanted(anchor, definition),
            };
            anchors.into_iter().map(precision).max()
        });
        let reason = match coarsest {
            None | Some(Precision::Exact) => return FilterRouting { precision: "exact", reason: None },
            Some(Precision::BlockedBy(router)) => {
                format!(
                    "the router {router} is on the way from a publisher, and routes by anchors alone; upgrade it"
                )
            }
            Some(Precision::Family) => {
                "this router's subscriptions together get nearly every item, so it asks for all".into()
            }
            Some(_) => {
                "this router has no room to send the filter (definitions.send, definitions.hold)".into()
            }
        };
        FilterRouting { precision: "coarse", reason: Some(reason) }
    }

    /// Whether this edge has had no room to send the definition of some interest, or asks for a whole family.
    pub(crate) fn is_short_of_definitions(&self) -> bool {
        self.with(|state| state.node.has_unsent_definitions())
    }
}

impl State {
    pub(super) fn routing_report(&self) -> RoutingReport {
        // Every subscription also wants the overflow descriptor, which is no anchor of its own.
        let status = self.node.definition_status(|family| family != Anchor::overflow());
        let wanted = self.arrivals.wanted.load(Relaxed);
        let unwanted = self.arrivals.unwanted.load(Relaxed);
        let arrived = wanted + unwanted;
        RoutingReport {
            exact: status.exact_interests,
            coarse: status.coarse_interests,
            items_arrived: arrived,
            items_unwanted: unwanted,
            received_per_wanted: (wanted > 0).then(|| arrived as f64 / wanted as f64),
            sent_bytes: status.sent_bytes,
            definitions: status.held,
            held_bytes: status.held_bytes,
            unusable: status.unusable,
        }
    }
}
