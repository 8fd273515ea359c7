//! Sends subscriptions' items to callbacks: plain webhooks, and the subscribers of the WebSub hub.
//!
//! ```text
//! webhook, or hub (verification) -> the store -> a courier for each -> parcel -> outbound
//! ```
//!
//! A courier is a reader with a stored cursor, so a callback that is slow or down has no queue and delays nobody.

mod courier;
mod hub;
mod parcel;
mod report;
pub(crate) mod webhook;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use reqwest::Url;
use tokio::sync::{Notify, Semaphore};
use tokio::task::JoinSet;

use self::courier::Courier;
pub(crate) use self::hub::{Intent, Wish};
pub(crate) use self::report::{Report, reports};
use crate::blocking;
use crate::consumer::Consumer;
use crate::outbound::urls;
use crate::policy::Policy;
use crate::refusal::{Cause, Refusal};
use crate::store::pushes::{self, PushId};

const SENDS_AT_ONCE: usize = 64;
/// Callbacks that have failed take turns of their own, so that those that hang do not hold up those that work.
const RETRIES_AT_ONCE: usize = 32;
const VERIFICATIONS_AT_ONCE: usize = 256;
/// WebSub's limit, which webhooks share.
const MAX_SECRET_BYTES: usize = 199;
const STORE_RETRY_TIME: Duration = Duration::from_secs(1);

pub(crate) struct Pusher {
    consumer: Arc<Consumer>,
    /// Tells each courier that its push has changed in the store.
    couriers: Mutex<HashMap<PushId, Arc<Notify>>>,
    added: Notify,
    sends: Semaphore,
    retries: Semaphore,
    verifications: Arc<Semaphore>,
}

impl Pusher {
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
        let (mut running, mut last) = (JoinSet::new(), PushId::default());
        loop {
            let store = self.consumer.shared.store.clone();
            let Ok(new) = blocking::run(move || store.read(|db| pushes::live_after(db, last))).await else {
                tokio::time::sleep(STORE_RETRY_TIME).await;
                continue;
            };
            for id in new {
                let changed = self.couriers.lock().entry(id).or_default().clone();
                running.spawn(Courier::new(self.clone(), id, changed).run());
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

    fn changed(&self, id: PushId) {
        match self.couriers.lock().get(&id) {
            Some(changed) => changed.notify_one(),
            None => self.look_for_new(),
        }
    }
}

/// A client's callback, refused at once if it plainly may not be called.
pub(crate) fn callback(text: &str, policy: &Policy) -> Result<Url, Refusal> {
    let url = urls::parse(text).map_err(Refusal::invalid)?;
    policy.outbound.check(&url).map_err(|reason| Cause::Forbidden.because(reason))?;
    Ok(url)
}

pub(crate) fn check_secret(secret: Option<&str>) -> Result<(), Refusal> {
    match secret.map(str::len) {
        None | Some(1..=MAX_SECRET_BYTES) => Ok(()),
        Some(_) => Err(Refusal::invalid(format_args!("it must have from 1 to {MAX_SECRET_BYTES} bytes"))),
    }
}

fn over_limit(limit: usize) -> String {
    format!(
        "the client would be over the limit of {limit} webhooks and WebSub subscribers (limits.callbacks)"
    )
}
