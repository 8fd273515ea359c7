//! Items, their envelopes, and the memory of their IDs.

use std::time::Duration;

use bytes::Bytes;
use rusqlite::Connection;
use xtreenet_mapper::{Item, ItemId};
use xtreenet_topology::Time;

use super::{Result, StoreError, execute, row, value};

/// An ID is remembered for this long after it was last published or received.
const ID_MEMORY: Duration = Duration::from_secs(90 * 24 * 3600);
/// Seeing an ID again is written down at most this often, so that polling an unchanged feed writes nothing.
const ID_REFRESH: Duration = Duration::from_secs(24 * 3600);

/// An item's row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ItemKey(pub(super) i64);

/// An item as it travels and is stored.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Packed {
    pub envelope: Bytes,
    pub body: Bytes,
}

/// What is remembered of an ID.
#[derive(Clone, Copy)]
pub(crate) struct Known {
    /// Retention may have taken the row.
    pub item: ItemKey,
    pub published: bool,
    /// How many deliveries it has had, including those that retention took.
    pub deliveries: usize,
    /// The highest serial number of a subscription in any of them.
    pub offered: u64,
    pub seen: Time,
}

/// Reads and writes items within one transaction. Items that follow each other mostly share an envelope, which is
/// then hashed or read only once.
pub(crate) struct Items<'a> {
    db: &'a Connection,
    last_envelope: Option<(i64, Bytes)>,
}

impl Packed {
    pub(crate) fn of(item: &Item) -> Self {
        Self { envelope: item.envelope(), body: item.pack() }
    }

    pub(crate) fn shares_envelope(&self, other: &Self) -> bool {
        same(&self.envelope, &other.envelope)
    }

    /// Parses items, and each shared envelope once.
    pub(crate) fn unpack_all<'a>(packed: impl IntoIterator<Item = &'a Self>) -> Result<Vec<Item>> {
        let packed: Vec<&Self> = packed.into_iter().collect();
        let mut items = Vec::with_capacity(packed.len());
        for run in packed.chunk_by(|a, b| a.shares_envelope(b)) {
            let bodies: Vec<Bytes> = run.iter().map(|item| item.body.clone()).collect();
            // The reason could quote protected content.
            items.extend(
                Item::unpack(&run[0].envelope, &bodies)
                    .map_err(|_| StoreError::damaged("an item cannot be read"))?,
            );
        }
        Ok(items)
    }
}

impl Known {
    pub(crate) fn new(item: ItemKey, seen: Time) -> Self {
        Self { item, published: false, deliveries: 0, offered: 0, seen }
    }

    pub(crate) fn is_stale(&self, now: Time) -> bool {
        now.since(self.seen) >= ID_REFRESH
    }
}

impl<'a> Items<'a> {
    pub(crate) fn new(db: &'a Connection) -> Self {
        Self { db, last_envelope: None }
    }

    pub(crate) fn known(&self, id: ItemId) -> Result<Option<Known>> {
        row(
            self.db,
            "SELECT item, published, deliveries, offered, seen FROM ids WHERE id = ?",
            [id.as_bytes()],
            |row| {
                Ok(Known {
                    item: ItemKey(row.get(0)?),
                    published: row.get(1)?,
                    deliveries: row.get(2)?,
                    offered: row.get(3)?,
                    seen: Time(row.get(4)?),
                })
            },
        )
    }

    pub(crate) fn remember(&self, id: ItemId, known: Known) -> Result<()> {
        let values =
            (id.as_bytes(), known.item.0, known.published, known.deliveries, known.offered, known.seen.0);
        execute(self.db, "INSERT OR REPLACE INTO ids VALUES (?, ?, ?, ?, ?, ?)", values)
    }

    pub(crate) fn holds(&self, key: ItemKey) -> Result<bool> {
        Ok(value::<i64>(self.db, "SELECT n FROM items WHERE n = ?", [key.0])?.is_some())
    }

    pub(crate) fn insert(&mut self, packed: &Packed) -> Result<ItemKey> {
        let envelope =
            if packed.envelope.is_empty() { None } else { Some(self.store_envelope(&packed.envelope)?) };
        execute(self.db, "INSERT INTO items (envelope, body) VALUES (?, ?)", (envelope, &packed.body[..]))?;
        Ok(ItemKey(self.db.last_insert_rowid()))
    }

