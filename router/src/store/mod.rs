//! The router's durable state: one SQLite database, `store.db`, which is synced at every commit.
//!
//! This module and those below it hold all the SQL. [`Store::write`] and [`Store::read`] open a transaction, and the
//! functions that take a `Connection` work within it. There is one writer at a time, and readers do not wait for it.
//!
//! # The tables
//!
//! `schema.sql` defines them.
//!
//! | Tables | Module | Hold |
//! |---|---|---|
//! | `router` | several | One row: the router's ID, secret and clock, its counters, and the watermarks below |
//! | `epochs` | [`run`] | A row for each start of the router |
//! | `addresses` | [`addresses`] | Where other routers listen |
//! | `items`, `envelopes` | [`items`] | Content, which the log and the deliveries share |
//! | `ids` | [`ids`] | Every item ID that was seen lately, even if retention has deleted the item |
//! | `keys` | [`key_index`] | The index of `ids` by ID, and of `deliveries` by fingerprint |
//! | `log`, `batches`, `families` | [`log`] | What was published here, and the descriptors announced for it |
//! | `subscriptions` | [`subscriptions`] | This edge's subscriptions |
//! | `cursors` | [`cursors`] | How far this edge has read in each origin's log |
//! | `deliveries`, `bands`, `echoes` | [`deliveries`] | What became of each matched item, and its duplicates |
//! | `postings`, `tallies` | [`postings`] | Each subscription's list of deliveries, and its counts |
//! | `ranks` | [`ranks`] | The sliding windows of top-K subscriptions |
//! | `pushes` | [`callbacks`] | Webhooks and WebSub subscribers |
//! | `sources` | [`sources`] | The state of polled feeds |
//!
//! # Write-behind tables
//!
//! A commit costs a write for each page that it touches. Appending to the log or the deliveries touches few pages, but
//! updating what is derived from them would touch pages all over the file. So four derived structures are *written
//! behind* their sources: later, and many changes at a time.
//!
//! | Derived | Written behind | Watermark | Meanwhile, the rest is |
//! |---|---|---|---|
//! | `keys` | `ids`, `deliveries` | `router.keyed_ids`, `router.keyed_deliveries` | In [`KeyIndex`] |
//! | The extents in `families` | `batches` | `router.families_upto` | In the producer's `LogState` |
//! | `postings`, `tallies` | `deliveries` | `router.postings_upto` | In the tail of the consumer's inbox |
//! | The [`search_index`], `index.db` | `log` | `progress.upto`, in that file | Scanned in the log |
//!
//! All four follow the same rules:
//!
//! - The source is the truth, and is on disk before anything is acknowledged.
//! - The derived structure is complete for the source's rows up to its *watermark*. A watermark moves only in a
//!   transaction that leaves this true.
//! - A crash loses only derived data for rows above the watermark. The next start derives it again from those rows.

pub(crate) mod addresses;
pub(crate) mod callbacks;
mod checkpoints;
pub(crate) mod clock;
mod connections;
pub(crate) mod cursors;
pub(crate) mod deliveries;
mod delta_varint;
mod error;
mod folder;
mod id_types;
pub(crate) mod ids;
pub(crate) mod items;
mod key_index;
pub(crate) mod log;
pub(crate) mod postings;
pub(crate) mod ranks;
mod run;
pub(crate) mod search_index;
mod shrink;
pub(crate) mod sources;
mod sql;
pub(crate) mod subscriptions;

use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use rusqlite::{Connection, TransactionBehavior};
use xtreenet_topology::RouterId;

use self::checkpoints::Checkpoints;
use self::clock::Clock;
use self::connections::Readers;
pub(crate) use self::connections::{Usage, usage};
pub(crate) use self::error::StoreError;
use self::folder::FolderLock;
pub(crate) use self::folder::backup;
pub(crate) use self::id_types::{DeliveryNo, SubscriptionId};
pub(crate) use self::key_index::KeyIndex;
use self::run::RunInfo;
use self::shrink::Shrinker;
use self::sql::{execute, row, rows, value};

