//! The index from item IDs and fingerprints to their rows.
//!
//! These keys are random, so an ordinary index would write a page for each of them. Instead they wait in memory, and
//! go to the table one slice of the key space at a time, many to a page. After a crash, those that were waiting are
//! gathered again from their rows.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use parking_lot::Mutex;
use rusqlite::Connection;

use super::{Result, execute, row, rows};

/// About 3 MB. A slice then holds about 500 keys when its turn comes, which take a millisecond to write.
const MAX_WAITING: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    /// The start of the ID or fingerprint. Whoever looks it up checks the whole against the row.
    hash: i64,
    /// Zero for an ID. For a fingerprint, a positive hash of its source.
    source: i64,
}

type Entry = (Key, u64);

pub(crate) struct KeyIndex(Mutex<Memory>);

#[derive(Default)]
struct Memory {
    waiting: BTreeSet<Entry>,
    /// What the transaction under way has added to `waiting`.
    added: Vec<Entry>,
    /// What it has written or deleted. That stays in `waiting` until the commit, for readers and for a rollback.
    leaving: BTreeSet<Entry>,
    round: Round,
    committed_round: Round,
}

/// One pass over all the slices.
#[derive(Clone, Copy, Default)]
struct Round {
    next_slice: u8,
    /// The newest ID and delivery when it began. At its end, the table has the keys of all up to them.
    covers: (u64, u64),
}

impl Key {
    pub(super) fn of_id(id: &[u8; 16]) -> Self {
        Self { hash: start(id), source: 0 }
    }

    pub(super) fn of_fingerprint(fingerprint: &[u8; 16], source: &str) -> Self {
        let source = (start(blake3::hash(source.as_bytes()).as_bytes()) & i64::MAX).clamp(1, i64::MAX - 1);
        Self { hash: start(fingerprint), source }
    }

    /// The same fingerprint from any other source. Two ranges pass over all of one source's identical notices.
    pub(super) fn elsewhere(self) -> [RangeInclusive<Self>; 2] {
        let from = |source| Self { source, ..self };
        [from(1)..=from(self.source - 1), from(self.source + 1)..=from(i64::MAX)]
    }
}

impl KeyIndex {
    pub(super) fn open(db: &Connection) -> Result<Self> {
        let sql = "SELECT id, n FROM ids WHERE n > (SELECT keyed_ids FROM router)";
        let ids = rows(db, sql, [], |row| Ok((Key::of_id(&row.get(0)?), row.get(1)?)))?;
        let sql = "SELECT fingerprint, source, n FROM deliveries
                   WHERE n > (SELECT keyed_deliveries FROM router) AND fingerprint IS NOT NULL";
        let fingerprints = rows(db, sql, [], |row| {
            Ok((Key::of_fingerprint(&row.get(0)?, row.get_ref(1)?.as_str()?), row.get(2)?))
        })?;
        Ok(Self(Mutex::new(Memory {
            waiting: ids.into_iter().chain(fingerprints).collect(),
            ..Memory::default()
        })))
    }

    /// Up to `limit` rows that may have a key in `range`, whose ends differ only by source. A reader must call this
    /// first in its transaction, or it could miss a key that is on its way from memory to the table.
    pub(super) fn find(&self, db: &Connection, range: RangeInclusive<Key>, limit: usize) -> Result<Vec<u64>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let (low, high) = range.into_inner();
        let waiting: Vec<Entry> =
            self.0.lock().waiting.range((low, 0)..=(high, u64::MAX)).take(limit).copied().collect();
        let sql = "SELECT row FROM keys WHERE hash = ? AND source BETWEEN ? AND ? LIMIT ?";
        let mut found = rows(db, sql, (low.hash, low.source, high.source, limit), |row| row.get(0))?;
        found.extend(waiting.iter().map(|&(_, row)| row));
        found.sort_unstable();
        found.dedup();
        found.truncate(limit);
        Ok(found)
    }

    pub(super) fn add(&self, key: Key, row: u64) {
        let mut memory = self.0.lock();
        memory.waiting.insert((key, row));
        memory.added.push((key, row));
    }

    pub(super) fn remove(&self, db: &Connection, key: Key, row: u64) -> Result<()> {
        self.0.lock().leaving.insert((key, row));
        execute(db, "DELETE FROM keys WHERE hash = ? AND source = ? AND row = ?", (key.hash, key.source, row))
    }

    pub(crate) fn has_waiting(&self, slice: u8) -> bool {
        self.0.lock().waiting.range(entries_of(slice)).next().is_some()
    }

    /// Brings one slice of the table up to date.
    pub(crate) fn write_slice(&self, db: &Connection, slice: u8) -> Result<()> {
        self.0.lock().write_slice(db, slice)
    }

    /// Starts a transaction, and takes back what one that failed has left.
    pub(super) fn begin(&self) {
        let Memory { waiting, added, leaving, round, committed_round } = &mut *self.0.lock();
        for entry in added.drain(..) {
            waiting.remove(&entry);
        }
        leaving.clear();
        *round = *committed_round;
    }

    /// The last step of a transaction: writes slices in turn, until few enough keys are left waiting.
    pub(super) fn make_room(&self, db: &Connection) -> Result<()> {
        let memory = &mut *self.0.lock();
        while memory.waiting.len().saturating_sub(memory.leaving.len()) > MAX_WAITING {
            let slice = memory.round.next_slice;
            if slice == 0 {
                let sql = "SELECT (SELECT coalesce(max(n), 0) FROM ids), last_delivery FROM router";
                memory.round.covers = row(db, sql, [], |row| row.try_into())?.unwrap_or_default();
            }
            memory.write_slice(db, slice)?;
            memory.round.next_slice = slice.wrapping_add(1);
            if slice == u8::MAX {
                execute(db, "UPDATE router SET keyed_ids = ?, keyed_deliveries = ?", memory.round.covers)?;
            }
        }
        Ok(())
    }

    pub(super) fn committed(&self) {
        let Memory { waiting, added, leaving, round, committed_round } = &mut *self.0.lock();
        for entry in std::mem::take(leaving) {
            waiting.remove(&entry);
        }
        *added = Vec::new();
        *committed_round = *round;
    }
}

