//! Carries one subscription's entries to one callback, in order, each until it has been taken.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use reqwest::{StatusCode, Url};
use rusqlite::Connection;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::report::origin;
use super::{CallbackDispatcher, STORE_RETRY_TIME, request};
use crate::api::{Cause, Refusal};
use crate::edge::consumer::{Credentials, Follower, InboxEntry};
use crate::outbound::retry::{self, Failure};
use crate::outbound::{self, Reach};
use crate::shared::Shared;
use crate::store::callbacks::{self, Callback, CallbackId, CallbackRow, CallbackState};
use crate::store::{DeliveryNo, Result};
use crate::util::blocking;

const MAX_ENTRIES_PER_REQUEST: usize = 100;
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);
/// An answer's body means nothing. A short one is read so that its connection can be used again.
const MAX_ANSWER_BYTES: usize = 16 << 10;

pub(super) struct CallbackWorker {
    dispatcher: Arc<CallbackDispatcher>,
    shared: Arc<Shared>,
    id: CallbackId,
    changed: Arc<Notify>,
    /// Since the last success.
    failures: u32,
    /// The last delivery that it has carried. While the disk is full, the store does not know.
    carried: DeliveryNo,
    entries_per_request: usize,
}

/// Why a courier has stopped following.
enum Halt {
    /// It goes on from what the store says, unless the router stops. Entries are read anew, with the rights of then.
    Again,
    Ended(String),
    /// It ends while it fails, so there are entries that it never got.
    GivenUp(String),
    Refused(Refusal),
}

impl From<Refusal> for Halt {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl CallbackWorker {
    pub(super) fn new(dispatcher: Arc<CallbackDispatcher>, id: CallbackId, changed: Arc<Notify>) -> Self {
        let shared = dispatcher.consumer.shared.clone();
        Self {
            dispatcher,
            shared,
            id,
            changed,
            failures: 0,
            carried: DeliveryNo::default(),
            entries_per_request: MAX_ENTRIES_PER_REQUEST,
        }
    }

    pub(super) async fn run(mut self) -> CallbackId {
        while !self.shared.stopping.is_cancelled() {
            let (store, id) = (self.shared.store.clone(), self.id);
            let outcome = match blocking::run(move || store.read(|db| callbacks::live(db, id))).await {
                Ok(Some(stored)) => self.round(stored).await,
                Ok(None) => break,
                Err(error) => Err(error),
            };
            // The store has logged what went wrong.
            if outcome.is_err() {
                sleep(STORE_RETRY_TIME).await;
            }
        }
        self.id
    }

    /// Follows the subscription until something halts that, and deals with it.
    async fn round(&mut self, stored: CallbackRow) -> Result<()> {
        let mut policies = self.shared.policies.clone();
        policies.mark_unchanged();
        let (Err(halt), push) = (self.follow(&stored).await, stored.push);
        match halt {
            Halt::Again => {}
            Halt::Ended(reason) => drop(self.end(&push, reason).await?),
            Halt::GivenUp(reason) => {
                if self.end(&push, reason).await? {
                    self.shared.counters.callbacks_given_up.add(1);
                }
            }
            Halt::Refused(Refusal { cause: Cause::Unavailable | Cause::DiskFull, .. }) => {
                sleep(STORE_RETRY_TIME).await
            }
            Halt::Refused(Refusal { cause: Cause::Unauthenticated | Cause::Forbidden, detail })
                if push.lease.is_none() =>
            {
                tracing::info!(callback = origin(&push.callback), reason = detail, "a callback has paused");
                self.set_state(CallbackState::Paused, Some(detail)).await?;
                tokio::select! {
                    _ = policies.changed() => {}
                    deleted = self.dispatcher.consumer.await_deletion(push.subscription_id) => {
                        deleted?;
                        self.end(&push, "the subscription is gone".into()).await?;
                    }
                }
            }
            Halt::Refused(Refusal { detail, .. }) => {
                if self.end(&push, format!("denied: {detail}")).await?
                    && let (Some(lease), Ok(callback)) = (&push.lease, push.callback.parse())
                {
                    let _turn = self.dispatcher.retries.acquire().await;
                    self.dispatcher.deny(callback, &lease.topic, &detail).await;
                }
            }
        }
        Ok(())
    }

    async fn follow(&mut self, stored: &CallbackRow) -> Result<Infallible, Halt> {
        let (dispatcher, push) = (self.dispatcher.clone(), &stored.push);
        let mut follower = self.open(push).await?;
        if stored.state == CallbackState::Paused {
            self.set_state(CallbackState::Active, None).await.map_err(Refusal::from)?;
        }
        let mut failing_for = stored.failing_for(&self.shared.store.clock);
        loop {
            // The turn comes first, so that only so many pages are in memory, and rights are checked just before sending.
            let turn =
                if self.failures == 0 { &dispatcher.sends } else { &dispatcher.retries }.acquire().await;
            if self.changed.notified().now_or_never().is_some() {
                return Err(Halt::Again);
            }
            let lease_left = self.lease_left(push)?;
            let entries = follower.read(self.entries_per_request).await?;
            let Some((last, count)) = entries.last().map(|last| (last.number(), entries.len())) else {
                drop(turn);
                timeout(lease_left, self.wait(&mut follower)).await.unwrap_or(Ok(()))?;
                continue;
            };
            let sent = self.send(&follower, push, entries).await;
            drop(turn);
            if let Err(failure) = sent {
                let pause = self.note_failure(push, failure, failing_for).await?;
                return Err(self.pause(&mut follower, pause.min(self.lease_left(push)?)).await);
            }
            (self.failures, self.carried, failing_for) = (0, last, Duration::ZERO);
            let (id, now) = (self.id, self.shared.now());
            self.write(move |db| callbacks::advance(db, id, last, count, now))
                .await
                .map_err(Refusal::from)?;
        }
    }

