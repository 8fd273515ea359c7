//! What this edge wants, and which subscriber trees it joins for that. There are three precisions:
//!
//! | The edge joins | When | Module |
//! |---|---|---|
//! | defined routes | it has room to send their definitions | [`defined`](super::defined) |
//! | anchors and plain descriptors | otherwise | [`interests`](super::interests) |
//! | a family's announced descriptor alone | it gets nearly every item, and wants very many of the family's descriptors | [`coverage`](super::coverage) |
//!
//! A family of the last kind is *widened*. That spares origins and relays the look-ups, for at most one more item in
//! sixteen. The edge cannot tell what its descriptors would bring meanwhile. So after [`SAMPLES_WHILE_WIDENED`] samples
//! it joins them again, and measures once more.
//!
//! # Changing precision
//!
//! Every precision brings all the items that the subscriptions need, so a cursor holds for all three. But an item that
//! is on its way under the old join is dropped by a relay that has had the prune. So whenever a join is replaced, the
//! family goes into `rejoined`, and the edge takes that for a flow reset: it syncs, and fetches from its cursors.

use std::collections::BTreeSet;

use super::coverage::{Coverage, Share};
use super::defined::{Admission, DefinedInterests};
use super::interests::InterestTable;
use crate::api::{Definition, DefinitionLimits, Interest, Precision};
use crate::id::{CdId, DefinedRoute, DefinitionId, Descriptor, SubscriptionId};
use crate::interface::Port;
use crate::trees::Trees;

const SAMPLES_WHILE_WIDENED: u32 = 64;

pub(crate) struct Wants {
    pub(super) interests: InterestTable,
    pub(super) defined: DefinedInterests,
    pub(super) coverage: Coverage,
    widened: BTreeSet<CdId>,
    /// How many more samples the families stay widened for.
    samples_left: u32,
    /// The families in which a join has been replaced since [`Self::take_rejoined`].
    rejoined: BTreeSet<CdId>,
    limits: DefinitionLimits,
}

/// Changing the interests.
impl Wants {
    pub(super) fn new(limits: DefinitionLimits) -> Self {
        Self {
            interests: InterestTable::default(),
            defined: DefinedInterests::new(limits.sent_bytes),
            coverage: Coverage::new(limits.widen_sample.max(1)),
            widened: BTreeSet::new(),
            samples_left: 0,
            rejoined: BTreeSet::new(),
            limits,
        }
    }

    /// Drops every interest, and prunes every tree.
    pub(super) fn clear(&mut self, trees: &mut Trees) {
        *self = Self::new(self.limits);
        trees.remove_all_of_subscriber(Port::LOCAL);
    }

    /// Returns whether the interest needs a backfill, as the first in its descriptor or route always does.
    pub(super) fn add(
        &mut self,
        interest: Interest,
        definition: Option<&Definition>,
        trees: &mut Trees,
    ) -> bool {
        let anchor = interest.descriptor;
        if let Some(definition) = definition {
            let admission = self.defined.add(anchor, definition, interest.subscription(), &self.interests);
            let descriptor = DefinedRoute { anchor, definition: definition.id() }.descriptor();
            match admission {
                Admission::NewRoute => {
                    self.interests.add(Interest { descriptor, reaches_back: true, ..interest });
                    self.update_join(descriptor, trees);
                    return true;
                }
                Admission::SharedRoute => return self.interests.add(Interest { descriptor, ..interest }),
                Admission::Refused => {}
            }
        }
        let needs_backfill = self.interests.add(interest);
        if needs_backfill {
            self.update_join(anchor, trees);
        }
        for route in self.defined.sweep_if_due(&self.interests) {
            trees.remove_defined(route, Port::LOCAL);
            self.rejoined.insert(route.anchor.family);
        }
        needs_backfill
    }

    /// Returns whether that was the last interest in its descriptor or route.
    pub(super) fn remove(
        &mut self,
        anchor: Descriptor,
        definition: Option<DefinitionId>,
        subscription: SubscriptionId,
        trees: &mut Trees,
    ) -> bool {
        let mut descriptor = anchor;
        if let Some(definition) = definition {
            let route = DefinedRoute { anchor, definition };
            let was_in_route = self.defined.remove(route, subscription);
            if was_in_route {
                descriptor = route.descriptor();
                if self.defined.get(descriptor).is_none() {
                    trees.remove_defined(route, Port::LOCAL);
                }
            }
        }
        let was_last = self.interests.remove(descriptor, subscription);
        if was_last {
            self.update_join(anchor, trees);
            let family = anchor.family;
            if self.is_widened(family)
                && 2 * self.interests.descriptor_count(family) <= self.limits.widen_from
            {
                self.narrow(family, trees);
            }
        }
        was_last
    }

    pub(super) fn take_rejoined(&mut self) -> BTreeSet<CdId> {
        std::mem::take(&mut self.rejoined)
    }

    /// Joins or prunes a plain descriptor or a route's, so that the trees agree with the interests.
    fn update_join(&self, descriptor: Descriptor, trees: &mut Trees) {
        let is_widened = self.is_widened(descriptor.family);
        if let Some(known) = self.defined.get(descriptor) {
            if known.is_retired {
                self.update_join(known.route.anchor, trees);
            } else if is_widened {
                trees.remove_defined(known.route, Port::LOCAL);
            } else {
                trees.add_defined(known.route, self.defined.definition(known.route), Port::LOCAL);
            }
            return;
        }
        let is_joined = if is_widened {
            descriptor == Descriptor::announced(descriptor.family)
        } else {
            self.defined.is_joined(descriptor, &self.interests)
        };
        if is_joined {
            trees.add_subscriber(descriptor, Port::LOCAL);
        } else {
            trees.remove_subscriber(descriptor, Port::LOCAL);
        }
    }
}

