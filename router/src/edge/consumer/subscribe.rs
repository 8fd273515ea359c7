//! Makes, loads and deletes subscriptions.

use std::time::Duration;

use prost::Message;
use xtreenet_mapper::FilterId;
use xtreenet_topology::Time;

use super::draft::{Draft, Lifetime, check, ranking, revive};
use super::plan::Plan;
use super::registry::Member;
use super::{Consumer, webhook};
use crate::api::Refusal;
use crate::api::options::Options;
use crate::store::callbacks::{self, Callback};
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{Result, StoreError, SubscriptionId};

/// Locks are taken for this many subscriptions at a time, so that matching and forwarding go on between.
const CHUNK: usize = 1024;
/// The store's writer never reads a subscription's row again, so its cache is emptied after this many.
const CACHED_SUBSCRIPTIONS: u64 = 16_384;

/// Filters that are in the index for subscriptions that do not exist yet. They leave it again unless they are taken.
struct Reserved<'a> {
    consumer: &'a Consumer,
    filters: Vec<Option<FilterId>>,
}

impl Consumer {
    pub(crate) fn subscription_count(&self) -> usize {
        self.registry.read().len()
    }

    /// Makes all of these subscriptions or none. Each comes with its line number, if it is one of many.
    pub(crate) fn subscribe(
        &self,
        requests: impl Iterator<Item = (Option<usize>, Result<Options, Refusal>)>,
        owner: Option<&str>,
        lifetime: Lifetime,
    ) -> Result<Vec<SubscriptionRow>, Refusal> {
        let (mut requests, mut drafts) = (requests.peekable(), Vec::new());
        let mut reserved = Reserved { consumer: self, filters: Vec::new() };
        let policy = self.shared.policy();
        while requests.peek().is_some() {
            let mut chunk = Vec::new();
            for (line, options) in requests.by_ref().take(CHUNK) {
                let checked = options.and_then(|options| {
                    webhook::of(&options, &policy)?;
                    Ok((check(&options)?, options))
                });
                chunk.push(checked.map_err(|refusal| match line {
                    Some(line) => refusal.at(format_args!("line {line}")),
                    None => refusal,
                })?);
            }
            drafts.extend(self.draft(&chunk, owner, lifetime)?);
            let mut registry = self.registry.write();
            reserved.filters.extend(chunk.iter().map(|(filter, _)| registry.insert(filter)));
        }

        let _turn = self.changing.lock();
        self.check_limits(owner, &drafts)?;
        webhook::check_limit(&self.shared, owner, drafts.iter().flat_map(|draft| &draft.webhook).count())?;
        self.shared.store.write(|db| {
            let first = subscriptions::allocate_ids(db, drafts.len())?;
            drafts.iter_mut().zip((first.0..).map(SubscriptionId)).try_for_each(|(draft, subscription_id)| {
                draft.record.id = subscription_id;
                if let Some(webhook) = draft.webhook.take() {
                    callbacks::insert(db, &Callback { subscription_id, ..*webhook })?;
                }
                subscriptions::insert(db, &draft.record)
            })
        })?;
        if drafts.iter().any(|draft| draft.record.id.0.is_multiple_of(CACHED_SUBSCRIPTIONS)) {
            self.shared.store.drop_cache();
        }
        for (drafts, filters) in
            drafts.chunks_mut(CHUNK).zip(std::mem::take(&mut reserved.filters).chunks(CHUNK))
        {
            self.activate(drafts, filters);
        }
        Ok(drafts.into_iter().map(|draft| draft.record).collect())
    }

    /// Makes a subscription that has moved here, and keeps the weights of its scores. `store` gives its record a serial
    /// number and stores it.
    pub(super) fn adopt<T>(
        &self,
        options: &Options,
        weights: Vec<f32>,
        since: Time,
        owner: Option<&str>,
        store: impl FnOnce(&mut SubscriptionRow) -> Result<T, Refusal>,
    ) -> Result<(SubscriptionRow, T), Refusal> {
        let checked = [(check(options)?, options.clone())];
        let (filter, mut drafts) = (&checked[0].0, self.draft(&checked, owner, Lifetime::Durable)?);
        let draft = &mut drafts[0];
        draft.plan.weights = weights;
        draft.ranking = ranking(options, filter, &draft.plan)?;
        (draft.record.plan, draft.record.since) = (draft.plan.encode_to_vec(), since);

        let _turn = self.changing.lock();
        self.check_limits(owner, &drafts)?;
        let stored = store(&mut drafts[0].record)?;
        let filter = self.registry.write().insert(filter);
        self.activate(&mut drafts, &[filter]);
        Ok((drafts.remove(0).record, stored))
    }

