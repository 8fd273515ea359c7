//! Copies the write-ahead log to the database in the background.
//!
//! SQLite would make such a checkpoint within a commit, and hold that commit up for tens of milliseconds. It still does
//! if the write-ahead log grows long, but then finds little left to copy.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::Connection;
use tokio::sync::Notify;

use super::{Result, Store, connections};
use crate::util::blocking;

/// A checkpoint takes two syncs, so one is made only after this many commits.
const COMMITS_PER_CHECKPOINT: u64 = 8;
/// The least time between two checkpoints.
const PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Checkpoints {
    /// A connection of its own, so that a checkpoint does not take the writer's lock.
    db: Mutex<Connection>,
    commits: AtomicU64,
    due: Notify,
}

impl Checkpoints {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let db = connections::connect(path)?;
        connections::prepare_writer(&db, "FULL")?;
        Ok(Self { db: Mutex::new(db), commits: AtomicU64::new(1), due: Notify::new() })
    }

    pub(super) fn count_commit(&self) {
        if self.commits.fetch_add(1, Relaxed).is_multiple_of(COMMITS_PER_CHECKPOINT) {
            self.due.notify_one();
        }
    }
}

impl Store {
    /// Makes a checkpoint whenever one is due, for ever.
    pub(crate) async fn run_checkpoints(self: Arc<Self>) {
        loop {
            self.checkpoints.due.notified().await;
            let store = self.clone();
            // A failure loses nothing, and the writes report a failing disk.
            blocking::run(move || {
                store.checkpoints.db.lock().pragma(None, "wal_checkpoint", "PASSIVE", |_| Ok(()))
            })
            .await
            .ok();
            tokio::time::sleep(PAUSE).await;
        }
    }
}

#[cfg(test)]
mod tests {
    /// Before 3.51.3, a checkpoint on one connection could lose what another committed at the same moment.
    #[test]
    fn sqlite_has_the_fix_for_checkpoints_beside_a_writer() {
        assert!(rusqlite::version_number() >= 3_051_003, "{}", rusqlite::version());
    }
}
