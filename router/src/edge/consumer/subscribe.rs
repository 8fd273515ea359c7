//! Makes, loads and deletes subscriptions.
//!
//! A subscription is in three places, which it enters in this order: the store, the registry, and the overlay. So every
//! item that the overlay brings for a subscription finds its filter in place. It leaves the three in the same order.
//! Only the store is durable, and a restart fills the other two from there.

use std::time::Duration;

use prost::Message;
use xtreenet_mapper::FilterId;
use xtreenet_topology::Time;

use super::filter_plan::FilterPlan;
use super::prepare::{CompiledOptions, Lifetime, PreparedSubscription};
use super::registry::ActiveSubscription;
use super::{Consumer, webhook};
use crate::api::Refusal;
use crate::api::options::Options;
use crate::policy::Policy;
use crate::store::callbacks::{self, Callback};
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{Result, StoreError, SubscriptionId};

/// Locks are taken for this many subscriptions at a time, so that matching and forwarding go on in between.
const CHUNK: usize = 1024;
/// The store's writer seldom needs a subscription's row again, so its cache is emptied each time this many are made.
const SUBSCRIPTIONS_PER_CACHE_DROP: u64 = 16_384;

/// Filters that are in the index for subscriptions that are still being made. Dropping this removes them again.
///
/// A compiled filter is large, so each chunk's filters enter the index at once, and are not kept until the commit.
struct PendingFilters<'a> {
    consumer: &'a Consumer,
    /// One for each subscription. All are `None` if the index is remote.
    filters: Vec<Option<FilterId>>,
}

impl Consumer {
    pub(crate) fn subscription_count(&self) -> usize {
        self.registry.read().len()
    }

    /// Makes all of these subscriptions or none. Each request comes with its line number, if it is one of many.
    pub(crate) fn subscribe(
        &self,
        requests: impl Iterator<Item = (Option<usize>, Result<Options, Refusal>)>,
        owner: Option<&str>,
        lifetime: Lifetime,
    ) -> Result<Vec<SubscriptionRow>, Refusal> {
        let mut requests = requests.peekable();
        let mut prepared = Vec::new();
        let mut pending = PendingFilters { consumer: self, filters: Vec::new() };
        let policy = self.shared.policy();
        while requests.peek().is_some() {
            let chunk = check_requests(requests.by_ref().take(CHUNK), &policy)?;
            prepared.extend(self.prepare(&chunk, owner, lifetime)?);
            pending.insert(&chunk);
        }

        let _changing = self.changing.lock();
        self.check_limits(owner, &prepared)?;
        let webhooks = prepared.iter().filter(|new| new.webhook.is_some()).count();
        webhook::check_limit(&self.shared, owner, webhooks)?;
        self.follow_role_changes();
        self.store_new(&mut prepared)?;
        let filters = pending.keep();
        for (prepared, filters) in prepared.chunks_mut(CHUNK).zip(filters.chunks(CHUNK)) {
            self.activate(prepared, filters);
        }
        Ok(prepared.into_iter().map(|new| new.row).collect())
    }

    /// Makes a subscription that is migrating here, with the `weights` that it had at the old router. `store_row` must
    /// give the row an ID and store it. Returns the row, and what `store_row` returned.
    pub(super) fn subscribe_migrated<T>(
        &self,
        options: &Options,
        weights: Vec<f32>,
        since: Time,
        owner: Option<&str>,
        store_row: impl FnOnce(&mut SubscriptionRow) -> Result<T, Refusal>,
    ) -> Result<(SubscriptionRow, T), Refusal> {
        let request = CompiledOptions::check(options.clone())?;
        let mut prepared = self.prepare(std::slice::from_ref(&request), owner, Lifetime::Durable)?.remove(0);
        // The scores in its top-K window were computed with the old weights.
        prepared.plan.weights = weights;
        prepared.top_k = request.top_k(&prepared.plan)?;
        prepared.row.plan = prepared.plan.encode_to_vec();
        prepared.row.since = since;

        let _changing = self.changing.lock();
        self.check_limits(owner, std::slice::from_ref(&prepared))?;
        self.follow_role_changes();
        let stored = store_row(&mut prepared.row)?;
        let filter = self.registry.write().insert_filter(&request.filter);
        self.activate(std::slice::from_mut(&mut prepared), &[filter]);
        Ok((prepared.row, stored))
    }

    /// Deletes subscriptions, and returns how many of them existed.
    pub(crate) fn unsubscribe(&self, subscription_ids: &[SubscriptionId]) -> Result<usize> {
        let mut deleted = 0;
        for chunk in subscription_ids.chunks(CHUNK) {
            let _changing = self.changing.lock();
            let rows = match &self.remote_index {
                Some(index) => index.delete(&|| self.delete_rows(chunk))?,
                None => self.delete_rows(chunk)?,
            };
            self.deactivate(&rows)?;
            deleted += rows.len();
        }
        if deleted > 0 {
            let _changing = self.changing.lock();
            self.regain_precision();
        }
        Ok(deleted)
    }

    /// Deletes the subscriptions that have not been read since `cutoff`, which is at least `unread_period` ago.
    pub(crate) fn expire_unread(&self, cutoff: Time, unread_period: Duration) -> Result<()> {
        self.read_tracker.save(&self.inbox.readers, &self.shared.store, unread_period)?;
        let unread = self.shared.store.read(|db| subscriptions::unread_since(db, cutoff))?;
        let deleted = self.unsubscribe(&unread)?;
        if deleted > 0 {
            tracing::info!(deleted, "subscriptions expired unread");
        }
        Ok(())
    }