    pub(crate) fn get(&mut self, key: ItemKey) -> Result<Option<Packed>> {
        let sql = "SELECT envelope, body FROM items WHERE n = ?";
        let found =
            row(self.db, sql, [key.0], |row| Ok((row.get::<_, Option<i64>>(0)?, row.get::<_, Vec<u8>>(1)?)))?;
        let Some((envelope, body)) = found else { return Ok(None) };
        let envelope = envelope.map(|n| self.load_envelope(n)).transpose()?.unwrap_or_default();
        Ok(Some(Packed { envelope, body: body.into() }))
    }

    /// An item that the log or a delivery refers to.
    pub(crate) fn expect(&mut self, key: ItemKey) -> Result<Packed> {
        self.get(key)?.ok_or_else(|| StoreError::damaged("an item is missing"))
    }

    /// Deletes an item and its envelope, as far as nothing refers to them any more.
    pub(crate) fn release(&mut self, key: ItemKey) -> Result<()> {
        let sql = "DELETE FROM items WHERE n = ?1 AND NOT EXISTS (SELECT 1 FROM log WHERE item = ?1)
                   AND NOT EXISTS (SELECT 1 FROM deliveries WHERE item = ?1) RETURNING envelope";
        let Some(envelope) = value::<i64>(self.db, sql, [key.0])? else { return Ok(()) };
        self.last_envelope = None;
        execute(
            self.db,
            "DELETE FROM envelopes WHERE n = ?1 AND NOT EXISTS (SELECT 1 FROM items WHERE envelope = ?1)",
            [envelope],
        )
    }

    fn store_envelope(&mut self, bytes: &Bytes) -> Result<i64> {
        if let Some((n, _)) = self.last_envelope.as_ref().filter(|(_, last)| same(last, bytes)) {
            return Ok(*n);
        }
        let hash = *blake3::hash(bytes).as_bytes();
        let n = match value(self.db, "SELECT n FROM envelopes WHERE hash = ?", [hash])? {
            Some(n) => n,
            None => {
                execute(self.db, "INSERT INTO envelopes (hash, bytes) VALUES (?, ?)", (hash, &bytes[..]))?;
                self.db.last_insert_rowid()
            }
        };
        self.last_envelope = Some((n, bytes.clone()));
        Ok(n)
    }

    fn load_envelope(&mut self, n: i64) -> Result<Bytes> {
        if let Some((_, bytes)) = self.last_envelope.as_ref().filter(|(last, _)| *last == n) {
            return Ok(bytes.clone());
        }
        let bytes = value::<Vec<u8>>(self.db, "SELECT bytes FROM envelopes WHERE n = ?", [n])?;
        let bytes = Bytes::from(bytes.ok_or_else(|| StoreError::damaged("an envelope is missing"))?);
        self.last_envelope = Some((n, bytes.clone()));
        Ok(bytes)
    }
}

/// The IDs that start with the byte `slice` and may be forgotten: their items are gone, and they are old, or beyond
/// the newest `keep`.
pub(crate) fn forgettable_ids(db: &Connection, slice: u8, keep: u64, now: Time) -> Result<Vec<ItemId>> {
    let sql = "SELECT id FROM (
                   SELECT id, seen, row_number() OVER (ORDER BY seen DESC) AS place FROM ids
                   WHERE id BETWEEN ?1 AND ?2 AND NOT EXISTS (SELECT 1 FROM items WHERE n = ids.item)
               ) WHERE place > ?3 OR seen < ?4";
    let mut last = [0xff; 16];
    last[0] = slice;
    super::rows(db, sql, ([slice], last, keep, now.minus(ID_MEMORY).0), |row| {
        Ok(ItemId::from_bytes(row.get(0)?))
    })
}

pub(crate) fn forget_id(db: &Connection, id: ItemId) -> Result<()> {
    let sql = "DELETE FROM ids WHERE id = ? AND NOT EXISTS (SELECT 1 FROM items WHERE n = ids.item)";
    execute(db, sql, [id.as_bytes()])
}

fn same(a: &Bytes, b: &Bytes) -> bool {
    std::ptr::eq::<[u8]>(&a[..], &b[..]) || a == b
}
