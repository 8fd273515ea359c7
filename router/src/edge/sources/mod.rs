//! Fetches the feeds of producers that do not push.
//!
//! ```text
//! the policy's sources -> a poller for each -> fetch -> the producer
//!                            '-> discovery -> subscriber (WebSub) ---^
//! ```
//!
//! [`Sources`] keeps one [`Poller`] for each source of the policy in force. A poller runs two loops in one task: one
//! polls (`poller`), and one stays subscribed at the feed's hub, if it has one (`subscriber`). They share a
//! [`SourceState`].
//!
//! The lock on `Sources::pollers` is taken before the lock inside a poller's `state` channel, and never after it.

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
pub(crate) use self::state::SourceReport;
use self::state::{SourceHealth, SourceState, StoredState};
pub(crate) use self::subscriber::HubCallback;
use crate::config::PublicUrl;
use crate::edge::producer::Producer;
use crate::policy::sources::Source;
use crate::store::{Result, Store, sources};
use crate::util::blocking;

/// Polls and requests to hubs, over all sources.
const MAX_CONCURRENT_REQUESTS: usize = 16;
/// First polls start this far apart, so that a host with many feeds is not asked for all at once.
const FIRST_POLL_SPACING: Duration = Duration::from_millis(50);
const STORE_RETRY_DELAY: Duration = Duration::from_secs(1);

pub(crate) struct Sources {
    producer: Arc<Producer>,
    request_permits: Arc<Semaphore>,
    /// By [`source_key`].
    pollers: RwLock<HashMap<String, ListedPoller>>,
}

#[derive(Clone)]
struct ListedPoller {
    /// The source's index in the policy's list.
    position: usize,
    poller: Arc<Poller>,
}

impl Sources {
    /// Returns the task that polls, for the caller to run.
    pub(crate) fn open(producer: Arc<Producer>) -> Result<(Arc<Self>, impl Future<Output = ()> + use<>)> {
        let request_permits = Arc::new(Semaphore::new(MAX_CONCURRENT_REQUESTS));
        let sources = Arc::new(Self { producer, request_permits, pollers: RwLock::default() });
        let first = sources.reconcile()?;
        Ok((sources.clone(), sources.run(first)))
    }

    /// A report on each source, in the order of the configuration.
    pub(crate) fn reports(&self) -> Vec<SourceReport> {
        let mut pollers: Vec<_> = self.pollers.read().values().cloned().collect();
        pollers.sort_unstable_by_key(|listed| listed.position);
        let clock = &self.producer.shared.store.clock;
        pollers
            .iter()
            .map(|ListedPoller { poller, .. }| poller.state.borrow().report(&poller.source, clock))
            .collect()
    }

