//! Keeps the store within its age and size, and tidies what has gone stale.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rusqlite::Connection;
use xtreenet_topology::{Seq, Time};

use super::consumer::Consumer;
use super::producer::Producer;
use crate::config::Retention;
use crate::shared::Shared;
use crate::store::{self, DeliveryNo, Result, Store, deliveries, ids, log, postings};
use crate::util::blocking;

const PASS_EVERY: Duration = Duration::from_millis(500);
const TIDY_EVERY: Duration = Duration::from_secs(60);
/// After a start, nothing goes for its age until this much time has passed, so that neighbours can catch up and
/// readers come back first. Short periods in the configuration shorten it.
const GRACE: Duration = Duration::from_secs(3600);
/// One transaction deletes about this many rows, and then lets publishing go on.
const ROWS_PER_STEP: u64 = 4096;
/// A file is shrunk once this share of it is free. Less is soon used again.
const FREE_SHARE: u64 = 8;
/// IDs whose items are gone may take about a fifth of the store, at some 60 bytes each.
const STORE_BYTES_PER_ID: u64 = 256;

/// The parts of an edge whose stored state retention deletes.
pub(super) struct Retainer {
    shared: Arc<Shared>,
    producer: Arc<Producer>,
    consumer: Arc<Consumer>,
}

impl Retainer {
    pub(super) fn new(producer: Arc<Producer>, consumer: Arc<Consumer>) -> Arc<Self> {
        Arc::new(Self { shared: producer.shared.clone(), producer, consumer })
    }

    pub(super) async fn run_retention(self: Arc<Self>) {
        let mut tidied = self.shared.now();
        for slice in (0..=u8::MAX).cycle() {
            let unread = loop {
                tokio::time::sleep(PASS_EVERY).await;
                let (trimming, retention) = (self.clone(), self.shared.policy().retention);
                // The store has logged what went wrong, and the next pass tries again.
                blocking::run(move || {
                    touch(&trimming.shared.store).and_then(|()| trim(&trimming, retention))
                })
                .await
                .ok();
                let unread = retention.unread_subscriptions.0;
                if self.shared.now().since(tidied) >= TIDY_EVERY.min(unread / 4) {
                    break unread;
                }
            };
            tidied = self.shared.now();
            let edge = self.clone();
            blocking::run(move || tidy(&edge, unread, slice)).await.ok();
        }
    }
}

/// The time before which things are older than `period`, or the clock's zero during the grace after a start.
fn horizon(edge: &Retainer, period: Duration) -> Time {
    let now = edge.shared.now();
    if now.since(edge.shared.store.clock.started()) < period.min(GRACE) { Time(0) } else { now.minus(period) }
}

/// Makes an empty write where one is needed though no client makes any. Health shows how the last write went. And each
/// write saves the clock, without which the next start would take a jump of the wall clock for time spent down.
fn touch(store: &Store) -> Result<()> {
    if store.trouble().is_some() || store.clock.wall_has_jumped() {
        store.write(|_| Ok(()))?;
    }
    Ok(())
}

fn trim(edge: &Retainer, retention: Retention) -> Result<()> {
    let (store, index) = (&edge.shared.store, &edge.producer.index);
    let max_bytes = retention.max_size.as_u64();
    let index_bytes = index.usage().map_or(0, |usage| usage.used);
    let limit = Limit {
        before: horizon(edge, retention.max_age.0),
        bytes: max_bytes - index_bytes.min(max_bytes / 2),
    };

    let tail = store.read(log::tail)?;
    while store.read(|db| limit.next_to_go(db))?.is_some() && !edge.shared.stopping.is_cancelled() {
        trim_step(edge, limit)?;
    }
    let is_sparse = |store::Usage { used, free }| free > (used + free) / FREE_SHARE;
    if is_sparse(store.read(store::usage)?) {
        store.shrink()?;
    }
    let trimmed = store.read(log::tail)?;
    if trimmed > tail {
        index.trim(trimmed)?;
    }
    if is_sparse(index.usage()?) {
        index.shrink()?;
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct Limit {
    before: Time,
    bytes: u64,
}

enum Oldest {
    Batch(log::LogBatch),
    Delivery(Box<deliveries::Delivery>),
}

impl Limit {
    /// The oldest thing in the store, if it is too old or the store is too large.
    fn next_to_go(self, db: &Connection) -> Result<Option<Oldest>> {
        let batch =
            log::batches_after(db, Seq(0), 1)?.pop().map(|batch| (batch.last.accepted, Oldest::Batch(batch)));
        let delivery = deliveries::after(db, DeliveryNo::default(), 1)?
            .pop()
            .map(|delivery| (delivery.at, Oldest::Delivery(delivery.into())));
        let Some((time, oldest)) = batch.into_iter().chain(delivery).min_by_key(|&(time, _)| time) else {
            return Ok(None);
        };
        Ok((time < self.before || store::usage(db)?.used > self.bytes).then_some(oldest))
    }
}

fn trim_step(edge: &Retainer, limit: Limit) -> Result<()> {
    let store = &edge.shared.store;
    let (mut log, mut writer) = (edge.producer.log.lock(), edge.consumer.inbox.writer());
    // A delivery must be counted and listed before it can go.
    if store
        .read(|db| deliveries::after(db, DeliveryNo::default(), 1))?
        .first()
        .is_some_and(|oldest| oldest.number > writer.flushed())
    {
        writer.flush(store)?;
    }
    store.write(|db| {
        let (tail, mut lost, mut rows) = (log::tail(db)?, BTreeMap::new(), 0);
        while rows < ROWS_PER_STEP {
            match limit.next_to_go(db)? {
                Some(Oldest::Batch(batch)) => {
                    rows += batch.last.seq.0 - log::tail(db)?.0;
                    log.trim(db, &batch, &edge.shared)?;
                }
                Some(Oldest::Delivery(delivery)) if delivery.number <= writer.flushed() => {
                    let readers = delivery.outcomes.0.iter().filter(|(_, outcome)| outcome.is_read());
                    lost.extend(readers.map(|&(subscription_id, _)| (subscription_id, delivery.number)));
                    rows += 1 + delivery.outcomes.0.len() as u64 / 256;
                    deliveries::delete(db, &store.keys, &delivery)?;
                }
                _ => break,
            }
        }
        lost.into_iter().try_for_each(|(subscription_id, n)| postings::trim(db, subscription_id, n))?;
        log.save(db, tail)
    })?;
    log.saved();
    Ok(())
}

/// Looks at one slice of the remembered IDs each time, so that a pass stays short. It writes only what has changed.
fn tidy(edge: &Retainer, unread: Duration, slice: u8) -> Result<()> {
    let store = &edge.shared.store;
    edge.consumer.expire(horizon(edge, unread), unread)?;

    let mut log = edge.producer.log.lock();
    if !log.is_saved() {
        store.write(|db| log.save(db, Seq(u64::MAX)))?;
        log.saved();
    }
    // An edge that has been away for longer than this has no subscriptions left to tell of a gap.
    log.withdraw_spent(horizon(edge, unread), &edge.shared)?;
    drop(log);

    let keep = edge.shared.policy().retention.max_size.as_u64() / STORE_BYTES_PER_ID / 256;
    if store.keys.has_waiting(slice) {
        store.write(|db| store.keys.write_slice(db, slice))?;
    }
    let rows = store.read(|db| ids::forgettable(db, slice, keep, edge.shared.now()))?;
    if !rows.is_empty() {
        store.write(|db| rows.iter().try_for_each(|&n| ids::forget(db, &store.keys, n)))?;
    }
    Ok(())
}