    async fn open(&self, push: &Callback) -> Result<Follower, Refusal> {
        let url_token = |topic: &str| {
            let topic = Url::parse(topic).ok()?;
            topic
                .query_pairs()
                .find(|(name, value)| name == "token" && !value.is_empty())
                .map(|(_, token)| token.into())
        };
        let credentials = match &push.lease {
            None => Credentials::Owner,
            Some(lease) => match lease.bearer {
                Some(digest) => Credentials::Digest(digest),
                None => Credentials::UrlToken(url_token(&lease.topic).unwrap_or_default()),
            },
        };
        let consumer = self.dispatcher.consumer.clone();
        let id = consumer.seal.subscription(push.subscription_id);
        let cursor = consumer.seal.cursor(push.subscription_id, push.after.max(self.carried));
        blocking::run(move || Follower::new(&consumer, id, credentials, Some(&cursor))).await
    }

    fn lease_left(&self, push: &Callback) -> Result<Duration, Halt> {
        let left = push.expires().map_or(Duration::MAX, |expires| expires.since(self.shared.now()));
        let halt = if self.failures == 0 { Halt::Ended } else { Halt::GivenUp };
        if left.is_zero() { Err(halt("the lease has run out".into())) } else { Ok(left) }
    }

    async fn wait(&self, follower: &mut Follower) -> Result<(), Halt> {
        tokio::select! {
            goes_on = follower.wait() => if goes_on { Ok(()) } else { Err(Halt::Again) },
            () = self.changed.notified() => Err(Halt::Again),
        }
    }

    /// Lets `pause` pass, but notices a revocation or a renewal meanwhile.
    async fn pause(&self, follower: &mut Follower, pause: Duration) -> Halt {
        let watching = async {
            loop {
                self.wait(follower).await?;
                follower.check().await?;
            }
        };
        timeout(pause, watching).await.unwrap_or(Ok(())).err().unwrap_or(Halt::Again)
    }

    async fn send(
        &self,
        follower: &Follower,
        push: &Callback,
        entries: Vec<InboxEntry>,
    ) -> Result<(), Failure> {
        let (consumer, subscription, push) =
            (self.dispatcher.consumer.clone(), follower.subscription(), push.clone());
        let request = blocking::run(move || request::request(&consumer, &subscription, &push, &entries));
        let request = request.await.map_err(|refusal| refusal.detail)?;
        let response = retry::successful(self.shared.policy().outbound.send(request, Reach::Allowed).await?)?;
        outbound::read(response, MAX_ANSWER_BYTES).await.ok();
        Ok(())
    }

    /// Returns how long to pause, unless there is no point in going on.
    async fn note_failure(
        &mut self,
        push: &Callback,
        failure: Failure,
        failing_for: Duration,
    ) -> Result<Duration, Halt> {
        let Failure { reason, status, retry_after } = failure;
        // A follower keeps its subscription from expiring, which a webhook that is dead must not do for ever.
        let patience = self.shared.policy().retention.unread_subscriptions;
        match status {
            Some(StatusCode::GONE) => return Err(Halt::Ended(reason)),
            Some(StatusCode::PAYLOAD_TOO_LARGE) => {
                self.entries_per_request = self.entries_per_request.div_ceil(4)
            }
            _ => {}
        }
        if push.lease.is_none() && failing_for >= patience.0 {
            return Err(Halt::GivenUp(format!("given up after {patience}: {reason}")));
        }
        if self.failures == 0 {
            tracing::warn!(
                callback = origin(&push.callback),
                reason,
                "a callback has failed, and will be tried again"
            );
        }
        self.failures = self.failures.saturating_add(1);
        self.set_state(CallbackState::Retrying, Some(reason)).await.ok();
        Ok(retry::back_off(FIRST_PAUSE, LONGEST_PAUSE, self.failures).max(retry_after))
    }

    async fn set_state(&self, state: CallbackState, error: Option<String>) -> Result<()> {
        let (id, now) = (self.id, self.shared.now());
        self.write(move |db| callbacks::set_state(db, id, state, error.as_deref(), now)).await
    }

    /// Returns `false` if a renewal has come between.
    async fn end(&self, push: &Callback, reason: String) -> Result<bool> {
        tracing::info!(callback = origin(&push.callback), reason, "a callback has ended");
        let (id, push) = (self.id, push.clone());
        self.write(move |db| callbacks::end(db, id, &push, &reason)).await
    }

    async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let store = self.shared.store.clone();
        blocking::run(move || store.write(work)).await
    }
}
