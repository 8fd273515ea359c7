//! Webhooks and WebSub subscribers, and how far each has got.

use std::time::Duration;

use rusqlite::{Connection, Row};
use xtreenet_topology::Time;

use super::clock::Clock;
use super::{DeliveryNo, Result, SubscriptionId, execute, row, rows, subscriptions, value};

const COLUMNS: &str = "serial, callback, secret, whole, after, topic, hub, bearer, expires, state, error, since, sent, last_sent";
/// A subscription shows this many subscribers that have ended, for whoever wonders why.
const ENDED_KEPT: usize = 10;

/// It has no `Debug`, so that its secrets cannot find their way into a log.
#[derive(Clone)]
pub(crate) struct Callback {
    pub subscription_id: SubscriptionId,
    pub callback: String,
    pub secret: Option<String>,
    /// Whether items go with their XML.
    pub whole: bool,
    /// The last delivery that the callback has taken.
    pub after: DeliveryNo,
    /// A webhook has none.
    pub lease: Option<Lease>,
}

/// The terms of a WebSub subscriber.
#[derive(Clone)]
pub(crate) struct Lease {
    pub topic: String,
    pub hub: String,
    /// The digest of the client's token, unless the topic's URL token was used.
    pub bearer: Option<[u8; 32]>,
    pub expires: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Default)]
pub(crate) struct CallbackId(pub u64);

pub(crate) struct CallbackRow {
    pub push: Callback,
    pub state: CallbackState,
    /// The last one, even if it has worked since.
    pub error: Option<String>,
    /// When it came into its state.
    pub since: Time,
    pub sent: u64,
    pub last_sent: Option<Time>,
}

/// The values are stored, and the SQL here knows `Ended` as 3.
#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum CallbackState {
    Active = 0,
    Retrying = 1,
    /// A webhook whose owner has lost the right to read.
    Paused = 2,
    Ended = 3,
}

impl Callback {
    pub(crate) fn expires(&self) -> Option<Time> {
        self.lease.as_ref().map(|lease| lease.expires)
    }
}

impl CallbackRow {
    /// Counts only this run, since the store does not tell how much of the time before it the router was down.
    pub(crate) fn failing_for(&self, clock: &Clock) -> Duration {
        let since = self.since.max(clock.started());
        if self.state == CallbackState::Retrying { clock.now().since(since) } else { Duration::ZERO }
    }
}

/// Adds a push, in place of any that has ended at the same callback.
pub(crate) fn insert(db: &Connection, push: &Callback) -> Result<CallbackId> {
    let Callback { subscription_id, callback, whole, after, .. } = push;
    execute(
        db,
        "DELETE FROM pushes WHERE serial = ? AND callback = ? AND state = 3",
        (subscription_id, callback),
    )?;
    let sql = "INSERT INTO pushes (serial, callback, whole, after) VALUES (?, ?, ?, ?)";
    execute(db, sql, (subscription_id, callback, whole, after))?;
    let id = CallbackId(db.last_insert_rowid() as u64);
    renew(db, id, push).map(|()| id)
}

/// Gives a push new terms. It keeps its place.
pub(crate) fn renew(db: &Connection, id: CallbackId, push: &Callback) -> Result<()> {
    let lease = push.lease.as_ref();
    let (topic, hub) = lease.map(|lease| (&lease.topic, &lease.hub)).unzip();
    let (bearer, expires) = (lease.and_then(|lease| lease.bearer), push.expires().map(|time| time.0));
    let sql =
        "UPDATE pushes SET secret = ?, whole = ?, topic = ?, hub = ?, bearer = ?, expires = ? WHERE n = ?";
    execute(db, sql, (&push.secret, push.whole, topic, hub, bearer, expires, id.0))
}

pub(crate) fn live(db: &Connection, id: CallbackId) -> Result<Option<CallbackRow>> {
    row(db, &format!("SELECT {COLUMNS} FROM pushes WHERE n = ? AND state <> 3"), [id.0], stored)
}

pub(crate) fn live_after(db: &Connection, id: CallbackId) -> Result<Vec<CallbackId>> {
    rows(db, "SELECT n FROM pushes WHERE n > ? AND state <> 3 ORDER BY n", [id.0], |row| {
        row.get(0).map(CallbackId)
    })
}

