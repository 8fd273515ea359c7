//! Polls one source, and publishes what it gives.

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
use super::state::{Lease, State};
use super::{credentials, discovery};
use crate::api::Refusal;
use crate::config::PublicUrl;
use crate::edge::producer::{Producer, PublishReceipt};
use crate::outbound::retry::{self, Failure};
use crate::outbound::urls;
use crate::policy::access::Viewer;
use crate::policy::sources::Source;
use crate::store::sources;
use crate::util::{blocking, content_type};

/// A first failure is often a passing one, so it is tried again this soon, however long the interval.
const FIRST_PAUSE: Duration = Duration::from_secs(60);
const LONGEST_PAUSE: Duration = Duration::from_secs(6 * 3600);
const GONE_PAUSE: Duration = Duration::from_secs(24 * 3600);

pub(super) struct Poller {
    pub source: Source,
    /// Stands for the source in the store and in callbacks, and gives nothing of its URL away.
    pub key: String,
    pub public_url: Option<PublicUrl>,
    pub producer: Arc<Producer>,
    pub turns: Arc<Semaphore>,
    pub state: watch::Sender<State>,
    /// Cancelled when a reload takes the source away.
    pub retired: CancellationToken,
}

impl Poller {
    pub(super) async fn keep_polling(&self) {
        loop {
            self.until(|state| Some(state.next_poll(self.source.interval))).await;
            let turn = self.turns.acquire().await;
            self.state.send_modify(|state| state.is_hurried = false);
            let outcome = self.poll().await;
            drop(turn);
            self.schedule(outcome);
            self.save().await;
        }
    }

    /// Returns once the time has come that `due` gives for the state as it then is.
    pub(super) async fn until(&self, due: impl Fn(&State) -> Option<Time>) {
        let mut states = self.state.subscribe();
        loop {
            let left = due(&states.borrow_and_update()).map_or(Duration::MAX, |time| time.since(self.now()));
            if left.is_zero() {
                return;
            }
            tokio::time::timeout(left, states.changed()).await.ok();
        }
    }

    /// The pause after so many failures in a row.
    pub(super) fn back_off(&self, failures: u32) -> Duration {
        let interval = self.source.interval;
        retry::back_off(interval.min(FIRST_PAUSE), interval.max(LONGEST_PAUSE), failures)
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
        let document = blocking::run(move || credentials::conceal(&url, document)).await;
        let receipt = self.producer.publish(document, hints, Viewer::default()).await?;
        self.state.send_modify(|state| state.memory.items += receipt.accepted as u64);
        Ok(receipt)
    }

    /// If this fails, a restart only fetches again what is stored already. The store has logged why.
    pub(super) async fn save(&self) {
        let memory = serde_json::to_string(&self.state.borrow().memory).expect("a memory is plain data");
        let (store, key) = (self.producer.shared.store.clone(), self.key.clone());
        blocking::run(move || store.write(|db| sources::save(db, &key, &memory))).await.ok();
    }

    pub(super) fn now(&self) -> Time {
        self.producer.shared.now()
    }

    async fn poll(&self) -> Result<(), Failure> {
        let (url, known) = (&self.source.url, self.state.borrow().memory.validators.clone());
        let Some(fetched) = fetch::feed(&self.producer.shared.policy(), url, &known).await? else {
            return Ok(());
        };
        let base = Some(credentials::base(url, &fetched.url));
        let published = self.publish(fetched.body.clone(), &fetched.headers, base.clone()).await;
        let receipt = published.map_err(|refusal| refusal.detail)?;
        let hub = discovery::hub(url, &fetched, &receipt);
        self.state.send_modify(|State { memory, lease, .. }| {
            if memory.hub != hub {
                *lease = Lease::default();
            }
            memory.validators = Validators::of(&fetched.headers);
            (memory.base, memory.hub, memory.warnings) = (base, hub, receipt.warnings);
        });
        Ok(())
    }

    fn schedule(&self, outcome: Result<(), Failure>) {
        let (now, source) = (self.now(), urls::masked(&self.source.url));
        self.state.send_modify(|State { memory, due, .. }| {
            memory.polled = Some(now.0);
            let Err(Failure { reason, status, retry_after }) = outcome else {
                if memory.error.take().is_some() {
                    tracing::info!(%source, "a source works again");
                }
                (memory.failures, *due) = (0, now + retry::jitter(self.source.interval));
                return;
            };
            if memory.error.as_ref() != Some(&reason) {
                tracing::warn!(%source, reason, "a source has failed, and will be tried again");
            }
            (memory.failures, memory.error) = (memory.failures.saturating_add(1), Some(reason));
            memory.not_before = (now + retry_after).0;
            *due = now
                + match status {
                    Some(StatusCode::GONE) => GONE_PAUSE,
                    // The server has answered that it has too much to do, so it is asked no sooner than usual.
                    Some(StatusCode::TOO_MANY_REQUESTS) => {
                        self.back_off(memory.failures).max(self.source.interval)
                    }
                    _ => self.back_off(memory.failures),
                };
        });
    }
}

/// A login or error page may be well-formed, and would then be published as an item.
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
