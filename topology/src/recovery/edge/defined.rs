//! Which of this edge's definitions it sends, within [`DefinitionLimits::sent_bytes`](crate::DefinitionLimits).
//!
//! An interest that comes with a definition is in one of three states:
//!
//! | State | It counts as an interest in | The edge joins | The edge keeps |
//! |---|---|---|---|
//! | *sent* | its defined route | the route | the route and the definition |
//! | *retired* | its defined route | the anchor | the route |
//! | *refused* | its anchor | the anchor | nothing, so that a million of them cost no more than plain interests |
//!
//! Routes are sent as they come, until the budget is used up. A refused interest has its anchor joined, and the routes
//! with that anchor then save no traffic. So each time that a quarter of the budget has been refused, a *sweep* retires
//! those routes. A refusal is most likely to hit an anchor that many filters share, which is where going by the anchor
//! costs least for each definition saved. The room that the sweep makes goes to filters with other anchors.
//!
//! For example, there is room for three routes. Subscriptions 1 and 2 have the anchor oil, and 3 has tin. Subscription
//! 4, with oil, is refused. The sweep retires 1 and 2, and so 5, with gas, is sent.
//!
//! Invariants:
//!
//! - The interests that belong to a route are exactly those with its anchor and definition whose subscription is not
//!   older than its `first`. So the state of an interest can be told without a record of the interest itself.
//! - `definitions` counts the sent routes, `retired` the retired ones, and `weight` is the sum for all of them.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::interests::InterestTable;
use crate::api::{Definition, MAX_DEFINITION_BYTES, ROUTE_WEIGHT};
use crate::id::{CdId, DefinedRoute, DefinitionId, Descriptor, SubscriptionId};
use crate::wire::message::{Fetch, FetchRange};

/// A retired route takes memory only at this edge.
const RETIRED_WEIGHT: usize = ROUTE_WEIGHT / 2;
/// A sweep is made each time that the budget divided by this has been refused.
const SWEEPS_PER_BUDGET: usize = 4;

pub(super) struct DefinedInterests {
    /// By the route's descriptor.
    routes: BTreeMap<Descriptor, RouteInterests>,
    /// The definitions of the sent routes, each with the number of those.
    definitions: HashMap<DefinitionId, (Definition, u32)>,
    /// For each anchor, how many of its routes are retired.
    retired: HashMap<Descriptor, u32>,
    /// For each family, how many interests have a definition, whatever their state.
    by_family: HashMap<CdId, usize>,
    weight: usize,
    budget: usize,
    /// An interest has been refused since the last time that there was none with a definition.
    has_run_out: bool,
    refused_since_sweep: usize,
}

pub(super) struct RouteInterests {
    pub route: DefinedRoute,
    pub count: u32,
    pub is_retired: bool,
    first: SubscriptionId,
}

/// What has become of an interest that was added.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Admission {
    /// It is the first in a route that is to be sent.
    NewRoute,
    /// It belongs to a route that has other interests.
    SharedRoute,
    Refused,
}