    /// The name of each [`SourceHealth`], with the number of sources that have it.
    pub(crate) fn count_by_state(&self) -> [(&'static str, usize); 4] {
        let now = self.producer.shared.now();
        let all: Vec<SourceHealth> =
            self.pollers.read().values().map(|listed| listed.poller.state.borrow().health(now)).collect();
        SourceHealth::ALL.map(|health| (health.name(), all.iter().filter(|&&other| other == health).count()))
    }

    /// The callback that a hub was given with this ID, unless its source has gone or names another hub.
    pub(crate) fn callback(&self, id: &str) -> Option<HubCallback> {
        let (key, tag) = id.split_once('-')?;
        self.pollers.read().get(key)?.poller.clone().callback(tag)
    }

    /// Runs `unstarted`, and the pollers that each reload adds.
    async fn run(self: Arc<Self>, mut unstarted: Vec<Arc<Poller>>) {
        let mut policies = self.producer.shared.policies.clone();
        let mut running = JoinSet::new();
        loop {
            for poller in unstarted.drain(..) {
                running.spawn(poller.retired.clone().run_until_cancelled_owned(async move {
                    tokio::join!(poller.run_polls(), poller.run_hub_subscription());
                }));
            }
            tokio::select! {
                Ok(()) = policies.changed() => unstarted = self.reconcile_with_retries().await,
                Some(finished) = running.join_next() => {
                    finished.expect("a poller has panicked");
                }
                // The router has been dropped.
                else => return,
            }
        }
    }

    async fn reconcile_with_retries(self: &Arc<Self>) -> Vec<Arc<Poller>> {
        loop {
            let sources = self.clone();
            match blocking::run(move || sources.reconcile()).await {
                Ok(unstarted) => return unstarted,
                Err(_) => tokio::time::sleep(STORE_RETRY_DELAY).await,
            }
        }
    }

    /// Brings the pollers in line with the policy in force, and returns the new ones, which the caller must run.
    ///
    /// The poller of an unchanged source keeps running. Every other old poller is retired.
    fn reconcile(&self) -> Result<Vec<Arc<Poller>>> {
        let shared = &self.producer.shared;
        let policy = shared.policy();
        // The loop takes what it uses out of these two maps, which leaves what is obsolete.
        let mut stored_json: HashMap<String, String> = shared.store.read(sources::all)?.into_iter().collect();
        let mut old_pollers = self.pollers.read().clone();

        let mut pollers = HashMap::default();
        let mut unstarted = Vec::new();
        for (position, source) in policy.sources.feeds.iter().enumerate() {
            let key = source_key(&shared.store, source);
            let stored = stored_json.remove(&key).and_then(|json| serde_json::from_str(&json).ok());
            let is_unchanged = old_pollers.get(&key).is_some_and(|old| {
                old.poller.source == *source && old.poller.public_url == policy.public_url
            });
            let poller = if is_unchanged && let Some(old) = old_pollers.remove(&key) {
                old.poller
            } else {
                let delay = (FIRST_POLL_SPACING * unstarted.len() as u32).min(source.interval);
                let poller = self.new_poller(
                    source,
                    &key,
                    policy.public_url.clone(),
                    stored.unwrap_or_default(),
                    delay,
                );
                unstarted.push(poller.clone());
                poller
            };
            pollers.insert(key, ListedPoller { position, poller });
        }
        *self.pollers.write() = pollers;

        for old in old_pollers.values() {
            old.poller.retired.cancel();
        }
        if !stored_json.is_empty() {
            // If this fails, the next reload or start deletes the rows.
            self.delete_stored_states(stored_json.keys()).ok();
        }
        for reason in &policy.sources.skipped {
            tracing::warn!(reason, "an entry of an OPML file is left out");
        }
        Ok(unstarted)
    }

    fn new_poller(
        &self,
        source: &Source,
        key: &str,
        public_url: Option<PublicUrl>,
        stored: StoredState,
        first_poll_delay: Duration,
    ) -> Arc<Poller> {
        let due = self.producer.shared.now() + first_poll_delay;
        Arc::new(Poller {
            source: source.clone(),
            key: key.to_owned(),
            public_url,
            producer: self.producer.clone(),
            request_permits: self.request_permits.clone(),
            state: watch::Sender::new(SourceState::new(stored, due)),
            retired: CancellationToken::new(),
        })
    }

    fn delete_stored_states<'a>(&self, keys: impl Iterator<Item = &'a String>) -> Result<()> {
        self.producer.shared.store.write(|db| {
            for key in keys {
                sources::delete(db, key)?;
            }
            Ok(())
        })
    }
}

/// What identifies a source in the store and in its callback's URL.
///
/// The name and the topics are a part of it, because they change the items. A source whose name or topics change
/// therefore starts with no stored state, and its feed is fetched whole again.
fn source_key(store: &Store, Source { url, name, topics, .. }: &Source) -> String {
    let mut parts = vec!["source", url.as_str(), name.as_deref().unwrap_or_default()];
    parts.extend(topics.iter().map(String::as_str));
    keyed_hash(store, &parts)
}

/// A hash of `parts` in hex, keyed with the store's secret. It is the same after a restart, and cannot be guessed.
fn keyed_hash(store: &Store, parts: &[&str]) -> String {
    let key = blake3::derive_key("xtreenet sources 1", &store.run.secret);
    hex::encode(&blake3::keyed_hash(&key, parts.join("\0").as_bytes()).as_bytes()[..16])
}
