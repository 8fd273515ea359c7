//! The search index: an inverted index of the log, in SQLite's FTS5. It gives candidates for queries and replays.
//!
//! # Layout
//!
//! The index is a database of its own, `index.db`, so that writing it never holds up a publish.
//!
//! - `tokens` has a row for each item, whose row ID is the item's number in the log. Its text is the item's
//!   descriptors, words among them, each written as a [token](push_token). FTS5 keeps neither that text nor positions,
//!   only the list of items for each token.
//! - `progress` has one row. `upto` is the *watermark*, `epoch` is the run that last moved it, and the items up to
//!   `trimmed` have been deleted from the index.
//!
//! The producer's indexer writes the index behind the log, many items at a time.
//!
//! # Invariants
//!
//! - Every item that the log holds up to the watermark is indexed, and no later item is. Tokens and watermark change in
//!   one transaction. To miss nothing, a reader must scan the log above the watermark.
//! - Up to the watermark, a look-up has false positives and no false negatives. Tokens can collide, and an item may
//!   have been trimmed from the log.
//!
//! # Crashes and rebuilding
//!
//! The index holds nothing that the log does not, so its commits are not synced. A power cut may take the last ones,
//! which only moves the watermark back. The file is replaced by an empty one, with a watermark of 0, if it is damaged,
//! has another format, or was built from another history of the log. The indexer then fills it again.
//!
//! # Example
//!
//! The log holds items 1 to 120, and the watermark is 100. A query for `oil` scans items 101 to 120, and asks the index
//! for the rest. The router stops, and `store.db` is restored from a backup of the same run that ends at item 80. The
//! next run will give 81 to another item, so the index must not be used. [`reopen`] sees that the index's epoch ended
//! at 80, below the watermark, and the index starts empty.
//!
//! # Locks
//!
//! Reads share `readers`, and writes hold `writer`. Only replacing the file takes both: first `readers`, then `writer`.
//! So a read or a write releases its lock before it has a damaged file replaced, and the closure of a read must not
//! call the index again.

use std::path::{Path, PathBuf};

use parking_lot::{Mutex, RwLock};
use rusqlite::Connection;
use xtreenet_topology::{Epoch, Seq};

use super::connections::{self, Readers, Usage};
use super::shrink::Shrinker;
use super::{Result, RunInfo, StoreError, execute, row, rows, value};

/// Raise this with any change to how items are indexed. Every router then builds its index again.
const FORMAT: u32 = 1;
const SCHEMA: &str = "
    CREATE VIRTUAL TABLE tokens USING fts5(list, content = '', contentless_delete = 1, detail = none, tokenize = ascii);
    -- A batch becomes one segment, and segments merge eight at a time.
    INSERT INTO tokens (tokens, rank) VALUES ('hashsize', 16000000), ('automerge', 8);
    CREATE TABLE progress (epoch INTEGER NOT NULL, upto INTEGER NOT NULL, trimmed INTEGER NOT NULL) STRICT;
    INSERT INTO progress VALUES (0, 0, 0);";

pub(crate) struct SearchIndex {
    path: PathBuf,
    epoch: Epoch,
    writer: Mutex<Connection>,
    /// Locked for writing while the file is replaced.
    readers: RwLock<Readers>,
    shrinker: Shrinker,
}

/// One consistent state of the index.
pub(crate) struct IndexSnapshot<'a> {
    db: &'a Connection,
    /// Later items are not indexed yet.
    pub watermark: Seq,
}

/// Appends a descriptor's token: the low 50 bits of its ID, as ten digits in base 32. A collision only adds a
/// candidate, which the exact filter turns down.
pub(crate) fn push_token(text: &mut String, id: u64) {
    let digits: [u8; 10] =
        std::array::from_fn(|digit| b"0123456789abcdefghijklmnopqrstuv"[(id >> (5 * digit)) as usize & 31]);
    text.push_str(str::from_utf8(&digits).expect("the digits are ASCII"));
}

impl SearchIndex {
    /// Opens the index that an earlier run left, or an empty one if that cannot be used.
    pub(crate) fn open(folder: &Path, run: &RunInfo) -> Result<Self> {
        let path = folder.join("index.db");
        let writer = match reopen(&path, run) {
            Ok(Some(db)) => db,
            Ok(None) | Err(_) => create(&path)?,
        };
        Ok(Self {
            readers: RwLock::new(Readers::new(path.clone())),
            path,
            epoch: run.epoch,
            writer: Mutex::new(writer),
            shrinker: Shrinker::default(),
        })
    }

    /// Runs `work` on one consistent state of the index, without holding up writes.
    pub(crate) fn read<T>(&self, work: impl FnOnce(&IndexSnapshot) -> Result<T>) -> Result<T> {
        let outcome = self.readers.read().read(|db| {
            let watermark = Seq(value(db, "SELECT upto FROM progress", [])?.unwrap_or(0));
            work(&IndexSnapshot { db, watermark })
        });
        self.replace_if_damaged(outcome)
    }

    /// The log is indexed up to this number.
    pub(crate) fn watermark(&self) -> Result<Seq> {
        self.read(|snapshot| Ok(snapshot.watermark))
    }

    /// Adds items, each as its tokens with spaces between, and moves the watermark from `after` to `upto`.
    ///
    /// It does nothing if the watermark is not at `after`. The index has then been replaced since the caller read the
    /// watermark, and adding the items would leave a hole below them.
    pub(crate) fn add(&self, after: Seq, items: &[(Seq, String)], upto: Seq) -> Result<()> {
        self.write(|db| {
            let sql = "UPDATE progress SET epoch = ?, upto = ? WHERE upto = ?";
            execute(db, sql, (self.epoch.0 as i64, upto.0, after.0))?;
            if db.changes() == 0 {
                return Ok(());
            }
            for (seq, tokens) in items {
                execute(db, "INSERT INTO tokens (rowid, list) VALUES (?, ?)", (seq.0, tokens))?;
            }
            Ok(())
        })
    }