/// Reading.
impl DefinedInterests {
    pub(super) fn new(budget: usize) -> Self {
        Self {
            routes: BTreeMap::new(),
            definitions: HashMap::default(),
            retired: HashMap::default(),
            by_family: HashMap::default(),
            weight: 0,
            budget,
            has_run_out: false,
            refused_since_sweep: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.routes.len()
    }

    pub(super) fn weight(&self) -> usize {
        self.weight
    }

    /// The route that this descriptor stands for, if it is one of this edge's.
    pub(super) fn get(&self, descriptor: Descriptor) -> Option<&RouteInterests> {
        self.routes.get(&descriptor)
    }

    /// The route to which a subscription's interest belongs, or would belong. `None` if there is none.
    pub(super) fn route_of(
        &self,
        route: DefinedRoute,
        subscription: SubscriptionId,
    ) -> Option<&RouteInterests> {
        self.get(route.descriptor()).filter(|known| known.route == route && known.first <= subscription)
    }

    pub(super) fn in_family(&self, family: CdId) -> impl Iterator<Item = &RouteInterests> {
        self.routes.range(Descriptor::range_of(family)).map(|(_, interests)| interests)
    }

    /// Each family that has interests with a definition, and how many.
    pub(super) fn families(&self) -> impl Iterator<Item = (CdId, usize)> {
        self.by_family.iter().map(|(&family, &count)| (family, count))
    }

    /// The definition of a sent route.
    pub(super) fn definition(&self, route: DefinedRoute) -> Option<&Definition> {
        self.definitions.get(&route.definition).map(|(definition, _)| definition)
    }

    pub(super) fn has_retired_routes(&self, anchor: Descriptor) -> bool {
        self.retired.contains_key(&anchor)
    }

    /// Whether a new route would be sent.
    pub(super) fn admits(
        &self,
        anchor: Descriptor,
        definition: &Definition,
        interests: &InterestTable,
    ) -> bool {
        // A route saves nothing while its anchor is joined too. It is still sent if room has never been short, since it
        // may outlast that join.
        let is_worth_room = !self.has_run_out || !self.is_joined(anchor, interests);
        is_worth_room
            && definition.body().len() <= MAX_DEFINITION_BYTES
            && self.weight + self.added_weight(definition) <= self.budget
    }

    /// Whether the edge needs every item with `anchor`.
    pub(super) fn is_joined(&self, anchor: Descriptor, interests: &InterestTable) -> bool {
        interests.contains(anchor) || self.has_retired_routes(anchor)
    }

    /// A fetch as it is sent: each route's descriptor becomes its anchor and the ID of its definition.
    pub(super) fn spell_out(&self, fetch: &Fetch) -> Fetch {
        let spell_range = |range: &FetchRange| {
            let mut spelled = FetchRange { descriptor_ids: Vec::new(), definition_ids: Vec::new(), ..*range };
            let mut plain = Vec::new();
            for &id in &range.descriptor_ids {
                if let Some(RouteInterests { route, .. }) =
                    self.get(Descriptor::new(CdId(range.family), CdId(id)))
                {
                    spelled.descriptor_ids.push(route.anchor.id.0);
                    spelled.definition_ids.push(route.definition.0);
                } else {
                    plain.push(id);
                }
            }
            spelled.descriptor_ids.append(&mut plain);
            spelled
        };
        Fetch { ranges: fetch.ranges.iter().map(spell_range).collect(), ..*fetch }
    }

    fn added_weight(&self, definition: &Definition) -> usize {
        let is_kept = self.definitions.contains_key(&definition.id());
        ROUTE_WEIGHT + if is_kept { 0 } else { definition.weight() }
    }
}

/// Changing.
impl DefinedInterests {
    pub(super) fn add(
        &mut self,
        anchor: Descriptor,
        definition: &Definition,
        subscription: SubscriptionId,
        interests: &InterestTable,
    ) -> Admission {
        *self.by_family.entry(anchor.family).or_default() += 1;
        let route = DefinedRoute { anchor, definition: definition.id() };
        if let Some(known) = self.routes.get_mut(&route.descriptor()) {
            if known.route != route || subscription < known.first {
                return Admission::Refused;
            }
            known.count += 1;
            return Admission::SharedRoute;
        }
        let weight = self.added_weight(definition);
        if !self.admits(anchor, definition, interests) {
            self.has_run_out = true;
            self.refused_since_sweep += weight;
            return Admission::Refused;
        }
        self.weight += weight;
        self.definitions.entry(definition.id()).or_insert_with(|| (definition.clone(), 0)).1 += 1;
        let interests = RouteInterests { route, count: 1, is_retired: false, first: subscription };
        self.routes.insert(route.descriptor(), interests);
        Admission::NewRoute
    }

    /// Undoes [`Self::add`]. Returns whether the interest belonged to the route, and so had not been refused.
    pub(super) fn remove(&mut self, route: DefinedRoute, subscription: SubscriptionId) -> bool {
        if let Some(count) = self.by_family.get_mut(&route.anchor.family) {
            *count -= 1;
            if *count == 0 {
                self.by_family.remove(&route.anchor.family);
                self.has_run_out &= !self.by_family.is_empty();
            }
        }
        if self.route_of(route, subscription).is_none() {
            return false;
        }
        let known = self.routes.get_mut(&route.descriptor()).expect("the route has just been found");
        known.count -= 1;
        if known.count == 0 {
            let was_retired = known.is_retired;
            self.routes.remove(&route.descriptor());
            if was_retired {
                self.uncount_retired(route);
            } else {
                self.uncount_sent(route);
            }
        }
        true
    }

    /// Makes a sweep if one is due. Returns the routes that it has retired, which the caller must prune.
    pub(super) fn sweep_if_due(&mut self, interests: &InterestTable) -> Vec<DefinedRoute> {
        if self.refused_since_sweep <= self.budget / SWEEPS_PER_BUDGET {
            return Vec::new();
        }
        self.refused_since_sweep = 0;
        let sent = self.routes.values().filter(|known| !known.is_retired).map(|known| known.route);
        let useless: Vec<DefinedRoute> =
            sent.filter(|route| self.is_joined(route.anchor, interests)).collect();
        for &route in &useless {
            self.routes.get_mut(&route.descriptor()).expect("the route has just been listed").is_retired =
                true;
            self.uncount_sent(route);
            *self.retired.entry(route.anchor).or_default() += 1;
            self.weight += RETIRED_WEIGHT;
        }
        useless
    }

    fn uncount_sent(&mut self, route: DefinedRoute) {
        self.weight -= ROUTE_WEIGHT;
        let (definition, routes) =
            self.definitions.get_mut(&route.definition).expect("a sent route is counted");
        *routes -= 1;
        if *routes == 0 {
            self.weight -= definition.weight();
            self.definitions.remove(&route.definition);
        }
    }

    fn uncount_retired(&mut self, route: DefinedRoute) {
        self.weight -= RETIRED_WEIGHT;
        let routes = self.retired.get_mut(&route.anchor).expect("a retired route is counted");
        *routes -= 1;
        if *routes == 0 {
            self.retired.remove(&route.anchor);
        }
    }
}
