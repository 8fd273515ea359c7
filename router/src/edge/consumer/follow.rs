//! Reads a subscription as its items come, for event streams, long polls and callbacks.
//!
//! A follower's user reads until nothing comes, waits, and reads again. The follower listens from the moment it is
//! made, so a delivery between a read and a wait is not missed. Before each read it checks its credentials again if the
//! policy or the access to the subscription has changed.

use std::sync::Arc;

use super::Consumer;
use super::access::{Credentials, Subscription};
use super::entries::InboxEntry;
use super::listeners::Listener;
use super::reading::Position;
use crate::api::Refusal;
use crate::api::options::ItemFormat;
use crate::policy::PolicyWatch;
use crate::store::{DeliveryNo, SubscriptionId};
use crate::util::blocking;

pub(crate) struct Follower {
    consumer: Arc<Consumer>,
    /// The subscription's ID, as the client has it.
    sealed_id: String,
    credentials: Credentials,
    subscription: Arc<Subscription>,
    position: Position,
    view: ItemFormat,
    listener: Listener,
    /// The listener's count of access changes when the credentials were last checked. `None` forces a check.
    checked_at: Option<u64>,
    policies: PolicyWatch,
}

impl Follower {
    /// Starts after `cursor`, or without one at the oldest item held.
    pub(crate) fn new(
        consumer: &Arc<Consumer>,
        sealed_id: String,
        credentials: Credentials,
        cursor: Option<&str>,
    ) -> Result<Self, Refusal> {
        let mut policies = consumer.shared.policies.clone();
        policies.mark_unchanged();
        // Listening comes before the check, so that a revocation cannot fall between them. An ID that is not
        // valid listens to subscription 0, and is refused by the check.
        let listener = consumer.inbox.listen(consumer.seal.open_subscription(&sealed_id).unwrap_or_default());
        let checked_at = Some(listener.access_changes());
        let subscription = Arc::new(consumer.open_subscription(&sealed_id, &credentials)?);
        let position = consumer.position(&subscription, cursor)?;
        Ok(Self {
            consumer: consumer.clone(),
            sealed_id,
            credentials,
            subscription,
            position,
            view: ItemFormat::Full,
            listener,
            checked_at,
            policies,
        })
    }

    /// For a reader that will show only this much of each item. More snippets than whole items fit a page.
    pub(crate) fn with_view(self, view: ItemFormat) -> Self {
        Self { view, ..self }
    }

    /// The cursor from which another follower would go on.
    pub(crate) fn cursor(&self) -> String {
        self.cursor_after(self.position.last)
    }

    /// The cursor of a client that has read up to the delivery `number`.
    pub(crate) fn cursor_after(&self, number: DeliveryNo) -> String {
        self.consumer.cursor(&self.subscription, number)
    }

    pub(crate) fn subscription(&self) -> Arc<Subscription> {
        self.subscription.clone()
    }

    pub(crate) fn subscription_id(&self) -> SubscriptionId {
        self.subscription.row.id
    }

    /// The next entries, or none if there are none yet. They are read from the store, so they have their `also_in`.
    pub(crate) async fn read(&mut self, limit: usize) -> Result<Vec<InboxEntry>, Refusal> {
        self.check().await?;
        let consumer = self.consumer.clone();
        let subscription = self.subscription.clone();
        let view = self.view;
        // The position is copied, so that it stays where it was if the read fails or this future is dropped.
        let mut position = self.position;
        let (entries, position) = blocking::run(move || {
            let entries = consumer.read(&subscription, &mut position, limit, view);
            entries.map(|entries| (entries, position))
        })
        .await?;
        self.position = position;
        Ok(entries)
    }

    /// As [`Self::read`], but from memory where that can be done, since thousands of streams may want one item at
    /// once. Entries from memory have no `also_in`.
    pub(crate) async fn read_live(&mut self, limit: usize) -> Result<Vec<InboxEntry>, Refusal> {
        self.check().await?;
        match self.consumer.read_from_memory(&self.subscription, &mut self.position, limit) {
            Some(entries) => Ok(entries),
            None => self.read(limit).await,
        }
    }

    /// Returns `true` when reading may give something new, or `false` when the router stops.
    pub(crate) async fn wait(&mut self) -> bool {
        tokio::select! {
            () = self.listener.wait() => {}
            Ok(()) = self.policies.changed() => self.checked_at = None,
            () = self.consumer.shared.stopping.cancelled() => return false,
        }
        true
    }

    /// Opens the subscription again if the policy or the access to it has changed. Fails if the right to it is gone.
    pub(crate) async fn check(&mut self) -> Result<(), Refusal> {
        if self.policies.has_changed().unwrap_or(false) {
            self.policies.mark_unchanged();
            self.checked_at = None;
        }
        let changes = Some(self.listener.access_changes());
        if self.checked_at != changes {
            let consumer = self.consumer.clone();
            let sealed_id = self.sealed_id.clone();
            let credentials = self.credentials.clone();
            let reopened =
                blocking::run(move || consumer.open_subscription(&sealed_id, &credentials)).await?;
            self.subscription = Arc::new(reopened);
            self.checked_at = changes;
        }
        Ok(())
    }
}