    /// Deletes the items up to `upto`, which retention has trimmed from the log.
    pub(crate) fn trim(&self, upto: Seq) -> Result<()> {
        self.write(|db| {
            let trimmed: u64 = value(db, "SELECT trimmed FROM progress", [])?.unwrap_or(0);
            execute(db, "DELETE FROM tokens WHERE rowid > ? AND rowid <= ?", (trimmed, upto.0))?;
            execute(db, "UPDATE progress SET trimmed = min(upto, ?)", [upto.0])?;
            // A deletion only leaves a tombstone, and the space comes back when segments merge.
            execute(db, "INSERT INTO tokens (tokens, rank) VALUES ('merge', 256)", [])
        })
    }

    pub(crate) fn usage(&self) -> Result<Usage> {
        self.read(|snapshot| connections::usage(snapshot.db))
    }

    /// As [`Store::shrink`](super::Store::shrink).
    pub(crate) fn shrink(&self) -> Result<()> {
        self.shrinker.run(&self.writer, self.usage()?)
    }

    fn write(&self, work: impl FnOnce(&Connection) -> Result<()>) -> Result<()> {
        let outcome = self.run_transaction(work);
        self.replace_if_damaged(outcome)
    }

    fn run_transaction(&self, work: impl FnOnce(&Connection) -> Result<()>) -> Result<()> {
        let mut writer = self.writer.lock();
        let transaction = writer.transaction()?;
        work(&transaction)?;
        Ok(transaction.commit()?)
    }

    /// Passes `outcome` on, unless it reports damage. The index then starts empty, and the caller gets a passing
    /// failure.
    fn replace_if_damaged<T>(&self, outcome: Result<T>) -> Result<T> {
        let Err(StoreError::Damaged(damage)) = outcome else { return outcome };
        tracing::warn!(damage, "the search index is damaged, and is being built again");
        let readers = self.readers.write();
        let mut writer = self.writer.lock();
        // Every connection to the old file is closed first. The one in memory only stands in for the writer meanwhile.
        readers.close_idle();
        *writer = Connection::open_in_memory()?;
        *writer = create(&self.path)?;
        Err(StoreError::Failed("the search index is being built again".into()))
    }
}

impl IndexSnapshot<'_> {
    /// The first `limit` items that satisfy an FTS5 `query`, with numbers over `after` and up to `upto`.
    pub(crate) fn oldest(&self, query: &str, after: Seq, upto: Seq, limit: usize) -> Result<Vec<Seq>> {
        let sql = "SELECT rowid FROM tokens(?) WHERE rowid > ? AND rowid <= ? ORDER BY rowid LIMIT ?";
        rows(self.db, sql, (query, after.0, upto.0, limit), |row| row.get(0).map(Seq))
    }

    /// The last `limit` such items, newest first.
    pub(crate) fn newest(&self, query: &str, after: Seq, upto: Seq, limit: usize) -> Result<Vec<Seq>> {
        let sql = "SELECT rowid FROM tokens(?) WHERE rowid > ? AND rowid <= ? ORDER BY rowid DESC LIMIT ?";
        rows(self.db, sql, (query, after.0, upto.0, limit), |row| row.get(0).map(Seq))
    }

    /// How many items with numbers over `after` satisfy an FTS5 `query`.
    pub(crate) fn count(&self, query: &str, after: Seq) -> Result<u64> {
        Ok(value(self.db, "SELECT count(*) FROM tokens(?) WHERE rowid > ?", (query, after.0))?.unwrap_or(0))
    }
}

/// The index that an earlier run left, if it indexes this very log.
fn reopen(path: &Path, run: &RunInfo) -> Result<Option<Connection>> {
    let db = connections::connect(path)?;
    connections::prepare_writer(&db, "NORMAL")?;
    let progress = row(&db, "SELECT epoch, upto FROM progress", [], |row| {
        Ok((Epoch(row.get::<_, i64>(0)? as u64), Seq(row.get(1)?)))
    })?;
    let Some((epoch, watermark)) = progress else { return Ok(None) };
    // The store must know the run that last wrote the index, and have logged all that this run indexed.
    let is_same_history = run.past_epochs.iter().any(|&(past, head)| past == epoch && watermark <= head);
    let is_same_format = value(&db, "PRAGMA user_version", [])? == Some(version());
    Ok((is_same_history && is_same_format).then_some(db))
}

/// Puts an empty index in the place of whatever is at `path`.
fn create(path: &Path) -> Result<Connection> {
    let failed = |error: std::io::Error| StoreError::Failed(format!("{}: {error}", path.display()));
    for extension in ["db-wal", "db-shm"] {
        std::fs::remove_file(path.with_extension(extension)).ok();
    }
    // The file is made as a temporary one, because only its owner can read such a file.
    let folder = path.parent().expect("the file is in the data folder");
    let empty = tempfile::NamedTempFile::new_in(folder).map_err(failed)?;
    empty.persist(path).map_err(|error| failed(error.into()))?;
    let db = connections::connect(path)?;
    db.pragma_update(None, "auto_vacuum", "INCREMENTAL")?;
    connections::prepare_writer(&db, "NORMAL")?;
    db.execute_batch(SCHEMA)?;
    db.pragma_update(None, "user_version", version())?;
    Ok(db)
}

/// The index depends on its own format, and on how the mapper derives descriptors.
fn version() -> u32 {
    FORMAT << 16 | xtreenet_mapper::DESCRIPTOR_VERSION
}
