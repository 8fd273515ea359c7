//! The index from item IDs to rows of `ids`, and from fingerprints to rows of `deliveries`.
//!
//! IDs and fingerprints are hashes, so an ordinary index would write a different page for each new one. This index is
//! written behind instead: new keys wait in memory, and go to disk many to a page.
//!
//! # Layout
//!
//! An entry is a [`Key`] and a row number. It is in the `keys` table, or *waiting* in a sorted set in memory, or both.
//! A look-up reads both.
//!
//! The key space is cut into 256 *slices* by the first byte of the hash. The keys of one slice are neighbours in the
//! table. When more than [`MAX_WAITING`] entries wait, a commit writes the next slices until few enough are left. One
//! pass over all slices, which takes many commits, is a *sweep*.
//!
//! The watermark is a row number for each of the two tables: `router.keyed_ids` and `router.keyed_deliveries`. A sweep
//! notes the newest rows when it begins, and makes them the watermark when it ends.
//!
//! # Invariants
//!
//! - Every row up to the watermark has its entry in the table. Every later row has it in the table or in memory.
//!   A delivery with no fingerprint has no entry.
//! - An entry leaves memory only after the transaction that wrote or deleted it has committed. So a rollback loses no
//!   entry, and a reader that looks in memory first and in the table second misses none.
//! - A look-up has false positives: a key has only part of the hash, and a waiting entry may be from a transaction that
//!   has not committed. The caller compares each row with the whole ID or fingerprint.
//!
//! # Crashes
//!
//! A crash loses the waiting entries and the sweep's position. [`KeyIndex::open`] derives an entry again from every row
//! above the watermark. Some of those are in the table already, which does no harm.
//!
//! # Example
//!
//! | Event | Rows that wait | Rows in the table | Watermark |
//! |---|---|---|---|
//! | Rows 1, 2 and 3 are added, with IDs that start with `00`, `7f` and `ff` | 1, 2, 3 | | 0 |
//! | A sweep begins, notes row 3, and writes slice `00` | 2, 3 | 1 | 0 |
//! | Row 4 is added, with an ID that starts with `00` | 2, 3, 4 | 1 | 0 |
//! | The sweep writes the other slices, and ends | 4 | 1, 2, 3 | 3 |
//!
//! A restart after the third event would load rows 1 to 4, and one after the last event only row 4.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use parking_lot::Mutex;
use rusqlite::Connection;

use super::{DeliveryNo, Result, execute, row, rows};

/// About 3 MB. A slice then holds about 500 entries when the sweep reaches it, which take a millisecond to write.
pub(super) const MAX_WAITING: usize = 1 << 16;

/// What the index keeps of an ID, or of a fingerprint and its source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    /// The first eight bytes of the ID or fingerprint.
    hash: i64,
    /// Zero for an ID. For a fingerprint, a positive hash of its source.
    source: i64,
}

/// Ordered like the table's primary key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct KeyEntry {
    key: Key,
    /// A row of `ids` if the key is of an ID, and otherwise a row of `deliveries`.
    row: u64,
}

/// The part of the index that is in memory. It may be changed only within [`Store::write`](super::Store::write).
pub(crate) struct KeyIndex(Mutex<WriteBuffer>);

#[derive(Default)]
struct WriteBuffer {
    waiting: BTreeSet<KeyEntry>,
    /// The entries that the open transaction has added to `waiting`.
    remove_on_rollback: Vec<KeyEntry>,
    /// The entries that the open transaction has written to the table, or deleted.
    remove_on_commit: BTreeSet<KeyEntry>,
    sweep: Sweep,
    /// The sweep as of the last commit, to go back to after a rollback.
    committed_sweep: Sweep,
}

/// The progress of one pass over all the slices.
#[derive(Clone, Copy, Default)]
struct Sweep {
    next_slice: u8,
    /// The newest rows when the sweep began. At its end, the table has the entries of all rows up to these.
    next_watermark: Watermark,
}

#[derive(Clone, Copy, Default)]
struct Watermark {
    id_row: u64,
    delivery: DeliveryNo,
}

impl Key {
    pub(super) fn of_id(id: &[u8; 16]) -> Self {
        Self { hash: first_eight_bytes(id), source: 0 }
    }

    pub(super) fn of_fingerprint(fingerprint: &[u8; 16], source: &str) -> Self {
        let source_hash = first_eight_bytes(blake3::hash(source.as_bytes()).as_bytes()) & i64::MAX;
        // Zero stands for an ID, and `elsewhere` must be able to add one.
        Self { hash: first_eight_bytes(fingerprint), source: source_hash.clamp(1, i64::MAX - 1) }
    }

