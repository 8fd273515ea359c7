//! Polls one source, and publishes its items.
//!
//! The loop is: wait until the poll is due, take a permit, fetch, publish, schedule the next poll, and save the state.
//!
//! | After | The next poll comes |
//! |---|---|
//! | A success | After the source's interval, with jitter |
//! | A success, while a hub pushes | After eight intervals, or when the hub's lease runs out if that is sooner |
//! | A failure | After an exponential back-off. After a 429, no sooner than the interval. After a 410, in a day |
//! | A sign that the hub has missed items | Ten seconds after the last poll, unless it is due sooner |
//!
//! For example, with an interval of 100 s, a poll at 1000 s makes the next one due at about 1100 s. A hub's lease until
//! 5000 s puts that off to 1800 s, and a lease until 1500 s only to 1500 s. An early poll would come at 1010 s.
//!
//! Invariants:
//!
//! - No poll comes before the end of the server's `Retry-After` (at most a day), not even after a restart.
//! - A document's validators are kept only once its items are stored, so a 304 cannot hide items that were never
//!   published.
//! - Publishing a document again does no harm, since the producer drops the items that it holds. So the saved state may
//!   lag.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use reqwest::StatusCode;
use reqwest::header::HeaderMap;
use tokio::sync::{Semaphore, watch};
use tokio_util::sync::CancellationToken;
use xtreenet_mapper::Hints;
use xtreenet_topology::Time;

use super::fetch::{self, Validators};
use super::state::{HubSubscription, SourceState};
use super::{credentials, discovery};
use crate::api::Refusal;
use crate::config::PublicUrl;
use crate::edge::producer::{Producer, PublishReceipt};
use crate::outbound::retry::{self, RequestFailure};
use crate::outbound::urls;
use crate::policy::access::Viewer;
use crate::policy::sources::Source;
use crate::store::sources;
use crate::util::{blocking, content_type};

/// A first failure is often transient, so the first retry comes about this soon, however long the interval.
const FIRST_RETRY_DELAY: Duration = Duration::from_secs(60);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(6 * 3600);
const GONE_RETRY_DELAY: Duration = Duration::from_secs(24 * 3600);

pub(super) struct Poller {
    pub source: Source,
    /// Identifies the source in the store and in its callback's URL. It is a keyed hash, so it reveals no credentials.
    pub key: String,
    /// Where hubs can reach this router. Without it, the poller subscribes at no hub.
    pub public_url: Option<PublicUrl>,
    pub producer: Arc<Producer>,
    /// Shared by all pollers.
    pub request_permits: Arc<Semaphore>,
    /// A channel, so that a change wakes both loops to work out their deadlines again.
    pub state: watch::Sender<SourceState>,
    /// Cancelled when a reload removes or changes the source.
    pub retired: CancellationToken,
}

impl Poller {
    pub(super) async fn run_polls(&self) {
        loop {
            self.wait_until(|state| Some(state.next_poll(self.source.interval))).await;
            let permit = self.request_permits.acquire().await;
            self.state.send_modify(|state| state.needs_early_poll = false);
            let outcome = self.poll().await;
            drop(permit);
            self.schedule(outcome);
            self.save().await;
        }
    }

    /// Waits until the time that `deadline` gives, which is asked again whenever the state changes. `None` means never.
    pub(super) async fn wait_until(&self, deadline: impl Fn(&SourceState) -> Option<Time>) {
        let mut states = self.state.subscribe();
        loop {
            let left =
                deadline(&states.borrow_and_update()).map_or(Duration::MAX, |time| time.since(self.now()));
            if left.is_zero() {
                return;
            }
            tokio::time::timeout(left, states.changed()).await.ok();
        }
    }

    /// The delay after so many failures in a row.
    pub(super) fn retry_delay(&self, failures: u32) -> Duration {
        let interval = self.source.interval;
        retry::back_off(interval.min(FIRST_RETRY_DELAY), interval.max(MAX_RETRY_DELAY), failures)
    }

