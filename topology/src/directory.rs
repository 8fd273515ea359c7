//! Who publishes each announced descriptor, and so who coordinates it (XTreeNet, section 3.2).
//!
//! A router that knows of no other publisher marks its announcement as the first. The coordinator is the reachable
//! publisher that comes first in the order "marked before unmarked, then by name". So a later publisher changes
//! nothing, rival firsts yield to the smallest name, and a dead coordinator is replaced without a message.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use crate::map::{Map, Version};
use crate::wire::message::{Advert, Advertised, Entries};
use crate::wire::{self, Frame};
use crate::{CdId, RouterId};

#[derive(Default)]
pub(crate) struct Directory {
    adverts: BTreeMap<RouterId, Parts>,
    /// In order of their right to coordinate.
    publishers: HashMap<CdId, SmallVec<[Publisher; 1]>>,
}

/// One router's current advert, in the frames that it came in.
pub(crate) struct Parts {
    pub version: Version,
    pub frames: Vec<Frame>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Publisher {
    latecomer: bool,
    id: RouterId,
}

/// Where a part of an advert stands to what is held.
pub(crate) enum Fit {
    Next,
    Stale,
    /// Parts before it are missing.
    Early,
}

/// What a part of an advert changed.
#[derive(Default)]
pub(crate) struct Changes {
    /// Descriptors that the router now publishes, perhaps with another right to coordinate than before.
    pub listed: Vec<CdId>,
    pub unlisted: Vec<CdId>,
    /// Those of `listed` that had no publisher.
    pub born: Vec<(CdId, String)>,
    /// Those of `unlisted` that have none left.
    pub gone: Vec<CdId>,
}

impl Directory {
    pub(crate) fn adverts(&self) -> &BTreeMap<RouterId, Parts> {
        &self.adverts
    }

    pub(crate) fn len(&self) -> usize {
        self.publishers.len()
    }

    pub(crate) fn publishers(&self, family: CdId) -> impl Iterator<Item = &RouterId> {
        self.publishers.get(&family).into_iter().flatten().map(|publisher| &publisher.id)
    }

    pub(crate) fn coordinator(&self, family: CdId, map: &Map) -> Option<&RouterId> {
        self.publishers(family).find(|publisher| map.is_reachable(publisher))
    }

    /// The reachable router that announces most, and so probably coordinates most.
    pub(crate) fn hub(&self, map: &Map) -> Option<&RouterId> {
        let reachable = self.adverts.iter().rev().filter(|(router, _)| map.is_reachable(router));
        reachable.max_by_key(|(_, parts)| parts.frames.iter().map(Frame::len).sum::<usize>()).map(|it| it.0)
    }

    pub(crate) fn fit(&self, router: &RouterId, version: Version, part: u32) -> Fit {
        let held = match self.adverts.get(router) {
            Some(held) if held.version > version => return Fit::Stale,
            Some(held) if held.version == version => held.frames.len(),
            _ => 0,
        };
        match (part as usize).cmp(&held) {
            std::cmp::Ordering::Less => Fit::Stale,
            std::cmp::Ordering::Equal => Fit::Next,
            std::cmp::Ordering::Greater => Fit::Early,
        }
    }

    /// Applies the part that [`Self::fit`] found to be next.
    pub(crate) fn apply(
        &mut self,
        router: &RouterId,
        version: Version,
        entries: Vec<Advertised>,
        frame: Frame,
    ) -> Changes {
        let mut changes = Changes::default();
        if self.adverts.get(router).is_some_and(|held| held.version != version) {
            changes = self.remove_except(router, &entries.iter().map(|entry| CdId(entry.id)).collect());
        }
        self.adverts
            .entry(router.clone())
            .or_insert(Parts { version, frames: Vec::new() })
            .frames
            .push(frame);

        for Advertised { id, label, first } in entries {
            let publishers = self.publishers.entry(CdId(id)).or_default();
            if publishers.is_empty() {
                changes.born.push((CdId(id), label));
            } else if let Some(old) = position(publishers, router) {
                publishers.remove(old);
            }
            let publisher = Publisher { latecomer: !first, id: router.clone() };
            publishers.insert(publishers.partition_point(|other| *other < publisher), publisher);
            changes.listed.push(CdId(id));
        }
        changes
    }

    pub(crate) fn forget(&mut self, router: &RouterId) -> Changes {
        self.remove_except(router, &HashSet::default())
    }

    /// All that a router advertises.
    pub(crate) fn entries(&self, router: &RouterId) -> Vec<Advertised> {
        let frames = self.adverts.get(router).into_iter().flat_map(|parts| &parts.frames);
        let parts = frames.map(|frame| wire::decode::<Entries>(frame.decode::<Advert>()?.entries));
        parts.flat_map(|part| part.expect("only decodable parts are held").entries).collect()
    }

    fn remove_except(&mut self, router: &RouterId, kept: &HashSet<CdId>) -> Changes {
        let mut changes = Changes::default();
        for id in self.entries(router).iter().map(|entry| CdId(entry.id)).filter(|id| !kept.contains(id)) {
            let Some(publishers) = self.publishers.get_mut(&id) else { continue };
            let Some(place) = position(publishers, router) else { continue };
            publishers.remove(place);
            changes.unlisted.push(id);
            if publishers.is_empty() {
                self.publishers.remove(&id);
                changes.gone.push(id);
            }
        }
        self.adverts.remove(router);
        changes
    }
}

fn position(publishers: &[Publisher], router: &RouterId) -> Option<usize> {
    [false, true].into_iter().find_map(|latecomer| {
        publishers.binary_search_by(|other| (other.latecomer, &other.id).cmp(&(latecomer, router))).ok()
    })
}
