//! Gives a database's free space back to the file system.
//!
//! That takes two steps. An incremental vacuum moves the free pages to the end of the file and drops them, which it
//! writes to the write-ahead log like any change. A checkpoint then shortens the file, and truncates the log. The
//! checkpoint cannot finish while another connection reads an older state or runs a checkpoint of its own. So it is
//! tried again at each call until it has finished.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::Connection;

use super::Result;
use super::connections::{BUSY_TIMEOUT, Usage, usage};

/// A file is shrunk once more than one part in this many is free. Less than that is soon used again.
const SHRINK_ABOVE_ONE_IN: u64 = 8;
/// The most pages that one step of the vacuum moves, so that writes wait only briefly for it.
const VACUUM_PAGES: u64 = 4096;
/// The checkpoint holds up writes while it waits for readers. So the first try gives up soon, and later ones at once.
const FIRST_TRY_TIMEOUT: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Shrinker {
    /// A vacuum has run, and the checkpoint after it has not finished.
    is_checkpoint_due: AtomicBool,
}

impl Shrinker {
    /// Shrinks the file of `writer` if enough of it is free, or finishes an earlier shrinking.
    pub(super) fn run(&self, writer: &Mutex<Connection>, Usage { used, free }: Usage) -> Result<()> {
        let timeout = if free > (used + free) / SHRINK_ABOVE_ONE_IN {
            self.is_checkpoint_due.store(true, Relaxed);
            vacuum(writer)?;
            FIRST_TRY_TIMEOUT
        } else if self.is_checkpoint_due.load(Relaxed) {
            Duration::ZERO
        } else {
            return Ok(());
        };
        let has_finished = try_checkpoint(&writer.lock(), timeout)?;
        self.is_checkpoint_due.store(!has_finished, Relaxed);
        Ok(())
    }
}

fn vacuum(writer: &Mutex<Connection>) -> Result<()> {
    loop {
        // The lock is taken anew for each step, so that writes get in between.
        let db = writer.lock();
        let free_before = usage(&db)?.free;
        db.pragma(None, "incremental_vacuum", VACUUM_PAGES, |_| Ok(()))?;
        if usage(&db)?.free >= free_before {
            return Ok(());
        }
    }
}

/// Returns whether the whole write-ahead log was copied and truncated.
fn try_checkpoint(db: &Connection, timeout: Duration) -> Result<bool> {
    db.busy_timeout(timeout)?;
    // SQLite reports a checkpoint that was blocked in its first column, and not as an error.
    let was_blocked = db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
    db.busy_timeout(BUSY_TIMEOUT)?;
    Ok(!was_blocked?)
}

#[cfg(test)]
mod tests {
    use crate::store::{Store, addresses};

    #[test]
    fn space_that_a_reader_kept_from_being_given_back_goes_once_it_has_finished() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), None).unwrap();
        let size = |name| std::fs::metadata(folder.path().join(name)).unwrap().len();
        let on_disk = || size("store.db") + size("store.db-wal");
        store.write(|db| addresses::replace(db, &["x".repeat(4_000_000)])).unwrap();

        let shrink_during_a_read = store.read(|db| {
            addresses::all(db)?;
            store.write(|db| addresses::replace(db, &[]))?;
            store.shrink()
        });
        shrink_during_a_read.unwrap();
        assert!(on_disk() > 4_000_000);

        store.shrink().unwrap();
        assert!(on_disk() < 1_000_000, "{}", on_disk());
    }
}
