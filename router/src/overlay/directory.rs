//! The overlay's announced descriptors by label, and the topic wildcards that expand over them.
//!
//! The node knows descriptors only by their hashes, so it cannot match a wildcard such as `/places/*/oil`. The
//! directory does that for it. The invariant: a subscription with a wildcard has an interest in every announced topic
//! that the wildcard covers. Interests are therefore added and removed as topics are announced and withdrawn.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, LazyLock};

use xtreenet_mapper::{Advertisement, Announced, FilterSpec, TopicPattern};
use xtreenet_topology::{CdId, Definition, Descriptor, Interest, Node, Time};

use super::Overlay;
use crate::policy::archives::advertisement_of;
use crate::store::SubscriptionId;

/// What a filter needs from the overlay: every item that the filter matches has one of its anchors.
#[derive(Clone)]
pub(crate) enum Anchor {
    Descriptor(Descriptor),
    /// Any announced topic that the wildcard covers.
    Topics(TopicPattern),
}

/// All that one subscription wants from the overlay.
pub(crate) struct SubscriptionInterest {
    pub subscription: SubscriptionId,
    /// The subscription gets the items that were accepted from this time on.
    pub since: Time,
    /// `since` lies before the subscription was made, so it wants items that the origins hold already.
    pub reaches_back: bool,
    pub request: FilterRequest,
}

/// How one filter asks the overlay for its items.
pub(crate) struct FilterRequest {
    pub(super) anchors: Vec<Anchor>,
    /// Narrows every anchor. `None` if the anchors are exact.
    pub(super) definition: Option<Definition>,
    /// Narrows the overflow descriptor.
    overflow_definition: Definition,
}

#[derive(Default)]
pub(super) struct Directory {
    labels: HashMap<CdId, String>,
    /// The announced descriptors that stand for archives, with their labels parsed.
    archives: HashMap<CdId, Arc<Advertisement>>,
    /// The subscriptions that have each wildcard, with what their interests need.
    wildcards: HashMap<TopicPattern, BTreeMap<SubscriptionId, WildcardHolder>>,
}

struct WildcardHolder {
    since: Time,
    definition: Option<Definition>,
}

/// One of the descriptors that a filter's anchors come to.
struct Resolved {
    descriptor: Descriptor,
    is_from_wildcard: bool,
}

impl Anchor {
    /// The overflow descriptor. An item has it in place of the descriptors that its origin had no room to announce, so
    /// every filter wants it besides its anchors.
    pub(crate) fn overflow() -> CdId {
        static OVERFLOW: LazyLock<CdId> = LazyLock::new(|| CdId(Announced::overflow().id.get()));
        *OVERFLOW
    }
}

impl From<xtreenet_mapper::Anchor> for Anchor {
    fn from(anchor: xtreenet_mapper::Anchor) -> Self {
        match anchor {
            xtreenet_mapper::Anchor::Descriptor { family, id } => {
                Self::Descriptor(Descriptor::new(CdId(family.get()), CdId(id.get())))
            }
            xtreenet_mapper::Anchor::Topics(pattern) => Self::Topics(pattern),
        }
    }
}

impl FilterRequest {
    /// `anchors` are those of the filter, and `roles` those of the client whose view it is to match.
    pub(crate) fn new(filter: FilterSpec, anchors: Vec<xtreenet_mapper::Anchor>, roles: &[String]) -> Self {
        let encoded = filter.into_definitions(&anchors, roles);
        Self {
            anchors: anchors.into_iter().map(Anchor::from).collect(),
            definition: encoded.of_anchors.map(Definition::new),
            overflow_definition: Definition::new(encoded.of_overflow),
        }
    }

    /// The definition that narrows one of the descriptors that the anchors resolve to.
    fn definition_of(&self, descriptor: Descriptor) -> Option<&Definition> {
        if descriptor.family() == Anchor::overflow() {
            Some(&self.overflow_definition)
        } else {
            self.definition.as_ref()
        }
    }
}

impl SubscriptionInterest {
    pub(super) fn has_wildcards(&self) -> bool {
        self.wildcards().next().is_some()
    }

    fn wildcards(&self) -> impl Iterator<Item = &TopicPattern> {
        self.request.anchors.iter().filter_map(|anchor| match anchor {
            Anchor::Topics(pattern) => Some(pattern),
            Anchor::Descriptor(_) => None,
        })
    }
}

impl Overlay {
    /// The announced descriptors whose publishers may have items for these anchors, ascending.
    pub(crate) fn families(&self, anchors: Vec<xtreenet_mapper::Anchor>) -> Vec<CdId> {
        let anchors: Vec<Anchor> = anchors.into_iter().map(Anchor::from).collect();
        let resolved = self.with(|state| state.directory.resolve(&anchors));
        let mut families: Vec<CdId> = resolved.iter().map(|resolved| resolved.descriptor.family()).collect();
        families.sort_unstable();
        families.dedup();
        families
    }

    /// The announced topics that a wildcard covers now.
    pub(crate) fn expand_wildcard(&self, pattern: &TopicPattern) -> Vec<CdId> {
        self.with(|state| state.directory.expand(pattern).collect())
    }

    /// The announced descriptors that stand for archives, each with what it says of them.
    pub(crate) fn archives(&self) -> HashMap<CdId, Arc<Advertisement>> {
        self.with(|state| state.directory.archives.clone())
    }

