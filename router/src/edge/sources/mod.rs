//! Fetches the feeds of producers that do not push.
//!
//! ```text
//! list (YAML, OPML) -> a poller for each -> fetch -> the producer's edge
//!                        '-> discovery -> subscriber (WebSub) ---^
//! ```

mod credentials;
mod discovery;
mod fetch;
mod poller;
mod state;
mod subscriber;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::RwLock;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use self::poller::Poller;
pub(crate) use self::state::Status;
use self::state::{Health, Lease, State};
pub(crate) use self::subscriber::HubCallback;
use crate::edge::producer::Producer;
use crate::policy::sources::Source;
use crate::store::{Result, Store, sources};
use crate::util::blocking;

const FETCHES_AT_ONCE: usize = 16;
/// First polls start this far apart, so that a host with many feeds is not asked for all at once.
const STAGGER: Duration = Duration::from_millis(50);
const STORE_RETRY_TIME: Duration = Duration::from_secs(1);

pub(crate) struct Sources {
    producer: Arc<Producer>,
    turns: Arc<Semaphore>,
    /// By key, each with its place in the configuration.
    pollers: RwLock<HashMap<String, (usize, Arc<Poller>)>>,
}

impl Sources {
    /// Returns the task that polls, for the caller to run.
    pub(crate) fn open(producer: Arc<Producer>) -> Result<(Arc<Self>, impl Future<Output = ()> + use<>)> {
        let turns = Arc::new(Semaphore::new(FETCHES_AT_ONCE));
        let sources = Arc::new(Self { producer, turns, pollers: RwLock::default() });
        let first = sources.reconcile()?;
        Ok((sources.clone(), sources.run(first)))
    }

    /// In the order of the configuration.
    pub(crate) fn statuses(&self) -> Vec<Status> {
        let mut pollers: Vec<_> = self.pollers.read().values().cloned().collect();
        pollers.sort_unstable_by_key(|&(place, _)| place);
        let clock = &self.producer.shared.store.clock;
        pollers.iter().map(|(_, poller)| poller.state.borrow().status(&poller.source, clock)).collect()
    }

    /// How many sources are in each state.
    pub(crate) fn count_by_state(&self) -> [(&'static str, usize); 4] {
        let now = self.producer.shared.now();
        let all: Vec<Health> =
            self.pollers.read().values().map(|(_, poller)| poller.state.borrow().health(now)).collect();
        Health::ALL.map(|health| (health.name(), all.iter().filter(|&&other| other == health).count()))
    }

    /// The callback that a hub was given with this ID, unless its source has gone or names another hub.
    pub(crate) fn callback(&self, id: &str) -> Option<HubCallback> {
        let (key, tag) = id.split_once('-')?;
        self.pollers.read().get(key)?.1.clone().callback(tag)
    }

    async fn run(self: Arc<Self>, mut new: Vec<Arc<Poller>>) {
        let (mut policies, mut running) = (self.producer.shared.policies.clone(), JoinSet::new());
        loop {
            for poller in new.drain(..) {
                running.spawn(poller.retired.clone().run_until_cancelled_owned(async move {
                    tokio::join!(poller.keep_polling(), poller.keep_subscribed());
                }));
            }
            tokio::select! {
                Ok(()) = policies.changed() => new = loop {
                    let sources = self.clone();
                    match blocking::run(move || sources.reconcile()).await {
                        Ok(new) => break new,
                        Err(_) => tokio::time::sleep(STORE_RETRY_TIME).await,
                    }
                },
                Some(done) = running.join_next() => drop(done.expect("a poller has panicked")),
                // The router has been dropped.
                else => return,
            }
        }
    }

    /// Makes the pollers those of the policy in force, and returns the ones that have yet to be run.
    fn reconcile(&self) -> Result<Vec<Arc<Poller>>> {
        let (shared, policy) = (&self.producer.shared, self.producer.shared.policy());
        let mut memories: HashMap<String, String> = shared.store.read(sources::all)?.into_iter().collect();
        let (mut old, mut pollers, mut new) = (self.pollers.read().clone(), HashMap::default(), Vec::new());
        for (place, source) in policy.sources.feeds.iter().enumerate() {
            let key = key(&shared.store, source);
            let memory = memories.remove(&key).and_then(|memory| serde_json::from_str(&memory).ok());
            let is_same = |(_, old): &(usize, Arc<Poller>)| {
                old.source == *source && old.public_url == policy.public_url
            };
            if old.get(&key).is_some_and(is_same) {
                pollers.extend(old.remove(&key).map(|(_, poller)| (key, (place, poller))));
                continue;
            }
            let due = shared.now() + (STAGGER * new.len() as u32).min(source.interval);
            let state =
                State { memory: memory.unwrap_or_default(), due, is_hurried: false, lease: Lease::default() };
            let poller = Arc::new(Poller {
                source: source.clone(),
                key: key.clone(),
                public_url: policy.public_url.clone(),
                producer: self.producer.clone(),
                turns: self.turns.clone(),
                state: watch::Sender::new(state),
                retired: CancellationToken::new(),
            });
            pollers.insert(key, (place, poller.clone()));
            new.push(poller);
        }
        *self.pollers.write() = pollers;
        old.values().for_each(|(_, poller)| poller.retired.cancel());
        if !memories.is_empty() {
            // If this fails, the next reload or start does it.
            shared.store.write(|db| memories.keys().try_for_each(|key| sources::delete(db, key))).ok();
        }
        for reason in &policy.sources.skipped {
            tracing::warn!(reason, "an entry of an OPML file is left out");
        }
        Ok(new)
    }
}

/// A new name or new topics change the items, so the feed is then fetched whole again.
fn key(store: &Store, Source { url, name, topics, .. }: &Source) -> String {
    let parts = ["source", url.as_str(), name.as_deref().unwrap_or_default()];
    derive(store, &parts.into_iter().chain(topics.iter().map(String::as_str)).collect::<Vec<_>>())
}

/// Text that only the holder of this store can work out from `parts`.
fn derive(store: &Store, parts: &[&str]) -> String {
    let key = blake3::derive_key("xtreenet sources 1", &store.run.secret);
    hex::encode(&blake3::keyed_hash(&key, parts.join("\0").as_bytes()).as_bytes()[..16])
}
