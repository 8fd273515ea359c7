//! The subscriptions in memory. There may be millions, so this holds only what matching and the clients' limits need.
//! The rest is in the store.
//!
//! # Layout
//!
//! Matching has to get from what an index reports to each [`ActiveSubscription`]. There are two ways, and an edge uses
//! one of them for as long as it runs.
//!
//! - The edge's own index reports filters. Subscriptions with equal filters share one `FilterId`, so `by_filter` has a
//!   list for each. `filter_ids` is the way back, for deletion.
//! - A remote index reports subscription IDs, which are looked up in a [`SubscriptionTable`].
//!
//! For example, with the edge's own index, and subscriptions 7 and 9 to "oil" and 8 to "gas":
//!
//! ```text
//! index:       oil -> filter 0 (inserted twice)     gas -> filter 1
//! by_filter:   0 -> [7, 9]                          1 -> [8]
//! filter_ids:  7 -> 0     8 -> 1     9 -> 0
//! ```
//!
//! # Invariants
//!
//! - Subscriptions are added in the order of their IDs. So every list is sorted, and is searched by bisection.
//! - The index counts how often a filter has been inserted: once for each subscription that has it, and once for each
//!   that is still being made. A filter that only the latter have matches with an empty list.
//! - An owner's usage is the sum over its subscriptions here. Owners are never removed, so an [`OwnerId`] stays valid.

mod active_subscription;
mod filter_ids;
mod subscription_table;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use smallvec::SmallVec;
use xtreenet_mapper::{Filter, FilterId, Index};

pub(super) use self::active_subscription::{ActiveSubscription, OwnerId};
use self::filter_ids::FilterIds;
use self::subscription_table::SubscriptionTable;
use crate::api::options::Scoring;
use crate::policy::access::Clients;
use crate::store::SubscriptionId;

/// The default uses its own index.
#[derive(Default)]
pub(super) struct Registry {
    index: Index,
    /// Indexed by `FilterId`. Each list is ascending by subscription ID.
    by_filter: Vec<SmallVec<[ActiveSubscription; 1]>>,
    filter_ids: FilterIds,
    /// Present exactly if the index is remote. The three fields above then stay empty.
    by_id: Option<SubscriptionTable>,
    /// Few subscriptions have a `top_k`, so these are kept apart.
    top_k: HashMap<SubscriptionId, TopK>,
    /// Indexed by `OwnerId`.
    owners: Vec<OwnerUsage>,
    /// The most subscriptions that there have been since [`Self::take_halving`] was last true.
    most: usize,
}

/// A subscription gets an item only if its score is among the `k` best within `window`.
pub(super) struct TopK {
    pub scoring: Scoring,
    pub k: u32,
    pub window: Duration,
}

/// How much of one client's limits its subscriptions take.
pub(super) struct OwnerUsage {
    /// `None` for the subscriptions that have no owner.
    pub name: Option<String>,
    pub subscriptions: usize,
    pub descriptors: usize,
    /// The roles that its subscriptions' definitions were made with.
    routed_roles: Arc<[String]>,
}

impl Registry {
    pub(super) fn for_remote_index() -> Self {
        Self { by_id: Some(SubscriptionTable::default()), ..Self::default() }
    }

    /// The number of subscriptions.
    pub(super) fn len(&self) -> usize {
        self.owners.iter().map(|owner| owner.subscriptions).sum()
    }

    pub(super) fn index(&self) -> &Index {
        &self.index
    }

    /// The subscriptions that have any of these filters of the edge's own index.
    pub(super) fn with_filters(&self, filters: &[FilterId]) -> impl Iterator<Item = ActiveSubscription> {
        filters.iter().filter_map(|filter| self.by_filter.get(filter.index())).flatten().copied()
    }

    /// The subscriptions that a remote index has named, without those that are not active here.
    pub(super) fn with_ids(&self, ids: &[SubscriptionId]) -> impl Iterator<Item = ActiveSubscription> {
        ids.iter().filter_map(|&id| self.by_id.as_ref()?.get(id))
    }

    pub(super) fn top_k(&self, subscription_id: SubscriptionId) -> Option<&TopK> {
        self.top_k.get(&subscription_id)
    }

    pub(super) fn usage(&self, owner: OwnerId) -> &OwnerUsage {
        &self.owners[owner.index()]
    }

    /// Ascending.
    pub(super) fn owners_with_subscriptions(&self) -> impl Iterator<Item = OwnerId> {
        let owners = self.owners.iter().enumerate();
        owners.filter(|(_, usage)| usage.subscriptions > 0).map(|(index, _)| OwnerId::from_index(index))
    }

