//! Copies the write-ahead log to the database in the background.
//!
//! SQLite would do it within a commit, and hold that one up for tens of milliseconds. It still does if the log grows
//! long, but then finds little left to copy.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::Connection;
use tokio::sync::Notify;

use super::{Result, Store, connections};
use crate::util::blocking;

/// A checkpoint takes two syncs, so it waits for this many commits, and rests afterwards.
const COMMITS: u64 = 8;
const REST: Duration = Duration::from_millis(100);

pub(super) struct Checkpoints {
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

    pub(super) fn committed(&self) {
        if self.commits.fetch_add(1, Relaxed).is_multiple_of(COMMITS) {
            self.due.notify_one();
        }
    }
}

impl Store {
    pub(crate) async fn run_checkpoints(self: Arc<Self>) {
        loop {
            self.checkpoints.due.notified().await;
            let store = self.clone();
            // A failure loses nothing, and the writes report a disk that is in trouble.
            blocking::run(move || {
                store.checkpoints.db.lock().pragma(None, "wal_checkpoint", "PASSIVE", |_| Ok(()))
            })
            .await
            .ok();
            tokio::time::sleep(REST).await;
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