impl Memory {
    fn write_slice(&mut self, db: &Connection, slice: u8) -> Result<()> {
        let mut insert = db.prepare_cached("INSERT OR IGNORE INTO keys VALUES (?, ?, ?)")?;
        for &(key, row) in self.waiting.range(entries_of(slice)).filter(|&&entry| self.leaving.insert(entry))
        {
            insert.execute((key.hash, key.source, row))?;
        }
        Ok(())
    }
}

/// The least and greatest hash that start with this byte.
pub(super) fn hashes_of(slice: u8) -> (i64, i64) {
    let low = i64::from(slice) << 56;
    (low, low | ((1 << 56) - 1))
}

fn entries_of(slice: u8) -> RangeInclusive<Entry> {
    let (low, high) = hashes_of(slice);
    (Key { hash: low, source: 0 }, 0)..=(Key { hash: high, source: i64::MAX }, u64::MAX)
}

fn start(bytes: &[u8]) -> i64 {
    i64::from_be_bytes(*bytes.first_chunk().expect("a hash has eight bytes"))
}

#[cfg(test)]
mod tests {
    use xtreenet_mapper::ItemId;
    use xtreenet_topology::Time;

    use super::*;
    use crate::store::ids::{self, IdRow};
    use crate::store::items::ItemKey;
    use crate::store::{Store, StoreError, value};

    fn id(n: usize) -> ItemId {
        ItemId::from_bytes(*blake3::hash(&n.to_be_bytes()).as_bytes().first_chunk().unwrap())
    }

    fn remember(store: &Store, db: &Connection, numbers: std::ops::Range<usize>) -> Result<()> {
        numbers
            .into_iter()
            .try_for_each(|n| ids::remember(db, &store.keys, id(n), IdRow::new(ItemKey(n as i64), Time(0))))
    }

    fn finds(store: &Store, n: usize) -> bool {
        let known = store.read(|db| ids::find(db, &store.keys, id(n))).unwrap();
        known.is_some_and(|known| known.item == ItemKey(n as i64))
    }

    #[test]
    fn keys_are_found_in_memory_and_in_the_table_across_failed_writes_and_a_restart() {
        let (folder, step) = (tempfile::tempdir().unwrap(), MAX_WAITING / 4);
        let store = Store::open(folder.path(), None).unwrap();
        for first in (0..12 * step).step_by(step) {
            let failed = store.write(|db| {
                remember(&store, db, 20 * step..20 * step + 100)?;
                store.keys.write_slice(db, 0)?;
                Err::<(), _>(StoreError::Failed("the disk is full".into()))
            });
            assert!(failed.is_err());
            store.write(|db| remember(&store, db, first..first + step)).unwrap();
        }
        assert!(store.keys.0.lock().waiting.len() <= MAX_WAITING);
        let keyed = store.read(|db| value::<u64>(db, "SELECT keyed_ids FROM router", [])).unwrap();
        assert!(keyed > Some(0), "a round has ended");

        let is_whole =
            |store: &Store| (0..12 * step).step_by(37).all(|n| finds(store, n)) && !finds(store, 20 * step);
        assert!(is_whole(&store));
        drop(store);
        assert!(is_whole(&Store::open(folder.path(), None).unwrap()));
    }
}
