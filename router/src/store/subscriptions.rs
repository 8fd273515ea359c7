//! Subscriptions. The tables call a subscription's ID `serial`.

use rusqlite::{Connection, Row};
use xtreenet_topology::Time;

use super::{Result, SubscriptionId, execute, row, rows, value};

const COLUMNS: &str = "serial, owner, spec, plan, created, since, last_read, url_token, transient";

#[derive(Clone)]
pub(crate) struct SubscriptionRow {
    pub id: SubscriptionId,
    /// The name of the client that made it. `None` if the router had no clients then.
    pub owner: Option<String>,
    /// The filter and options, as JSON.
    pub spec: String,
    /// Its anchors and term weights, as the consumer's `FilterPlan` encodes them.
    pub plan: Vec<u8>,
    pub created: Time,
    /// It gets the items that were accepted from this time on.
    pub since: Time,
    /// It expires if this gets too old. Reads are saved with a delay.
    pub last_read: Time,
    /// The generation of its URL token, negative while that is revoked.
    pub url_token: i64,
    /// It lasts only as long as the connection that made it.
    pub transient: bool,
}

/// Allocates `count` consecutive IDs, and returns the first.
pub(crate) fn allocate_ids(db: &Connection, count: usize) -> Result<SubscriptionId> {
    let sql = "UPDATE router SET last_serial = last_serial + ?1 RETURNING last_serial - ?1 + 1";
    Ok(value(db, sql, [count])?.unwrap_or(SubscriptionId(1)))
}

pub(crate) fn insert(db: &Connection, subscription: &SubscriptionRow) -> Result<()> {
    let SubscriptionRow { id, owner, spec, plan, created, since, last_read, url_token, transient } =
        subscription;
    let values = (id, owner, spec, plan, created.0, since.0, last_read.0, url_token, transient);
    execute(db, "INSERT INTO subscriptions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
}

pub(crate) fn get(db: &Connection, subscription_id: SubscriptionId) -> Result<Option<SubscriptionRow>> {
    row(db, &format!("SELECT {COLUMNS} FROM subscriptions WHERE serial = ?"), [subscription_id], read_row)
}

/// The first `limit` subscriptions after `subscription_id`, ascending.
pub(crate) fn after(
    db: &Connection,
    subscription_id: SubscriptionId,
    limit: usize,
) -> Result<Vec<SubscriptionRow>> {
    rows(
        db,
        &format!("SELECT {COLUMNS} FROM subscriptions WHERE serial > ? ORDER BY serial LIMIT ?"),
        (subscription_id, limit),
        read_row,
    )
}

/// Whether a list of a client's subscriptions has those with no owner, which were made before there were clients.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ownerless {
    Include,
    Exclude,
}

/// A page of one client's subscriptions, without the transient ones.
pub(crate) fn owned(
    db: &Connection,
    owner: Option<&str>,
    ownerless: Ownerless,
    after: SubscriptionId,
    limit: usize,
) -> Result<Vec<SubscriptionRow>> {
    let sql = format!(
        "SELECT {COLUMNS} FROM subscriptions WHERE serial > ? AND (owner = ? OR (? AND owner IS NULL)) AND NOT transient
         ORDER BY serial LIMIT ?"
    );
    rows(db, &sql, (after, owner, ownerless == Ownerless::Include, limit), read_row)
}

/// Deletes a subscription with the rows that belong to it alone, and returns its row. Its deliveries are shared, and
/// stay.
pub(crate) fn delete(db: &Connection, subscription_id: SubscriptionId) -> Result<Option<SubscriptionRow>> {
    execute(db, "DELETE FROM postings WHERE serial = ?", [subscription_id])?;
    execute(db, "DELETE FROM tallies WHERE serial = ?", [subscription_id])?;
    // Its webhook goes, and so do the WebSub subscribers that have ended (state 3). A live subscriber has yet to be
    // told of the deletion, and `callbacks::end` deletes its row afterwards.
    execute(db, "DELETE FROM pushes WHERE serial = ? AND (topic IS NULL OR state = 3)", [subscription_id])?;
    execute(db, "DELETE FROM ranks WHERE serial = ?", [subscription_id])?;
    row(
        db,
        &format!("DELETE FROM subscriptions WHERE serial = ? RETURNING {COLUMNS}"),
        [subscription_id],
        read_row,
    )
}

pub(crate) fn mark_read(db: &Connection, subscription_id: SubscriptionId, now: Time) -> Result<()> {
    execute(db, "UPDATE subscriptions SET last_read = ? WHERE serial = ?", (now.0, subscription_id))
}

/// The subscriptions that were last read before `time`.
pub(crate) fn unread_since(db: &Connection, time: Time) -> Result<Vec<SubscriptionId>> {
    rows(db, "SELECT serial FROM subscriptions WHERE last_read < ?", [time.0], |row| row.get(0))
}

/// Gives a subscription a new URL token. The old one stops working.
pub(crate) fn rotate_url_token(db: &Connection, id: SubscriptionId) -> Result<()> {
    execute(db, "UPDATE subscriptions SET url_token = abs(url_token) + 1 WHERE serial = ?", [id])
}

/// Leaves a subscription with no URL token, until the next rotation.
pub(crate) fn revoke_url_token(db: &Connection, id: SubscriptionId) -> Result<()> {
    execute(db, "UPDATE subscriptions SET url_token = -abs(url_token) WHERE serial = ?", [id])
}

fn read_row(row: &Row) -> rusqlite::Result<SubscriptionRow> {
    Ok(SubscriptionRow {
        id: row.get(0)?,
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