    /// The keys of the same fingerprint from every other source: those below this source, and those above it.
    ///
    /// One source may have sent thousands of identical notices. Two ranges skip them without reading any.
    pub(super) fn elsewhere(self) -> [RangeInclusive<Self>; 2] {
        let from = |source| Self { source, ..self };
        [from(1)..=from(self.source - 1), from(self.source + 1)..=from(i64::MAX)]
    }
}

impl KeyIndex {
    /// Derives the waiting entries from the rows above the watermark.
    pub(super) fn open(db: &Connection) -> Result<Self> {
        let sql = "SELECT id, n FROM ids WHERE n > (SELECT keyed_ids FROM router)";
        let ids = rows(db, sql, [], |row| Ok(KeyEntry { key: Key::of_id(&row.get(0)?), row: row.get(1)? }))?;
        let sql = "SELECT fingerprint, source, n FROM deliveries
                   WHERE n > (SELECT keyed_deliveries FROM router) AND fingerprint IS NOT NULL";
        let fingerprints = rows(db, sql, [], |row| {
            let key = Key::of_fingerprint(&row.get(0)?, row.get_ref(1)?.as_str()?);
            Ok(KeyEntry { key, row: row.get(2)? })
        })?;
        let waiting = ids.into_iter().chain(fingerprints).collect();
        Ok(Self(Mutex::new(WriteBuffer { waiting, ..WriteBuffer::default() })))
    }

    /// Up to `limit` rows, ascending, that may have a key in `range`. The ends of the range must have the same hash.
    ///
    /// In a read transaction, this must be the first statement. SQLite fixes a reader's snapshot at its first
    /// statement. If that came earlier, an entry could leave memory for the table in between, and be seen in neither.
    pub(super) fn find(&self, db: &Connection, range: RangeInclusive<Key>, limit: usize) -> Result<Vec<u64>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let (low, high) = range.into_inner();
        let waiting: Vec<KeyEntry> =
            self.0.lock().waiting.range(entries_between(low, high)).take(limit).copied().collect();
        let sql = "SELECT row FROM keys WHERE hash = ? AND source BETWEEN ? AND ? LIMIT ?";
        let mut found = rows(db, sql, (low.hash, low.source, high.source, limit), |row| row.get(0))?;
        found.extend(waiting.iter().map(|entry| entry.row));
        found.sort_unstable();
        found.dedup();
        found.truncate(limit);
        Ok(found)
    }

    /// Indexes a row that the open transaction has inserted.
    pub(super) fn add(&self, key: Key, row: u64) {
        let mut buffer = self.0.lock();
        buffer.waiting.insert(KeyEntry { key, row });
        buffer.remove_on_rollback.push(KeyEntry { key, row });
    }

    /// Removes the entry of a row that the open transaction has deleted.
    pub(super) fn remove(&self, db: &Connection, key: Key, row: u64) -> Result<()> {
        self.0.lock().remove_on_commit.insert(KeyEntry { key, row });
        execute(db, "DELETE FROM keys WHERE hash = ? AND source = ? AND row = ?", (key.hash, key.source, row))
    }

    pub(crate) fn has_waiting(&self, slice: u8) -> bool {
        self.0.lock().waiting.range(entries_of(slice)).next().is_some()
    }

    /// Writes one slice's waiting entries to the table, outside the sweep.
    pub(crate) fn write_slice(&self, db: &Connection, slice: u8) -> Result<()> {
        self.0.lock().write_slice(db, slice)
    }

    /// The first step of a transaction. If the last transaction was rolled back, undoes its changes to memory.
    pub(super) fn begin_transaction(&self) {
        let buffer = &mut *self.0.lock();
        for entry in buffer.remove_on_rollback.drain(..) {
            buffer.waiting.remove(&entry);
        }
        buffer.remove_on_commit.clear();
        buffer.sweep = buffer.committed_sweep;
    }

    /// The last step before a commit. Goes on with the sweep until few enough entries will be left waiting.
    pub(super) fn flush_excess(&self, db: &Connection) -> Result<()> {
        let mut buffer = self.0.lock();
        while buffer.waiting.len().saturating_sub(buffer.remove_on_commit.len()) > MAX_WAITING {
            buffer.sweep_next_slice(db)?;
        }
        Ok(())
    }

    /// The step after a commit. Drops from memory the entries that the transaction wrote or deleted.
    pub(super) fn finish_commit(&self) {
        let buffer = &mut *self.0.lock();
        for entry in std::mem::take(&mut buffer.remove_on_commit) {
            buffer.waiting.remove(&entry);
        }
        // A new vector gives back the memory of a large transaction.
        buffer.remove_on_rollback = Vec::new();
        buffer.committed_sweep = buffer.sweep;
    }

    /// The rows whose entries wait, ascending.
    #[cfg(test)]
    pub(super) fn waiting_rows(&self) -> Vec<u64> {
        let mut rows: Vec<u64> = self.0.lock().waiting.iter().map(|entry| entry.row).collect();
        rows.sort_unstable();
        rows
    }
}

