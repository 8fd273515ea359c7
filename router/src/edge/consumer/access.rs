//! Checks a client's right to a subscription, and manages the URL tokens that give such a right.

use std::sync::Arc;

use xtreenet_mapper::{Filter, Term};

use super::Consumer;
use super::filter_plan::FilterPlan;
use super::prepare::CompiledOptions;
use crate::api::options::{Dedup, Scoring};
use crate::api::{Cause, Refusal};
use crate::config::Right;
use crate::policy::access::{Client, Clients};
use crate::store::subscriptions::{self, SubscriptionRow};
use crate::store::{Result, SubscriptionId};
use crate::util::blocking;

/// What a request offers as its right to a subscription.
#[derive(Clone)]
pub(crate) enum Credentials {
    /// The token of the request's `Authorization` header, if it has one.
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
    pub row: SubscriptionRow,
    /// Items are shown as this client may see them.
    pub(super) client: Arc<Client>,
    topic: Option<String>,
    pub(super) filter: Filter,
    pub(super) dedup: Dedup,
    /// Present if items are shown with a score.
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
    /// Opens a subscription by the ID that clients have. This counts as reading it.
    pub(crate) fn open_subscription(
        &self,
        sealed_id: &str,
        credentials: &Credentials,
    ) -> Result<Subscription, Refusal> {
        let policy = self.shared.policy();
        let row = match self.seal.open_subscription(sealed_id) {
            Some(id) => self.shared.store.read(|db| subscriptions::get(db, id))?,
            None => None,
        };
        let (row, client) = self.authorize(row, credentials, &policy.clients)?;
        client.require(&[Right::Subscribe, Right::Admin])?;
        self.read_tracker.mark_read(row.id);

        let CompiledOptions { options, filter } = CompiledOptions::from_row(&row)?;
        let plan = FilterPlan::from_row(&row)?;
        let has_scores = options.score.is_some() || options.top_k.is_some();
        let scoring = if has_scores { options.scoring(&filter, &plan.weights)? } else { None };
        Ok(Subscription { row, client, topic: options.topic, filter, dedup: options.dedup, scoring })
    }

    /// Finds the client as whom `credentials` may read the subscription. `row` is `None` if there is no such
    /// subscription.
    ///
    /// A caller with no right to a subscription gets the same refusal whether or not it exists.
    fn authorize(
        &self,
        row: Option<SubscriptionRow>,
        credentials: &Credentials,
        clients: &Clients,
    ) -> Result<(SubscriptionRow, Arc<Client>), Refusal> {
        let not_found = || {
            Cause::NotFound
                .because("there is no such subscription; it may have been deleted, or expired unread")
        };
        let client = match credentials {
            Credentials::Bearer(token) => clients.authenticate(token.as_deref())?,
            Credentials::Digest(digest) => clients.with_digest(digest)?,
            Credentials::Owner => {
                let row = row.ok_or_else(not_found)?;
                let gone = || Cause::Forbidden.because("the subscription's owner is not among the clients");
                let owner = clients.named(row.owner.as_deref()).ok_or_else(gone)?.clone();
                return Ok((row, owner));
            }
            Credentials::UrlToken(token) => {
                let wrong =
                    || Cause::Unauthenticated.because("the URL's token is wrong, or has been revoked");
                let row = row.ok_or_else(wrong)?;
                // A revoked generation is negative, and no token has been made for what that is cast to.
                if self.seal.open_url_token(row.id, token) != Some(row.url_token as u64) {
                    return Err(wrong());
                }
                let owner = clients.named(row.owner.as_deref()).ok_or_else(wrong)?.clone();
                return Ok((row, owner));
            }
        };
        match row {
            Some(row) if client.owns(row.owner.as_deref()) => Ok((row, client)),
            _ => Err(not_found()),
        }
    }

    /// Returns once a subscription has been deleted or has expired. This needs no right, and does not count as reading.
    pub(crate) async fn await_deletion(&self, subscription_id: SubscriptionId) -> Result<()> {
        // Watching begins before the store is read, so that a deletion cannot fall between them.
        let mut watcher = self.inbox.watch_access(subscription_id);
        loop {
            let store = self.shared.store.clone();
            match blocking::run(move || store.read(|db| subscriptions::get(db, subscription_id))).await? {
                Some(_) => watcher.wait().await,
                None => return Ok(()),
            }
        }
    }

    /// The subscription's URL token. `None` if that is revoked, or the subscription has no owner.
    pub(crate) fn url_token(&self, row: &SubscriptionRow) -> Option<String> {
        let generation = u64::try_from(row.url_token).ok().filter(|_| row.owner.is_some())?;
        Some(self.seal.url_token(row.id, generation))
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
