//! The sliding windows of top-K subscriptions.
//!
//! A window has the score of every item that the subscription was delivered within the window's time. A score that has
//! fallen out of the best `k` is kept, since it counts again when older and better ones leave. NaN is stored as NULL,
//! and ranks below every number.
//!
//! For example, with `k` = 2: 5 and 3 enter, since there is room. 3 again does not, since it only ties. 4 enters, and
//! the score to beat is then 4. Once the 5 has left the window, the score to beat is 3 again.

use std::time::Duration;

use rusqlite::Connection;
use xtreenet_topology::Time;

use super::{Result, SubscriptionId, execute, row, rows};

/// A score in a window.
pub(crate) struct WindowScore {
    /// When it entered.
    pub at: Time,
    /// `None` for NaN.
    pub score: Option<f64>,
}

/// Enters a score if the window has fewer than `k`, or it beats the `k`th best. Returns whether it entered.
pub(crate) fn try_enter(
    db: &Connection,
    subscription_id: SubscriptionId,
    score: f64,
    k: u32,
    window: Duration,
    now: Time,
) -> Result<bool> {
    execute(db, "DELETE FROM ranks WHERE serial = ? AND at <= ?", (subscription_id, now.minus(window).0))?;
    let sql = "SELECT score FROM ranks WHERE serial = ? ORDER BY score DESC LIMIT 1 OFFSET ?";
    let kth_best = row(db, sql, (subscription_id, k - 1), |row| row.get::<_, Option<f64>>(0))?;
    let enters = match kth_best {
        // The window has fewer than `k` scores.
        None => true,
        // The score to beat is NaN.
        Some(None) => !score.is_nan(),
        Some(Some(kth_best)) => score > kth_best,
    };
    if enters {
        insert(db, subscription_id, now, (!score.is_nan()).then_some(score))?;
    }
    Ok(enters)
}

/// Adds a score to a window, whatever its rank.
pub(crate) fn insert(
    db: &Connection,
    subscription_id: SubscriptionId,
    at: Time,
    score: Option<f64>,
) -> Result<()> {
    execute(db, "INSERT INTO ranks VALUES (?, ?, ?)", (subscription_id, at.0, score))
}

/// A subscription's scores, in no order. Some may be too old, since only [`try_enter`] deletes those.
pub(crate) fn window(db: &Connection, subscription_id: SubscriptionId) -> Result<Vec<WindowScore>> {
    rows(db, "SELECT at, score FROM ranks WHERE serial = ?", [subscription_id], |row| {
        Ok(WindowScore { at: Time(row.get(0)?), score: row.get(1)? })
    })
}