impl WriteBuffer {
    fn sweep_next_slice(&mut self, db: &Connection) -> Result<()> {
        let slice = self.sweep.next_slice;
        if slice == 0 {
            self.sweep.next_watermark = newest_rows(db)?;
        }
        self.write_slice(db, slice)?;
        self.sweep.next_slice = slice.wrapping_add(1);
        if slice == u8::MAX {
            let Watermark { id_row, delivery } = self.sweep.next_watermark;
            execute(db, "UPDATE router SET keyed_ids = ?, keyed_deliveries = ?", (id_row, delivery))?;
        }
        Ok(())
    }

    fn write_slice(&mut self, db: &Connection, slice: u8) -> Result<()> {
        let mut insert = db.prepare_cached("INSERT OR IGNORE INTO keys VALUES (?, ?, ?)")?;
        for &entry in self.waiting.range(entries_of(slice)) {
            // An entry that this transaction has deleted must not come back.
            let is_untouched = self.remove_on_commit.insert(entry);
            if is_untouched {
                insert.execute((entry.key.hash, entry.key.source, entry.row))?;
            }
        }
        Ok(())
    }
}

/// The hashes that start with the byte `slice`.
pub(super) fn hashes_of(slice: u8) -> RangeInclusive<i64> {
    let low = i64::from(slice) << 56;
    low..=(low | ((1 << 56) - 1))
}

fn entries_of(slice: u8) -> RangeInclusive<KeyEntry> {
    let (low, high) = hashes_of(slice).into_inner();
    entries_between(Key { hash: low, source: 0 }, Key { hash: high, source: i64::MAX })
}

fn entries_between(low: Key, high: Key) -> RangeInclusive<KeyEntry> {
    KeyEntry { key: low, row: 0 }..=KeyEntry { key: high, row: u64::MAX }
}

fn newest_rows(db: &Connection) -> Result<Watermark> {
    let sql = "SELECT (SELECT coalesce(max(n), 0) FROM ids), last_delivery FROM router";
    let newest = row(db, sql, [], |row| Ok(Watermark { id_row: row.get(0)?, delivery: row.get(1)? }))?;
    Ok(newest.unwrap_or_default())
}

fn first_eight_bytes(hash: &[u8]) -> i64 {
    i64::from_be_bytes(*hash.first_chunk().expect("a hash has eight bytes"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The example at the top of this file.
    #[test]
    fn the_watermark_moves_to_where_a_sweep_began_when_the_sweep_ends() {
        let db = Connection::open_in_memory().unwrap();
        db.execute_batch(include_str!("schema.sql")).unwrap();
        db.execute_batch("INSERT INTO router (secret) VALUES (x'00')").unwrap();
        let index = KeyIndex::open(&db).unwrap();
        let add = |row: u64, id: [u8; 16]| {
            execute(&db, "INSERT INTO ids VALUES (?, ?, 0, 0, 0, 0, 0)", (row, id)).unwrap();
            index.add(Key::of_id(&id), row);
        };
        let sweep = |slices: usize| {
            for _ in 0..slices {
                index.0.lock().sweep_next_slice(&db).unwrap();
            }
            index.finish_commit();
        };
        let waiting_after_restart = || KeyIndex::open(&db).unwrap().waiting_rows();

        add(1, [0x00; 16]);
        add(2, [0x7f; 16]);
        add(3, [0xff; 16]);
        sweep(1);
        add(4, std::array::from_fn(|place| place as u8));
        assert_eq!(index.waiting_rows(), [2, 3, 4]);
        assert_eq!(waiting_after_restart(), [1, 2, 3, 4]);

        sweep(255);
        assert_eq!(index.waiting_rows(), [4]);
        assert_eq!(waiting_after_restart(), [4]);
    }
}
