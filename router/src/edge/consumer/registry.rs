//! The subscriptions in memory: the filter index, and for each filter those who have it.
//!
//! There may be millions, so this holds only what matching needs. The rest is in the store.

use std::time::Duration;

use foldhash::HashMap;
use smallvec::SmallVec;
use xtreenet_mapper::{Filter, FilterId, Index};
use xtreenet_topology::Time;

use super::subscription_table::SubscriptionTable;
use crate::api::options::{Dedup, Scoring};
use crate::store::SubscriptionId;

#[derive(Default)]
pub(super) struct Registry {
    pub index: Index,
    /// By filter, and then ascending by serial number.
    members: Vec<SmallVec<[Member; 1]>>,
    filters: Filters,
    /// With a remote index, this takes the place of the three above.
    pub table: Option<SubscriptionTable>,
    rankings: HashMap<SubscriptionId, Ranking>,
    pub owners: Vec<Owner>,
}

/// Each subscription's filter, in pages by the serial number's upper bytes. That takes a third of a plain map.
#[derive(Default)]
struct Filters(HashMap<u64, Vec<(u8, FilterId)>>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Member {
    pub subscription_id: SubscriptionId,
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
        Self { table: is_remote.then(SubscriptionTable::default), ..Self::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.owners.iter().map(|owner| owner.subscriptions).sum()
    }

    /// Inserts a filter in the index, unless the index is remote.
    pub(super) fn insert(&mut self, filter: &Filter) -> Option<FilterId> {
        self.table.is_none().then(|| self.index.insert(filter))
    }

    pub(super) fn members(&self, filter: FilterId) -> &[Member] {
        self.members.get(filter.index()).map_or(&[], |members| members)
    }

    pub(super) fn ranking(&self, subscription_id: SubscriptionId) -> Option<&Ranking> {
        self.rankings.get(&subscription_id)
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
            self.filters.insert(member.subscription_id, filter);
        } else if let Some(table) = &mut self.table {
            table.push(member);
        }
        self.rankings.extend(ranking.map(|ranking| (member.subscription_id, ranking)));
        let owner = &mut self.owners[member.owner as usize];
        owner.subscriptions += 1;
        owner.descriptors += descriptors;
    }

    /// Returns whether the subscription was here.
    pub(super) fn remove(&mut self, subscription_id: SubscriptionId, descriptors: usize) -> bool {
        let Some(member) = self.take(subscription_id) else { return false };
        self.rankings.remove(&subscription_id);
        let owner = &mut self.owners[member.owner as usize];
        owner.subscriptions -= 1;
        owner.descriptors -= descriptors;
        true
    }

    fn take(&mut self, subscription_id: SubscriptionId) -> Option<Member> {
        if let Some(table) = &mut self.table {
            return table.remove(subscription_id);
        }
        let filter = self.filters.remove(subscription_id)?;
        self.index.remove(filter);
        let members = &mut self.members[filter.index()];
        Some(members.remove(members.partition_point(|member| member.subscription_id < subscription_id)))
    }
}

impl Filters {
    fn insert(&mut self, subscription_id: SubscriptionId, filter: FilterId) {
        self.0.entry(subscription_id.0 >> 8).or_default().push((subscription_id.0 as u8, filter));
    }

    fn remove(&mut self, subscription_id: SubscriptionId) -> Option<FilterId> {
        let page = self.0.get_mut(&(subscription_id.0 >> 8))?;
        let (_, filter) = page.swap_remove(page.iter().position(|&(low, _)| low == subscription_id.0 as u8)?);
        page.shrink_to(2 * page.len());
        if page.is_empty() {
            self.0.remove(&(subscription_id.0 >> 8));
        }
        Some(filter)
    }
}
