//! This edge's part in a pool. To the consumer it is a remote index, and a task of its own runs the state machine.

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

/// Deleting waits while the members have yet to hear of this many.
const MAX_DELETED: usize = 4096;

struct Pool {
    /// The highest serial number in the store.
    stored: AtomicU64,
    /// The subscriptions that have left the store and not yet the pool. None while no driver runs. The driver reads
    /// the store under this lock too, so it never passes over a gap there without knowing what filled it.
    deleted: Mutex<Option<Vec<SubscriptionRow>>>,
    room: Condvar,
    batches: mpsc::Sender<Batch>,
    news: Notify,
}

struct Batch {
    views: Vec<Item>,
    reply: oneshot::Sender<Vec<RemoteMatches>>,
}

/// Start the driver once the stored subscriptions are loaded.
pub(crate) fn join(shared: Arc<Shared>, spec: PoolSpec) -> (Arc<dyn RemoteIndex>, impl FnOnce() -> Driver) {
    let (batches, queue) = mpsc::channel(1);
    let (stored, deleted, room, news) = Default::default();
    let pool = Arc::new(Pool { stored, deleted, room, batches, news });
    (pool.clone(), move || Driver::new(pool, shared, spec, queue))
}

impl RemoteIndex for Pool {
    fn stored(&self, subscription_id: SubscriptionId) {
        self.stored.fetch_max(subscription_id.0, Ordering::SeqCst);
        self.news.notify_one();
    }

    fn delete(&self, delete: &dyn Fn() -> Result<Vec<SubscriptionRow>>) -> Result<Vec<SubscriptionRow>> {
        let mut deleted = self.deleted.lock();
        self.room.wait_while(&mut deleted, |all| all.as_ref().is_some_and(|all| all.len() >= MAX_DELETED));
        let records = delete()?;
        deleted.iter_mut().for_each(|deleted| deleted.extend_from_slice(&records));
        self.news.notify_one();
        Ok(records)
    }

    fn matches(&self, views: Vec<Item>) -> Option<Vec<RemoteMatches>> {
        let (reply, found) = oneshot::channel();
        self.batches.blocking_send(Batch { views, reply }).ok()?;
        found.blocking_recv().ok()
    }
}