pub(crate) type Result<T, E = StoreError> = std::result::Result<T, E>;

/// The open database of one router.
pub(crate) struct Store {
    pub folder: PathBuf,
    pub clock: Clock,
    pub run: RunInfo,
    pub keys: KeyIndex,
    writer: Mutex<Connection>,
    readers: Readers,
    checkpoints: Checkpoints,
    shrinker: Shrinker,
    /// Why the last write failed, until a write succeeds. Damage, once found, stays here for the rest of the run.
    fault: Mutex<Option<StoreError>>,
    _lock: FolderLock,
}

impl Store {
    /// Opens the store in `folder`, or makes one if there has never been any. `id` replaces the stored router ID.
    pub(crate) fn open(folder: &Path, id: Option<RouterId>) -> anyhow::Result<Self> {
        let (lock, mut writer) = folder::open(folder)?;
        let unusable = |error| folder::unusable(folder, error);
        let (run, clock) = run::begin(&mut writer, id).map_err(unusable)?;
        Ok(Self {
            folder: folder.to_owned(),
            clock,
            run,
            keys: KeyIndex::open(&writer).map_err(unusable)?,
            writer: Mutex::new(writer),
            readers: Readers::new(folder.join(folder::FILE)),
            checkpoints: Checkpoints::open(&folder.join(folder::FILE)).map_err(unusable)?,
            shrinker: Shrinker::default(),
            fault: Mutex::new(None),
            _lock: lock,
        })
    }

    /// Runs `work` in a transaction, and returns once that is on disk. If anything fails, nothing has changed.
    pub(crate) fn write<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let mut writer = self.writer.lock();
        let outcome = self.run_transaction(&mut writer, work);
        self.set_fault(outcome.as_ref().err());
        outcome
    }

    /// Runs `work` on one consistent state of the store, without holding up writes.
    pub(crate) fn read<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let outcome = self.readers.read(work);
        if let Err(damage @ StoreError::Damaged(_)) = &outcome {
            self.set_fault(Some(damage));
        }
        outcome
    }

    /// Why the store is unhealthy: its last write failed, or it has been found damaged.
    pub(crate) fn fault(&self) -> Option<StoreError> {
        self.fault.lock().clone()
    }

    /// Empties the writer's cache, after a write whose pages will not be needed again.
    pub(crate) fn drop_cache(&self) {
        self.writer.lock().execute_batch("PRAGMA shrink_memory").ok();
    }

    /// Gives free pages back to the file system, if there are many. Call it regularly, since it may not finish at once.
    pub(crate) fn shrink(&self) -> Result<()> {
        self.shrinker.run(&self.writer, self.read(usage)?)
    }

    fn run_transaction<T>(
        &self,
        writer: &mut Connection,
        work: impl FnOnce(&Connection) -> Result<T>,
    ) -> Result<T> {
        // An early return drops the transaction, which rolls it back.
        let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
        self.keys.begin_transaction();
        let value = work(&transaction)?;
        self.keys.flush_excess(&transaction)?;
        run::save_clock(&transaction, &self.clock)?;
        transaction.commit()?;
        self.keys.finish_commit();
        self.checkpoints.count_commit();
        Ok(value)
    }

    /// Records an error, or with `None` a successful write. Only a change is logged.
    fn set_fault(&self, error: Option<&StoreError>) {
        let mut fault = self.fault.lock();
        match (&*fault, error) {
            (Some(StoreError::Damaged(_)), _) | (None, None) => return,
            (Some(_), None) => tracing::info!("the store works again"),
            (Some(old), Some(new)) if old == new => {}
            (_, Some(error)) => tracing::error!(folder = ?self.folder, "{error}"),
        }
        *fault = error.cloned();
    }
}

/// Bytes from the system's random generator, which are fit for secrets.
pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes
}
