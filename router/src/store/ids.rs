//! The memory of item IDs, which outlives the items.

use std::time::Duration;

use rusqlite::Connection;
use xtreenet_mapper::ItemId;
use xtreenet_topology::Time;

use super::items::ItemKey;
use super::key_index::{Key, KeyIndex, hashes_of};
use super::{Result, SubscriptionId, execute, row, rows, value};

/// An ID is remembered for this long after it was last published or received.
const ID_MEMORY: Duration = Duration::from_secs(90 * 24 * 3600);
/// Seeing an ID again is written down at most this often, so that polling an unchanged feed writes nothing.
const ID_REFRESH: Duration = Duration::from_secs(24 * 3600);
/// More IDs than anybody can find that share their first eight bytes.
const MAX_COLLISIONS: usize = 64;

/// What is remembered of an ID.
#[derive(Clone, Copy)]
pub(crate) struct IdRow {
    /// Its own row, once it has one.
    pub row: Option<u64>,
    /// Retention may have taken the item's row.
    pub item: ItemKey,
    pub published: bool,
    /// How many deliveries it has had, including those that retention took.
    pub deliveries: usize,
    /// The highest serial number of a subscription in any of them.
    pub offered: SubscriptionId,
    pub seen: Time,
}

impl IdRow {
    pub(crate) fn new(item: ItemKey, seen: Time) -> Self {
        Self { row: None, item, published: false, deliveries: 0, offered: SubscriptionId::default(), seen }
    }

    pub(crate) fn is_stale(&self, now: Time) -> bool {
        now.since(self.seen) >= ID_REFRESH
    }
}

/// A reader must call this first in its transaction.
pub(crate) fn find(db: &Connection, keys: &KeyIndex, id: ItemId) -> Result<Option<IdRow>> {
    let (key, sql) = (
        Key::of_id(id.as_bytes()),
        "SELECT item, published, deliveries, offered, seen FROM ids WHERE n = ? AND id = ?",
    );
    let read = |n| {
        row(db, sql, (n, id.as_bytes()), |row| {
            let (item, published, deliveries, offered, seen) = row.try_into()?;
            Ok(IdRow { row: Some(n), item: ItemKey(item), published, deliveries, offered, seen: Time(seen) })
        })
    };
    keys.find(db, key..=key, MAX_COLLISIONS)?.into_iter().find_map(|n| read(n).transpose()).transpose()
}

/// `known` must be derived from what [`find`] gave, if that gave anything.
pub(crate) fn remember(db: &Connection, keys: &KeyIndex, id: ItemId, known: IdRow) -> Result<()> {
    let IdRow { row, item, published, deliveries, offered, seen } = known;
    let values = (row, id.as_bytes(), item.0, published, deliveries, offered, seen.0);
    execute(db, "INSERT OR REPLACE INTO ids VALUES (?, ?, ?, ?, ?, ?, ?)", values)?;
    if row.is_none() {
        keys.add(Key::of_id(id.as_bytes()), db.last_insert_rowid() as u64);
    }
    Ok(())
}

/// The rows of the IDs that start with the byte `slice` and may be forgotten: their items are gone, and they are old,
/// or beyond the newest `keep`. It sees only those whose keys have been [written](KeyIndex::write_slice).
pub(crate) fn forgettable(db: &Connection, slice: u8, keep: u64, now: Time) -> Result<Vec<u64>> {
    let sql = "SELECT n FROM (
                   SELECT n, seen, row_number() OVER (ORDER BY seen DESC) AS place FROM keys CROSS JOIN ids ON n = row
                   WHERE hash BETWEEN ?1 AND ?2 AND source = 0 AND NOT EXISTS (SELECT 1 FROM items WHERE n = ids.item)
               ) WHERE place > ?3 OR seen < ?4";
    let (low, high) = hashes_of(slice);
    rows(db, sql, (low, high, keep, now.minus(ID_MEMORY).0), |row| row.get(0))
}

pub(crate) fn forget(db: &Connection, keys: &KeyIndex, n: u64) -> Result<()> {
    let sql =
        "DELETE FROM ids WHERE n = ? AND NOT EXISTS (SELECT 1 FROM items WHERE n = ids.item) RETURNING id";
    value(db, sql, [n])?.map_or(Ok(()), |id| keys.remove(db, Key::of_id(&id), n))
}
