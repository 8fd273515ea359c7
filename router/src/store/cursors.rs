//! How far this edge has got in each origin's log.

use rusqlite::Connection;
use xtreenet_topology::{CdId, Cursor, CursorChange, Epoch, Seq};

use super::{Result, execute, rows};

pub(crate) fn save(db: &Connection, change: &CursorChange) -> Result<()> {
    let (origin, family) = (change.origin.as_str(), change.family.0 as i64);
    match change.cursor {
        Some(Cursor { epoch, seq, covers }) => {
            let values = (origin, family, epoch.0 as i64, seq.0 as i64, covers);
            execute(db, "INSERT OR REPLACE INTO cursors VALUES (?, ?, ?, ?, ?)", values)
        }
        None => execute(db, "DELETE FROM cursors WHERE origin = ? AND family = ?", (origin, family)),
    }
}

pub(crate) fn all(db: &Connection) -> Result<Vec<CursorChange>> {
    let changes = rows(db, "SELECT origin, family, epoch, seq, covers FROM cursors", [], |row| {
        let bits = |column| row.get(column).map(i64::cast_unsigned);
        let (family, cursor) =
            (CdId(bits(1)?), Cursor { epoch: Epoch(bits(2)?), seq: Seq(bits(3)?), covers: bits(4)? });
        Ok(row.get_ref(0)?.as_str()?.parse().ok().map(|origin| CursorChange {
            origin,
            family,
            cursor: Some(cursor),
        }))
    })?;
    Ok(changes.into_iter().flatten().collect())
}
