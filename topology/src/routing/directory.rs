//! Which routers publish each announced descriptor, and so which one coordinates it (XTreeNet, section 3.2).
//!
//! A router that knows of no reachable publisher marks its advert's entry as *first*. The publishers of a descriptor
//! are kept in the order "marked before unmarked, then by name", and the first reachable one is the coordinator. So a
//! later publisher changes nothing, rival firsts yield to the smallest name, and a dead coordinator is replaced without
//! a message.
//!
//! For example, `d` and `b` announce a descriptor at the same moment, and `a` does later. The order is `b d a`: `b`
//! coordinates, and `d` does while `b` is unreachable.
//!
//! Invariant: `publishers` is the inverted index of `adverts`, and has no empty list.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::link_state::{AdvertProgress, Version};
use crate::id::{CdId, RouterId};
use crate::wire::message::{Advert, AdvertEntries, AdvertEntry};
use crate::wire::{self, Frame};

#[derive(Default)]
pub(crate) struct Directory {
    adverts: BTreeMap<RouterId, StoredAdvert>,
    /// Each list is sorted.
    publishers: HashMap<CdId, SmallVec<[Publisher; 1]>>,
}

/// One router's current advert.
pub(crate) struct StoredAdvert {
    pub version: Version,
    /// The frames that the advert came in, from part 0 on.
    pub parts: Vec<Frame>,
}

/// The derived order is the order of the right to coordinate.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Publisher {
    /// The entry is not marked as first.
    is_latecomer: bool,
    id: RouterId,
}

/// How a part of an advert that has arrived relates to the parts that are stored.
pub(crate) enum PartOrder {
    /// The part is stored already, or belongs to an older version.
    Stale,
    /// The part follows the stored ones, or is part 0 of a newer version.
    Next,
    /// Parts before it are missing.
    Early,
}

/// What has changed in the directory, through one router's advert.
pub(crate) struct DirectoryChanges {
    pub router: RouterId,
    /// Descriptors that the router now publishes. It may have done so before, with another right to coordinate.
    pub listed: Vec<CdId>,
    /// Descriptors that the router no longer publishes.
    pub unlisted: Vec<CdId>,
    /// Those of `listed` that had no publisher, with their labels.
    pub new_to_overlay: Vec<(CdId, String)>,
    /// Those of `unlisted` that have no publisher left.
    pub gone_from_overlay: Vec<CdId>,
}

impl Directory {
    pub(crate) fn adverts(&self) -> &BTreeMap<RouterId, StoredAdvert> {
        &self.adverts
    }

    /// How many announced descriptors there are.
    pub(crate) fn len(&self) -> usize {
        self.publishers.len()
    }

    /// A family's publishers, reachable or not, in order of their right to coordinate.
    pub(crate) fn publishers(&self, family: CdId) -> impl Iterator<Item = &RouterId> {
        self.publishers.get(&family).into_iter().flatten().map(|publisher| &publisher.id)
    }

    /// How much of a router's advert is stored.
    pub(crate) fn progress(&self, router: &RouterId) -> Option<AdvertProgress> {
        let advert = self.adverts.get(router)?;
        Some(AdvertProgress { version_number: advert.version.number, parts: advert.parts.len() })
    }

    /// All that a router advertises, decoded again from the stored frames.
    pub(crate) fn entries(&self, router: &RouterId) -> Vec<AdvertEntry> {
        let frames = self.adverts.get(router).into_iter().flat_map(|advert| &advert.parts);
        let parts = frames.map(|frame| wire::decode::<AdvertEntries>(frame.decode::<Advert>()?.entries));
        parts.flat_map(|part| part.expect("only decodable parts are stored").entries).collect()
    }

    pub(crate) fn part_order(&self, router: &RouterId, version: Version, part: u32) -> PartOrder {
        let stored_parts = match self.adverts.get(router) {
            Some(stored) if stored.version > version => return PartOrder::Stale,
            Some(stored) if stored.version == version => stored.parts.len(),
            _ => 0,
        };
        match (part as usize).cmp(&stored_parts) {
            Ordering::Less => PartOrder::Stale,
            Ordering::Equal => PartOrder::Next,
            Ordering::Greater => PartOrder::Early,
        }
    }

    /// Stores a part that is [`PartOrder::Next`]. `entries` is the content of `frame`.
    pub(crate) fn add_part(
        &mut self,
        router: &RouterId,
        version: Version,
        entries: Vec<AdvertEntry>,
        frame: Frame,
    ) -> DirectoryChanges {
        let mut changes = if self.adverts.get(router).is_some_and(|stored| stored.version != version) {
            // Descriptors that both versions have must not be reported as gone and then as new.
            self.remove_advert(router, &entries.iter().map(|entry| CdId(entry.id)).collect())
        } else {
            DirectoryChanges::none(router)
        };
        let advert =
            self.adverts.entry(router.clone()).or_insert(StoredAdvert { version, parts: Vec::new() });
        advert.parts.push(frame);

        for AdvertEntry { id, label, first } in entries {
            let family = CdId(id);
            let publishers = self.publishers.entry(family).or_default();
            if publishers.is_empty() {
                changes.new_to_overlay.push((family, label));
            } else if let Some(old) = position(publishers, router) {
                publishers.remove(old);
            }
            let publisher = Publisher { is_latecomer: !first, id: router.clone() };
            publishers.insert(publishers.partition_point(|other| *other < publisher), publisher);
            changes.listed.push(family);
        }
        changes
    }

    pub(crate) fn forget(&mut self, router: &RouterId) -> DirectoryChanges {
        self.remove_advert(router, &HashSet::default())
    }

    /// Removes a router's advert, but leaves it among the publishers of the descriptors in `still_listed`.
    fn remove_advert(&mut self, router: &RouterId, still_listed: &HashSet<CdId>) -> DirectoryChanges {
        let mut changes = DirectoryChanges::none(router);
        for entry in self.entries(router) {
            let family = CdId(entry.id);
            if still_listed.contains(&family) {
                continue;
            }
            let Some(publishers) = self.publishers.get_mut(&family) else { continue };
            let Some(position) = position(publishers, router) else { continue };
            publishers.remove(position);
            changes.unlisted.push(family);
            if publishers.is_empty() {
                self.publishers.remove(&family);
                changes.gone_from_overlay.push(family);
            }
        }
        self.adverts.remove(router);
        changes
    }
}

impl StoredAdvert {
    pub(super) fn bytes(&self) -> usize {
        self.parts.iter().map(Frame::len).sum()
    }
}

impl DirectoryChanges {
    fn none(router: &RouterId) -> Self {
        Self {
            router: router.clone(),
            listed: Vec::new(),
            unlisted: Vec::new(),
            new_to_overlay: Vec::new(),
            gone_from_overlay: Vec::new(),
        }
    }
}

/// Finds a router by binary search, first among the marked publishers and then among the latecomers.
fn position(publishers: &[Publisher], router: &RouterId) -> Option<usize> {
    [false, true].into_iter().find_map(|is_latecomer| {
        publishers.binary_search_by(|other| (other.is_latecomer, &other.id).cmp(&(is_latecomer, router))).ok()
    })
}
