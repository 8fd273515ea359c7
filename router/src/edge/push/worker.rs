//! Sends one subscription's entries to one callback: in order, one request at a time, and at least once.
//!
//! # States
//!
//! The state is a [`CallbackState`] in the callback's row, where the subscription's owner sees it.
//!
//! | From | When | To |
//! |---|---|---|
//! | Active | A request fails | Retrying, with exponential back-off |
//! | Retrying | A request is answered with 2xx | Active |
//! | Active, Retrying | A webhook's owner loses the right to read | Paused |
//! | Paused | A reload gives that right back | Active |
//! | Active, Retrying | The answer is 410, or a WebSub lease runs out | Ended |
//! | Retrying | A webhook has failed for `retention.unread_subscriptions` | Ended |
//! | Active, Retrying | A WebSub subscriber loses the right to read, or its subscription | Ended, and sent a denial |
//!
//! A webhook's row is deleted with its subscription. The worker exits once its row has ended or is gone.
//!
//! # Invariants
//!
//! - The cursor advances only after a 2xx answer. A crash between the answer and the write repeats that request.
//! - No entries are kept for a retry. They are read again, so every request shows what the reader may see at that time.
//! - A worker holds a permit from before it reads a page until the answer, and none while it waits for entries or backs
//!   off.
//!
//! # Example
//!
//! The cursor is at delivery 7, and the inbox has 8 and 9. The worker posts both, and the answer is 503. The row
//! becomes Retrying, and the worker waits about a second, in which 10 arrives. It reads again from 7, and posts 8, 9
//! and 10. The answer is 200, so the cursor moves to 10 and the row becomes Active.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use reqwest::{StatusCode, Url};
use rusqlite::Connection;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::report::origin;
use super::{CallbackDispatcher, STORE_RETRY_DELAY, request};
use crate::api::{Cause, Refusal};
use crate::edge::consumer::{Credentials, Follower, InboxEntry};
use crate::outbound::retry::{self, RequestFailure};
use crate::outbound::{self, AddressScope};
use crate::policy::PolicyWatch;
use crate::shared::Shared;
use crate::store::callbacks::{self, Callback, CallbackId, CallbackRow, CallbackState, SubscriberLease};
use crate::store::{DeliveryNo, Result};
use crate::util::blocking;

const MAX_ENTRIES_PER_REQUEST: usize = 100;
const FIRST_RETRY_DELAY: Duration = Duration::from_secs(1);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(600);
/// An answer's body means nothing. A short one is read so that its connection can be used again.
const MAX_ANSWER_BYTES: usize = 16 << 10;

pub(super) struct CallbackWorker {
    dispatcher: Arc<CallbackDispatcher>,
    shared: Arc<Shared>,
    id: CallbackId,
    /// Signalled when the hub has renewed or deleted the callback.
    row_changed: Arc<Notify>,
    consecutive_failures: u32,
    /// The last delivery that the callback has acknowledged. It is ahead of the stored cursor if that could not be
    /// written.
    acknowledged: DeliveryNo,
    /// Cut to a quarter each time that the callback answers 413.
    entries_per_request: usize,
}

/// Why [`CallbackWorker::send_entries`] has returned.
enum StopReason {
    /// The row has changed or a back-off is over, so the worker reads the row again. Or else the router is stopping.
    Restart,
    /// The callback has answered 410, or its lease has run out while it worked.
    Ended(String),
    /// The callback's time has run out while it was failing, so there are entries that it never got.
    GivenUp(String),
    /// The subscription cannot be read, or the store cannot be written.
    Refused(Refusal),
}

impl From<Refusal> for StopReason {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl CallbackWorker {
    pub(super) fn new(dispatcher: Arc<CallbackDispatcher>, id: CallbackId, row_changed: Arc<Notify>) -> Self {
        let shared = dispatcher.consumer.shared.clone();
        Self {
            dispatcher,
            shared,
            id,
            row_changed,
            consecutive_failures: 0,
            acknowledged: DeliveryNo::default(),
            entries_per_request: MAX_ENTRIES_PER_REQUEST,
        }
    }

    /// Runs until the callback has ended or the router stops. Returns the ID, so that the dispatcher can forget the
    /// worker.
    pub(super) async fn run(mut self) -> CallbackId {
        while !self.shared.stopping.is_cancelled() {
            let store = self.shared.store.clone();
            let id = self.id;
            let outcome = match blocking::run(move || store.read(|db| callbacks::live(db, id))).await {
                Ok(Some(row)) => self.serve_row(row).await,
                Ok(None) => break,
                Err(error) => Err(error),
            };
            // The store has logged what went wrong.
            if outcome.is_err() {
                sleep(STORE_RETRY_DELAY).await;
            }
        }
        self.id
    }

