//! The table `pushes`: a row for each callback, with its terms, its cursor and its state.
//!
//! A callback is a webhook or a WebSub subscriber. Only a subscriber's row has a `topic`. A callback is *live* in every
//! state but [`CallbackState::Ended`]. `edge::push::worker` has the transitions between the states.

use std::time::Duration;

use rusqlite::{Connection, Row};
use xtreenet_topology::Time;

use super::clock::Clock;
use super::{DeliveryNo, Result, SubscriptionId, execute, row, rows, subscriptions, value};

/// In the order in which [`read_row`] reads them.
const COLUMNS: &str = "serial, callback, secret, whole, after, topic, hub, bearer, expires, state, error, since, sent, last_sent";
/// A subscription keeps the rows of this many ended subscribers, so that its owner can see why they ended.
const ENDED_KEPT: usize = 10;

/// Where a subscription's entries are sent, and on what terms. It has no `Debug`, to keep its secrets out of logs.
#[derive(Clone)]
pub(crate) struct Callback {
    pub subscription_id: SubscriptionId,
    /// The URL that entries are posted to.
    pub url: String,
    /// The key with which each request's body is signed.
    pub secret: Option<String>,
    /// Whether items go with their XML.
    pub with_xml: bool,
    /// The cursor: the last delivery that the callback has acknowledged.
    pub after: DeliveryNo,
    /// A webhook has none.
    pub lease: Option<SubscriberLease>,
}

/// The terms of a WebSub subscriber.
#[derive(Clone)]
pub(crate) struct SubscriberLease {
    /// The URL of the subscription's feed.
    pub topic: String,
    /// The URL of this router's hub, as the subscriber reached it.
    pub hub: String,
    /// The digest of the client's token, unless the topic's URL token was used.
    pub bearer: Option<[u8; 32]>,
    pub expires: Time,
}

/// IDs ascend from 1 and are never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Default)]
pub(crate) struct CallbackId(pub u64);

pub(crate) struct CallbackRow {
    pub callback: Callback,
    pub state: CallbackState,
    /// The last error. It stays when the callback works again.
    pub error: Option<String>,
    /// When the callback entered `state`.
    pub since: Time,
    /// How many entries the callback has acknowledged.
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
    /// How long the callback has been retrying. Time before the router's start does not count, since the store does not
    /// say for how much of it the router was down.
    pub(crate) fn failing_for(&self, clock: &Clock) -> Duration {
        let since = self.since.max(clock.started());
        if self.state == CallbackState::Retrying { clock.now().since(since) } else { Duration::ZERO }
    }
}

/// Adds a callback, in place of any ended one with the same subscription and URL.
pub(crate) fn insert(db: &Connection, callback: &Callback) -> Result<CallbackId> {
    let Callback { subscription_id, url, with_xml, after, .. } = callback;
    execute(
        db,
        "DELETE FROM pushes WHERE serial = ? AND callback = ? AND state = 3",
        (subscription_id, url),
    )?;
    let sql = "INSERT INTO pushes (serial, callback, whole, after) VALUES (?, ?, ?, ?)";
    execute(db, sql, (subscription_id, url, with_xml, after))?;
    let id = CallbackId(db.last_insert_rowid() as u64);
    renew(db, id, callback)?;
    Ok(id)
}

/// Replaces a callback's secret, view and lease. Its cursor and its state stay.
pub(crate) fn renew(db: &Connection, id: CallbackId, callback: &Callback) -> Result<()> {
    let lease = callback.lease.as_ref();
    let (topic, hub) = lease.map(|lease| (&lease.topic, &lease.hub)).unzip();
    let bearer = lease.and_then(|lease| lease.bearer);
    let expires = callback.expires().map(|time| time.0);
    let sql =
        "UPDATE pushes SET secret = ?, whole = ?, topic = ?, hub = ?, bearer = ?, expires = ? WHERE n = ?";
    execute(db, sql, (&callback.secret, callback.with_xml, topic, hub, bearer, expires, id.0))
}

/// The callback's row, unless the callback has ended or been deleted.
pub(crate) fn live(db: &Connection, id: CallbackId) -> Result<Option<CallbackRow>> {
    row(db, &format!("SELECT {COLUMNS} FROM pushes WHERE n = ? AND state <> 3"), [id.0], read_row)
}

