//! Makes, loads and deletes subscriptions.

use std::time::Duration;

use prost::Message;
use xtreenet_mapper::{Filter, FilterId};
use xtreenet_topology::Time;

use super::Consumer;
use super::plan::Plan;
use super::registry::{Member, Ranking};
use crate::config::Period;
use crate::options::{Dedup, Options};
use crate::overlay::Interest;
use crate::push::webhook;
use crate::query;
use crate::refusal::{Cause, Refusal};
use crate::store::pushes::{self, Push};
use crate::store::subscriptions::{self, Record};
use crate::store::{Result, StoreError};

const DEFAULT_WINDOW: Period = Period::hours(24);
/// Locks are taken for this many subscriptions at a time, so that matching and forwarding go on between.
const CHUNK: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lifetime {
    Durable,
    /// Its maker deletes it when the connection ends, and so does a restart.
    Transient,
}

/// A subscription that has passed every check.
struct Draft {
    record: Record,
    plan: Plan,
    dedup: Dedup,
    ranking: Option<Box<Ranking>>,
    webhook: Option<Box<Push>>,
}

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
    ) -> Result<Vec<Record>, Refusal> {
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
            let first = subscriptions::take_serials(db, drafts.len())?;
            drafts.iter_mut().zip(first..).try_for_each(|(draft, serial)| {
                draft.record.serial = serial;
                if let Some(webhook) = draft.webhook.take() {
                    pushes::insert(db, &Push { serial, ..*webhook })?;
                }
                subscriptions::insert(db, &draft.record)
            })
        })?;
        if drafts.len() > CHUNK {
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
        store: impl FnOnce(&mut Record) -> Result<T, Refusal>,
    ) -> Result<(Record, T), Refusal> {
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
    pub(crate) fn unsubscribe(&self, serials: &[u64]) -> Result<usize> {
        let mut deleted = 0;
        for serials in serials.chunks(CHUNK) {
            let _turn = self.changing.lock();
            let delete = || {
                self.shared.store.write(|db| {
                    serials
                        .iter()
                        .filter_map(|&serial| subscriptions::delete(db, serial).transpose())
                        .collect()
                })
            };
            let records: Vec<Record> = self.pool.as_ref().map_or_else(delete, |pool| pool.delete(delete))?;
            let mut interests = Vec::new();
            for record in &records {
                let plan = Plan::of(record)?;
                if self.registry.write().remove(record.serial, plan.size()) {
                    interests.push(plan.interest(record));
                }
                self.inbox.access_changed(record.serial);
            }
            for part in Interest::in_turns(&interests) {
                self.shared
                    .overlay
                    .with(|state| state.directory.unsubscribe(part, &mut state.node, state.now));
            }
            deleted += records.len();
        }
        Ok(deleted)
    }

    /// Deletes the subscriptions that nobody has read since `before`.
    pub(crate) fn expire(&self, before: Time) -> Result<()> {
        let deleted =
            self.unsubscribe(&self.shared.store.read(|db| subscriptions::unread_since(db, before))?)?;
        if deleted > 0 {
            tracing::info!(deleted, "subscriptions expired unread");
        }
        Ok(())
    }

    pub(super) fn load(&self) -> Result<()> {
        let (mut last, mut transient) = (0, Vec::new());
        loop {
            let records = self.shared.store.read(|db| subscriptions::after(db, last, CHUNK))?;
            let Some(record) = records.last() else { return self.unsubscribe(&transient).map(drop) };
            last = record.serial;
            let (mut drafts, mut filters) = (Vec::new(), Vec::new());
            for record in records {
                if record.transient {
                    transient.push(record.serial);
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

    fn draft(
        &self,
        chunk: &[(Filter, Options)],
        owner: Option<&str>,
        lifetime: Lifetime,
    ) -> Result<Vec<Draft>, Refusal> {
        // A top-K subscription keeps the weights of its day, so that its scores stay comparable with each other.
        let needs_weights = |options: &Options| options.top_k.is_some() && options.ranks_by_relevance();
        let weighed: Vec<_> =
            chunk.iter().filter(|(_, options)| needs_weights(options)).map(|(f, o)| (f, o)).collect();
        let weighing = query::weigh(&self.shared, &weighed, Duration::from_secs(1));
        let mut weights = tokio::runtime::Handle::current().block_on(weighing)?.into_iter();

        let (now, policy) = (self.shared.now(), self.shared.policy());
        let draft = |(filter, options): &(Filter, Options)| {
            let mut plan = Plan::new(self.shared.anchors(filter));
            if needs_weights(options) {
                plan.weights = weights.next().unwrap_or_default();
            }
            let record = Record {
                serial: 0,
                owner: owner.map(str::to_owned),
                spec: serde_json::to_string(options).expect("options are plain data"),
                plan: plan.encode_to_vec(),
                created: now,
                since: now.minus(options.age()?.unwrap_or_default()),
                last_read: now,
                url_token: 1,
                transient: lifetime == Lifetime::Transient,
            };
            let (ranking, webhook) = (ranking(options, filter, &plan)?, webhook::of(options, &policy)?);
            Ok(Draft { record, plan, dedup: options.dedup, ranking, webhook })
        };
        chunk.iter().map(draft).collect()
    }

    fn check_limits(&self, owner: Option<&str>, drafts: &[Draft]) -> Result<(), Refusal> {
        let (limits, mut registry) = (self.shared.policy().limits, self.registry.write());
        let owner = registry.owner(owner);
        let owner = &registry.owners[owner as usize];
        let descriptors = owner.descriptors + drafts.iter().map(|draft| draft.plan.size()).sum::<usize>();
        let subscriptions = owner.subscriptions + drafts.len();
        for (what, total, limit) in [
            ("subscriptions", subscriptions, limits.subscriptions),
            ("descriptors", descriptors, limits.descriptors),
        ] {
            if total > limit {
                let detail = format!(
                    "the client would have {total} {what}, over the limit of {limit} (limits.{what})"
                );
                return Err(Cause::Forbidden.because(format_args!("{detail}; delete subscriptions first")));
            }
        }
        Ok(())
    }

    /// Matching comes first, so that whatever the joins bring finds its subscription.
    fn activate(&self, drafts: &mut [Draft], filters: &[Option<FilterId>]) {
        if let (Some(pool), Some(last)) = (&self.pool, drafts.last()) {
            pool.stored(last.record.serial);
        }
        let mut registry = self.registry.write();
        for (Draft { record, plan, dedup, ranking, .. }, &filter) in drafts.iter_mut().zip(filters) {
            let owner = registry.owner(record.owner.as_deref());
            let member = Member { serial: record.serial, since: record.since, owner, dedup: *dedup };
            registry.add(filter, member, ranking.take().map(|ranking| *ranking), plan.size());
        }
        drop(registry);
        let interests: Vec<_> = drafts.iter().map(|draft| draft.plan.interest(&draft.record)).collect();
        for part in Interest::in_turns(&interests) {
            self.shared.overlay.with(|state| state.directory.subscribe(part, &mut state.node, state.now));
        }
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

/// A stored subscription's options, filter and plan.
pub(super) fn revive(record: &Record) -> Result<(Options, Filter, Plan)> {
    let options: Options = serde_json::from_str(&record.spec).map_err(StoreError::damaged)?;
    let filter = options.filter().map_err(StoreError::damaged)?;
    Ok((options, filter, Plan::of(record)?))
}

/// Finds whatever is wrong with a request, and otherwise gives its filter.
fn check(options: &Options) -> Result<Filter, Refusal> {
    let filter = options.filter()?;
    options.age()?;
    if options.score.is_some() {
        options.scoring(&filter, &[])?;
    }
    match (options.top_k()?, options.window) {
        (Some(_), _) if options.score.is_none() && options.text.is_none() => {
            Err(Refusal::invalid("top_k needs something to rank by: add score or text"))
        }
        (None, Some(_)) => Err(Refusal::invalid("window has no meaning without top_k")),
        _ => Ok(filter),
    }
}

fn ranking(options: &Options, filter: &Filter, plan: &Plan) -> Result<Option<Box<Ranking>>, Refusal> {
    let Some(k) = options.top_k else { return Ok(None) };
    let Period(window) = options.window.unwrap_or(DEFAULT_WINDOW);
    Ok(options.scoring(filter, &plan.weights)?.map(|scoring| Box::new(Ranking { scoring, k, window })))
}
