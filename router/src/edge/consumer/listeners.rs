//! Those who wait for something to happen to a subscription.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::store::SubscriptionId;

/// For each subscription that somebody waits for, how often the rights to it have changed.
#[derive(Clone, Default)]
pub(super) struct Listeners(Arc<Mutex<HashMap<SubscriptionId, watch::Sender<u64>>>>);

/// Wakes when a subscription has news, or the rights to it change.
pub(super) struct Listener {
    subscription_id: SubscriptionId,
    receiver: watch::Receiver<u64>,
    listeners: Listeners,
}

impl Listeners {
    pub(super) fn add(&self, subscription_id: SubscriptionId) -> Listener {
        let receiver = self.0.lock().entry(subscription_id).or_default().subscribe();
        Listener { subscription_id, receiver, listeners: self.clone() }
    }

    /// The subscriptions that have a listener.
    pub(super) fn subscription_ids(&self) -> HashSet<SubscriptionId> {
        self.0.lock().keys().copied().collect()
    }

    /// These have news, and may repeat.
    pub(super) fn wake(&self, subscription_ids: impl Iterator<Item = SubscriptionId>) {
        let all = self.0.lock();
        if !all.is_empty() {
            let subscription_ids: HashSet<SubscriptionId> = subscription_ids.collect();
            subscription_ids
                .iter()
                .filter_map(|subscription_id| all.get(subscription_id))
                .for_each(|sender| sender.send_modify(|_| ()));
        }
    }

    pub(super) fn access_changed(&self, subscription_id: SubscriptionId) {
        if let Some(sender) = self.0.lock().get(&subscription_id) {
            sender.send_modify(|changes| *changes += 1);
        }
    }
}

impl Listener {
    pub(super) async fn wait(&mut self) {
        self.receiver.changed().await.expect("the sender stays while it has a listener");
    }

    /// Changes whenever the subscription is deleted or its URL token is revoked.
    pub(super) fn access_changes(&self) -> u64 {
        *self.receiver.borrow()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let mut listeners = self.listeners.0.lock();
        // Let go under the lock, or two last listeners could each see the other and leave the entry behind.
        self.receiver = watch::channel(0).1;
        if listeners.get(&self.subscription_id).is_some_and(watch::Sender::is_closed) {
            listeners.remove(&self.subscription_id);
        }
    }
}
