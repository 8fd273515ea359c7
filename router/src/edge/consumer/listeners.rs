//! Wakes the tasks that wait for a subscription's new deliveries, or for a change in who may read it.
//!
//! A subscription has a `watch` channel for as long as it has a listener. Either event wakes the channel's receivers.
//! Its value counts only the changes of access, so a listener can tell whether it has to check its rights again.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use crate::store::SubscriptionId;

/// The channel of each subscription that has a listener.
#[derive(Clone, Default)]
pub(super) struct Listeners {
    channels: Arc<Mutex<HashMap<SubscriptionId, watch::Sender<u64>>>>,
    added: Arc<Notify>,
}

/// One task's registration with [`Listeners`]. Dropping it ends that.
pub(super) struct Listener {
    subscription_id: SubscriptionId,
    receiver: watch::Receiver<u64>,
    listeners: Listeners,
}

impl Listeners {
    pub(super) fn add(&self, subscription_id: SubscriptionId) -> Listener {
        let receiver = self.channels.lock().entry(subscription_id).or_default().subscribe();
        self.added.notify_waiters();
        Listener { subscription_id, receiver, listeners: self.clone() }
    }

    /// Returns at once if any subscription has a listener, and otherwise when one gets it.
    pub(super) async fn until_any(&self) {
        // This is made before the check, so that it hears of a listener that comes just after.
        let added = self.added.notified();
        if self.channels.lock().is_empty() {
            added.await;
        }
    }

    /// The subscriptions that have a listener.
    pub(super) fn subscription_ids(&self) -> HashSet<SubscriptionId> {
        self.channels.lock().keys().copied().collect()
    }

    /// Wakes the listeners of subscriptions that have new deliveries. An ID may come more than once.
    pub(super) fn wake(&self, subscription_ids: impl Iterator<Item = SubscriptionId>) {
        let senders = self.channels.lock();
        if senders.is_empty() {
            return;
        }
        let distinct_ids: HashSet<SubscriptionId> = subscription_ids.collect();
        for subscription_id in &distinct_ids {
            if let Some(sender) = senders.get(subscription_id) {
                // This wakes the receivers, and leaves the count as it is.
                sender.send_modify(|_| ());
            }
        }
    }

    pub(super) fn access_changed(&self, subscription_id: SubscriptionId) {
        if let Some(sender) = self.channels.lock().get(&subscription_id) {
            sender.send_modify(|changes| *changes += 1);
        }
    }
}

impl Listener {
    /// Returns once the listener has been woken since it was made, or since this last returned.
    pub(super) async fn wait(&mut self) {
        self.receiver.changed().await.expect("the sender stays while it has a listener");
    }

    /// A count that rises when the subscription is deleted, or its URL token is rotated or revoked.
    pub(super) fn access_changes(&self) -> u64 {
        *self.receiver.borrow()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let mut listeners = self.listeners.channels.lock();
        // The receiver is dropped under the lock, by putting a dummy in its place. Otherwise the last two listeners
        // could each see the other's receiver, and neither would remove the channel.
        self.receiver = watch::channel(0).1;
        if listeners.get(&self.subscription_id).is_some_and(watch::Sender::is_closed) {
            listeners.remove(&self.subscription_id);
        }
    }
}
