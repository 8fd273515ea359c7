//! The sliding windows of top-K subscriptions.

use std::time::Duration;

use rusqlite::Connection;
use xtreenet_topology::Time;

use super::{Result, SubscriptionId, execute, row, rows};

/// Enters a score if fewer than `k` were entered within `window`, or it beats the lowest of their `k` best.
/// Returns whether it did.
///
/// A score that falls out of the best is kept, since it returns when older and better ones leave the window.
pub(crate) fn enter(
    db: &Connection,
    subscription_id: SubscriptionId,
    score: f64,
    k: u32,
    window: Duration,
    now: Time,
) -> Result<bool> {
    execute(db, "DELETE FROM ranks WHERE serial = ? AND at <= ?", (subscription_id, now.minus(window).0))?;
    let sql = "SELECT score FROM ranks WHERE serial = ? ORDER BY score DESC LIMIT 1 OFFSET ?";
    let enters = match row(db, sql, (subscription_id, k - 1), |row| row.get::<_, Option<f64>>(0))? {
        None => true,
        Some(None) => !score.is_nan(),
        Some(Some(lowest)) => score > lowest,
    };
    if enters {
        insert(db, subscription_id, now, (!score.is_nan()).then_some(score))?;
    }
    Ok(enters)
}

pub(crate) fn insert(
    db: &Connection,
    subscription_id: SubscriptionId,
    at: Time,
    score: Option<f64>,
) -> Result<()> {
    execute(db, "INSERT INTO ranks VALUES (?, ?, ?)", (subscription_id, at.0, score))
}

/// A subscription's window.
pub(crate) fn of(db: &Connection, subscription_id: SubscriptionId) -> Result<Vec<(Time, Option<f64>)>> {
    rows(db, "SELECT at, score FROM ranks WHERE serial = ?", [subscription_id], |row| {
        Ok((Time(row.get(0)?), row.get(1)?))
    })
}