/// The IDs above `id` of live callbacks, ascending.
pub(crate) fn live_ids_after(db: &Connection, id: CallbackId) -> Result<Vec<CallbackId>> {
    rows(db, "SELECT n FROM pushes WHERE n > ? AND state <> 3 ORDER BY n", [id.0], |row| {
        row.get(0).map(CallbackId)
    })
}

/// The subscription's live WebSub subscriber at `url`.
pub(crate) fn find_subscriber(
    db: &Connection,
    subscription_id: SubscriptionId,
    url: &str,
) -> Result<Option<CallbackId>> {
    let sql = "SELECT n FROM pushes WHERE serial = ? AND callback = ? AND topic IS NOT NULL AND state <> 3";
    Ok(value(db, sql, (subscription_id, url))?.map(CallbackId))
}

pub(crate) fn of_subscription(db: &Connection, subscription_id: SubscriptionId) -> Result<Vec<CallbackRow>> {
    rows(
        db,
        &format!("SELECT {COLUMNS} FROM pushes WHERE serial = ? ORDER BY n"),
        [subscription_id],
        read_row,
    )
}

/// How many callbacks are live, over all of a client's subscriptions.
pub(crate) fn count_owned(db: &Connection, owner: Option<&str>) -> Result<usize> {
    let sql =
        "SELECT count(*) FROM pushes CROSS JOIN subscriptions USING (serial) WHERE owner IS ? AND state <> 3";
    Ok(value(db, sql, [owner])?.unwrap_or(0))
}

/// The name of each live state, with the number of callbacks in it.
pub(crate) fn count_by_state(db: &Connection) -> Result<[(&'static str, usize); 3]> {
    let sql = "SELECT count(*) FILTER (WHERE state = 0), count(*) FILTER (WHERE state = 1),
                      count(*) FILTER (WHERE state = 2) FROM pushes";
    let (active, retrying, paused) = row(db, sql, [], |row| row.try_into())?.unwrap_or_default();
    Ok([("active", active), ("retrying", retrying), ("paused", paused)])
}

/// Records that the callback has acknowledged `entries` more, up to the delivery `after`, and makes it active.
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

/// Sets the state of a live callback. Without an `error`, the last error stays.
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

/// Ends a callback and erases its secrets. Returns `false` if it is still live.
///
/// This is a compare-and-swap on the lease's expiry: a subscriber that has renewed since `callback` was read stays.
pub(crate) fn end(db: &Connection, id: CallbackId, callback: &Callback, reason: &str) -> Result<bool> {
    let sql =
        "UPDATE pushes SET state = 3, error = ?, secret = NULL, bearer = NULL WHERE n = ? AND expires IS ?";
    execute(db, sql, (reason, id.0, callback.expires().map(|time| time.0)))?;
    let sql = "DELETE FROM pushes WHERE n IN (
                   SELECT n FROM pushes WHERE serial = ? AND state = 3 AND topic IS NOT NULL
                   ORDER BY n DESC LIMIT -1 OFFSET ?)";
    execute(db, sql, (callback.subscription_id, ENDED_KEPT))?;
    // `subscriptions::delete` leaves a live subscriber's row, so that the subscriber can be sent a denial.
    if subscriptions::get(db, callback.subscription_id)?.is_none() {
        delete(db, id)?;
    }
    Ok(live(db, id)?.is_none())
}

pub(crate) fn delete(db: &Connection, id: CallbackId) -> Result<()> {
    execute(db, "DELETE FROM pushes WHERE n = ?", [id.0])
}

fn read_row(row: &Row) -> rusqlite::Result<CallbackRow> {
    let lease = |topic| -> rusqlite::Result<_> {
        Ok(SubscriberLease { topic, hub: row.get(6)?, bearer: row.get(7)?, expires: Time(row.get(8)?) })
    };
    let callback = Callback {
        subscription_id: row.get(0)?,
        url: row.get(1)?,
        secret: row.get(2)?,
        with_xml: row.get(3)?,
        after: row.get(4)?,
        lease: row.get::<_, Option<String>>(5)?.map(lease).transpose()?,
    };
    let state = match row.get::<_, usize>(9)? {
        0 => CallbackState::Active,
        1 => CallbackState::Retrying,
        2 => CallbackState::Paused,
        _ => CallbackState::Ended,
    };
    Ok(CallbackRow {
        callback,
        state,
        error: row.get(10)?,
        since: Time(row.get(11)?),
        sent: row.get(12)?,
        last_sent: row.get::<_, Option<u64>>(13)?.map(Time),
    })
}