    /// Keeps those of `families` that are announced, with a label that `accepts` is true of. It runs under the lock.
    pub(crate) fn retain_by_label(&self, families: &mut foldhash::HashSet<CdId>, accepts: fn(&str) -> bool) {
        self.with(|state| families.retain(|&family| state.directory.label(family).is_some_and(accepts)));
    }
}

impl Directory {
    pub(super) fn label(&self, family: CdId) -> Option<&str> {
        self.labels.get(&family).map(String::as_str)
    }

    /// Every announced descriptor, in no order.
    pub(super) fn labels(&self) -> impl Iterator<Item = (CdId, &str)> {
        self.labels.iter().map(|(&family, label)| (family, label.as_str()))
    }

    pub(super) fn subscribe(&mut self, subscriptions: &[SubscriptionInterest], node: &mut Node, now: Time) {
        let mut interests = Vec::new();
        for wanted in subscriptions {
            for pattern in wanted.wildcards() {
                let holder =
                    WildcardHolder { since: wanted.since, definition: wanted.request.definition.clone() };
                self.wildcards.entry(pattern.clone()).or_default().insert(wanted.subscription, holder);
            }
            for Resolved { descriptor, is_from_wildcard } in self.resolve(&wanted.request.anchors) {
                let interest = Interest {
                    descriptor,
                    serial: wanted.subscription.0,
                    since: wanted.since,
                    reaches_back: wanted.reaches_back || is_from_wildcard,
                };
                interests.push((interest, wanted.request.definition_of(descriptor).cloned()));
            }
        }
        node.want_defined(interests, now);
    }

    pub(super) fn unsubscribe(&mut self, subscriptions: &[SubscriptionInterest], node: &mut Node, now: Time) {
        let mut interests = Vec::new();
        for wanted in subscriptions {
            for pattern in wanted.wildcards() {
                let Some(holders) = self.wildcards.get_mut(pattern) else { continue };
                holders.remove(&wanted.subscription);
                if holders.is_empty() {
                    self.wildcards.remove(pattern);
                }
            }
            for Resolved { descriptor, .. } in self.resolve(&wanted.request.anchors) {
                let definition = wanted.request.definition_of(descriptor).map(Definition::id);
                interests.push((descriptor, wanted.subscription.0, definition));
            }
        }
        node.unwant_defined(interests, now);
    }

    /// Forgets every subscription. The node must drop their interests in the same hold of the lock.
    pub(super) fn clear_subscriptions(&mut self) {
        self.wildcards.clear();
    }

    /// Takes in descriptors that are new to the overlay, and subscribes the wildcards that cover them.
    pub(super) fn add(&mut self, labels: Vec<(CdId, String)>, node: &mut Node, now: Time) {
        node.want_defined(
            labels.iter().flat_map(|(family, label)| self.wildcard_interests(*family, label)),
            now,
        );
        for (family, label) in labels {
            if let Some(advertisement) = advertisement_of(&label) {
                self.archives.insert(family, advertisement.into());
            }
            self.labels.insert(family, label);
        }
    }

    /// Forgets descriptors that no router publishes any more, and unsubscribes the wildcards that covered them.
    pub(super) fn remove(&mut self, families: Vec<CdId>, node: &mut Node, now: Time) {
        let mut removed = Vec::new();
        for family in families {
            self.archives.remove(&family);
            if let Some(label) = self.labels.remove(&family) {
                removed.push((family, label));
            }
        }
        let interests = removed.iter().flat_map(|(family, label)| self.wildcard_interests(*family, label));
        let key = |(interest, definition): (Interest, Option<Definition>)| {
            (interest.descriptor, interest.serial, definition.as_ref().map(Definition::id))
        };
        node.unwant_defined(interests.map(key), now);
    }

    /// An interest in one announced descriptor, for each subscription with a wildcard that covers it.
    ///
    /// The interests reach back, since a topic's first items are published before this edge hears of the topic.
    fn wildcard_interests(
        &self,
        family: CdId,
        label: &str,
    ) -> impl Iterator<Item = (Interest, Option<Definition>)> {
        let descriptor = Descriptor::announced(family);
        let covering = self.wildcards.iter().filter(move |(pattern, _)| pattern.covers(label));
        covering.flat_map(|(_, holders)| holders).map(move |(subscription, holder)| {
            let interest =
                Interest { descriptor, serial: subscription.0, since: holder.since, reaches_back: true };
            (interest, holder.definition.clone())
        })
    }

    /// The descriptors that `anchors` stand for now, after the overflow descriptor.
    fn resolve(&self, anchors: &[Anchor]) -> Vec<Resolved> {
        let plain = |descriptor| Resolved { descriptor, is_from_wildcard: false };
        let topic = |family| Resolved { descriptor: Descriptor::announced(family), is_from_wildcard: true };
        let mut resolved = vec![plain(Descriptor::announced(Anchor::overflow()))];
        for anchor in anchors {
            match anchor {
                Anchor::Descriptor(descriptor) => resolved.push(plain(*descriptor)),
                Anchor::Topics(pattern) => resolved.extend(self.expand(pattern).map(topic)),
            }
        }
        resolved
    }

    pub(super) fn expand(&self, pattern: &TopicPattern) -> impl Iterator<Item = CdId> {
        self.labels().filter(|(_, label)| pattern.covers(label)).map(|(family, _)| family)
    }
}
