//! Sends subscriptions' items to callbacks: plain webhooks, and the subscribers of the WebSub hub.
//!
//! ```text
//! a new subscription's webhook ---.
//!                                 +-> a row in the store -> a worker -> a request -> outbound
//! the hub, after a verification --'
//! ```
//!
//! The store is the only list of callbacks. The [`CallbackDispatcher`] runs one [`CallbackWorker`] for each live row. A
//! worker reads the subscription's inbox from a stored cursor, so no queue builds up for a callback that is slow or
//! down.
//!
//! | File | Job |
//! |---|---|
//! | `hub` | Verifies WebSub requests, and adds, renews and deletes subscribers |
//! | `worker` | Sends one callback its entries, and retries |
//! | `request` | Builds and signs the HTTP request |
//! | `report` | Shows a subscription's callbacks to its owner |

mod hub;
mod report;
mod request;
mod worker;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};
use tokio::task::JoinSet;

pub(crate) use self::hub::{HubIntent, HubMode};
pub(crate) use self::report::{CallbackReport, reports};
use self::worker::CallbackWorker;
use crate::edge::consumer::Consumer;
use crate::store::callbacks::{self, CallbackId};
use crate::util::blocking;

const MAX_CONCURRENT_SENDS: usize = 64;
/// Failing callbacks have permits of their own, so that callbacks that hang cannot use up the permits of healthy ones.
const MAX_CONCURRENT_RETRIES: usize = 32;
const MAX_CONCURRENT_VERIFICATIONS: usize = 256;
const STORE_RETRY_DELAY: Duration = Duration::from_secs(1);

/// Starts the workers, and limits how many requests they and the hub have under way.
pub(crate) struct CallbackDispatcher {
    consumer: Arc<Consumer>,
    /// For each running worker, the signal that its row has changed in the store.
    workers: Mutex<HashMap<CallbackId, Arc<Notify>>>,
    /// The signal that the store may have callbacks without a worker.
    added: Notify,
    send_permits: Semaphore,
    retry_permits: Semaphore,
    verification_permits: Arc<Semaphore>,
}

impl CallbackDispatcher {
    pub(crate) fn new(consumer: Arc<Consumer>) -> Arc<Self> {
        Arc::new(Self {
            consumer,
            workers: Mutex::default(),
            added: Notify::new(),
            send_permits: Semaphore::new(MAX_CONCURRENT_SENDS),
            retry_permits: Semaphore::new(MAX_CONCURRENT_RETRIES),
            verification_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_VERIFICATIONS)),
        })
    }

    /// Keeps a worker running for each live callback in the store.
    pub(crate) async fn run(self: Arc<Self>) {
        let mut running = JoinSet::new();
        // IDs only ascend, so every live callback up to this one has been given a worker.
        let mut last_started = CallbackId::default();
        loop {
            let store = self.consumer.shared.store.clone();
            let read = blocking::run(move || store.read(|db| callbacks::live_ids_after(db, last_started)));
            let Ok(new_ids) = read.await else {
                tokio::time::sleep(STORE_RETRY_DELAY).await;
                continue;
            };
            for id in new_ids {
                let row_changed = self.workers.lock().entry(id).or_default().clone();
                running.spawn(CallbackWorker::new(self.clone(), id, row_changed).run());
                last_started = id;
            }
            self.reap_until_added(&mut running).await;
        }
    }

    /// Must be called after callbacks may have been added to the store, so that they get workers.
    pub(crate) fn look_for_new(&self) {
        self.added.notify_one();
    }

    /// Forgets workers as they finish, and returns when a callback may have been added.
    async fn reap_until_added(&self, running: &mut JoinSet<CallbackId>) {
        loop {
            tokio::select! {
                () = self.added.notified() => return,
                Some(finished) = running.join_next() => {
                    self.workers.lock().remove(&finished.expect("a callback worker has panicked"));
                }
            }
        }
    }

    /// Makes the callback's worker read its row again, or has a worker started if there is none.
    fn notify_row_changed(&self, id: CallbackId) {
        match self.workers.lock().get(&id) {
            Some(row_changed) => row_changed.notify_one(),
            None => self.look_for_new(),
        }
    }
}
