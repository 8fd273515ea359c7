//! One run of the router: its identity, its epoch and its clock.

use rusqlite::Connection;
use xtreenet_topology::{Epoch, RouterId, Seq, Time};

use super::clock::{Clock, SavedClock};
use super::{Result, execute, random, rows};

/// This many past epochs are remembered. An edge whose cursor is from an older epoch catches up by age.
const MAX_EPOCHS: usize = 4096;

/// What is fixed for one run of the router, from a start to the next stop.
pub(crate) struct RunInfo {
    pub id: RouterId,
    /// Drawn when the store was made. The router's keys are derived from it.
    pub secret: [u8; 32],
    /// Drawn at random for this run. It tells this log's numbers from those of a store restored from a backup.
    pub epoch: Epoch,
    /// The epochs of earlier runs, each with the log's last number when that run ended.
    pub past_epochs: Vec<(Epoch, Seq)>,
}

/// What the last run left in the `router` table.
struct RouterRow {
    id: Option<String>,
    secret: [u8; 32],
    head: Seq,
    clock: SavedClock,
}

/// Records the start of a run. The router's ID is `configured_id`, or else the stored one, or else a new one.
pub(super) fn begin(db: &mut Connection, configured_id: Option<RouterId>) -> Result<(RunInfo, Clock)> {
    let db = db.transaction()?;
    let saved = read_router_row(&db)?;
    let id = configured_id.or_else(|| saved.id.as_ref()?.parse().ok()).unwrap_or_else(random_id);
    let epoch = Epoch(u64::from_be_bytes(random()));
    let clock = Clock::resume(saved.clock);

    db.execute("INSERT INTO epochs (epoch, after_seq) VALUES (?, ?)", (epoch.0 as i64, saved.head.0))?;
    db.execute("DELETE FROM epochs WHERE n < last_insert_rowid() - ?", [MAX_EPOCHS])?;
    let ended = "SELECT past.epoch, next.after_seq FROM epochs past JOIN epochs next ON next.n = past.n + 1";
    let past_epochs =
        rows(&db, ended, [], |row| Ok((Epoch(row.get::<_, i64>(0)? as u64), Seq(row.get(1)?))))?;

    // A store that was restored from a backup has forgotten the subscription IDs and delivery numbers that it gave out
    // since. So each run starts both from the clock, at 1,024 for each millisecond, which is beyond them all.
    let first_unused = clock.now().0 << 10;
    let update = "UPDATE router SET id = ?1, last_serial = max(last_serial, ?2), last_delivery = max(last_delivery, ?2)";
    db.execute(update, (id.as_str(), first_unused))?;
    save_clock(&db, &clock)?;
    db.commit()?;
    Ok((RunInfo { id, secret: saved.secret, epoch, past_epochs }, clock))
}

pub(super) fn save_clock(db: &Connection, clock: &Clock) -> Result<()> {
    let SavedClock { time, offset_ms } = clock.resync();
    execute(db, "UPDATE router SET clock = ?, clock_offset = ?", (time.0, offset_ms))
}

fn read_router_row(db: &Connection) -> rusqlite::Result<RouterRow> {
    db.query_row("SELECT id, secret, last_seq, clock, clock_offset FROM router", [], |row| {
        Ok(RouterRow {
            id: row.get(0)?,
            secret: row.get(1)?,
            head: Seq(row.get(2)?),
            clock: SavedClock { time: Time(row.get(3)?), offset_ms: row.get(4)? },
        })
    })
}

fn random_id() -> RouterId {
    format!("router-{}", hex::encode(random::<4>())).parse().expect("that is a valid ID")
}
