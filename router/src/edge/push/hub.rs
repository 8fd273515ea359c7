//! The router as a WebSub hub, whose topics are its subscriptions' feeds. Sections are those of the W3C Recommendation.
//!
//! `http::websub` checks a request and answers 202. The hub then *verifies the intent* (section 5.3): it sends a random
//! challenge to the callback's URL, which must echo it. What follows depends on whether that URL is subscribed already:
//!
//! | Request | Echoed | Not subscribed | Subscribed |
//! |---|---|---|---|
//! | Subscribe | Yes | Added. Over a limit, stored as ended and sent a denial (5.2) | Renewed, and keeps its cursor |
//! | Subscribe | No | Stored as ended, with the reason | No change |
//! | Unsubscribe | Yes | No change | Deleted |
//! | Unsubscribe | No | No change | No change |
//!
//! Invariants:
//!
//! - A subscriber that has not echoed a challenge is sent neither entries nor a denial.
//! - A subscription has at most one live subscriber at each URL.
//! - The limits are checked in the transaction that adds the subscriber, so concurrent requests cannot exceed them.

use std::sync::Arc;
use std::time::Duration;

use reqwest::{Method, Request, Response, Url};
use rusqlite::Connection;

use super::CallbackDispatcher;
use crate::api::options::ItemFormat;
use crate::api::{Cause, Refusal};
use crate::edge::atom::Links;
use crate::edge::consumer::{Credentials, Subscription};
use crate::outbound::{self, AddressScope, retry};
use crate::policy::access::token_digest;
use crate::policy::callback_checks::over_limit;
use crate::store::callbacks::{self, Callback, CallbackId, CallbackState, SubscriberLease};
use crate::store::{self, Result, subscriptions};
use crate::util::blocking;

/// The default that the Recommendation suggests (section 8.2).
const DEFAULT_LEASE: Duration = Duration::from_secs(10 * 24 * 3600);
const MAX_LEASE: Duration = Duration::from_secs(30 * 24 * 3600);
const MAX_SUBSCRIBERS_PER_SUBSCRIPTION: usize = 100;
/// The most that is read of the answer to a challenge.
const MAX_ECHO_BYTES: usize = 1024;

/// A request to the hub that has yet to be verified, from a client that has shown the right to read the subscription.
pub(crate) struct HubIntent {
    pub mode: HubMode,
    pub subscription: Arc<Subscription>,
    pub credentials: Credentials,
    pub callback: Url,
    /// `hub.topic` as the subscriber spelt it, which is how it must be sent back.
    pub topic: String,
    pub links: Links,
    pub view: ItemFormat,
}

pub(crate) enum HubMode {
    Subscribe { lease: Option<Duration>, secret: Option<String> },
    Unsubscribe,
}

impl CallbackDispatcher {
    /// Starts to verify `intent`, and returns at once: the answer to the request must not depend on the outcome.
    pub(crate) fn verify(self: &Arc<Self>, intent: HubIntent) -> Result<(), Refusal> {
        let Ok(permit) = self.verification_permits.clone().try_acquire_owned() else {
            let detail = "the hub has its limit of verifications under way; try again shortly";
            return Err(Cause::Unavailable.because(detail));
        };
        let dispatcher = self.clone();
        tokio::spawn(self.consumer.shared.stopping.clone().run_until_cancelled_owned(async move {
            match &intent.mode {
                HubMode::Subscribe { lease, secret } => {
                    let lease = lease.unwrap_or(DEFAULT_LEASE).min(MAX_LEASE);
                    dispatcher.subscribe(&intent, lease, secret.clone()).await;
                }
                HubMode::Unsubscribe => dispatcher.unsubscribe(&intent).await,
            }
            drop(permit);
        }));
        Ok(())
    }

    /// Tells a subscriber that it will get no more entries. A denial that fails is not sent again.
    pub(super) async fn send_denial(&self, url: Url, topic: &str, reason: &str) {
        let parameters = [("hub.mode", "denied"), ("hub.topic", topic), ("hub.reason", reason)];
        self.get_with_parameters(url, &parameters).await.ok();
    }

