//! The subscriptions in memory: the filter index, and for each filter those who have it.
//!
//! There may be millions, so this holds only what matching needs. The rest is in the store.

use std::time::Duration;

use foldhash::HashMap;
use smallvec::SmallVec;
use xtreenet_mapper::{Filter, FilterId, Index};
use xtreenet_topology::Time;

use super::roll::Roll;
use crate::options::{Dedup, Scoring};

#[derive(Default)]
pub(super) struct Registry {
    pub index: Index,
    /// By filter, and then ascending by serial number.
    members: Vec<SmallVec<[Member; 1]>>,
    filters: Filters,
    /// With a remote index, this takes the place of the three above.
    pub roll: Option<Roll>,
    rankings: HashMap<u64, Ranking>,
    pub owners: Vec<Owner>,
}

/// Each subscription's filter, in pages by the serial number's upper bytes. That takes a third of a plain map.
#[derive(Default)]
struct Filters(HashMap<u64, Vec<(u8, FilterId)>>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Member {
    pub serial: u64,
    /// It gets items that were accepted from this time on.
    pub since: Time,
    /// A place in [`Registry::owners`].
    pub owner: u32,
    pub dedup: Dedup,
}

/// How a top-K subscription ranks.
pub(super) struct Ranking {
    pub scoring: Scoring,
    pub k: u32,
    pub window: Duration,
}

/// A client that has made subscriptions, and how much of its limits they take.
pub(super) struct Owner {
    pub name: Option<String>,
    pub subscriptions: usize,
    pub descriptors: usize,
}

impl Registry {
    pub(super) fn new(is_remote: bool) -> Self {
        Self { roll: is_remote.then(Roll::default), ..Self::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.owners.iter().map(|owner| owner.subscriptions).sum()
    }

    /// Inserts a filter in the index, unless the index is remote.
    pub(super) fn insert(&mut self, filter: &Filter) -> Option<FilterId> {
        self.roll.is_none().then(|| self.index.insert(filter))
    }

    pub(super) fn members(&self, filter: FilterId) -> &[Member] {
        self.members.get(filter.index()).map_or(&[], |members| members)
    }

    pub(super) fn ranking(&self, serial: u64) -> Option<&Ranking> {
        self.rankings.get(&serial)
    }

    /// A client's place in `owners`.
    pub(super) fn owner(&mut self, name: Option<&str>) -> u32 {
        let place = self.owners.iter().position(|owner| owner.name.as_deref() == name).unwrap_or_else(|| {
            self.owners.push(Owner { name: name.map(str::to_owned), subscriptions: 0, descriptors: 0 });
            self.owners.len() - 1
        });
        place as u32
    }

    /// Adds a subscription whose filter has been [inserted](Self::insert) for it. Serial numbers must rise.
    pub(super) fn add(
        &mut self,
        filter: Option<FilterId>,
        member: Member,
        ranking: Option<Ranking>,
        descriptors: usize,
    ) {
        if let Some(filter) = filter {
            if self.members.len() <= filter.index() {
                self.members.resize_with(filter.index() + 1, SmallVec::new);
            }
            self.members[filter.index()].push(member);
            self.filters.insert(member.serial, filter);
        } else if let Some(roll) = &mut self.roll {
            roll.push(member);
        }
        self.rankings.extend(ranking.map(|ranking| (member.serial, ranking)));
        let owner = &mut self.owners[member.owner as usize];
        owner.subscriptions += 1;
        owner.descriptors += descriptors;
    }

    /// Returns whether the subscription was here.
    pub(super) fn remove(&mut self, serial: u64, descriptors: usize) -> bool {
        let Some(member) = self.take(serial) else { return false };
        self.rankings.remove(&serial);
        let owner = &mut self.owners[member.owner as usize];
        owner.subscriptions -= 1;
        owner.descriptors -= descriptors;
        true
    }

    fn take(&mut self, serial: u64) -> Option<Member> {
        if let Some(roll) = &mut self.roll {
            return roll.remove(serial);
        }
        let filter = self.filters.remove(serial)?;
        self.index.remove(filter);
        let members = &mut self.members[filter.index()];
        Some(members.remove(members.partition_point(|member| member.serial < serial)))
    }
}

impl Filters {
    fn insert(&mut self, serial: u64, filter: FilterId) {
        self.0.entry(serial >> 8).or_default().push((serial as u8, filter));
    }

    fn remove(&mut self, serial: u64) -> Option<FilterId> {
        let page = self.0.get_mut(&(serial >> 8))?;
        let (_, filter) = page.swap_remove(page.iter().position(|&(low, _)| low == serial as u8)?);
        page.shrink_to(2 * page.len());
        if page.is_empty() {
            self.0.remove(&(serial >> 8));
        }
        Some(filter)
    }
}