/// The live WebSub subscriber of a subscription at this callback.
pub(crate) fn subscriber(
    db: &Connection,
    subscription_id: SubscriptionId,
    callback: &str,
) -> Result<Option<CallbackId>> {
    let sql = "SELECT n FROM pushes WHERE serial = ? AND callback = ? AND topic IS NOT NULL AND state <> 3";
    Ok(value(db, sql, (subscription_id, callback))?.map(CallbackId))
}

pub(crate) fn of_subscription(db: &Connection, subscription_id: SubscriptionId) -> Result<Vec<CallbackRow>> {
    rows(db, &format!("SELECT {COLUMNS} FROM pushes WHERE serial = ? ORDER BY n"), [subscription_id], stored)
}

/// How many are live, over all of a client's subscriptions.
pub(crate) fn count_owned(db: &Connection, owner: Option<&str>) -> Result<usize> {
    let sql =
        "SELECT count(*) FROM pushes CROSS JOIN subscriptions USING (serial) WHERE owner IS ? AND state <> 3";
    Ok(value(db, sql, [owner])?.unwrap_or(0))
}

/// How many are active, retrying and paused.
pub(crate) fn count_by_state(db: &Connection) -> Result<[(&'static str, usize); 3]> {
    let sql = "SELECT count(*) FILTER (WHERE state = 0), count(*) FILTER (WHERE state = 1),
                      count(*) FILTER (WHERE state = 2) FROM pushes";
    let (active, retrying, paused) = row(db, sql, [], |row| row.try_into())?.unwrap_or_default();
    Ok([("active", active), ("retrying", retrying), ("paused", paused)])
}

/// Records that the callback has taken `entries` more, up to the delivery `after`.
pub(crate) fn advance(
    db: &Connection,
    id: CallbackId,
    after: DeliveryNo,
    entries: usize,
    now: Time,
) -> Result<()> {
    let sql = "UPDATE pushes SET after = ?, sent = sent + ?, last_sent = ? WHERE n = ?";
    execute(db, sql, (after, entries, now.0, id.0))?;
    set_state(db, id, CallbackState::Active, None, now)
}

pub(crate) fn set_state(
    db: &Connection,
    id: CallbackId,
    state: CallbackState,
    error: Option<&str>,
    now: Time,
) -> Result<()> {
    let sql = "UPDATE pushes SET since = iif(state = ?1, since, ?2), state = ?1, error = coalesce(?3, error)
               WHERE n = ?4 AND state <> 3";
    execute(db, sql, (state as u8, now.0, error, id.0))
}

/// Ends a push and forgets its secrets, unless it has been renewed since `push` was read. Says whether it is over.
pub(crate) fn end(db: &Connection, id: CallbackId, push: &Callback, reason: &str) -> Result<bool> {
    let sql =
        "UPDATE pushes SET state = 3, error = ?, secret = NULL, bearer = NULL WHERE n = ? AND expires IS ?";
    execute(db, sql, (reason, id.0, push.expires().map(|time| time.0)))?;
    let sql = "DELETE FROM pushes WHERE n IN (
                   SELECT n FROM pushes WHERE serial = ? AND state = 3 AND topic IS NOT NULL
                   ORDER BY n DESC LIMIT -1 OFFSET ?)";
    execute(db, sql, (push.subscription_id, ENDED_KEPT))?;
    if subscriptions::get(db, push.subscription_id)?.is_none() {
        delete(db, id)?;
    }
    Ok(live(db, id)?.is_none())
}

pub(crate) fn delete(db: &Connection, id: CallbackId) -> Result<()> {
    execute(db, "DELETE FROM pushes WHERE n = ?", [id.0])
}

fn stored(row: &Row) -> rusqlite::Result<CallbackRow> {
    let lease = |topic| -> rusqlite::Result<_> {
        Ok(Lease { topic, hub: row.get(6)?, bearer: row.get(7)?, expires: Time(row.get(8)?) })
    };
    let push = Callback {
        subscription_id: row.get(0)?,
        callback: row.get(1)?,
        secret: row.get(2)?,
        whole: row.get(3)?,
        after: row.get(4)?,
        lease: row.get::<_, Option<String>>(5)?.map(lease).transpose()?,
    };
    let states = [CallbackState::Active, CallbackState::Retrying, CallbackState::Paused];
    Ok(CallbackRow {
        push,
        state: states.get(row.get::<_, usize>(9)?).copied().unwrap_or(CallbackState::Ended),
        error: row.get(10)?,
        since: Time(row.get(11)?),
        sent: row.get(12)?,
        last_sent: row.get::<_, Option<u64>>(13)?.map(Time),
    })
}
