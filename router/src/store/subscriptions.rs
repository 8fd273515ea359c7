//! Subscriptions.

use rusqlite::{Connection, Row};
use xtreenet_topology::Time;

use super::{Result, execute, pushes, row, rows, value};

const COLUMNS: &str = "serial, owner, spec, plan, created, since, last_read, url_token, transient";

#[derive(Clone)]
pub(crate) struct Record {
    pub serial: u64,
    pub owner: Option<String>,
    pub spec: String,
    pub plan: Vec<u8>,
    pub created: Time,
    pub since: Time,
    pub last_read: Time,
    /// The generation of its URL token, negative while that is revoked.
    pub url_token: i64,
    /// It lasts only as long as the connection that made it.
    pub transient: bool,
}

/// Takes `count` serial numbers, and returns the first.
pub(crate) fn take_serials(db: &Connection, count: usize) -> Result<u64> {
    let sql = "UPDATE router SET last_serial = last_serial + ?1 RETURNING last_serial - ?1 + 1";
    Ok(value(db, sql, [count])?.unwrap_or(1))
}

pub(crate) fn insert(db: &Connection, record: &Record) -> Result<()> {
    let Record { serial, owner, spec, plan, created, since, last_read, url_token, transient } = record;
    let values = (serial, owner, spec, plan, created.0, since.0, last_read.0, url_token, transient);
    execute(db, "INSERT INTO subscriptions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
}

pub(crate) fn get(db: &Connection, serial: u64) -> Result<Option<Record>> {
    row(db, &format!("SELECT {COLUMNS} FROM subscriptions WHERE serial = ?"), [serial], record)
}

pub(crate) fn after(db: &Connection, serial: u64, limit: usize) -> Result<Vec<Record>> {
    rows(
        db,
        &format!("SELECT {COLUMNS} FROM subscriptions WHERE serial > ? ORDER BY serial LIMIT ?"),
        (serial, limit),
        record,
    )
}

/// Those of one owner, and with `ownerless` also those of none.
pub(crate) fn owned(
    db: &Connection,
    owner: Option<&str>,
    ownerless: bool,
    after: u64,
    limit: usize,
) -> Result<Vec<Record>> {
    let sql = format!(
        "SELECT {COLUMNS} FROM subscriptions WHERE serial > ? AND (owner = ? OR (? AND owner IS NULL)) AND NOT transient
         ORDER BY serial LIMIT ?"
    );
    rows(db, &sql, (after, owner, ownerless, limit), record)
}

/// Deletes a subscription with all that is kept for it alone, and returns what it was.
pub(crate) fn delete(db: &Connection, serial: u64) -> Result<Option<Record>> {
    execute(db, "DELETE FROM postings WHERE serial = ?", [serial])?;
    execute(db, "DELETE FROM tallies WHERE serial = ?", [serial])?;
    pushes::delete_with_subscription(db, serial)?;
    execute(db, "DELETE FROM ranks WHERE serial = ?", [serial])?;
    row(db, &format!("DELETE FROM subscriptions WHERE serial = ? RETURNING {COLUMNS}"), [serial], record)
}

pub(crate) fn mark_read(db: &Connection, serial: u64, now: Time) -> Result<()> {
    execute(db, "UPDATE subscriptions SET last_read = ? WHERE serial = ?", (now.0, serial))
}

pub(crate) fn unread_since(db: &Connection, time: Time) -> Result<Vec<u64>> {
    rows(db, "SELECT serial FROM subscriptions WHERE last_read < ?", [time.0], |row| row.get(0))
}

/// Revokes the URL token, and with `renew` makes another.
pub(crate) fn change_url_token(db: &Connection, serial: u64, renew: bool) -> Result<()> {
    let sql =
        "UPDATE subscriptions SET url_token = iif(?, abs(url_token) + 1, -abs(url_token)) WHERE serial = ?";
    execute(db, sql, (renew, serial))
}

fn record(row: &Row) -> rusqlite::Result<Record> {
    Ok(Record {
        serial: row.get(0)?,
        owner: row.get(1)?,
        spec: row.get(2)?,
        plan: row.get(3)?,
        created: Time(row.get(4)?),
        since: Time(row.get(5)?),
        last_read: Time(row.get(6)?),
        url_token: row.get(7)?,
        transient: row.get(8)?,
    })
}
