//! Drives the pool's state machine with the overlay's messages, the store's filters and the consumer's items.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use xtreenet_pool::{Action, Entry, Member, Outcome};
use xtreenet_topology::Time;

use super::{Batch, Pool};
use crate::api::options::Options;
use crate::config::PoolSpec;
use crate::edge::consumer::RemoteMatches;
use crate::overlay::{Mailbox, PoolReport};
use crate::shared::Shared;
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{Result, StoreError, SubscriptionId};
use crate::util::blocking;

/// How often the map is read for members, and a store that has failed is tried again.
const TICK: Duration = Duration::from_millis(100);
const FILTERS_PER_PAGE: usize = 2048;

pub(crate) struct Driver {
    machine: xtreenet_pool::Pool,
    name: String,
    pool: Arc<Pool>,
    shared: Arc<Shared>,
    mailbox: Arc<Mailbox>,
    batches: mpsc::Receiver<Batch>,
    /// For the batch that is being matched.
    reply: Option<oneshot::Sender<Vec<RemoteMatches>>>,
    next_tick: Time,
}

impl Driver {
    pub(super) fn new(
        pool: Arc<Pool>,
        shared: Arc<Shared>,
        spec: PoolSpec,
        batches: mpsc::Receiver<Batch>,
    ) -> Self {
        let (run, now) = (&shared.store.run, shared.now());
        let (me, stored) = (Member::new(run.id.clone(), run.epoch), pool.stored.load(Ordering::SeqCst));
        let machine = xtreenet_pool::Pool::new(me, spec.settings, stored, now);
        *pool.deleted.lock() = Some(Vec::new());
        let mailbox = shared.overlay.open_mailbox();
        let driver =
            Self { machine, name: spec.name, pool, shared, mailbox, batches, reply: None, next_tick: now };
        driver.report();
        driver
    }

    pub(crate) async fn run(mut self) {
        let mut due = self.next_tick;
        loop {
            let batch = tokio::select! {
                Some(batch) = self.batches.recv(), if self.reply.is_none() => Some(batch),
                () = self.mailbox.until_arrival() => None,
                () = self.pool.news.notified() => None,
                () = tokio::time::sleep_until(self.shared.store.clock.instant(due).into()) => None,
            };
            (due, self) = blocking::run(move || (self.turn(batch), self)).await;
        }
    }

    /// Returns when the next turn is due.
    fn turn(&mut self, batch: Option<Batch>) -> Time {
        if self.next_tick <= self.shared.now() {
            self.find_members();
        }
        for (from, message) in self.mailbox.take() {
            self.machine.receive(&from, message, self.shared.now());
        }
        self.machine.stored(self.pool.stored.load(Ordering::SeqCst));
        if let Some(Batch { views, reply }) = batch {
            self.machine.submit(&views);
            self.reply = Some(reply);
        }
        // The store reports its own trouble.
        let is_readable = self.follow_store().is_ok();
        while let Some(action) = self.machine.poll(self.shared.now()) {
            match action {
                Action::Send(to, body) => self.shared.overlay.send_message(&to, body),
                Action::Matched(outcomes) => {
                    let ids = |subscription_ids: Vec<u64>| {
                        subscription_ids.into_iter().map(SubscriptionId).collect()
                    };
                    let found = |it: Outcome| RemoteMatches {
                        matched: ids(it.matched),
                        over_budget: ids(it.undecided),
                    };
                    self.reply.take().map(|reply| reply.send(outcomes.into_iter().map(found).collect()));
                }
                other => tracing::error!(?other, "the pool asked for something that this router cannot do"),
            }
        }
        self.report();
        if is_readable && self.machine.wanted().is_some() {
            self.pool.news.notify_one();
        }
        self.machine.deadline().map_or(self.next_tick, |deadline| deadline.min(self.next_tick))
    }

    fn find_members(&mut self) {
        let routers = self.shared.overlay.pool_members(&self.name);
        let members = routers.into_iter().map(|router| Member::new(router.id, router.epoch));
        let (before, now) = (self.machine.members(), self.shared.now());
        self.machine.set_members(members, now);
        if self.machine.members() != before {
            tracing::info!(pool = self.name, members = self.machine.members(), "the pool has changed");
        }
        self.next_tick = now + TICK;
    }

    fn follow_store(&mut self) -> Result<()> {
        if !self.machine.has_room() {
            return Ok(());
        }
        let mut deleted = self.pool.deleted.lock();
        let read = |after| {
            self.shared.store.read(|db| subscriptions::after(db, SubscriptionId(after), FILTERS_PER_PAGE))
        };
        let page = self.machine.wanted().map(read).transpose()?;
        let records = deleted.replace(Vec::new()).unwrap_or_default();
        drop(deleted);
        self.pool.room.notify_all();
        // A record that cannot be read now was not read before, and so is not in the pool.
        self.machine.remove(&records.iter().filter_map(|record| entry(record).ok()).collect::<Vec<_>>());
        if let Some(page) = page {
            self.machine.supply(&page.iter().map(entry).collect::<Result<Vec<_>>>()?);
        }
        Ok(())
    }

    fn report(&self) {
        let load = self.machine.load();
        let report = PoolReport {
            name: self.name.clone(),
            members: self.machine.members(),
            states: load.states,
            filters: load.filters,
            steps: load.steps,
            documents: load.documents,
            imbalance: self.machine.imbalance(),
        };
        self.shared.overlay.set_pool_report(report);
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        *self.pool.deleted.lock() = None;
        self.pool.room.notify_all();
    }
}

fn entry(record: &SubscriptionRow) -> Result<Entry> {
    let options: Options = serde_json::from_str(&record.spec).map_err(StoreError::damaged)?;
    Entry::new(record.id.0, &options.spec()).map_err(StoreError::damaged)
}