    /// Sends entries on the terms in `row` until something stops that, and then acts on the reason.
    async fn serve_row(&mut self, row: CallbackRow) -> Result<()> {
        // Watching starts before rights are checked, so that a webhook that pauses cannot miss a reload.
        let mut policies = self.shared.policies.clone();
        policies.mark_unchanged();
        let Err(stop_reason) = self.send_entries(&row).await;
        let callback = &row.callback;
        match stop_reason {
            StopReason::Restart => {}
            StopReason::Ended(reason) => {
                self.end(callback, reason).await?;
            }
            StopReason::GivenUp(reason) => {
                let has_ended = self.end(callback, reason).await?;
                if has_ended {
                    self.shared.counters.callbacks_given_up.add(1);
                }
            }
            StopReason::Refused(Refusal { cause, detail }) => match cause {
                Cause::Unavailable | Cause::DiskFull => sleep(STORE_RETRY_DELAY).await,
                Cause::Unauthenticated | Cause::Forbidden if callback.lease.is_none() => {
                    self.pause_webhook(callback, detail, policies).await?;
                }
                _ => self.end_with_denial(callback, &detail).await?,
            },
        }
        Ok(())
    }

    /// Marks a webhook as paused, and waits for a reload of the policy or the deletion of its subscription.
    async fn pause_webhook(
        &self,
        callback: &Callback,
        reason: String,
        mut policies: PolicyWatch,
    ) -> Result<()> {
        tracing::info!(callback = origin(&callback.url), reason, "a callback has paused");
        self.set_state(CallbackState::Paused, Some(reason)).await?;
        tokio::select! {
            _ = policies.changed() => {}
            deleted = self.dispatcher.consumer.await_deletion(callback.subscription_id) => {
                deleted?;
                self.end(callback, "the subscription is gone".into()).await?;
            }
        }
        Ok(())
    }

    /// Ends the callback. If it is a WebSub subscriber, tells it why.
    async fn end_with_denial(&self, callback: &Callback, reason: &str) -> Result<()> {
        let has_ended = self.end(callback, format!("denied: {reason}")).await?;
        if has_ended
            && let Some(lease) = &callback.lease
            && let Ok(url) = callback.url.parse()
        {
            let _permit = self.dispatcher.retry_permits.acquire().await;
            self.dispatcher.send_denial(url, &lease.topic, reason).await;
        }
        Ok(())
    }

    /// Sends page after page, and waits for more. After a failed request it backs off and then returns.
    async fn send_entries(&mut self, row: &CallbackRow) -> Result<Infallible, StopReason> {
        let dispatcher = self.dispatcher.clone();
        let callback = &row.callback;
        let mut follower = self.open_follower(callback).await?;
        if row.state == CallbackState::Paused {
            self.set_state(CallbackState::Active, None).await.map_err(Refusal::from)?;
        }
        let mut failing_for = row.failing_for(&self.shared.store.clock);
        loop {
            // The permit is taken before the read. That bounds the pages in memory, and it means that the read checks
            // the reader's rights just before the request is sent.
            let permits = if self.consecutive_failures == 0 {
                &dispatcher.send_permits
            } else {
                &dispatcher.retry_permits
            };
            let permit = permits.acquire().await;
            let has_row_changed = self.row_changed.notified().now_or_never().is_some();
            if has_row_changed {
                return Err(StopReason::Restart);
            }
            let lease_left = self.lease_left(callback)?;
            let entries = follower.read(self.entries_per_request).await?;
            let Some(last) = entries.last().map(InboxEntry::number) else {
                drop(permit);
                // If the lease runs out first, the next pass of the loop finds that.
                if let Ok(woken) = timeout(lease_left, self.wait_for_change(&mut follower)).await {
                    woken?;
                }
                continue;
            };
            let count = entries.len();
            let sent = self.post(&follower, callback, entries).await;
            drop(permit);
            if let Err(failure) = sent {
                let delay = self.record_failure(callback, failure, failing_for).await?;
                let delay = delay.min(self.lease_left(callback)?);
                return Err(self.back_off(&mut follower, delay).await);
            }
            failing_for = Duration::ZERO;
            self.record_success(last, count).await.map_err(Refusal::from)?;
        }
    }

    /// Opens the subscription at the callback's cursor. A webhook reads with the rights of the subscription's owner.
    async fn open_follower(&self, callback: &Callback) -> Result<Follower, Refusal> {
        let credentials = callback.lease.as_ref().map_or(Credentials::Owner, subscriber_credentials);
        let consumer = self.dispatcher.consumer.clone();
        let id = consumer.seal.subscription(callback.subscription_id);
        let cursor = consumer.seal.cursor(callback.subscription_id, callback.after.max(self.acknowledged));
        blocking::run(move || Follower::new(&consumer, id, credentials, Some(&cursor))).await
    }

    /// The time until the lease runs out, which for a webhook is never. It is an error if no time is left.
    fn lease_left(&self, callback: &Callback) -> Result<Duration, StopReason> {
        let left = callback.expires().map_or(Duration::MAX, |expires| expires.since(self.shared.now()));
        if !left.is_zero() {
            return Ok(left);
        }
        let reason = "the lease has run out".into();
        Err(if self.consecutive_failures == 0 {
            StopReason::Ended(reason)
        } else {
            StopReason::GivenUp(reason)
        })
    }

