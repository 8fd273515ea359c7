//! Sends subscriptions' items to callbacks: plain webhooks, and the subscribers of the WebSub hub.
//!
//! ```text
//! webhook, or hub (verification) -> the store -> a courier for each -> parcel -> outbound
//! ```
//!
//! A courier is a reader with a stored cursor, so a callback that is slow or down has no queue and delays nobody.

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

const SENDS_AT_ONCE: usize = 64;
/// Callbacks that have failed take turns of their own, so that those that hang do not hold up those that work.
const RETRIES_AT_ONCE: usize = 32;
const VERIFICATIONS_AT_ONCE: usize = 256;
const STORE_RETRY_TIME: Duration = Duration::from_secs(1);

pub(crate) struct CallbackDispatcher {
    consumer: Arc<Consumer>,
    /// Tells each courier that its push has changed in the store.
    couriers: Mutex<HashMap<CallbackId, Arc<Notify>>>,
    added: Notify,
    sends: Semaphore,
    retries: Semaphore,
    verifications: Arc<Semaphore>,
}

impl CallbackDispatcher {
    pub(crate) fn new(consumer: Arc<Consumer>) -> Arc<Self> {
        Arc::new(Self {
            consumer,
            couriers: Mutex::default(),
            added: Notify::new(),
            sends: Semaphore::new(SENDS_AT_ONCE),
            retries: Semaphore::new(RETRIES_AT_ONCE),
            verifications: Arc::new(Semaphore::new(VERIFICATIONS_AT_ONCE)),
        })
    }

    /// Keeps a courier running for each push in the store.
    pub(crate) async fn run(self: Arc<Self>) {
        let (mut running, mut last) = (JoinSet::new(), CallbackId::default());
        loop {
            let store = self.consumer.shared.store.clone();
            let Ok(new) = blocking::run(move || store.read(|db| callbacks::live_after(db, last))).await
            else {
                tokio::time::sleep(STORE_RETRY_TIME).await;
                continue;
            };
            for id in new {
                let changed = self.couriers.lock().entry(id).or_default().clone();
                running.spawn(CallbackWorker::new(self.clone(), id, changed).run());
                last = id;
            }
            loop {
                tokio::select! {
                    () = self.added.notified() => break,
                    Some(done) = running.join_next() => {
                        self.couriers.lock().remove(&done.expect("a courier has panicked"));
                    }
                }
            }
        }
    }

    /// To be called when pushes may have been added to the store.
    pub(crate) fn look_for_new(&self) {
        self.added.notify_one();
    }

    fn changed(&self, id: CallbackId) {
        match self.couriers.lock().get(&id) {
            Some(changed) => changed.notify_one(),
            None => self.look_for_new(),
        }
    }
}
