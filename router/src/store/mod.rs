//! The router's durable state: one SQLite database, synced at every commit.
//!
//! This module and those below it hold all the SQL. Each function works within its caller's transaction.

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
use self::folder::Lock;
pub(crate) use self::folder::backup;
pub(crate) use self::id_types::{DeliveryNo, SubscriptionId};
pub(crate) use self::key_index::KeyIndex;
use self::run::Run;
use self::sql::{execute, row, rows, value};

pub(crate) type Result<T, E = StoreError> = std::result::Result<T, E>;

pub(crate) struct Store {
    pub folder: PathBuf,
    pub clock: Clock,
    pub run: Run,
    pub keys: KeyIndex,
    writer: Mutex<Connection>,
    readers: Readers,
    checkpoints: Checkpoints,
    /// Why the last write failed, until one succeeds, or the damage that was found.
    trouble: Mutex<Option<StoreError>>,
    _lock: Lock,
}

impl Store {
    /// Opens the store in `folder`, or makes one if there has never been any.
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
            run::save_clock(&transaction, &self.clock)?;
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

pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes
}
