//! Drives the pool's state machine with the overlay's messages, the store's filters and the consumer's items.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use xtreenet_pool::{Action, Member, Outcome, PreparedFilter};
use xtreenet_topology::Time;

use super::{MatchRequest, PoolIndex};
use crate::api::options::Options;
use crate::config::PoolSpec;
use crate::edge::consumer::RemoteMatches;
use crate::overlay::{Mailbox, PoolReport};
use crate::shared::Shared;
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{Result, StoreError, SubscriptionId};
use crate::util::blocking;

/// How often the members are looked up in the link-state database, and a store that has failed is tried again.
const TICK: Duration = Duration::from_millis(100);
const FILTERS_PER_PAGE: usize = 2048;

pub(crate) struct Driver {
    machine: xtreenet_pool::Pool,
    /// The pool's name.
    name: String,
    pool: Arc<PoolIndex>,
    shared: Arc<Shared>,
    /// Messages from the other members.
    mailbox: Arc<Mailbox>,
    requests: mpsc::Receiver<MatchRequest>,
    /// Present while a request is being matched. The state machine takes only one at a time.
    reply: Option<oneshot::Sender<Vec<RemoteMatches>>>,
    next_tick: Time,
}

impl Driver {
    pub(super) fn new(
        pool: Arc<PoolIndex>,
        shared: Arc<Shared>,
        spec: PoolSpec,
        requests: mpsc::Receiver<MatchRequest>,
    ) -> Self {
        let now = shared.now();
        let me = Member::new(shared.store.run.id.clone(), shared.store.run.epoch);
        let stored_upto = pool.stored_upto.load(Ordering::SeqCst);
        let machine = xtreenet_pool::Pool::new(me, spec.settings, stored_upto, now);
        // From here on, the state machine has to hear of every deletion.
        *pool.deleted.lock() = Some(Vec::new());
        let mailbox = shared.overlay.open_mailbox();
        let driver =
            Self { machine, name: spec.name, pool, shared, mailbox, requests, reply: None, next_tick: now };
        driver.report_load();
        driver
    }

    /// Steps the state machine whenever it has input or a deadline, for ever.
    pub(crate) async fn run(mut self) {
        let mut deadline = self.next_tick;
        loop {
            let request = tokio::select! {
                Some(request) = self.requests.recv(), if self.reply.is_none() => Some(request),
                () = self.mailbox.until_arrival() => None,
                () = self.pool.wake_driver.notified() => None,
                () = tokio::time::sleep_until(self.shared.store.clock.instant(deadline).into()) => None,
            };
            // A step matches items and reads the store, so the driver goes to a blocking thread and comes back.
            (deadline, self) = blocking::run(move || {
                self.step(request);
                (self.next_deadline(), self)
            })
            .await;
        }
    }

    /// Gives the state machine all the input that has come, and carries out its actions.
    fn step(&mut self, request: Option<MatchRequest>) {
        if self.next_tick <= self.shared.now() {
            self.update_members();
        }
        for (from, message) in self.mailbox.take() {
            self.machine.receive(&from, message, self.shared.now());
        }
        // This comes before `submit`, so that the views meet every subscription that was stored before the request.
        self.machine.set_last_stored(self.pool.stored_upto.load(Ordering::SeqCst));
        if let Some(MatchRequest { views, reply }) = request {
            self.machine.submit(&views);
            self.reply = Some(reply);
        }
        // The store reports a failure itself.
        let is_store_readable = self.update_filters().is_ok();
        self.run_actions();
        self.report_load();
        // Another page of filters is read at once. After a failure, that waits for the next tick.
        if is_store_readable && self.machine.wanted_page().is_some() {
            self.pool.wake_driver.notify_one();
        }
    }

    fn next_deadline(&self) -> Time {
        self.machine.deadline().map_or(self.next_tick, |deadline| deadline.min(self.next_tick))
    }

    fn run_actions(&mut self) {
        while let Some(action) = self.machine.poll(self.shared.now()) {
            match action {
                Action::Send(to, body) => self.shared.overlay.send_message(&to, body),
                Action::Matched(outcomes) => {
                    if let Some(reply) = self.reply.take() {
                        reply.send(outcomes.into_iter().map(remote_matches).collect()).ok();
                    }
                }
                other => tracing::error!(?other, "the pool asked for something that this router cannot do"),
            }
        }
    }

    fn update_members(&mut self) {
        let routers = self.shared.overlay.pool_members(&self.name);
        let members = routers.into_iter().map(|router| Member::new(router.id, router.epoch));
        let before = self.machine.member_count();
        let now = self.shared.now();
        self.machine.set_members(members, now);
        if self.machine.member_count() != before {
            tracing::info!(pool = self.name, members = self.machine.member_count(), "the pool has changed");
        }
        self.next_tick = now + TICK;
    }

    /// Gives the state machine the deleted subscriptions, and then a page of the stored ones if it wants one.
    fn update_filters(&mut self) -> Result<()> {
        if !self.machine.has_room() {
            return Ok(());
        }
        let mut deleted = self.pool.deleted.lock();
        let page = match self.machine.wanted_page().map(SubscriptionId) {
            Some(after) => {
                Some(self.shared.store.read(|db| subscriptions::after(db, after, FILTERS_PER_PAGE))?)
            }
            None => None,
        };
        let deleted_rows = deleted.replace(Vec::new()).unwrap_or_default();
        drop(deleted);
        self.pool.deleted_has_room.notify_all();

        // A row that cannot be parsed could not be parsed before either, so its filter is not in the pool.
        let removed: Vec<_> = deleted_rows.iter().filter_map(|row| pool_filter(row).ok()).collect();
        self.machine.remove(&removed);
        if let Some(page) = page {
            let added = page.iter().map(pool_filter).collect::<Result<Vec<_>>>()?;
            self.machine.supply_page(&added);
        }
        Ok(())
    }

    /// Leaves this member's figures with the overlay, for the status and the metrics.
    fn report_load(&self) {
        let load = self.machine.load();
        let report = PoolReport {
            name: self.name.clone(),
            members: self.machine.member_count(),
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
        // Deletions must not wait for a driver that has gone.
        *self.pool.deleted.lock() = None;
        self.pool.deleted_has_room.notify_all();
    }
}

/// A subscription's filter, as the state machine takes it.
fn pool_filter(row: &SubscriptionRow) -> Result<PreparedFilter> {
    let options: Options = serde_json::from_str(&row.spec).map_err(StoreError::damaged)?;
    PreparedFilter::new(row.id.0, &options.spec()).map_err(StoreError::damaged)
}

fn remote_matches(outcome: Outcome) -> RemoteMatches {
    RemoteMatches {
        matched: outcome.matched.into_iter().map(SubscriptionId).collect(),
        over_budget: outcome.undecided.into_iter().map(SubscriptionId).collect(),
    }
}
