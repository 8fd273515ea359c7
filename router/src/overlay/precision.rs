//! How exactly this edge's subscriptions are routed, and how many items it gets for each that it wants.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use xtreenet_topology::{CdId, Descriptor, Precision};

use super::{Anchor, FilterRequest, Overlay, State};
use crate::store::SubscriptionId;

/// A wildcard's precision is judged by this many of its topics, since that is done under the overlay's lock.
const MAX_TOPICS_JUDGED: usize = 1024;
/// Stands for a topic that nobody has announced yet.
const FUTURE_TOPIC: CdId = CdId(0);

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
        let reason = match self.with(|state| state.coarsest_precision(request, subscription)) {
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
    /// `None` if the anchors are exact by themselves.
    ///
    /// Any client may ask, so a descriptor that only hidden content has counts as not announced. Otherwise the answer
    /// would tell whether some item has a certain hidden topic or element.
    fn coarsest_precision(
        &self,
        request: &FilterRequest,
        subscription: Option<SubscriptionId>,
    ) -> Option<Precision> {
        let definition = request.definition.as_ref()?;
        let of_descriptor = |anchor: Descriptor| {
            let precision = match subscription {
                Some(id) => self.node.precision(anchor, id.0, definition.id()),
                None => self.node.precision_if_wanted(anchor, definition),
            };
            match precision {
                Precision::BlockedBy(_) if !self.is_visible(anchor.family()) => Precision::Exact,
                precision => precision,
            }
        };
        let of_anchor = |anchor: &Anchor| match anchor {
            Anchor::Descriptor(descriptor) => of_descriptor(*descriptor),
            Anchor::Topics(pattern) => {
                let topics = self.directory.expand(pattern).take(MAX_TOPICS_JUDGED);
                let visible = topics.filter(|&topic| self.is_visible(topic)).map(Descriptor::announced);
                let of_future_topic =
                    || self.node.precision_if_wanted(Descriptor::announced(FUTURE_TOPIC), definition);
                visible.map(of_descriptor).max().unwrap_or_else(of_future_topic)
            }
        };
        request.anchors.iter().map(of_anchor).max()
    }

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
