//! This edge's part in a pool.
//!
//! To the consumer, the pool is a [`RemoteIndex`]. The pool's state machine belongs to the [`Driver`], a task of its
//! own. [`PoolIndex`] is what the two share: the consumer's threads leave their work there, and wake the driver.
//!
//! The filters are not handed over. The driver reads them from the store, a page at a time, as fast as the members take
//! them. Only a deleted subscription's row is handed over, since the store no longer has it.

mod driver;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Condvar, Mutex};
use tokio::sync::{Notify, mpsc, oneshot};
use xtreenet_mapper::Item;

pub(crate) use self::driver::Driver;
use crate::config::PoolSpec;
use crate::edge::consumer::{RemoteIndex, RemoteMatches};
use crate::shared::Shared;
use crate::store::subscriptions::SubscriptionRow;
use crate::store::{Result, SubscriptionId};

/// Deleting blocks while this many deleted rows wait for the driver.
const MAX_DELETED: usize = 4096;

/// What the consumer's threads share with the driver.
struct PoolIndex {
    /// The highest subscription ID that the consumer has reported as stored.
    stored_upto: AtomicU64,
    /// The subscriptions that have left the store and not yet the state machine. `None` while no driver runs.
    ///
    /// Rows are deleted under this lock, and the driver reads the store under it. So if a page lacks a subscription,
    /// the driver has its deleted row by then, and can tell the state machine of the deletion first, as that requires.
    deleted: Mutex<Option<Vec<SubscriptionRow>>>,
    /// Notified when the driver has emptied `deleted`, or has stopped.
    deleted_has_room: Condvar,
    requests: mpsc::Sender<MatchRequest>,
    /// Wakes the driver when it has subscriptions to add or remove.
    wake_driver: Notify,
}

/// Views to match, and where their matches go.
struct MatchRequest {
    views: Vec<Item>,
    reply: oneshot::Sender<Vec<RemoteMatches>>,
}

/// Returns the consumer's index, and a function that makes the driver. Call that once the consumer has loaded the
/// stored subscriptions.
pub(crate) fn join(shared: Arc<Shared>, spec: PoolSpec) -> (Arc<dyn RemoteIndex>, impl FnOnce() -> Driver) {
    let (requests, request_queue) = mpsc::channel(1);
    let pool = Arc::new(PoolIndex {
        stored_upto: AtomicU64::new(0),
        deleted: Mutex::new(None),
        deleted_has_room: Condvar::new(),
        requests,
        wake_driver: Notify::new(),
    });
    (pool.clone(), move || Driver::new(pool, shared, spec, request_queue))
}

impl RemoteIndex for PoolIndex {
    fn stored_upto(&self, subscription_id: SubscriptionId) {
        self.stored_upto.fetch_max(subscription_id.0, Ordering::SeqCst);
        self.wake_driver.notify_one();
    }

    fn delete(&self, delete_rows: &dyn Fn() -> Result<Vec<SubscriptionRow>>) -> Result<Vec<SubscriptionRow>> {
        let mut deleted = self.deleted.lock();
        while deleted.as_ref().is_some_and(|waiting| waiting.len() >= MAX_DELETED) {
            self.deleted_has_room.wait(&mut deleted);
        }
        let rows = delete_rows()?;
        if let Some(waiting) = deleted.as_mut() {
            waiting.extend_from_slice(&rows);
        }
        self.wake_driver.notify_one();
        Ok(rows)
    }

    fn matches(&self, views: Vec<Item>) -> Option<Vec<RemoteMatches>> {
        let (reply, answer) = oneshot::channel();
        self.requests.blocking_send(MatchRequest { views, reply }).ok()?;
        answer.blocking_recv().ok()
    }
}