/// Widening.
impl Wants {
    /// Widens or narrows families, if a sample is complete.
    pub(super) fn review_coverage(&mut self, trees: &mut Trees) {
        let Some(share) = self.coverage.take_sample() else { return };
        if !self.widened.is_empty() {
            self.samples_left -= 1;
            if self.samples_left == 0 {
                for family in self.widened.clone() {
                    self.narrow(family, trees);
                }
            }
        } else if share == Share::NearlyAll {
            self.samples_left = SAMPLES_WHILE_WIDENED;
            for family in self.interests.families_with(self.limits.widen_from.max(1)) {
                self.widen(family, trees);
            }
        }
    }

    fn is_widened(&self, family: CdId) -> bool {
        self.widened.contains(&family)
    }

    /// The new join goes first, as in [`Self::narrow`], so that the edge stays on the family's trees.
    fn widen(&mut self, family: CdId, trees: &mut Trees) {
        self.widened.insert(family);
        self.update_join(Descriptor::announced(family), trees);
        self.update_joins_of(family, trees);
    }

    fn narrow(&mut self, family: CdId, trees: &mut Trees) {
        self.widened.remove(&family);
        self.update_joins_of(family, trees);
        self.update_join(Descriptor::announced(family), trees);
    }

    fn update_joins_of(&mut self, family: CdId, trees: &mut Trees) {
        for descriptor in self.interests.descriptors(family) {
            self.update_join(descriptor, trees);
        }
        self.rejoined.insert(family);
    }
}

/// What the edge reports.
impl Wants {
    /// The precision of an interest that has been added with this definition.
    pub(crate) fn precision(&self, route: DefinedRoute, subscription: SubscriptionId) -> Precision {
        match self.defined.route_of(route, subscription) {
            _ if self.is_widened(route.anchor.family) => Precision::Family,
            Some(known) if !known.is_retired => Precision::Exact,
            _ => Precision::Anchor,
        }
    }

    /// The precision that a new interest would get.
    pub(crate) fn precision_if_added(&self, anchor: Descriptor, definition: &Definition) -> Precision {
        let route = DefinedRoute { anchor, definition: definition.id() };
        let is_new = self.defined.get(route.descriptor()).is_none();
        if is_new
            && !self.is_widened(anchor.family)
            && self.defined.admits(anchor, definition, &self.interests)
        {
            return Precision::Exact;
        }
        self.precision(route, SubscriptionId(u64::MAX))
    }

    /// Each family that has interests with a definition, and how many.
    pub(crate) fn defined_families(&self) -> impl Iterator<Item = (CdId, usize)> {
        self.defined.families()
    }

    /// How many of a family's interests have the precision [`Precision::Exact`], and a definition that `is_counted`
    /// accepts.
    pub(crate) fn exact_count(&self, family: CdId, is_counted: impl Fn(DefinitionId) -> bool) -> usize {
        if self.is_widened(family) {
            return 0;
        }
        let sent = self.defined.in_family(family).filter(|known| !known.is_retired);
        sent.filter(|known| is_counted(known.route.definition)).map(|known| known.count as usize).sum()
    }

    /// False also if the edge is not to send any definition.
    pub(crate) fn has_unsent_definitions(&self) -> bool {
        self.limits.sent_bytes > 0
            && self.defined_families().any(|(family, count)| self.exact_count(family, |_| true) < count)
    }

    pub(crate) fn route_count(&self) -> usize {
        self.defined.len()
    }

    pub(crate) fn sent_weight(&self) -> usize {
        self.defined.weight()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::{Config, ROUTE_WEIGHT};
    use crate::id::{Epoch, Time};

    #[test]
    fn the_example_in_the_doc_of_defined() {
        let definitions = ["1", "2", "3", "4", "5"].map(Definition::new);
        let anchors = [11, 11, 12, 11, 13].map(|word| Descriptor::new(CdId(10), CdId(word)));
        let sent_bytes = 3 * (ROUTE_WEIGHT + definitions[0].weight());
        let mut wants = Wants::new(DefinitionLimits { sent_bytes, ..DefinitionLimits::default() });
        let mut trees = Trees::new(&Config::new("a".parse().unwrap(), Epoch(1)));
        let mut routes = Vec::new();
        for ((descriptor, definition), serial) in anchors.into_iter().zip(&definitions).zip(1..) {
            wants.add(
                Interest { descriptor, serial, since: Time(0), reaches_back: false },
                Some(definition),
                &mut trees,
            );
            routes.push((
                DefinedRoute { anchor: descriptor, definition: definition.id() },
                SubscriptionId(serial),
            ));
        }
        let is_exact =
            routes.iter().map(|&(route, serial)| wants.precision(route, serial) == Precision::Exact);
        assert!(is_exact.eq([false, false, true, false, true]));
        assert_eq!(wants.take_rejoined(), BTreeSet::from([CdId(10)]));

        for (route, serial) in routes {
            wants.remove(route.anchor, Some(route.definition), serial, &mut trees);
        }
        assert_eq!((wants.route_count(), wants.sent_weight(), trees.route_count()), (0, 0, 0));
    }
}
