//! Keeps the store within its age and size, and deletes what has expired.
//!
//! There are two kinds of pass. *Trimming* runs twice a second. It treats the log's batches and the deliveries as one
//! queue, ordered by time, and deletes from its old end while that is too old or the store is too large. An item goes
//! with the last batch or delivery that refers to it. *Expiry* runs about once a minute, and deletes unread
//! subscriptions, descriptors with no items left, and old item IDs.
//!
//! Nothing unread goes in silence. The log's extents and each subscription's postings record how far they have been
//! trimmed, in the same transaction, and a replay or reader that starts before that point is told of a gap.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rusqlite::Connection;
use xtreenet_topology::{Seq, Time};

use super::consumer::Consumer;
use super::producer::Producer;
use crate::config::Retention;
use crate::shared::Shared;
use crate::store::deliveries::{self, DeliveryRow};
use crate::store::{self, DeliveryNo, Result, ids, log, postings};
use crate::util::blocking;

const TRIM_INTERVAL: Duration = Duration::from_millis(500);
/// Expiry runs more often if this is over a quarter of the period after which unread subscriptions expire.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(60);
/// After a start, nothing is deleted for its age until this much time has passed, so that neighbours can catch up and
/// readers can come back first. A period in the configuration that is shorter than this is its own grace period.
const GRACE_PERIOD: Duration = Duration::from_secs(3600);
/// One transaction deletes about this many rows, and then lets publishing go on.
const ROWS_PER_TRANSACTION: u64 = 4096;
/// This many outcomes of a delivery count as one more row.
const OUTCOMES_PER_ROW: u64 = 256;
/// One ID whose item is gone is remembered for this many bytes of `max_size`. At some 60 bytes each, such IDs may take
/// about a quarter of the store.
const STORE_BYTES_PER_ID: u64 = 256;
/// The key index divides IDs into slices by their first byte.
const ID_SLICES: u64 = 256;

/// The parts of an edge whose stored state retention deletes.
pub(super) struct Retainer {
    shared: Arc<Shared>,
    producer: Arc<Producer>,
    consumer: Arc<Consumer>,
}

/// What trimming brings the store within.
#[derive(Clone, Copy)]
struct TrimLimits {
    /// Whatever is older than this goes.
    cutoff: Time,
    max_bytes: u64,
}

/// A thing that trimming deletes as a whole.
enum Trimmable {
    Batch(log::LogBatch),
    Delivery(Box<DeliveryRow>),
}

impl Retainer {
    pub(super) fn new(producer: Arc<Producer>, consumer: Arc<Consumer>) -> Arc<Self> {
        Arc::new(Self { shared: producer.shared.clone(), producer, consumer })
    }

    /// Runs both kinds of pass for ever. If one fails, the store has logged why, and a later pass tries again.
    pub(super) async fn run_retention(self: Arc<Self>) {
        let mut last_expiry = self.shared.now();
        let mut id_slice: u8 = 0;
        loop {
            tokio::time::sleep(TRIM_INTERVAL).await;
            let retention = self.shared.policy().retention;
            let retainer = self.clone();
            let trim = move || {
                retainer.commit_empty_if_needed()?;
                retainer.trim(retention)
            };
            blocking::run(trim).await.ok();

            let unread_period = retention.unread_subscriptions.0;
            if self.shared.now().since(last_expiry) >= EXPIRY_INTERVAL.min(unread_period / 4) {
                last_expiry = self.shared.now();
                let retainer = self.clone();
                blocking::run(move || retainer.expire(unread_period, id_slice)).await.ok();
                id_slice = id_slice.wrapping_add(1);
            }
        }
    }

    /// The time before which things are older than `period`. During the grace period it is 0, so that nothing is.
    fn cutoff(&self, period: Duration) -> Time {
        let now = self.shared.now();
        let uptime = now.since(self.shared.store.clock.started());
        if uptime < period.min(GRACE_PERIOD) { Time(0) } else { now.minus(period) }
    }

    /// Commits an empty transaction in the two cases in which an idle router needs a write.
    ///
    /// Health shows how the last write went, so after a failure only another write can show that the disk works again.
    /// And every write saves the clock, without which the next start would take a jump of the wall clock for time spent
    /// down.
    fn commit_empty_if_needed(&self) -> Result<()> {
        let store = &self.shared.store;
        if store.fault().is_some() || store.clock.wall_has_jumped() {
            store.write(|_| Ok(()))?;
        }
        Ok(())
    }

    /// Trims the store, makes the search index follow, and gives free space back to the file system.
    fn trim(&self, retention: Retention) -> Result<()> {
        let store = &self.shared.store;
        let index = &self.producer.index;
        // The search index counts toward `max_size`, but the store always gets at least half.
        let max_size = retention.max_size.as_u64();
        let index_bytes = index.usage().map_or(0, |usage| usage.used);
        let limits = TrimLimits {
            cutoff: self.cutoff(retention.max_age.0),
            max_bytes: max_size - index_bytes.min(max_size / 2),
        };

        let trimmed_before = store.read(log::trimmed_upto)?;
        while store.read(|db| limits.next_to_delete(db))?.is_some() && !self.shared.stopping.is_cancelled() {
            self.trim_one_transaction(limits)?;
        }
        store.shrink()?;
        let trimmed_after = store.read(log::trimmed_upto)?;
        if trimmed_after > trimmed_before {
            index.trim(trimmed_after)?;
        }
        index.shrink()
    }

