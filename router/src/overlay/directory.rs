//! The overlay's announced descriptors by name, and the topic wildcards that expand over them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use xtreenet_mapper::{Advertisement, Announced, TopicPattern};
use xtreenet_topology::{CdId, Descriptor, Node, Time, Want};

use crate::query::advertisement_of;

/// What a filter needs from the overlay: any item that it matches has one of its anchors.
#[derive(Clone)]
pub(crate) enum Anchor {
    Descriptor(Descriptor),
    Topics(TopicPattern),
}

/// A subscription, as far as the overlay is concerned.
pub(crate) struct Interest {
    pub serial: u64,
    pub since: Time,
    pub reaches_back: bool,
    pub anchors: Vec<Anchor>,
}

#[derive(Default)]
pub(crate) struct Directory {
    labels: HashMap<CdId, String>,
    archives: HashMap<CdId, Arc<Advertisement>>,
    /// Each pattern's subscriptions by serial number, with the time from which they want items.
    wildcards: HashMap<TopicPattern, BTreeMap<u64, Time>>,
}

impl Interest {
    /// Parts to give the node one at a time. A wildcard walks the whole directory, and forwarding waits meanwhile.
    pub(crate) fn in_turns(interests: &[Self]) -> impl Iterator<Item = &[Self]> {
        interests.split_inclusive(|interest| patterns(&interest.anchors).next().is_some())
    }
}

impl Anchor {
    /// Items with more descriptors than can be announced have this one instead, so every filter needs it too.
    pub(crate) fn overflow() -> CdId {
        CdId(Announced::overflow().id.get())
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

impl Directory {
    pub(crate) fn label(&self, family: CdId) -> Option<&str> {
        self.labels.get(&family).map(String::as_str)
    }

    /// The descriptors that stand for archives, each with what it says of them.
    pub(crate) fn archives(&self) -> HashMap<CdId, Arc<Advertisement>> {
        self.archives.clone()
    }

    /// Every announced descriptor, in no order.
    pub(crate) fn labels(&self) -> impl Iterator<Item = (CdId, &str)> {
        self.labels.iter().map(|(&family, label)| (family, label.as_str()))
    }

    /// The announced descriptors that a wildcard stands for now.
    pub(crate) fn expand(&self, pattern: &TopicPattern) -> Vec<CdId> {
        self.labels.iter().filter(|(_, label)| pattern.covers(label)).map(|(&family, _)| family).collect()
    }

    /// The announced descriptors whose publishers may have items for these anchors.
    pub(crate) fn families(&self, anchors: &[Anchor]) -> Vec<CdId> {
        let mut families: Vec<CdId> =
            self.descriptors(anchors).into_iter().map(|(descriptor, _)| descriptor.family()).collect();
        families.sort_unstable();
        families.dedup();
        families
    }

    pub(crate) fn subscribe(&mut self, interests: &[Interest], node: &mut Node, now: Time) {
        let mut wants = Vec::new();
        for &Interest { serial, since, reaches_back, ref anchors } in interests {
            for pattern in patterns(anchors) {
                self.wildcards.entry(pattern.clone()).or_default().insert(serial, since);
            }
            let want = |(descriptor, expanded): (_, bool)| Want {
                descriptor,
                serial,
                since,
                reaches_back: reaches_back || expanded,
            };
            wants.extend(self.descriptors(anchors).into_iter().map(want));
        }
        node.want(wants, now);
    }

    pub(crate) fn unsubscribe(&mut self, interests: &[Interest], node: &mut Node, now: Time) {
        let mut wants = Vec::new();
        for Interest { serial, anchors, .. } in interests {
            for pattern in patterns(anchors) {
                let Some(subscriptions) = self.wildcards.get_mut(pattern) else { continue };
                subscriptions.remove(serial);
                if subscriptions.is_empty() {
                    self.wildcards.remove(pattern);
                }
            }
            wants.extend(self.descriptors(anchors).into_iter().map(|(descriptor, _)| (descriptor, *serial)));
        }
        node.unwant(wants, now);
    }

    pub(super) fn announced(&mut self, labels: Vec<(CdId, String)>, node: &mut Node, now: Time) {
        node.want(labels.iter().flat_map(|(family, label)| self.wildcard_wants(*family, label)), now);
        let archive = |(family, label): &(CdId, String)| Some((*family, advertisement_of(label)?.into()));
        self.archives.extend(labels.iter().filter_map(archive));
        self.labels.extend(labels);
    }

    pub(super) fn withdrawn(&mut self, families: Vec<CdId>, node: &mut Node, now: Time) {
        families.iter().for_each(|family| drop(self.archives.remove(family)));
        let labels: Vec<_> = families.iter().filter_map(|family| self.labels.remove_entry(family)).collect();
        let wants = labels.iter().flat_map(|(family, label)| self.wildcard_wants(*family, label));
        node.unwant(wants.map(|want| (want.descriptor, want.serial)), now);
    }

    fn wildcard_wants(&self, family: CdId, label: &str) -> impl Iterator<Item = Want> {
        let covering = self.wildcards.iter().filter(move |(pattern, _)| pattern.covers(label));
        let descriptor = Descriptor::announced(family);
        (covering.flat_map(|(_, subscriptions)| subscriptions)).map(move |(&serial, &since)| Want {
            descriptor,
            serial,
            since,
            reaches_back: true,
        })
    }

    /// The anchors' descriptors, each with whether it came from a wildcard.
    fn descriptors(&self, anchors: &[Anchor]) -> Vec<(Descriptor, bool)> {
        let mut descriptors = vec![(Descriptor::announced(Anchor::overflow()), false)];
        for anchor in anchors {
            match anchor {
                Anchor::Descriptor(descriptor) => descriptors.push((*descriptor, false)),
                Anchor::Topics(pattern) => {
                    descriptors.extend(
                        self.expand(pattern).into_iter().map(|family| (Descriptor::announced(family), true)),
                    );
                }
            }
        }
        descriptors
    }
}

fn patterns(anchors: &[Anchor]) -> impl Iterator<Item = &TopicPattern> {
    anchors.iter().filter_map(|anchor| match anchor {
        Anchor::Topics(pattern) => Some(pattern),
        Anchor::Descriptor(_) => None,
    })
}
