//! The hub asks a subscriber whether it meant a request (WebSub, section 5.3), or tells it of a denial (5.2).

use std::sync::Arc;
use std::time::Duration;

use reqwest::{Method, Request, Response, Url};
use rusqlite::Connection;

use super::CallbackDispatcher;
use crate::api::options::View;
use crate::api::{Cause, Refusal};
use crate::edge::atom::Links;
use crate::edge::consumer::{Credentials, Subscription};
use crate::outbound::{self, Reach, retry};
use crate::policy::access::token_digest;
use crate::policy::callback_checks::over_limit;
use crate::store::callbacks::{self, Callback, CallbackId, CallbackState, Lease};
use crate::store::{self, Result, subscriptions};
use crate::util::blocking;

/// The default that the Recommendation suggests (section 8.2).
const DEFAULT_LEASE: Duration = Duration::from_secs(10 * 24 * 3600);
const MAX_LEASE: Duration = Duration::from_secs(30 * 24 * 3600);
const MAX_PER_SUBSCRIPTION: usize = 100;
const MAX_ECHO_BYTES: usize = 1024;

/// A request to the hub, from somebody who has shown the right to read the subscription.
pub(crate) struct HubIntent {
    pub mode: HubMode,
    pub subscription: Arc<Subscription>,
    pub credentials: Credentials,
    pub callback: Url,
    /// As the subscriber spelt it.
    pub topic: String,
    pub links: Links,
    pub view: View,
}

pub(crate) enum HubMode {
    Subscribe { lease: Option<Duration>, secret: Option<String> },
    Unsubscribe,
}

impl CallbackDispatcher {
    /// Returns at once: the answer to the request must not depend on the verification.
    pub(crate) fn verify(self: &Arc<Self>, intent: HubIntent) -> Result<(), Refusal> {
        let busy = |_| {
            Cause::Unavailable.because("the hub has its limit of verifications under way; try again shortly")
        };
        let (turn, dispatcher) =
            (self.verifications.clone().try_acquire_owned().map_err(busy)?, self.clone());
        tokio::spawn(self.consumer.shared.stopping.clone().run_until_cancelled_owned(async move {
            match &intent.mode {
                HubMode::Subscribe { lease, secret } => {
                    dispatcher
                        .subscribe(&intent, lease.unwrap_or(DEFAULT_LEASE).min(MAX_LEASE), secret.clone())
                        .await;
                }
                HubMode::Unsubscribe => dispatcher.unsubscribe(&intent).await,
            }
            drop(turn);
        }));
        Ok(())
    }

    /// Tells a subscriber, once, that it will get no more.
    pub(super) async fn deny(&self, callback: Url, topic: &str, reason: &str) {
        self.ask(callback, &[("hub.mode", "denied"), ("hub.topic", topic), ("hub.reason", reason)])
            .await
            .ok();
    }

    async fn subscribe(&self, intent: &HubIntent, lease: Duration, secret: Option<String>) {
        let (shared, Links { topic, hub }) = (&self.consumer.shared, intent.links.clone());
        let bearer = match &intent.credentials {
            Credentials::Bearer(token) => Some(token_digest(token.as_deref().unwrap_or_default())),
            _ => None,
        };
        let subscription_id = intent.subscription.record.id;
        let push = Callback {
            subscription_id,
            callback: intent.callback.to_string(),
            secret,
            whole: intent.view == View::Full,
            // Taken before the verification, so that nothing is missed that comes during it.
            after: self.consumer.newest_delivery(subscription_id),
            lease: Some(Lease { topic, hub, bearer, expires: shared.now() + lease }),
        };
        let seconds = lease.as_secs().to_string();
        let verified =
            self.challenge(intent, &[("hub.mode", "subscribe"), ("hub.lease_seconds", &seconds)]).await;

        let (store, limit, is_wanted) =
            (shared.store.clone(), shared.policy().limits.callbacks, verified.is_ok());
        let admitted = blocking::run(move || store.write(|db| admit(db, &push, verified, limit))).await;
        match admitted.unwrap_or_else(|error| Err(error.kind().to_owned())) {
            Ok(id) => self.changed(id),
            Err(reason) if is_wanted => self.deny(intent.callback.clone(), &intent.topic, &reason).await,
            Err(_) => {}
        }
    }

    async fn unsubscribe(&self, intent: &HubIntent) {
        if self.challenge(intent, &[("hub.mode", "unsubscribe")]).await.is_err() {
            return;
        }
        let (store, subscription_id) = (self.consumer.shared.store.clone(), intent.subscription.record.id);
        let callback = intent.callback.to_string();
        let remove = move |db: &Connection| {
            let id = callbacks::subscriber(db, subscription_id, &callback)?;
            id.map(|id| callbacks::delete(db, id).map(|()| id)).transpose()
        };
        if let Ok(Some(id)) = blocking::run(move || store.write(remove)).await {
            self.changed(id);
        }
    }

    async fn challenge(&self, intent: &HubIntent, terms: &[(&str, &str)]) -> Result<(), String> {
        let challenge = hex::encode(store::random::<16>());
        let parameters = [terms, &[("hub.topic", &intent.topic), ("hub.challenge", &challenge)]].concat();
        let response = self.ask(intent.callback.clone(), &parameters).await?;
        let response = retry::successful(response).map_err(|failure| failure.reason)?;
        match outbound::read(response, MAX_ECHO_BYTES).await? {
            Some(echo) if echo == challenge.as_bytes() => Ok(()),
            _ => Err("the answer's body was not exactly hub.challenge".into()),
        }
    }

    /// The callback's own parameters stay first, as they are.
    async fn ask(&self, mut callback: Url, parameters: &[(&str, &str)]) -> Result<Response, String> {
        callback.query_pairs_mut().extend_pairs(parameters);
        self.consumer.shared.policy().outbound.send(Request::new(Method::GET, callback), Reach::Allowed).await
    }
}

/// Adds or renews a subscriber, or says why not. A renewal that fails changes nothing.
fn admit(
    db: &Connection,
    push: &Callback,
    verified: Result<(), String>,
    limit: usize,
) -> Result<Result<CallbackId, String>> {
    let Some(record) = subscriptions::get(db, push.subscription_id)? else {
        return Ok(Err("the subscription has been deleted".into()));
    };
    let others = callbacks::of_subscription(db, push.subscription_id)?;
    let reason = match (callbacks::subscriber(db, push.subscription_id, &push.callback)?, verified) {
        (Some(id), Ok(())) => return callbacks::renew(db, id, push).map(|()| Ok(id)),
        (Some(_), Err(reason)) => return Ok(Err(reason)),
        (None, Err(reason)) => format!("verification failed: {reason}"),
        _ if others.iter().filter(|other| other.state != CallbackState::Ended).count()
            >= MAX_PER_SUBSCRIPTION =>
        {
            format!("the subscription has its limit of {MAX_PER_SUBSCRIPTION} subscribers")
        }
        _ if callbacks::count_owned(db, record.owner.as_deref())? >= limit => over_limit(limit),
        _ => return callbacks::insert(db, push).map(Ok),
    };
    // It is kept as one that has ended, so that the owner can see why nothing arrives.
    callbacks::end(db, callbacks::insert(db, push)?, push, &reason)?;
    Ok(Err(reason))
}
