//! Opens a subscription for whoever has the right to it.

use std::sync::Arc;

use xtreenet_mapper::{Filter, Term};

use super::Consumer;
use super::draft::revive;
use crate::api::options::{Dedup, Scoring};
use crate::api::{Cause, Refusal};
use crate::config::Right;
use crate::policy::access::Client;
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{Result, SubscriptionId};
use crate::util::blocking;

/// What a request offers as its right to a subscription.
#[derive(Clone)]
pub(crate) enum Credentials {
    Bearer(Option<String>),
    /// Lets its holder read, as the subscription's owner would.
    UrlToken(String),
    /// The digest of a bearer token, which is all that the hub keeps of it.
    Digest([u8; 32]),
    /// The router itself, reading for the subscription's owner.
    Owner,
}

/// A subscription that a client has shown its right to.
pub(crate) struct Subscription {
    pub record: SubscriptionRow,
    pub(super) client: Arc<Client>,
    topic: Option<String>,
    pub(super) filter: Filter,
    pub(super) dedup: Dedup,
    pub(super) scoring: Option<Scoring>,
}

impl Subscription {
    /// What to call its feed: the topic and the words that it looks for. A feed is shown to others and kept by
    /// feed readers, so the rest of the filter stays out of it.
    pub(crate) fn title(&self) -> String {
        let terms = self.filter.terms();
        let parts: Vec<&str> =
            self.topic.as_deref().into_iter().chain(terms.iter().map(Term::word)).collect();
        if parts.is_empty() { "XTreeNet".into() } else { format!("XTreeNet: {}", parts.join(" ")) }
    }
}

impl Consumer {
    pub(crate) fn open_subscription(
        &self,
        id: &str,
        credentials: &Credentials,
    ) -> Result<Subscription, Refusal> {
        let clients = &self.shared.policy().clients;
        let subscription_id = self.seal.open_subscription(id);
        let record = subscription_id
            .map(|subscription_id| self.shared.store.read(|db| subscriptions::get(db, subscription_id)))
            .transpose()?
            .flatten();
        let missing = || {
            Cause::NotFound
                .because("there is no such subscription; it may have been deleted, or expired unread")
        };
        let owned_by = |client: Arc<Client>, record: Option<SubscriptionRow>| {
            let record = record.filter(|record| client.owns(record.owner.as_deref()));
            record.map(|record| (record, client)).ok_or_else(missing)
        };
        let (record, client) = match credentials {
            Credentials::Bearer(token) => owned_by(clients.authenticate(token.as_deref())?, record)?,
            Credentials::Digest(digest) => owned_by(clients.with_digest(digest)?, record)?,
            Credentials::Owner => {
                let record = record.ok_or_else(missing)?;
                let gone = || Cause::Forbidden.because("the subscription's owner is not among the clients");
                let client = clients.named(record.owner.as_deref()).ok_or_else(gone)?.clone();
                (record, client)
            }
            Credentials::UrlToken(token) => {
                let is_valid = |record: &SubscriptionRow| {
                    self.seal.open_url_token(record.id, token) == Some(record.url_token as u64)
                };
                let owned = record
                    .filter(is_valid)
                    .and_then(|record| Some((clients.named(record.owner.as_deref())?.clone(), record)));
                let (client, record) = owned.ok_or_else(|| {
                    Cause::Unauthenticated.because("the URL's token is wrong, or has been revoked")
                })?;
                (record, client)
            }
        };
        client.require(&[Right::Subscribe, Right::Admin])?;
        self.reads.mark(record.id);

        let (options, filter, plan) = revive(&record)?;
        let scored = options.score.is_some() || options.top_k.is_some();
        let scoring = if scored { options.scoring(&filter, &plan.weights)? } else { None };
        Ok(Subscription { record, client, topic: options.topic, filter, dedup: options.dedup, scoring })
    }

    /// Returns once a subscription has been deleted or has expired. This needs no right, and does not count as reading.
    pub(crate) async fn await_deletion(&self, subscription_id: SubscriptionId) -> Result<()> {
        // Watching comes before the look, so that a deletion cannot fall between them.
        let mut watcher = self.inbox.watch_access(subscription_id);
        loop {
            let store = self.shared.store.clone();
            match blocking::run(move || store.read(|db| subscriptions::get(db, subscription_id))).await? {
                Some(_) => watcher.wait().await,
                None => return Ok(()),
            }
        }
    }

    pub(crate) fn url_token(&self, record: &SubscriptionRow) -> Option<String> {
        let generation = u64::try_from(record.url_token).ok().filter(|_| record.owner.is_some())?;
        Some(self.seal.url_token(record.id, generation))
    }

    /// Gives a subscription a new URL token, and ends the streams that use the old one.
    pub(crate) fn rotate_url_token(&self, id: SubscriptionId) -> Result<()> {
        self.shared.store.write(|db| subscriptions::rotate_url_token(db, id))?;
        self.inbox.access_changed(id);
        Ok(())
    }

    /// Leaves a subscription with no URL token, and ends the streams that use the old one.
    pub(crate) fn revoke_url_token(&self, id: SubscriptionId) -> Result<()> {
        self.shared.store.write(|db| subscriptions::revoke_url_token(db, id))?;
        self.inbox.access_changed(id);
        Ok(())
    }
}
