//! Connections to an SQLite file in WAL mode.

use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::{Result, value};

const MAX_IDLE_READERS: usize = 8;
/// How long a statement waits for a lock of SQLite's that another connection holds.
pub(super) const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// A pool of connections for reading. A connection is opened when none is idle, so a read never waits for another.
pub(super) struct Readers {
    path: PathBuf,
    idle: Mutex<Vec<Connection>>,
}

impl Readers {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, idle: Mutex::default() }
    }

    /// Runs `work` in a read transaction. A connection on which `work` fails is not used again.
    pub(super) fn read<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let idle = self.idle.lock().pop();
        let mut db = match idle {
            Some(db) => db,
            None => connect(&self.path)?,
        };
        let outcome = work(&*db.transaction()?);
        let mut idle = self.idle.lock();
        if outcome.is_ok() && idle.len() < MAX_IDLE_READERS {
            idle.push(db);
        }
        outcome
    }

    pub(super) fn close_idle(&self) {
        self.idle.lock().clear();
    }
}

/// Opens a file that exists.
pub(super) fn connect(path: &Path) -> Result<Connection> {
    let db = Connection::open_with_flags(
        path,
        OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
    )?;
    db.busy_timeout(BUSY_TIMEOUT)?;
    // Otherwise a statement with `LIMIT ?` is compiled again each time that it runs.
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    db.set_prepared_statement_cache_capacity(64);
    Ok(db)
}

/// Sets up a connection that writes. `synchronous` is SQLite's setting: `FULL` syncs at every commit, and `NORMAL` only
/// at checkpoints, so that a power cut may take the last commits.
pub(super) fn prepare_writer(db: &Connection, synchronous: &str) -> Result<()> {
    db.pragma_update(None, "journal_mode", "WAL")?;
    db.pragma_update(None, "synchronous", synchronous)?;
    // On macOS, a plain fsync does not reach the disk.
    db.pragma_update(None, "fullfsync", true)?;
    // A negative size is in KiB, so this is 32 MiB.
    db.pragma_update(None, "cache_size", -32 << 10)?;
    db.pragma_update(None, "wal_autocheckpoint", 4096)?;
    db.pragma_update(None, "journal_size_limit", 32 << 20)?;
    Ok(())
}

/// The size of a database file, in its two parts.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    /// The bytes of the pages that hold data.
    pub used: u64,
    /// The bytes of the free pages, which stay in the file until it is shrunk.
    pub free: u64,
}

pub(crate) fn usage(db: &Connection) -> Result<Usage> {
    let pages: u64 = value(db, "PRAGMA page_count", [])?.unwrap_or(0);
    let free_pages: u64 = value(db, "PRAGMA freelist_count", [])?.unwrap_or(0);
    let page_size: u64 = value(db, "PRAGMA page_size", [])?.unwrap_or(0);
    Ok(Usage { used: pages.saturating_sub(free_pages) * page_size, free: free_pages * page_size })
}
