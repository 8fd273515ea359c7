//! The table `sources`: the state of each polled source that survives a restart, as JSON that only `edge::sources`
//! reads.

use rusqlite::Connection;

use super::{Result, execute, rows};

/// Each source's key, with its state as JSON.
pub(crate) fn all(db: &Connection) -> Result<Vec<(String, String)>> {
    rows(db, "SELECT key, memory FROM sources", [], |row| Ok((row.get(0)?, row.get(1)?)))
}

pub(crate) fn save(db: &Connection, key: &str, state_json: &str) -> Result<()> {
    execute(db, "INSERT OR REPLACE INTO sources VALUES (?, ?)", (key, state_json))
}

pub(crate) fn delete(db: &Connection, key: &str) -> Result<()> {
    execute(db, "DELETE FROM sources WHERE key = ?", [key])
}
