//! The router as a WebSub subscriber, at the hub that a source names. Sections are those of the W3C Recommendation.
//!
//! The poller sends the hub requests, and the hub calls back through `http::sources`, which ends at a [`HubCallback`].
//! The state is in the fields of a [`HubSubscription`]:
//!
//! | State | Fields | Entered when | The next request is sent |
//! |---|---|---|---|
//! | Not subscribed | The defaults | The poller starts, or the hub or topic changes | At once, if there is a hub |
//! | Requested | `unverified_requests > 0` | A request is about to be sent | After a back-off |
//! | Active | `expires > now` | The hub verifies | After three quarters of the lease |
//! | Denied | `error`, and no lease | The hub sends a denial | After a day |
//!
//! During a renewal, the subscription is both requested and active.
//!
//! Invariants:
//!
//! - A verification is accepted only while the subscription is requested or active.
//! - Content is published only if it is signed with the secret that this hub was given.
//! - The callback's ID and the secret are keyed hashes of the source, the hub and the topic. So they are the same after
//!   a restart, and they stop working when the feed names another hub.
//! - Polling never stops, so an item that the hub drops is late, and is not lost while the feed still lists it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Method, Request};
use subtle::ConstantTimeEq;

use super::discovery::Hub;
use super::poller::Poller;
use super::state::{HubSubscription, SourceState};
use super::{credentials, fetch, keyed_hash};
use crate::api::{Cause, Refusal};
use crate::config::PublicUrl;
use crate::outbound::retry::{self, RequestFailure};
use crate::outbound::{AddressScope, signature, urls};

/// The lease is short because the router never unsubscribes: the lease of a removed source just runs out.
const REQUESTED_LEASE: Duration = Duration::from_secs(2 * 24 * 3600);
/// A longer lease is renewed as if it were this long.
const MAX_LEASE: Duration = Duration::from_secs(30 * 24 * 3600);
const DENIED_RETRY_DELAY: Duration = Duration::from_secs(24 * 3600);
const MAX_REASON_CHARS: usize = 200;

/// The receiving end of a source's subscription. To get one, a request must have the callback's secret ID.
pub(crate) struct HubCallback {
    poller: Arc<Poller>,
    hub: Hub,
}

impl Poller {
    /// Subscribes at the feed's hub whenever it has one, and renews the lease.
    pub(super) async fn run_hub_subscription(&self) {
        let Some(public_url) = &self.public_url else { return };
        loop {
            self.wait_until(|state| state.stored.hub.as_ref().map(|_| state.hub_subscription.next_request))
                .await;
            let _permit = self.request_permits.acquire().await;
            let Some(hub) = self.state.borrow().stored.hub.clone() else { continue };
            // The hub may verify before it answers, so the request is noted first.
            self.state.send_modify(|SourceState { hub_subscription, .. }| {
                if hub_subscription.unverified_requests > 0 {
                    hub_subscription.error.get_or_insert_with(|| {
                        "the hub has not verified; check that it can reach public_url".into()
                    });
                }
                hub_subscription.unverified_requests = hub_subscription.unverified_requests.saturating_add(1);
                hub_subscription.next_request =
                    self.now() + self.retry_delay(hub_subscription.unverified_requests);
            });
            if let Err(RequestFailure { reason, retry_after, .. }) =
                self.send_subscribe_request(&hub, public_url).await
            {
                tracing::warn!(source = %urls::masked(&self.source.url), reason, "cannot subscribe at a source's hub");
                self.state.send_modify(|SourceState { hub_subscription, .. }| {
                    hub_subscription.error = Some(reason);
                    hub_subscription.next_request =
                        hub_subscription.next_request.max(self.now() + retry_after);
                });
            }
        }
    }

    /// The source's callback, if `tag` is that of the hub and topic that the feed names now.
    pub(super) fn callback(self: Arc<Self>, tag: &str) -> Option<HubCallback> {
        let hub = self.state.borrow().stored.hub.clone().filter(|_| self.public_url.is_some())?;
        let is_authentic = bool::from(self.callback_tag(&hub).as_bytes().ct_eq(tag.as_bytes()));
        is_authentic.then_some(HubCallback { poller: self, hub })
    }

