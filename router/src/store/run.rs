//! One run of the router: its identity, its epoch and its clock.

use rusqlite::Connection;
use xtreenet_topology::{Epoch, RouterId, Seq, Time};

use super::clock::{Clock, SavedClock};
use super::{Result, execute, random, rows};

/// Runs before this many others are forgotten. An edge that has been away longer catches up by age.
const MAX_EPOCHS: usize = 4096;

/// What is fixed for one run of the router.
pub(crate) struct Run {
    pub id: RouterId,
    pub secret: [u8; 32],
    pub epoch: Epoch,
    pub past_epochs: Vec<(Epoch, Seq)>,
}

pub(super) fn begin(db: &mut Connection, id: Option<RouterId>) -> Result<(Run, Clock)> {
    let db = db.transaction()?;
    let (known_id, secret, last_seq, reading): (Option<String>, _, u64, _) =
        db.query_row("SELECT id, secret, last_seq, clock, clock_offset FROM router", [], |row| {
            Ok((
                row.get(0)?,
                row.get(1)?,
                row.get(2)?,
                SavedClock { time: Time(row.get(3)?), offset_ms: row.get(4)? },
            ))
        })?;
    let id = id.or_else(|| known_id?.parse().ok()).unwrap_or_else(|| {
        format!("router-{}", hex::encode(random::<4>())).parse().expect("that is a valid ID")
    });
    let (epoch, clock) = (Epoch(u64::from_be_bytes(random())), Clock::resume(reading));

    db.execute("INSERT INTO epochs (epoch, after_seq) VALUES (?, ?)", (epoch.0 as i64, last_seq))?;
    db.execute("DELETE FROM epochs WHERE n < last_insert_rowid() - ?", [MAX_EPOCHS])?;
    let ended = "SELECT past.epoch, next.after_seq FROM epochs past JOIN epochs next ON next.n = past.n + 1";
    let past_epochs =
        rows(&db, ended, [], |row| Ok((Epoch(row.get::<_, i64>(0)? as u64), Seq(row.get(1)?))))?;

    // A restored store has forgotten which IDs and cursors it gave out, so each run starts beyond them all.
    let fresh = clock.now().0 << 10;
    let update = "UPDATE router SET id = ?1, last_serial = max(last_serial, ?2), last_delivery = max(last_delivery, ?2)";
    db.execute(update, (id.as_str(), fresh))?;
    save_clock(&db, &clock)?;
    db.commit()?;
    Ok((Run { id, secret, epoch, past_epochs }, clock))
}

pub(super) fn save_clock(db: &Connection, clock: &Clock) -> Result<()> {
    let SavedClock { time, offset_ms } = clock.reading();
    execute(db, "UPDATE router SET clock = ?, clock_offset = ?", (time.0, offset_ms))
}
