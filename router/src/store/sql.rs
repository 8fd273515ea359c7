//! Short ways to run a statement, each of which is compiled only once.

use rusqlite::Connection;

use super::Result;

pub(super) fn execute(db: &Connection, sql: &str, parameters: impl rusqlite::Params) -> Result<()> {
    db.prepare_cached(sql)?.execute(parameters)?;
    Ok(())
}

/// Every row of the result, each converted by `read`.
pub(super) fn rows<T>(
    db: &Connection,
    sql: &str,
    parameters: impl rusqlite::Params,
    read: impl FnMut(&rusqlite::Row) -> rusqlite::Result<T>,
) -> Result<Vec<T>> {
    Ok(db.prepare_cached(sql)?.query_map(parameters, read)?.collect::<rusqlite::Result<_>>()?)
}

/// The first row of the result, if there is any.
pub(super) fn row<T>(
    db: &Connection,
    sql: &str,
    parameters: impl rusqlite::Params,
    read: impl FnOnce(&rusqlite::Row) -> rusqlite::Result<T>,
) -> Result<Option<T>> {
    Ok(rusqlite::OptionalExtension::optional(db.prepare_cached(sql)?.query_row(parameters, read))?)
}

/// The first column of the first row, unless there is none or it is NULL.
pub(super) fn value<T: rusqlite::types::FromSql>(
    db: &Connection,
    sql: &str,
    parameters: impl rusqlite::Params,
) -> Result<Option<T>> {
    Ok(row(db, sql, parameters, |row| row.get(0))?.flatten())
}
