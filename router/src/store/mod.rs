//! The router's durable state: one SQLite database, synced at every commit.
//!
//! This module and those below it hold all the SQL. Each function works within its caller's transaction.

pub(crate) mod addresses;
mod checkpoints;
mod connections;
pub(crate) mod cursors;
pub(crate) mod deliveries;
mod error;
mod folder;
pub(crate) mod ids;
pub(crate) mod items;
mod keys;
pub(crate) mod log;
pub(crate) mod postings;
pub(crate) mod pushes;
pub(crate) mod ranks;
pub(crate) mod search_index;
pub(crate) mod sources;
pub(crate) mod subscriptions;

use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use rusqlite::{Connection, TransactionBehavior};
use xtreenet_topology::{Epoch, RouterId, Seq, Time};

use self::checkpoints::Checkpoints;
use self::connections::Readers;
pub(crate) use self::connections::usage;
pub(crate) use self::error::StoreError;
use self::folder::Lock;
pub(crate) use self::folder::backup;
pub(crate) use self::keys::Keys;
use crate::clock::{Clock, Reading};

pub(crate) type Result<T, E = StoreError> = std::result::Result<T, E>;

/// Runs before this many others are forgotten. An edge that has been away longer catches up by age.
const MAX_EPOCHS: usize = 4096;

pub(crate) struct Store {
    pub folder: PathBuf,
    pub clock: Clock,
    pub run: Run,
    pub keys: Keys,
    writer: Mutex<Connection>,
    readers: Readers,
    checkpoints: Checkpoints,
    /// Why the last write failed, until one succeeds, or the damage that was found.
    trouble: Mutex<Option<StoreError>>,
    _lock: Lock,
}

/// What is fixed for one run of the router.
pub(crate) struct Run {
    pub id: RouterId,
    pub secret: [u8; 32],
    pub epoch: Epoch,
    pub past_epochs: Vec<(Epoch, Seq)>,
}

impl Store {
    /// Opens the store in `folder`, or makes one if there has never been any.
    pub(crate) fn open(folder: &Path, id: Option<RouterId>) -> anyhow::Result<Self> {
        let (lock, mut writer) = folder::open(folder)?;
        let unusable = |error| folder::unusable(folder, error);
        let (run, clock) = begin_run(&mut writer, id).map_err(unusable)?;
        Ok(Self {
            folder: folder.to_owned(),
            clock,
            run,
            keys: Keys::open(&writer).map_err(unusable)?,
            writer: Mutex::new(writer),
            readers: Readers::new(folder.join(folder::FILE)),
            checkpoints: Checkpoints::open(&folder.join(folder::FILE)).map_err(unusable)?,
            trouble: Mutex::new(None),
            _lock: lock,
        })
    }

    /// Runs `work` in a transaction, and returns once that is on disk. If anything fails, nothing has changed.
    pub(crate) fn write<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let mut writer = self.writer.lock();
        let outcome = (|| {
            let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
            self.keys.begin();
            let value = work(&transaction)?;
            self.keys.make_room(&transaction)?;
            save_clock(&transaction, &self.clock)?;
            transaction.commit()?;
            self.keys.committed();
            self.checkpoints.committed();
            Ok(value)
        })();
        self.note(outcome.as_ref().err());
        outcome
    }

    /// Runs `work` on one consistent state of the store, without holding up writes.
    pub(crate) fn read<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        self.readers.read(work).inspect_err(|error| {
            if matches!(error, StoreError::Damaged(_)) {
                self.note(Some(error));
            }
        })
    }

    pub(crate) fn trouble(&self) -> Option<StoreError> {
        self.trouble.lock().clone()
    }

    /// Empties the writer's cache, after a write whose pages will not be needed again.
    pub(crate) fn drop_cache(&self) {
        self.writer.lock().execute_batch("PRAGMA shrink_memory").ok();
    }

    /// Gives free pages back to the file system.
    pub(crate) fn shrink(&self) -> Result<()> {
        while connections::shrink(&self.writer.lock())? {}
        Ok(())
    }

    fn note(&self, error: Option<&StoreError>) {
        let mut trouble = self.trouble.lock();
        match (&*trouble, error) {
            (Some(StoreError::Damaged(_)), _) | (None, None) => return,
            (Some(_), None) => tracing::info!("the store works again"),
            (Some(old), Some(new)) if old == new => {}
            (_, Some(error)) => tracing::error!(folder = ?self.folder, "{error}"),
        }
        *trouble = error.cloned();
    }
}

fn begin_run(db: &mut Connection, id: Option<RouterId>) -> Result<(Run, Clock)> {
    let db = db.transaction()?;
    let (known_id, secret, last_seq, reading): (Option<String>, _, u64, _) =
        db.query_row("SELECT id, secret, last_seq, clock, clock_offset FROM router", [], |row| {
            Ok((
                row.get(0)?,
                row.get(1)?,
                row.get(2)?,
                Reading { time: Time(row.get(3)?), offset_ms: row.get(4)? },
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

fn save_clock(db: &Connection, clock: &Clock) -> Result<()> {
    let Reading { time, offset_ms } = clock.reading();
    execute(db, "UPDATE router SET clock = ?, clock_offset = ?", (time.0, offset_ms))
}

pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes
}

fn execute(db: &Connection, sql: &str, parameters: impl rusqlite::Params) -> Result<()> {
    db.prepare_cached(sql)?.execute(parameters)?;
    Ok(())
}

fn rows<T>(
    db: &Connection,
    sql: &str,
    parameters: impl rusqlite::Params,
    read: impl FnMut(&rusqlite::Row) -> rusqlite::Result<T>,
) -> Result<Vec<T>> {
    Ok(db.prepare_cached(sql)?.query_map(parameters, read)?.collect::<rusqlite::Result<_>>()?)
}

fn row<T>(
    db: &Connection,
    sql: &str,
    parameters: impl rusqlite::Params,
    read: impl FnOnce(&rusqlite::Row) -> rusqlite::Result<T>,
) -> Result<Option<T>> {
    Ok(rusqlite::OptionalExtension::optional(db.prepare_cached(sql)?.query_row(parameters, read))?)
}

/// The first column of the first row, unless there is none or it is NULL.
fn value<T: rusqlite::types::FromSql>(
    db: &Connection,
    sql: &str,
    parameters: impl rusqlite::Params,
) -> Result<Option<T>> {
    Ok(row(db, sql, parameters, |row| row.get(0))?.flatten())
}
