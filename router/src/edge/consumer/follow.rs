//! Follows a subscription as its items come, for as long as the follower has the right to.

use std::sync::Arc;

use super::listeners::Listener;
use super::{Consumer, Credentials, InboxEntry, Position, Subscription};
use crate::api::Refusal;
use crate::api::options::View;
use crate::policy::PolicyWatch;
use crate::store::{DeliveryNo, SubscriptionId};
use crate::util::blocking;

pub(crate) struct Follower {
    consumer: Arc<Consumer>,
    id: String,
    credentials: Credentials,
    subscription: Arc<Subscription>,
    position: Position,
    view: View,
    listener: Listener,
    /// The listener's count of changed rights when they were last checked.
    checked: Option<u64>,
    policies: PolicyWatch,
}

impl Follower {
    /// Starts after `cursor`, or without one at the oldest item held.
    pub(crate) fn new(
        consumer: &Arc<Consumer>,
        id: String,
        credentials: Credentials,
        cursor: Option<&str>,
    ) -> Result<Self, Refusal> {
        let mut policies = consumer.shared.policies.clone();
        policies.mark_unchanged();
        // Listening comes before the check, so that a revocation cannot fall between them.
        let listener = consumer.inbox.listen(consumer.seal.open_subscription(&id).unwrap_or_default());
        let checked = Some(listener.access_changes());
        let subscription = Arc::new(consumer.open_subscription(&id, &credentials)?);
        let position = consumer.position(&subscription, cursor)?;
        Ok(Self {
            consumer: consumer.clone(),
            id,
            credentials,
            subscription,
            position,
            view: View::Full,
            listener,
            checked,
            policies,
        })
    }

    /// For a reader that will show only this much of each item. More snippets than whole items fit a page.
    pub(crate) fn showing(self, view: View) -> Self {
        Self { view, ..self }
    }

    /// The cursor from which another follower would go on.
    pub(crate) fn cursor(&self) -> String {
        self.cursor_after(self.position.last)
    }

    pub(crate) fn cursor_after(&self, number: DeliveryNo) -> String {
        self.consumer.cursor(&self.subscription, number)
    }

    pub(crate) fn subscription(&self) -> Arc<Subscription> {
        self.subscription.clone()
    }

    pub(crate) fn subscription_id(&self) -> SubscriptionId {
        self.subscription.record.id
    }

    /// The next entries, or none if there are none yet. They are read from the store, with all that it knows of them.
    pub(crate) async fn read(&mut self, limit: usize) -> Result<Vec<InboxEntry>, Refusal> {
        self.check().await?;
        let (consumer, subscription, mut position, view) =
            (self.consumer.clone(), self.subscription.clone(), self.position, self.view);
        let (entries, position) =
            blocking::run(move || (consumer.read(&subscription, &mut position, limit, view), position)).await;
        let entries = entries?;
        self.position = position;
        Ok(entries)
    }

    /// As [`Self::read`], but from memory where that can be done. Thousands of streams may want one item at once.
    pub(crate) async fn read_live(&mut self, limit: usize) -> Result<Vec<InboxEntry>, Refusal> {
        self.check().await?;
        match self.consumer.read_at_hand(&self.subscription, &mut self.position, limit) {
            Some(entries) => Ok(entries),
            None => self.read(limit).await,
        }
    }

    /// Returns when reading may give something new, or `false` when the router stops.
    pub(crate) async fn wait(&mut self) -> bool {
        tokio::select! {
            () = self.listener.wait() => {}
            Ok(()) = self.policies.changed() => self.checked = None,
            () = self.consumer.shared.stopping.cancelled() => return false,
        }
        true
    }

    /// Opens the subscription again if tokens, roles or the subscription itself have changed.
    pub(crate) async fn check(&mut self) -> Result<(), Refusal> {
        if self.policies.has_changed().unwrap_or(false) {
            self.policies.mark_unchanged();
            self.checked = None;
        }
        let changes = Some(self.listener.access_changes());
        if self.checked != changes {
            let (consumer, id, credentials) =
                (self.consumer.clone(), self.id.clone(), self.credentials.clone());
            self.subscription =
                Arc::new(blocking::run(move || consumer.open_subscription(&id, &credentials)).await?);
            self.checked = changes;
        }
        Ok(())
    }
}