    pub(super) fn find_or_add_owner(&mut self, name: Option<&str>) -> OwnerId {
        if let Some(index) = self.owners.iter().position(|owner| owner.name.as_deref() == name) {
            return OwnerId::from_index(index);
        }
        self.owners.push(OwnerUsage {
            name: name.map(str::to_owned),
            subscriptions: 0,
            descriptors: 0,
            routed_roles: Arc::default(),
        });
        OwnerId::from_index(self.owners.len() - 1)
    }

    /// The roles that an owner's definitions are made with.
    pub(super) fn routed_roles(&self, name: Option<&str>) -> Arc<[String]> {
        let owner = self.owners.iter().find(|owner| owner.name.as_deref() == name);
        owner.map(|owner| owner.routed_roles.clone()).unwrap_or_default()
    }

    /// Gives an owner its present roles, unless it has subscriptions, whose definitions were made with the old ones.
    pub(super) fn refresh_idle_owner(&mut self, owner: OwnerId, clients: &Clients) {
        let usage = &mut self.owners[owner.index()];
        if usage.subscriptions == 0 {
            usage.routed_roles = clients.roles_of(usage.name.as_deref()).into();
        }
    }

    /// Gives every owner that has subscriptions its present roles. Returns whether any has changed.
    pub(super) fn update_routed_roles(&mut self, clients: &Clients) -> bool {
        let mut any_has_changed = false;
        for owner in self.owners.iter_mut().filter(|owner| owner.subscriptions > 0) {
            let roles = clients.roles_of(owner.name.as_deref());
            if *owner.routed_roles != *roles {
                owner.routed_roles = roles.into();
                any_has_changed = true;
            }
        }
        any_has_changed
    }

    /// Call this before subscriptions are removed.
    pub(super) fn note_size(&mut self) {
        self.most = self.most.max(self.len());
    }

    /// Whether half of the subscriptions have gone, counted from the largest number since this was last true.
    pub(super) fn take_halving(&mut self) -> bool {
        let has_halved = 2 * self.len() <= self.most;
        if has_halved {
            self.most = self.len();
        }
        has_halved
    }

    /// Inserts a filter in the edge's own index, for a subscription that is yet to be added. `None` if the index is
    /// remote.
    pub(super) fn insert_filter(&mut self, filter: &Filter) -> Option<FilterId> {
        if self.by_id.is_some() {
            return None;
        }
        Some(self.index.insert(filter))
    }

    /// Undoes [`Self::insert_filter`], if the subscription is not added after all.
    pub(super) fn remove_unused_filter(&mut self, filter: FilterId) {
        self.index.remove(filter);
    }

    /// Adds a subscription, whose ID must be the highest so far. `filter` is what [`Self::insert_filter`] gave for it,
    /// and `descriptors` is what it counts toward its owner's limit.
    pub(super) fn add(
        &mut self,
        subscription: ActiveSubscription,
        filter: Option<FilterId>,
        top_k: Option<TopK>,
        descriptors: usize,
    ) {
        if let Some(filter) = filter {
            if self.by_filter.len() <= filter.index() {
                self.by_filter.resize_with(filter.index() + 1, SmallVec::new);
            }
            self.by_filter[filter.index()].push(subscription);
            self.filter_ids.insert(subscription.id, filter);
        } else if let Some(table) = &mut self.by_id {
            table.push(subscription);
        }
        if let Some(top_k) = top_k {
            self.top_k.insert(subscription.id, top_k);
        }
        let usage = &mut self.owners[subscription.owner.index()];
        usage.subscriptions += 1;
        usage.descriptors += descriptors;
    }

    /// Undoes [`Self::add`] and [`Self::insert_filter`]. Returns whether the subscription was here.
    pub(super) fn remove(&mut self, subscription_id: SubscriptionId, descriptors: usize) -> bool {
        let removed = match &mut self.by_id {
            Some(table) => table.remove(subscription_id),
            None => self.remove_from_own_index(subscription_id),
        };
        let Some(subscription) = removed else { return false };
        self.top_k.remove(&subscription_id);
        let usage = &mut self.owners[subscription.owner.index()];
        usage.subscriptions -= 1;
        usage.descriptors -= descriptors;
        true
    }

    fn remove_from_own_index(&mut self, subscription_id: SubscriptionId) -> Option<ActiveSubscription> {
        let filter = self.filter_ids.remove(subscription_id)?;
        self.index.remove(filter);
        let list = &mut self.by_filter[filter.index()];
        let index = list.partition_point(|subscription| subscription.id < subscription_id);
        Some(list.remove(index))
    }
}
