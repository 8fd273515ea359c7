//! What is remembered of each polled source.

use rusqlite::Connection;

use super::{Result, execute, rows};

/// Each key with its memory.
pub(crate) fn all(db: &Connection) -> Result<Vec<(String, String)>> {
    rows(db, "SELECT key, memory FROM sources", [], |row| Ok((row.get(0)?, row.get(1)?)))
}

pub(crate) fn save(db: &Connection, key: &str, memory: &str) -> Result<()> {
    execute(db, "INSERT OR REPLACE INTO sources VALUES (?, ?)", (key, memory))
}

pub(crate) fn delete(db: &Connection, key: &str) -> Result<()> {
    execute(db, "DELETE FROM sources WHERE key = ?", [key])
}