    fn trim_one_transaction(&self, limits: TrimLimits) -> Result<()> {
        let store = &self.shared.store;
        let mut log_state = self.producer.log.lock();
        let mut inbox = self.consumer.inbox.writer();
        // A delivery may go only once it is in the postings, since a restart rebuilds the inbox's tail from the others.
        if let Some(oldest) = store.read(deliveries::oldest)?
            && oldest.number > inbox.watermark()
        {
            inbox.flush(store)?;
        }
        // This locks the inbox's tail, which comes before the store's writer in the order of locks.
        let watermark = inbox.watermark();
        store.write(|db| {
            let trimmed_before = log::trimmed_upto(db)?;
            // For each subscription, the newest deleted delivery that its reader would have seen.
            let mut trimmed_upto: BTreeMap<_, DeliveryNo> = BTreeMap::new();
            let mut rows = 0;
            while rows < ROWS_PER_TRANSACTION {
                match limits.next_to_delete(db)? {
                    Some(Trimmable::Batch(batch)) => {
                        rows += batch.last.seq.0 - log::trimmed_upto(db)?.0;
                        log_state.trim(db, &batch, &self.shared)?;
                    }
                    Some(Trimmable::Delivery(delivery)) if delivery.number <= watermark => {
                        for subscription_id in delivery.outcomes.readers() {
                            trimmed_upto.insert(subscription_id, delivery.number);
                        }
                        rows += 1 + delivery.outcomes.len() as u64 / OUTCOMES_PER_ROW;
                        deliveries::delete(db, &store.keys, &delivery)?;
                    }
                    // A delivery above the watermark is left for the next call, which flushes first.
                    Some(Trimmable::Delivery(_)) | None => break,
                }
            }
            for (subscription_id, number) in trimmed_upto {
                postings::trim(db, subscription_id, number)?;
            }
            log_state.save(db, trimmed_before)
        })?;
        log_state.mark_saved();
        Ok(())
    }

    /// One pass of expiry. It writes nothing if nothing has changed.
    fn expire(&self, unread_period: Duration, id_slice: u8) -> Result<()> {
        self.consumer.expire_unread(self.cutoff(unread_period), unread_period)?;
        self.expire_descriptors(unread_period)?;
        self.expire_item_ids(id_slice)
    }

    /// Saves the log's extents, and withdraws the descriptors that have long had no items.
    fn expire_descriptors(&self, unread_period: Duration) -> Result<()> {
        let mut log_state = self.producer.log.lock();
        if !log_state.is_saved() {
            // Trimming saves the extents that it changes, so only those with new items are written here.
            self.shared.store.write(|db| log_state.save(db, Seq(u64::MAX)))?;
            log_state.mark_saved();
        }
        // An edge that has been away for longer than this period has no subscriptions left to tell of a gap.
        log_state.withdraw_empty_families(self.cutoff(unread_period), &self.shared)
    }

    /// Forgets old IDs whose items are gone. Each pass looks at one slice of the IDs, so that it stays short.
    fn expire_item_ids(&self, slice: u8) -> Result<()> {
        let store = &self.shared.store;
        let ids_to_keep = self.shared.policy().retention.max_size.as_u64() / STORE_BYTES_PER_ID / ID_SLICES;
        // The search below sees only the IDs whose keys have been written.
        if store.keys.has_waiting(slice) {
            store.write(|db| store.keys.write_slice(db, slice))?;
        }
        let rows = store.read(|db| ids::forgettable(db, slice, ids_to_keep, self.shared.now()))?;
        if rows.is_empty() {
            return Ok(());
        }
        store.write(|db| {
            for &row in &rows {
                ids::forget(db, &store.keys, row)?;
            }
            Ok(())
        })
    }
}

impl TrimLimits {
    /// The oldest batch or delivery, if it is too old or the store is too large.
    fn next_to_delete(self, db: &Connection) -> Result<Option<Trimmable>> {
        let batch = log::batches_after(db, Seq(0), 1)?.pop().map(Trimmable::Batch);
        let delivery = deliveries::oldest(db)?.map(|row| Trimmable::Delivery(Box::new(row)));
        let Some(oldest) = batch.into_iter().chain(delivery).min_by_key(Trimmable::time) else {
            return Ok(None);
        };
        if oldest.time() < self.cutoff {
            return Ok(Some(oldest));
        }
        Ok((store::usage(db)?.used > self.max_bytes).then_some(oldest))
    }
}

impl Trimmable {
    fn time(&self) -> Time {
        match self {
            Self::Batch(batch) => batch.last.accepted,
            Self::Delivery(delivery) => delivery.at,
        }
    }
}