    /// Deletes subscriptions, and says how many there were.
    pub(crate) fn unsubscribe(&self, subscription_ids: &[SubscriptionId]) -> Result<usize> {
        let mut deleted = 0;
        for subscription_ids in subscription_ids.chunks(CHUNK) {
            let _turn = self.changing.lock();
            let delete = || {
                self.shared.store.write(|db| {
                    subscription_ids
                        .iter()
                        .filter_map(|&subscription_id| subscriptions::delete(db, subscription_id).transpose())
                        .collect()
                })
            };
            let records: Vec<SubscriptionRow> =
                self.remote.as_ref().map_or_else(delete, |index| index.delete(&delete))?;
            let mut interests = Vec::new();
            for record in &records {
                let plan = Plan::of(record)?;
                if self.registry.write().remove(record.id, plan.size()) {
                    interests.push(plan.interest(record));
                }
                self.inbox.access_changed(record.id);
            }
            self.shared.overlay.unsubscribe(&interests);
            deleted += records.len();
        }
        Ok(deleted)
    }

    /// Deletes the subscriptions that nobody has read since `before`, which is at least `unread` ago.
    pub(crate) fn expire(&self, before: Time, unread: Duration) -> Result<()> {
        self.reads.save(&self.inbox.listeners, &self.shared.store, unread)?;
        let deleted =
            self.unsubscribe(&self.shared.store.read(|db| subscriptions::unread_since(db, before))?)?;
        if deleted > 0 {
            tracing::info!(deleted, "subscriptions expired unread");
        }
        Ok(())
    }

    pub(super) fn load(&self) -> Result<()> {
        let (mut last, mut transient) = (SubscriptionId::default(), Vec::new());
        loop {
            let records = self.shared.store.read(|db| subscriptions::after(db, last, CHUNK))?;
            let Some(record) = records.last() else { return self.unsubscribe(&transient).map(drop) };
            last = record.id;
            let (mut drafts, mut filters) = (Vec::new(), Vec::new());
            for record in records {
                if record.transient {
                    transient.push(record.id);
                    continue;
                }
                let (options, filter, plan) = revive(&record)?;
                let ranking = ranking(&options, &filter, &plan).map_err(StoreError::damaged)?;
                filters.push(self.registry.write().insert(&filter));
                drafts.push(Draft { record, plan, dedup: options.dedup, ranking, webhook: None });
            }
            self.activate(&mut drafts, &filters);
        }
    }

    /// Matching comes first, so that whatever the joins bring finds its subscription.
    fn activate(&self, drafts: &mut [Draft], filters: &[Option<FilterId>]) {
        if let (Some(index), Some(last)) = (&self.remote, drafts.last()) {
            index.stored(last.record.id);
        }
        let mut registry = self.registry.write();
        for (Draft { record, plan, dedup, ranking, .. }, &filter) in drafts.iter_mut().zip(filters) {
            let owner = registry.owner(record.owner.as_deref());
            let member = Member { subscription_id: record.id, since: record.since, owner, dedup: *dedup };
            registry.add(filter, member, ranking.take().map(|ranking| *ranking), plan.size());
        }
        drop(registry);
        let interests: Vec<_> = drafts.iter().map(|draft| draft.plan.interest(&draft.record)).collect();
        self.shared.overlay.subscribe(&interests);
    }
}

impl Drop for Reserved<'_> {
    fn drop(&mut self) {
        for filters in self.filters.chunks(CHUNK) {
            let mut registry = self.consumer.registry.write();
            filters.iter().flatten().for_each(|&filter| registry.index.remove(filter));
        }
    }
}