    async fn subscribe(&self, intent: &HubIntent, lease: Duration, secret: Option<String>) {
        let shared = &self.consumer.shared;
        let Links { topic, hub } = intent.links.clone();
        let bearer = match &intent.credentials {
            Credentials::Bearer(token) => Some(token_digest(token.as_deref().unwrap_or_default())),
            _ => None,
        };
        let subscription_id = intent.subscription.row.id;
        let callback = Callback {
            subscription_id,
            url: intent.callback.to_string(),
            secret,
            with_xml: intent.view == ItemFormat::Full,
            // The cursor is taken before the verification, so that the subscriber gets what is delivered meanwhile.
            after: self.consumer.newest_delivery(subscription_id),
            lease: Some(SubscriberLease { topic, hub, bearer, expires: shared.now() + lease }),
        };
        let seconds = lease.as_secs().to_string();
        let verification =
            self.challenge(intent, &[("hub.mode", "subscribe"), ("hub.lease_seconds", &seconds)]).await;
        let is_verified = verification.is_ok();

        let store = shared.store.clone();
        let limit = shared.policy().limits.callbacks;
        let written =
            blocking::run(move || store.write(|db| add_or_renew(db, &callback, verification, limit))).await;
        match written.unwrap_or_else(|error| Err(error.kind().to_owned())) {
            Ok(id) => self.notify_row_changed(id),
            Err(reason) if is_verified => {
                self.send_denial(intent.callback.clone(), &intent.topic, &reason).await
            }
            Err(_) => {}
        }
    }

    async fn unsubscribe(&self, intent: &HubIntent) {
        if self.challenge(intent, &[("hub.mode", "unsubscribe")]).await.is_err() {
            return;
        }
        let store = self.consumer.shared.store.clone();
        let subscription_id = intent.subscription.row.id;
        let url = intent.callback.to_string();
        let delete = move |db: &Connection| {
            let found = callbacks::find_subscriber(db, subscription_id, &url)?;
            if let Some(id) = found {
                callbacks::delete(db, id)?;
            }
            Ok(found)
        };
        if let Ok(Some(id)) = blocking::run(move || store.write(delete)).await {
            self.notify_row_changed(id);
        }
    }

    /// Sends the callback `terms` and a random challenge. Succeeds if the callback echoes the challenge.
    async fn challenge(&self, intent: &HubIntent, terms: &[(&str, &str)]) -> Result<(), String> {
        let challenge = hex::encode(store::random::<16>());
        let parameters = [terms, &[("hub.topic", &intent.topic), ("hub.challenge", &challenge)]].concat();
        let response = self.get_with_parameters(intent.callback.clone(), &parameters).await?;
        let response = retry::successful(response).map_err(|failure| failure.reason)?;
        match outbound::read(response, MAX_ECHO_BYTES).await? {
            Some(echo) if echo == challenge.as_bytes() => Ok(()),
            _ => Err("the answer's body was not exactly hub.challenge".into()),
        }
    }

    /// Sends a GET to `url`, with `parameters` after the parameters that it has already.
    async fn get_with_parameters(
        &self,
        mut url: Url,
        parameters: &[(&str, &str)],
    ) -> Result<Response, String> {
        url.query_pairs_mut().extend_pairs(parameters);
        self.consumer
            .shared
            .policy()
            .outbound
            .send(Request::new(Method::GET, url), AddressScope::Restricted)
            .await
    }
}

/// Adds or renews a subscriber. The outer error is the store's, and the inner one says why the subscriber is refused.
fn add_or_renew(
    db: &Connection,
    callback: &Callback,
    verification: Result<(), String>,
    limit_per_client: usize,
) -> Result<Result<CallbackId, String>> {
    let Some(subscription) = subscriptions::get(db, callback.subscription_id)? else {
        return Ok(Err("the subscription has been deleted".into()));
    };
    let rows = callbacks::of_subscription(db, callback.subscription_id)?;
    if let Some(id) = callbacks::find_subscriber(db, callback.subscription_id, &callback.url)? {
        // A renewal that is not verified leaves the present lease as it is.
        if let Err(reason) = verification {
            return Ok(Err(reason));
        }
        callbacks::renew(db, id, callback)?;
        return Ok(Ok(id));
    }

    let live_count = rows.iter().filter(|row| row.state != CallbackState::Ended).count();
    let reason = if let Err(reason) = verification {
        format!("verification failed: {reason}")
    } else if live_count >= MAX_SUBSCRIBERS_PER_SUBSCRIPTION {
        format!("the subscription has its limit of {MAX_SUBSCRIBERS_PER_SUBSCRIPTION} subscribers")
    } else if callbacks::count_owned(db, subscription.owner.as_deref())? >= limit_per_client {
        over_limit(limit_per_client)
    } else {
        return Ok(Ok(callbacks::insert(db, callback)?));
    };
    // A refused subscriber is stored as ended, so that the subscription's owner can see why nothing arrives.
    let id = callbacks::insert(db, callback)?;
    callbacks::end(db, id, callback, &reason)?;
    Ok(Err(reason))
}