    async fn send_subscribe_request(&self, hub: &Hub, public_url: &PublicUrl) -> Result<(), RequestFailure> {
        let callback = public_url.join(&format!("v1/websub/{}-{}", self.key, self.callback_tag(hub)));
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("hub.mode", "subscribe")
            .append_pair("hub.topic", &hub.topic)
            .append_pair("hub.callback", callback.as_str())
            .append_pair("hub.secret", &self.signing_secret(hub))
            .append_pair("hub.lease_seconds", &REQUESTED_LEASE.as_secs().to_string())
            .finish();
        let request = |url| {
            let mut request = Request::new(Method::POST, url);
            request
                .headers_mut()
                .insert(CONTENT_TYPE, HeaderValue::from_static("application/x-www-form-urlencoded"));
            *request.body_mut() = Some(form.clone().into());
            request
        };
        let scope = if hub.may_be_private { AddressScope::Unrestricted } else { AddressScope::Restricted };
        let policy = self.producer.shared.policy();
        let (response, _) =
            fetch::send_following_redirects(&policy.outbound, urls::parse(&hub.url)?, scope, request).await?;
        retry::successful(response)?;
        Ok(())
    }

    /// The secret part of the callback's ID, which is `{key}-{tag}`.
    fn callback_tag(&self, hub: &Hub) -> String {
        keyed_hash(&self.producer.shared.store, &["callback", &self.key, &hub.url, &hub.topic])
    }

    /// The `hub.secret`, with which the hub signs content.
    fn signing_secret(&self, hub: &Hub) -> String {
        keyed_hash(&self.producer.shared.store, &["secret", &self.key, &hub.url, &hub.topic])
    }
}

impl HubCallback {
    /// Answers a verification of intent (section 5.3.1). If the router wants the subscription, starts the lease and
    /// returns `true`.
    pub(crate) fn confirm(&self, topic: &str, lease_length: Duration) -> bool {
        let now = self.poller.now();
        let lease_length = lease_length.min(MAX_LEASE);
        if !self.has_topic(topic) {
            return false;
        }
        self.poller.state.send_if_modified(|state| {
            let is_active = state.hub_subscription.expires > now;
            let is_requested = state.hub_subscription.unverified_requests > 0;
            if !is_active && !is_requested {
                return false;
            }
            if !is_active {
                // The hub does not send the items that came between the last poll and now.
                state.needs_early_poll = true;
            }
            // The lower bound keeps a hub that grants tiny leases from making the router renew without pause.
            let next_request = now + (lease_length * 3 / 4).max(self.poller.retry_delay(1));
            state.hub_subscription =
                HubSubscription { expires: now + lease_length, next_request, ..HubSubscription::default() };
            true
        })
    }

    /// Records a denial (section 5.2). Returns `false` if it is for another topic.
    pub(crate) fn record_denial(&self, topic: &str, reason: Option<String>) -> bool {
        if !self.has_topic(topic) {
            return false;
        }
        // The reason is shown in the source's report, and may quote the feed's URL.
        let reason =
            credentials::mask(&self.poller.source.url, reason.unwrap_or("no reason given".into()).into());
        let reason: String = String::from_utf8_lossy(&reason).chars().take(MAX_REASON_CHARS).collect();
        let error = Some(format!("the hub has denied it: {reason}"));
        let next_request = self.poller.now() + DENIED_RETRY_DELAY;
        self.poller.state.send_modify(|state| {
            state.hub_subscription = HubSubscription { next_request, error, ..HubSubscription::default() }
        });
        true
    }

    /// Publishes what the hub has sent. An error means that the hub should send it again.
    pub(crate) async fn receive(&self, headers: &HeaderMap, body: Bytes) -> Result<(), Refusal> {
        let poller = &self.poller;
        let secret = poller.signing_secret(&self.hub);
        let signed = headers.get(signature::HEADER).and_then(|header| header.to_str().ok());
        if !signed.is_some_and(|header| signature::is_valid(header, &secret, &body)) {
            // The sender is not told, so it cannot try signatures out (section 7.1.2).
            poller.state.send_modify(|state| {
                state.hub_subscription.error =
                    Some("content with a wrong or missing signature was ignored".into());
            });
            return Ok(());
        }
        let base = poller.state.borrow().stored.base.clone();
        match poller.publish(body, headers, base).await {
            Ok(_) => poller.save().await,
            Err(refusal) if matches!(refusal.cause, Cause::Unavailable | Cause::DiskFull) => {
                return Err(refusal);
            }
            // Some hubs send only a notice that the feed has changed, which cannot be published. A poll gets the items.
            Err(_) => poller.state.send_modify(|state| state.needs_early_poll = true),
        }
        Ok(())
    }

    fn has_topic(&self, topic: &str) -> bool {
        urls::decode_unreserved(topic) == urls::decode_unreserved(&self.hub.topic)
    }
}
