//! Other routers' addresses, through which this one finds its overlay again after a restart.

use rusqlite::Connection;

use super::{Result, execute, rows};

pub(crate) fn all(db: &Connection) -> Result<Vec<String>> {
    rows(db, "SELECT address FROM addresses ORDER BY address", [], |row| row.get(0))
}

pub(crate) fn replace(db: &Connection, addresses: &[String]) -> Result<()> {
    execute(db, "DELETE FROM addresses", [])?;
    for address in addresses {
        execute(db, "INSERT INTO addresses VALUES (?)", [address])?;
    }
    Ok(())
}