    /// Returns `Ok` when the subscription may have new entries, or the reader's rights may have changed.
    async fn wait_for_change(&self, follower: &mut Follower) -> Result<(), StopReason> {
        tokio::select! {
            is_running = follower.wait() => if is_running { Ok(()) } else { Err(StopReason::Restart) },
            () = self.row_changed.notified() => Err(StopReason::Restart),
        }
    }

    /// Waits for `delay`. New entries do not cut that short, but a change of the row or a loss of rights does.
    async fn back_off(&self, follower: &mut Follower, delay: Duration) -> StopReason {
        match timeout(delay, self.watch_rights(follower)).await {
            Ok(Err(stop_reason)) => stop_reason,
            Err(_elapsed) => StopReason::Restart,
        }
    }

    async fn watch_rights(&self, follower: &mut Follower) -> Result<Infallible, StopReason> {
        loop {
            self.wait_for_change(follower).await?;
            follower.check().await?;
        }
    }

    /// Sends `entries` in one request. Any answer but 2xx is a failure.
    async fn post(
        &self,
        follower: &Follower,
        callback: &Callback,
        entries: Vec<InboxEntry>,
    ) -> Result<(), RequestFailure> {
        let consumer = self.dispatcher.consumer.clone();
        let subscription = follower.subscription();
        let callback = callback.clone();
        let request = blocking::run(move || request::build(&consumer, &subscription, &callback, &entries));
        let request = request.await.map_err(|refusal| refusal.detail)?;
        let response =
            retry::successful(self.shared.policy().outbound.send(request, AddressScope::Restricted).await?)?;
        outbound::read(response, MAX_ANSWER_BYTES).await.ok();
        Ok(())
    }

    /// Moves the cursor to `last`, past the `count` entries that the callback has acknowledged.
    async fn record_success(&mut self, last: DeliveryNo, count: usize) -> Result<()> {
        self.consecutive_failures = 0;
        self.acknowledged = last;
        let id = self.id;
        let now = self.shared.now();
        self.write(move |db| callbacks::advance(db, id, last, count, now)).await
    }

    /// Returns the delay before the next attempt, or else why there will be none.
    async fn record_failure(
        &mut self,
        callback: &Callback,
        failure: RequestFailure,
        failing_for: Duration,
    ) -> Result<Duration, StopReason> {
        let RequestFailure { reason, status, retry_after } = failure;
        // A subscription with a follower does not expire. So a dead webhook is given up after the time in which an
        // unread subscription would expire. A WebSub subscriber is bounded by its lease instead.
        let give_up_after = self.shared.policy().retention.unread_subscriptions;
        match status {
            Some(StatusCode::GONE) => return Err(StopReason::Ended(reason)),
            Some(StatusCode::PAYLOAD_TOO_LARGE) => {
                self.entries_per_request = self.entries_per_request.div_ceil(4)
            }
            _ => {}
        }
        if callback.lease.is_none() && failing_for >= give_up_after.0 {
            return Err(StopReason::GivenUp(format!("given up after {give_up_after}: {reason}")));
        }
        if self.consecutive_failures == 0 {
            tracing::warn!(
                callback = origin(&callback.url),
                reason,
                "a callback has failed, and will be tried again"
            );
        }
        self.consecutive_failures = self.consecutive_failures.saturating_add(1);
        self.set_state(CallbackState::Retrying, Some(reason)).await.ok();
        Ok(retry::back_off(FIRST_RETRY_DELAY, MAX_RETRY_DELAY, self.consecutive_failures).max(retry_after))
    }

    async fn set_state(&self, state: CallbackState, error: Option<String>) -> Result<()> {
        let id = self.id;
        let now = self.shared.now();
        self.write(move |db| callbacks::set_state(db, id, state, error.as_deref(), now)).await
    }

    /// Ends the callback and returns `true`, unless its lease has been renewed since `callback` was read.
    async fn end(&self, callback: &Callback, reason: String) -> Result<bool> {
        tracing::info!(callback = origin(&callback.url), reason, "a callback has ended");
        let id = self.id;
        let callback = callback.clone();
        self.write(move |db| callbacks::end(db, id, &callback, &reason)).await
    }

    async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let store = self.shared.store.clone();
        blocking::run(move || store.write(work)).await
    }
}

/// The credentials with which a WebSub subscriber subscribed: a client's token, or else the URL token in its topic.
fn subscriber_credentials(lease: &SubscriberLease) -> Credentials {
    match lease.bearer {
        Some(digest) => Credentials::Digest(digest),
        None => Credentials::UrlToken(url_token(&lease.topic).unwrap_or_default()),
    }
}

fn url_token(topic: &str) -> Option<String> {
    let topic = Url::parse(topic).ok()?;
    let (_, token) = topic.query_pairs().find(|(name, value)| name == "token" && !value.is_empty())?;
    Some(token.into())
}
