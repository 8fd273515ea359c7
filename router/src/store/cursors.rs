//! How far this edge has got in each origin's log, for each family that it wants.
//!
//! SQLite's integers are signed, so hashes and epochs are stored as the `i64` with the same bits.

use rusqlite::Connection;
use xtreenet_topology::{CdId, Cursor, CursorChange, Epoch, Seq};

use super::{Result, execute, rows};

/// Stores or deletes a cursor. The items that it covers must be stored by this transaction or an earlier one.
pub(crate) fn save(db: &Connection, change: &CursorChange) -> Result<()> {
    let origin = change.origin.as_str();
    let family = change.family.0 as i64;
    match change.cursor {
        Some(Cursor { epoch, seq, covers }) => {
            let values = (origin, family, epoch.0 as i64, seq.0 as i64, covers);
            execute(db, "INSERT OR REPLACE INTO cursors VALUES (?, ?, ?, ?, ?)", values)
        }
        None => execute(db, "DELETE FROM cursors WHERE origin = ? AND family = ?", (origin, family)),
    }
}

/// Every stored cursor, except any whose origin is not a valid router ID.
pub(crate) fn all(db: &Connection) -> Result<Vec<CursorChange>> {
    let changes = rows(db, "SELECT origin, family, epoch, seq, covers FROM cursors", [], |row| {
        let unsigned = |column| row.get(column).map(i64::cast_unsigned);
        let family = CdId(unsigned(1)?);
        let cursor = Cursor { epoch: Epoch(unsigned(2)?), seq: Seq(unsigned(3)?), covers: unsigned(4)? };
        let origin = row.get_ref(0)?.as_str()?.parse().ok();
        Ok(origin.map(|origin| CursorChange { origin, family, cursor: Some(cursor) }))
    })?;
    Ok(changes.into_iter().flatten().collect())
}
