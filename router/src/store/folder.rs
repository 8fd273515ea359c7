//! The data folder: its lock, the store's format version, and backups.

use std::fs::{self, File, TryLockError};
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use rusqlite::Connection;
use rusqlite::backup::{Backup, StepResult};

use super::{Result, StoreError, connections, random, value};

pub(super) const FILE: &str = "store.db";

/// Entry `n` takes a store from format `n` to the next. Entries are never changed once released.
const MIGRATIONS: &[&str] = &[include_str!("schema.sql")];
/// "XTNS", by which SQLite's header tells a store from other databases.
const APPLICATION_ID: i32 = 0x5854_4e53;
/// A store up to this size is checked whole at every start. In a larger one, damage shows when it is read.
const CHECK_UP_TO_BYTES: u64 = 128 << 20;

/// Keeps a second router out of the folder. The system releases it however the process ends.
pub(super) struct FolderLock {
    _file: File,
}

/// Locks the folder, and returns the connection that writes. The store is made, checked and migrated as needed.
pub(super) fn open(folder: &Path) -> anyhow::Result<(FolderLock, Connection)> {
    let failure = || format!("cannot use the data folder {}", folder.display());
    create_private(folder).with_context(failure)?;
    let lock = File::create(folder.join("lock")).with_context(failure)?;
    match lock.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => {
            bail!(
                "the data folder {} is in use by another router; stop that one, or choose another --data",
                folder.display()
            )
        }
        Err(TryLockError::Error(error)) => return Err(error).with_context(failure),
    }

    if !folder.join(FILE).try_exists().with_context(failure)? {
        if folder.join(format!("{FILE}-wal")).exists() {
            return Err(unusable(
                folder,
                StoreError::damaged("its journal is there, but the file is missing"),
            ));
        }
        install(folder, create).with_context(failure)?;
    }
    let (mut db, format) = connect(folder)?;
    prepare(&mut db, format).map_err(|error| unusable(folder, error))?;
    Ok((FolderLock { _file: lock }, db))
}

/// Copies the store in `folder`, which a router may be using, into the new data folder `target`.
/// Returns the size of the copy in bytes.
pub(crate) fn backup(folder: &Path, target: &Path) -> anyhow::Result<u64> {
    ensure!(
        folder.join(FILE).exists(),
        "{} has no store; name the router's data folder with --data",
        folder.display()
    );
    ensure!(!target.join(FILE).exists(), "{} has a store already; name a new folder", target.display());
    let (db, _) = connect(folder)?;
    let failure = || format!("cannot back up to {}", target.display());
    create_private(target).with_context(failure)?;
    install(target, |copy| {
        // One step, because a copy in several starts again whenever the router writes.
        let outcome = Backup::new(&db, copy)?.step(-1)?;
        match outcome {
            StepResult::Done => check(copy),
            _ => Err(StoreError::Failed("it is locked".into())),
        }
    })
    .with_context(failure)?;
    Ok(fs::metadata(target.join(FILE))?.len())
}

/// The error for a store that cannot be opened, with the remedy if there is one.
pub(super) fn unusable(folder: &Path, error: StoreError) -> anyhow::Error {
    let remedy = match error {
        StoreError::Damaged(_) => {
            "; it has been left as it is. Restore a backup, or move the folder away to start empty"
        }
        _ => "",
    };
    anyhow!("{}: {error}{remedy}", folder.join(FILE).display())
}

/// Opens a store whose format this version knows, and returns that format too.
fn connect(folder: &Path) -> anyhow::Result<(Connection, usize)> {
    let identify = || {
        // SQLite takes an empty file for a new database, and would discard its journal.
        if fs::metadata(folder.join(FILE)).is_ok_and(|file| file.len() == 0) {
            return Err(StoreError::damaged("the file is empty"));
        }
        let db = connections::connect(&folder.join(FILE))?;
        if value(&db, "PRAGMA application_id", [])? != Some(APPLICATION_ID) {
            return Err(StoreError::damaged("the file is some other database"));
        }
        let format = value(&db, "PRAGMA user_version", [])?.unwrap_or(0);
        Ok((db, format))
    };
    let (db, format) = identify().map_err(|error| unusable(folder, error))?;
    let known = MIGRATIONS.len();
    ensure!(
        format <= known,
        "{} has format {format}, and this version reads up to {known}; upgrade xtreenet",
        folder.join(FILE).display()
    );
    Ok((db, format))
}

/// Builds a store in a temporary file and then renames it, so that a crash never leaves a half-made `store.db`.
fn install(folder: &Path, build: impl FnOnce(&mut Connection) -> Result<()>) -> anyhow::Result<()> {
    let draft = tempfile::Builder::new().prefix("draft-").tempfile_in(folder)?;
    build(&mut connections::connect(draft.path())?)?;
    draft.persist(folder.join(FILE))?.sync_all()?;
    #[cfg(unix)]
    File::open(folder)?.sync_all()?;
    Ok(())
}

fn create(db: &mut Connection) -> Result<()> {
    db.pragma_update(None, "auto_vacuum", "INCREMENTAL")?;
    db.pragma_update(None, "application_id", APPLICATION_ID)?;
    migrate(db, 0)?;
    db.execute("INSERT INTO router (secret) VALUES (?)", [random::<32>()])?;
    Ok(())
}

fn migrate(db: &mut Connection, from: usize) -> Result<()> {
    for (format, migration) in MIGRATIONS.iter().enumerate().skip(from) {
        let transaction = db.transaction()?;
        transaction.execute_batch(migration)?;
        transaction.pragma_update(None, "user_version", format + 1)?;
        transaction.commit()?;
    }
    Ok(())
}

/// Makes a store of the given format ready for writing. The check comes first, so that a damaged store stays untouched.
fn prepare(db: &mut Connection, format: usize) -> Result<()> {
    if connections::usage(db)?.used <= CHECK_UP_TO_BYTES {
        check(db)?;
    }
    connections::prepare_writer(db, "FULL")?;
    migrate(db, format)
}

fn check(db: &Connection) -> Result<()> {
    match value::<String>(db, "PRAGMA quick_check(1)", [])? {
        Some(finding) if finding != "ok" => Err(StoreError::damaged(finding.replace('\n', " "))),
        _ => Ok(()),
    }
}

/// The store may hold health records, so only its owner may enter a folder that is made here.
fn create_private(folder: &Path) -> std::io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)
}
