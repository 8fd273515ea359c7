//! The index of the log: FTS5 over descriptors, words among them, each spelled as a token.
//!
//! It has a file of its own and is written behind the log in large batches, so it never holds up a publish. It holds
//! nothing that the log does not, and is built again if it is damaged or belongs to another history.

use std::path::{Path, PathBuf};

use parking_lot::{Mutex, RwLock};
use rusqlite::Connection;
use xtreenet_topology::{Epoch, Seq};

use super::connections::{self, Readers, Usage};
use super::{Result, Run, StoreError, execute, row, rows, value};

/// Raised whenever items are indexed otherwise, which makes every router build its index again.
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
}

/// One consistent state of the index.
pub(crate) struct Snapshot<'a> {
    db: &'a Connection,
    /// Later items are not indexed yet.
    pub upto: Seq,
}

/// A descriptor as a token. It keeps 50 bits: a collision only adds a candidate, which the exact filter turns down.
pub(crate) fn push_token(text: &mut String, id: u64) {
    let digits: [u8; 10] =
        std::array::from_fn(|digit| b"0123456789abcdefghijklmnopqrstuv"[(id >> (5 * digit)) as usize & 31]);
    text.push_str(str::from_utf8(&digits).expect("the digits are ASCII"));
}

impl SearchIndex {
    pub(crate) fn open(folder: &Path, run: &Run) -> Result<Self> {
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
        })
    }

    pub(crate) fn read<T>(&self, work: impl FnOnce(&Snapshot) -> Result<T>) -> Result<T> {
        let outcome = self.readers.read().read(|db| {
            work(&Snapshot { db, upto: Seq(value(db, "SELECT upto FROM progress", [])?.unwrap_or(0)) })
        });
        self.mend(outcome)
    }

    /// Adds the items from `after`, where the index ends, to `upto`, each as its tokens with spaces between.
    pub(crate) fn add(&self, after: Seq, items: &[(Seq, String)], upto: Seq) -> Result<()> {
        self.write(|db| {
            execute(
                db,
                "UPDATE progress SET epoch = ?, upto = ? WHERE upto = ?",
                (self.epoch.0 as i64, upto.0, after.0),
            )?;
            // The index may have been started afresh since the caller looked.
            let items = if db.changes() == 0 { &[] } else { items };
            items.iter().try_for_each(|(seq, list)| {
                execute(db, "INSERT INTO tokens (rowid, list) VALUES (?, ?)", (seq.0, list))
            })
        })
    }

    /// Drops the items that the log has dropped.
    pub(crate) fn trim(&self, upto: Seq) -> Result<()> {
        self.write(|db| {
            let trimmed: u64 = value(db, "SELECT trimmed FROM progress", [])?.unwrap_or(0);
            execute(db, "DELETE FROM tokens WHERE rowid > ? AND rowid <= ?", (trimmed, upto.0))?;
            execute(db, "UPDATE progress SET trimmed = min(upto, ?)", [upto.0])?;
            // A deletion only leaves a note, and the space comes back when segments merge.
            execute(db, "INSERT INTO tokens (tokens, rank) VALUES ('merge', 256)", [])
        })
    }

    pub(crate) fn usage(&self) -> Result<Usage> {
        self.read(|snapshot| connections::usage(snapshot.db))
    }

    pub(crate) fn shrink(&self) -> Result<()> {
        while connections::shrink(&self.writer.lock())? {}
        Ok(())
    }

    fn write(&self, work: impl FnOnce(&Connection) -> Result<()>) -> Result<()> {
        let outcome = (|| {
            let mut writer = self.writer.lock();
            let transaction = writer.transaction()?;
            work(&transaction)?;
            Ok(transaction.commit()?)
        })();
        self.mend(outcome)
    }

    fn mend<T>(&self, outcome: Result<T>) -> Result<T> {
        let Err(StoreError::Damaged(damage)) = outcome else { return outcome };
        tracing::warn!(damage, "the search index is damaged, and is being built again");
        let (readers, mut writer) = (self.readers.write(), self.writer.lock());
        readers.close();
        *writer = Connection::open_in_memory()?;
        *writer = create(&self.path)?;
        Err(StoreError::Failed("the search index is being built again".into()))
    }
}

impl Snapshot<'_> {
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

    pub(crate) fn count(&self, query: &str, after: Seq) -> Result<u64> {
        Ok(value(self.db, "SELECT count(*) FROM tokens(?) WHERE rowid > ?", (query, after.0))?.unwrap_or(0))
    }
}

/// The index that an earlier run left, if it indexes this very log.
fn reopen(path: &Path, run: &Run) -> Result<Option<Connection>> {
    let db = connections::connect(path)?;
    connections::prepare_writer(&db, "NORMAL")?;
    let progress = row(&db, "SELECT epoch, upto FROM progress", [], |row| {
        Ok((row.get::<_, i64>(0)?, Seq(row.get(1)?)))
    })?;
    let fits = |(epoch, upto): (i64, Seq)| {
        run.past_epochs.iter().any(|&(past, last)| past.0 == epoch as u64 && upto <= last)
    };
    Ok((value(&db, "PRAGMA user_version", [])? == Some(version()) && progress.is_some_and(fits))
        .then_some(db))
}

fn create(path: &Path) -> Result<Connection> {
    let failed = |error: std::io::Error| StoreError::Failed(format!("{}: {error}", path.display()));
    for extension in ["db-wal", "db-shm"] {
        std::fs::remove_file(path.with_extension(extension)).ok();
    }
    // A temporary file is its owner's alone, as the store is.
    let folder = path.parent().expect("the file is in the data folder");
    tempfile::NamedTempFile::new_in(folder).and_then(|empty| Ok(empty.persist(path)?)).map_err(failed)?;
    let db = connections::connect(path)?;
    db.pragma_update(None, "auto_vacuum", "INCREMENTAL")?;
    connections::prepare_writer(&db, "NORMAL")?;
    db.execute_batch(SCHEMA)?;
    db.pragma_update(None, "user_version", version())?;
    Ok(db)
}

fn version() -> u32 {
    FORMAT << 16 | xtreenet_mapper::DESCRIPTOR_VERSION
}
