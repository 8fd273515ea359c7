//! This edge's part in a pool. The consumer talks to a [`Pool`], and a task of its own runs the state machine.

mod driver;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Condvar, Mutex};
use tokio::sync::{Notify, mpsc, oneshot};
use xtreenet_mapper::Item;
use xtreenet_pool::Outcome;

pub(crate) use self::driver::Driver;
use crate::config::PoolSpec;
use crate::shared::Shared;
use crate::store::Result;
use crate::store::subscriptions::Record;

/// Deleting waits while the members have yet to hear of this many.
const MAX_DELETED: usize = 4096;

pub(crate) struct Pool {
    /// The highest serial number in the store.
    stored: AtomicU64,
    /// The subscriptions that have left the store and not yet the pool. None while no driver runs. The driver reads
    /// the store under this lock too, so it never passes over a gap there without knowing what filled it.
    deleted: Mutex<Option<Vec<Record>>>,
    room: Condvar,
    batches: mpsc::Sender<Batch>,
    news: Notify,
}

struct Batch {
    views: Vec<Item>,
    reply: oneshot::Sender<Vec<Outcome>>,
}

impl Pool {
    /// Start the driver once the stored subscriptions are loaded.
    pub(crate) fn new(shared: Arc<Shared>, spec: PoolSpec) -> (Arc<Self>, impl FnOnce() -> Driver) {
        let (batches, queue) = mpsc::channel(1);
        let (stored, deleted, room, news) = Default::default();
        let pool = Arc::new(Self { stored, deleted, room, batches, news });
        (pool.clone(), move || Driver::new(pool, shared, spec, queue))
    }

    /// From now on, items meet the stored subscriptions up to this one.
    pub(crate) fn stored(&self, serial: u64) {
        self.stored.fetch_max(serial, Ordering::SeqCst);
        self.news.notify_one();
    }

    /// Runs `delete`, and takes what that took out of the store out of the pool too.
    pub(crate) fn delete(&self, delete: impl FnOnce() -> Result<Vec<Record>>) -> Result<Vec<Record>> {
        let mut deleted = self.deleted.lock();
        self.room.wait_while(&mut deleted, |all| all.as_ref().is_some_and(|all| all.len() >= MAX_DELETED));
        let records = delete()?;
        deleted.iter_mut().for_each(|deleted| deleted.extend_from_slice(&records));
        self.news.notify_one();
        Ok(records)
    }

    /// Blocks until the pool has matched the views, however long that takes. None if the router stops first.
    pub(crate) fn matches(&self, views: Vec<Item>) -> Option<Vec<Outcome>> {
        let (reply, outcomes) = oneshot::channel();
        self.batches.blocking_send(Batch { views, reply }).ok()?;
        outcomes.blocking_recv().ok()
    }
}
