//! The `ids` table: every item ID that this edge has published or delivered lately.
//!
//! An ID's row outlives its item, so that a feed's old items do not come back as new after retention has deleted them.
//! The table has no SQL index by ID. The [`KeyIndex`] finds the rows.

use std::time::Duration;

use rusqlite::Connection;
use xtreenet_mapper::ItemId;
use xtreenet_topology::Time;

use super::items::ItemKey;
use super::key_index::{Key, KeyIndex, hashes_of};
use super::{Result, SubscriptionId, execute, row, rows, value};

/// An ID is remembered for this long after it was last published or received.
const ID_LIFETIME: Duration = Duration::from_secs(90 * 24 * 3600);
/// Seeing an ID again is written down at most this often, so that polling an unchanged feed writes nothing.
const REFRESH_INTERVAL: Duration = Duration::from_secs(24 * 3600);
/// A look-up reads at most this many rows. Finding so many IDs that share their first eight bytes is not feasible.
const MAX_COLLISIONS: usize = 64;

/// The number of a row of `ids`. A newer row has a higher number, and no number is used again.
#[derive(Clone, Copy)]
pub(crate) struct IdRowNo(u64);

/// What is remembered of an ID.
#[derive(Clone, Copy)]
pub(crate) struct IdRow {
    /// `None` until the row has been stored.
    pub row: Option<IdRowNo>,
    /// Where the item was stored. Retention may have deleted it since.
    pub item: ItemKey,
    /// Whether the item has ever been in this router's log.
    pub published: bool,
    /// How many deliveries the item has had, including those that retention took.
    pub deliveries: usize,
    /// The highest ID of a subscription in any of those deliveries.
    pub newest_subscription: SubscriptionId,
    /// When the item was last published or received, to within [`REFRESH_INTERVAL`].
    pub seen: Time,
}

impl IdRow {
    pub(crate) fn new(item: ItemKey, seen: Time) -> Self {
        Self {
            row: None,
            item,
            published: false,
            deliveries: 0,
            newest_subscription: SubscriptionId::default(),
            seen,
        }
    }

    /// Whether `seen` is old enough to be worth a write, now that the ID has been seen again.
    pub(crate) fn is_stale(&self, now: Time) -> bool {
        now.since(self.seen) >= REFRESH_INTERVAL
    }
}

/// In a read transaction, this must be the first statement. [`KeyIndex::find`] says why.
pub(crate) fn find(db: &Connection, key_index: &KeyIndex, id: ItemId) -> Result<Option<IdRow>> {
    let key = Key::of_id(id.as_bytes());
    // A key has only the start of the ID, so each candidate row is compared with the whole.
    let sql = "SELECT item, published, deliveries, offered, seen FROM ids WHERE n = ? AND id = ?";
    for number in key_index.find(db, key..=key, MAX_COLLISIONS)? {
        let found = row(db, sql, (number, id.as_bytes()), |row| {
            let (item, published, deliveries, newest_subscription, seen) = row.try_into()?;
            let row = Some(IdRowNo(number));
            Ok(IdRow {
                row,
                item: ItemKey(item),
                published,
                deliveries,
                newest_subscription,
                seen: Time(seen),
            })
        })?;
        if found.is_some() {
            return Ok(found);
        }
    }
    Ok(None)
}

/// Inserts or updates an ID's row. If [`find`] gave a row, `id_row` must be derived from it, or the ID would get two.
pub(crate) fn remember(db: &Connection, key_index: &KeyIndex, id: ItemId, id_row: IdRow) -> Result<()> {
    let IdRow { row, item, published, deliveries, newest_subscription, seen } = id_row;
    let values =
        (row.map(|row| row.0), id.as_bytes(), item.0, published, deliveries, newest_subscription, seen.0);
    execute(db, "INSERT OR REPLACE INTO ids VALUES (?, ?, ?, ?, ?, ?, ?)", values)?;
    if row.is_none() {
        key_index.add(Key::of_id(id.as_bytes()), db.last_insert_rowid() as u64);
    }
    Ok(())
}

/// The rows that may be forgotten, among the IDs that start with the byte `slice`.
///
/// Only IDs whose items have been deleted count. Of those, the `keep` that were seen last stay, unless they are older
/// than [`ID_LIFETIME`]. An ID whose key has not been [written](KeyIndex::write_slice) yet is not looked at.
pub(crate) fn forgettable(db: &Connection, slice: u8, keep: u64, now: Time) -> Result<Vec<IdRowNo>> {
    let sql = "SELECT n FROM (
                   SELECT n, seen, row_number() OVER (ORDER BY seen DESC) AS place FROM keys CROSS JOIN ids ON n = row
                   WHERE hash BETWEEN ?1 AND ?2 AND source = 0 AND NOT EXISTS (SELECT 1 FROM items WHERE n = ids.item)
               ) WHERE place > ?3 OR seen < ?4";
    let (low, high) = hashes_of(slice).into_inner();
    rows(db, sql, (low, high, keep, now.minus(ID_LIFETIME).0), |row| row.get(0).map(IdRowNo))
}

/// Deletes a row that [`forgettable`] gave, unless its item has been stored again since.
pub(crate) fn forget(db: &Connection, key_index: &KeyIndex, number: IdRowNo) -> Result<()> {
    let sql =
        "DELETE FROM ids WHERE n = ? AND NOT EXISTS (SELECT 1 FROM items WHERE n = ids.item) RETURNING id";
    if let Some(id) = value(db, sql, [number.0])? {
        key_index.remove(db, Key::of_id(&id), number.0)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::key_index::MAX_WAITING;
    use crate::store::{Store, StoreError};

    fn id(n: usize) -> ItemId {
        ItemId::from_bytes(*blake3::hash(&n.to_be_bytes()).as_bytes().first_chunk().unwrap())
    }

    fn remember_all(store: &Store, db: &Connection, numbers: std::ops::Range<usize>) -> Result<()> {
        for n in numbers {
            remember(db, &store.keys, id(n), IdRow::new(ItemKey(n as i64), Time(0)))?;
        }
        Ok(())
    }

    fn finds(store: &Store, n: usize) -> bool {
        let id_row = store.read(|db| find(db, &store.keys, id(n))).unwrap();
        id_row.is_some_and(|id_row| id_row.item == ItemKey(n as i64))
    }

    #[test]
    fn ids_are_found_in_memory_and_in_the_table_across_failed_writes_and_a_restart() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), None).unwrap();
        let step = MAX_WAITING / 4;
        for first in (0..12 * step).step_by(step) {
            let failed = store.write(|db| {
                remember_all(&store, db, 20 * step..20 * step + 100)?;
                store.keys.write_slice(db, 0)?;
                Err::<(), _>(StoreError::Failed("the disk is full".into()))
            });
            assert!(failed.is_err());
            store.write(|db| remember_all(&store, db, first..first + step)).unwrap();
        }
        assert!(store.keys.waiting_rows().len() <= MAX_WAITING);
        let watermark = store.read(|db| value::<u64>(db, "SELECT keyed_ids FROM router", [])).unwrap();
        assert!(watermark > Some(0), "a sweep has ended");

        let is_whole =
            |store: &Store| (0..12 * step).step_by(37).all(|n| finds(store, n)) && !finds(store, 20 * step);
        assert!(is_whole(&store));
        drop(store);
        assert!(is_whole(&Store::open(folder.path(), None).unwrap()));
    }
}