    /// Activates the stored subscriptions, and deletes the transient ones that the last run left behind.
    pub(super) fn load_subscriptions(&self) -> Result<()> {
        let mut after = SubscriptionId::default();
        let mut transient = Vec::new();
        loop {
            let rows = self.shared.store.read(|db| subscriptions::after(db, after, CHUNK))?;
            let Some(last) = rows.last() else { break };
            after = last.id;
            let mut prepared = Vec::new();
            let mut filters = Vec::new();
            for row in rows {
                if row.transient {
                    transient.push(row.id);
                    continue;
                }
                let compiled = CompiledOptions::from_row(&row)?;
                let plan = FilterPlan::from_row(&row)?;
                let top_k = compiled.top_k(&plan).map_err(StoreError::damaged)?;
                filters.push(self.registry.write().insert_filter(&compiled.filter));
                let dedup = compiled.options.dedup;
                prepared.push(PreparedSubscription { row, plan, dedup, top_k, webhook: None });
            }
            self.activate(&mut prepared, &filters);
        }
        self.unsubscribe(&transient)?;
        Ok(())
    }

    /// Gives the subscriptions their IDs, and stores them with their webhooks in one transaction.
    fn store_new(&self, prepared: &mut [PreparedSubscription]) -> Result<()> {
        self.shared.store.write(|db| {
            let first = subscriptions::allocate_ids(db, prepared.len())?;
            for (new, subscription_id) in prepared.iter_mut().zip((first.0..).map(SubscriptionId)) {
                new.row.id = subscription_id;
                if let Some(webhook) = new.webhook.take() {
                    callbacks::insert(db, &Callback { subscription_id, ..*webhook })?;
                }
                subscriptions::insert(db, &new.row)?;
            }
            Ok(())
        })?;
        if prepared.iter().any(|new| new.row.id.0.is_multiple_of(SUBSCRIPTIONS_PER_CACHE_DROP)) {
            self.shared.store.drop_cache();
        }
        Ok(())
    }

    /// Returns the rows of those subscriptions that existed.
    fn delete_rows(&self, subscription_ids: &[SubscriptionId]) -> Result<Vec<SubscriptionRow>> {
        self.shared.store.write(|db| {
            let mut rows = Vec::new();
            for &subscription_id in subscription_ids {
                if let Some(row) = subscriptions::delete(db, subscription_id)? {
                    rows.push(row);
                }
            }
            Ok(rows)
        })
    }

    /// Starts to match stored subscriptions, and then asks the overlay for their items. `filters` has what
    /// `Registry::insert_filter` gave for each.
    fn activate(&self, prepared: &mut [PreparedSubscription], filters: &[Option<FilterId>]) {
        if let Some(index) = &self.remote_index
            && let Some(last) = prepared.last()
        {
            index.stored_upto(last.row.id);
        }
        let policy = self.shared.policy();
        let mut registry = self.registry.write();
        for (PreparedSubscription { row, plan, dedup, top_k, .. }, &filter) in
            prepared.iter_mut().zip(filters)
        {
            let owner = registry.find_or_add_owner(row.owner.as_deref());
            registry.refresh_idle_owner(owner, &policy.clients);
            let subscription = ActiveSubscription { id: row.id, since: row.since, owner, dedup: *dedup };
            let top_k = top_k.take().map(|boxed| *boxed);
            registry.add(subscription, filter, top_k, plan.descriptor_count());
        }
        drop(registry);
        let interest = |new: &PreparedSubscription| {
            self.interest(&new.row, &new.plan).expect("the row's options have just been written or read")
        };
        let interests: Vec<_> = prepared.iter().map(interest).collect();
        self.shared.overlay.subscribe(&interests);
    }

    /// Takes subscriptions that have left the store out of the registry and the overlay, and wakes their listeners.
    fn deactivate(&self, rows: &[SubscriptionRow]) -> Result<()> {
        self.registry.write().note_size();
        let mut interests = Vec::new();
        for row in rows {
            let plan = FilterPlan::from_row(row)?;
            // A transient subscription of the last run has never been active in this one.
            let was_active = self.registry.write().remove(row.id, plan.descriptor_count());
            if was_active {
                interests.push(self.interest(row, &plan)?);
            }
            self.inbox.access_changed(row.id);
        }
        self.shared.overlay.unsubscribe(&interests);
        Ok(())
    }
}

/// Stops at the first request that is wrong, and names its line in the refusal.
fn check_requests(
    requests: impl Iterator<Item = (Option<usize>, Result<Options, Refusal>)>,
    policy: &Policy,
) -> Result<Vec<CompiledOptions>, Refusal> {
    let check = |options: Options| {
        webhook::from_options(&options, policy)?;
        CompiledOptions::check(options)
    };
    let mut checked = Vec::new();
    for (line, options) in requests {
        match (options.and_then(check), line) {
            (Ok(request), _) => checked.push(request),
            (Err(refusal), Some(line)) => return Err(refusal.at(format_args!("line {line}"))),
            (Err(refusal), None) => return Err(refusal),
        }
    }
    Ok(checked)
}

impl PendingFilters<'_> {
    fn insert(&mut self, requests: &[CompiledOptions]) {
        let mut registry = self.consumer.registry.write();
        for request in requests {
            self.filters.push(registry.insert_filter(&request.filter));
        }
    }

    /// Leaves the filters in the index, since their subscriptions have been stored.
    fn keep(mut self) -> Vec<Option<FilterId>> {
        std::mem::take(&mut self.filters)
    }
}

impl Drop for PendingFilters<'_> {
    fn drop(&mut self) {
        for chunk in self.filters.chunks(CHUNK) {
            let mut registry = self.consumer.registry.write();
            for &filter in chunk.iter().flatten() {
                registry.remove_unused_filter(filter);
            }
        }
    }
}