    /// Polled and pushed documents both come this way, so that their items get the same IDs.
    pub(super) async fn publish(
        &self,
        document: Bytes,
        headers: &HeaderMap,
        base: Option<String>,
    ) -> Result<PublishReceipt, Refusal> {
        if is_web_page(&document) {
            return Err(Refusal::invalid(
                "this is a web page, not a feed; use the address of the site's RSS or Atom",
            ));
        }
        let Source { url, name, topics, .. } = self.source.clone();
        let hints = Hints { charset: content_type::charset(headers), source: name, topics, base };
        let document = blocking::run(move || credentials::mask(&url, document)).await;
        let receipt = self.producer.publish(document, hints, Viewer::default()).await?;
        self.state.send_modify(|state| state.stored.items += receipt.accepted as u64);
        Ok(receipt)
    }

    /// Writes the stored part of the state. The store logs a failure, which only makes a restart fetch the feed again.
    pub(super) async fn save(&self) {
        let json =
            serde_json::to_string(&self.state.borrow().stored).expect("a source's state is plain data");
        let store = self.producer.shared.store.clone();
        let key = self.key.clone();
        blocking::run(move || store.write(|db| sources::save(db, &key, &json))).await.ok();
    }

    pub(super) fn now(&self) -> Time {
        self.producer.shared.now()
    }

    async fn poll(&self) -> Result<(), RequestFailure> {
        let url = &self.source.url;
        let validators = self.state.borrow().stored.validators.clone();
        let Some(fetched) = fetch::feed(&self.producer.shared.policy(), url, &validators).await? else {
            return Ok(());
        };
        let base = Some(credentials::base_url(url, &fetched.url));
        let published = self.publish(fetched.body.clone(), &fetched.headers, base.clone()).await;
        let receipt = published.map_err(|refusal| refusal.detail)?;
        let hub = discovery::find_hub(url, &fetched, &receipt);
        self.state.send_modify(|SourceState { stored, hub_subscription, .. }| {
            if stored.hub != hub {
                *hub_subscription = HubSubscription::default();
            }
            stored.validators = Validators::of(&fetched.headers);
            stored.base = base;
            stored.hub = hub;
            stored.warnings = receipt.warnings;
        });
        Ok(())
    }

    /// Records the outcome of a poll, and sets when the next one is due.
    fn schedule(&self, outcome: Result<(), RequestFailure>) {
        let now = self.now();
        let source = urls::masked(&self.source.url);
        self.state.send_modify(|SourceState { stored, due, .. }| {
            stored.polled = Some(now.0);
            match outcome {
                Ok(()) => {
                    if stored.error.is_some() {
                        tracing::info!(%source, "a source works again");
                    }
                    stored.error = None;
                    stored.failures = 0;
                    *due = now + retry::jitter(self.source.interval);
                }
                Err(RequestFailure { reason, status, retry_after }) => {
                    if stored.error.as_ref() != Some(&reason) {
                        tracing::warn!(%source, reason, "a source has failed, and will be tried again");
                    }
                    stored.error = Some(reason);
                    stored.failures = stored.failures.saturating_add(1);
                    stored.not_before = (now + retry_after).0;
                    *due = now + self.delay_after_failure(status, stored.failures);
                }
            }
        });
    }

    fn delay_after_failure(&self, status: Option<StatusCode>, failures: u32) -> Duration {
        match status {
            Some(StatusCode::GONE) => GONE_RETRY_DELAY,
            // The server has answered that it has too much to do, so it is asked no sooner than usual.
            Some(StatusCode::TOO_MANY_REQUESTS) => self.retry_delay(failures).max(self.source.interval),
            _ => self.retry_delay(failures),
        }
    }
}

/// Whether the document starts with `<!doctype html` or `<html`, after any declaration and comments.
///
/// A login or error page may be well-formed XML, and would then be published as an item.
fn is_web_page(document: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&document[..document.len().min(1024)]).to_ascii_lowercase();
    let mut tags = start
        .split('<')
        .skip(1)
        .filter(|tag| !tag.starts_with(['?', '!']) || tag.starts_with("!doctype html"));
    tags.next().is_some_and(|first| {
        first.starts_with('!') || first.split([' ', '\r', '\n', '\t', '>']).next() == Some("html")
    })
}
