//! The router as a WebSub subscriber, at the hub that a source names.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Method, Request};
use subtle::ConstantTimeEq;

use super::discovery::Hub;
use super::poller::Poller;
use super::state::{Lease, State};
use super::{credentials, derive, fetch};
use crate::api::{Cause, Refusal};
use crate::config::PublicUrl;
use crate::outbound::retry::{self, Failure};
use crate::outbound::{Reach, signature, urls};

/// It is short, because a source that is removed just lets it run out.
const WANTED_LEASE: Duration = Duration::from_secs(2 * 24 * 3600);
/// A longer lease is renewed as if it were this long.
const LONGEST_LEASE: Duration = Duration::from_secs(30 * 24 * 3600);
const DENIED_PAUSE: Duration = Duration::from_secs(24 * 3600);
const MAX_REASON_CHARS: usize = 200;

/// A source's present callback, which a hub has shown that it knows.
pub(crate) struct HubCallback {
    poller: Arc<Poller>,
    hub: Hub,
}

impl Poller {
    pub(super) async fn keep_subscribed(&self) {
        let Some(public_url) = &self.public_url else { return };
        loop {
            self.until(|state| state.memory.hub.as_ref().map(|_| state.lease.ask_at)).await;
            let _turn = self.turns.acquire().await;
            let Some(hub) = self.state.borrow().memory.hub.clone() else { continue };
            // The hub may verify before it answers, so the request is noted first.
            self.state.send_modify(|State { lease, .. }| {
                if lease.unverified > 0 {
                    lease.error.get_or_insert_with(|| {
                        "the hub has not verified; check that it can reach public_url".into()
                    });
                }
                lease.unverified = lease.unverified.saturating_add(1);
                lease.ask_at = self.now() + self.back_off(lease.unverified);
            });
            if let Err(Failure { reason, retry_after, .. }) = self.ask(&hub, public_url).await {
                tracing::warn!(source = %urls::masked(&self.source.url), reason, "cannot subscribe at a source's hub");
                self.state.send_modify(|State { lease, .. }| {
                    (lease.error, lease.ask_at) = (Some(reason), lease.ask_at.max(self.now() + retry_after));
                });
            }
        }
    }

    /// Its callback, if `tag` is that of the hub and topic that the feed names now.
    pub(super) fn callback(self: Arc<Self>, tag: &str) -> Option<HubCallback> {
        let hub = self.state.borrow().memory.hub.clone().filter(|_| self.public_url.is_some())?;
        bool::from(self.derive("callback", &hub).as_bytes().ct_eq(tag.as_bytes()))
            .then_some(HubCallback { poller: self, hub })
    }

    async fn ask(&self, hub: &Hub, public_url: &PublicUrl) -> Result<(), Failure> {
        let callback = public_url.join(&format!("v1/websub/{}-{}", self.key, self.derive("callback", hub)));
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("hub.mode", "subscribe")
            .append_pair("hub.topic", &hub.topic)
            .append_pair("hub.callback", callback.as_str())
            .append_pair("hub.secret", &self.derive("secret", hub))
            .append_pair("hub.lease_seconds", &WANTED_LEASE.as_secs().to_string())
            .finish();
        let request = |url| {
            let mut request = Request::new(Method::POST, url);
            request
                .headers_mut()
                .insert(CONTENT_TYPE, HeaderValue::from_static("application/x-www-form-urlencoded"));
            *request.body_mut() = Some(form.clone().into());
            request
        };
        let reach = if hub.may_be_private { Reach::Anywhere } else { Reach::Allowed };
        let policy = self.producer.shared.policy();
        let (response, _) = fetch::follow(&policy.outbound, urls::parse(&hub.url)?, reach, request).await?;
        retry::successful(response).map(drop)
    }

    /// Derived rather than drawn, so that what a hub sends during a restart is still recognised.
    fn derive(&self, purpose: &str, hub: &Hub) -> String {
        derive(&self.producer.shared.store, &[purpose, &self.key, &hub.url, &hub.topic])
    }
}

impl HubCallback {
    /// Whether the router wants this subscription (section 5.3.1). If so, it has begun.
    pub(crate) fn confirm(&self, topic: &str, length: Duration) -> bool {
        let (now, length) = (self.poller.now(), length.min(LONGEST_LEASE));
        self.is_for(topic)
            && self.poller.state.send_if_modified(|state| {
                let is_running = state.lease.ends > now;
                if !is_running && state.lease.unverified == 0 {
                    return false;
                }
                // The hub does not send what came between the last poll and now.
                state.is_hurried |= !is_running;
                let ask_at = now + (length * 3 / 4).max(self.poller.back_off(1));
                state.lease = Lease { ends: now + length, ask_at, ..Lease::default() };
                true
            })
    }

    /// Takes note of a denial (section 5.2), if it is of this subscription.
    pub(crate) fn denied(&self, topic: &str, reason: Option<String>) -> bool {
        let reason =
            credentials::conceal(&self.poller.source.url, reason.unwrap_or("no reason given".into()).into());
        let reason: String = String::from_utf8_lossy(&reason).chars().take(MAX_REASON_CHARS).collect();
        let (ask_at, error) =
            (self.poller.now() + DENIED_PAUSE, Some(format!("the hub has denied it: {reason}")));
        self.is_for(topic)
            && self.poller.state.send_if_modified(|state| {
                state.lease = Lease { ask_at, error, ..Lease::default() };
                true
            })
    }

    /// Publishes what the hub has sent. An error means that the hub should send it again.
    pub(crate) async fn receive(&self, headers: &HeaderMap, body: Bytes) -> Result<(), Refusal> {
        let (poller, secret) = (&self.poller, self.poller.derive("secret", &self.hub));
        let signed = headers.get(signature::HEADER).and_then(|header| header.to_str().ok());
        if !signed.is_some_and(|header| signature::is_valid(header, &secret, &body)) {
            // The sender is not told, so it cannot try signatures out (section 7.1.2).
            poller.state.send_modify(|state| {
                state.lease.error = Some("content with a wrong or missing signature was ignored".into());
            });
            return Ok(());
        }
        let base = poller.state.borrow().memory.base.clone();
        match poller.publish(body, headers, base).await {
            Ok(_) => poller.save().await,
            Err(refusal) if matches!(refusal.cause, Cause::Unavailable | Cause::DiskFull) => {
                return Err(refusal);
            }
            // Some hubs send only word that there is news.
            Err(_) => poller.state.send_modify(|state| state.is_hurried = true),
        }
        Ok(())
    }

    fn is_for(&self, topic: &str) -> bool {
        urls::decode_unreserved(topic) == urls::decode_unreserved(&self.hub.topic)
    }
}
