//! The content of items: the `items` and `envelopes` tables.
//!
//! An item is stored as its body and its envelope, which is the part of the document that all its items share. Equal
//! envelopes are stored once, and found by their hash. The log and the deliveries refer to an item by its [`ItemKey`].
//! There are no reference counts: whoever deletes a reference calls [`ItemTable::release`], which looks for others.

use bytes::Bytes;
use rusqlite::Connection;
use xtreenet_mapper::Item;

use super::{Result, StoreError, execute, row, value};

/// The number of a row of `items`. It is never used again, so a key whose item was deleted finds nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ItemKey(pub(super) i64);

/// The number of a row of `envelopes`.
#[derive(Clone, Copy, PartialEq, Eq)]
struct EnvelopeKey(i64);

/// An item as it travels and is stored.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct PackedItem {
    pub envelope: Bytes,
    pub body: Bytes,
}

/// Reads and writes items within one transaction. Items that follow each other mostly share an envelope, which is
/// then hashed or read only once.
pub(crate) struct ItemTable<'a> {
    db: &'a Connection,
    last_envelope: Option<(EnvelopeKey, Bytes)>,
}

impl PackedItem {
    pub(crate) fn of(item: &Item) -> Self {
        Self { envelope: item.envelope(), body: item.pack() }
    }

    pub(crate) fn shares_envelope(&self, other: &Self) -> bool {
        same_bytes(&self.envelope, &other.envelope)
    }

    /// Parses items, and each shared envelope once.
    pub(crate) fn unpack_all<'a>(packed: impl IntoIterator<Item = &'a Self>) -> Result<Vec<Item>> {
        let packed: Vec<&Self> = packed.into_iter().collect();
        let mut items = Vec::with_capacity(packed.len());
        for group in packed.chunk_by(|a, b| a.shares_envelope(b)) {
            let bodies: Vec<Bytes> = group.iter().map(|item| item.body.clone()).collect();
            // The parser's error is dropped, since it could quote protected content.
            let parsed = Item::unpack(&group[0].envelope, &bodies)
                .map_err(|_| StoreError::damaged("an item cannot be read"))?;
            items.extend(parsed);
        }
        Ok(items)
    }
}

impl<'a> ItemTable<'a> {
    pub(crate) fn new(db: &'a Connection) -> Self {
        Self { db, last_envelope: None }
    }

    pub(crate) fn holds(&self, key: ItemKey) -> Result<bool> {
        Ok(value::<i64>(self.db, "SELECT n FROM items WHERE n = ?", [key.0])?.is_some())
    }

    pub(crate) fn insert(&mut self, packed: &PackedItem) -> Result<ItemKey> {
        let envelope =
            if packed.envelope.is_empty() { None } else { Some(self.store_envelope(&packed.envelope)?.0) };
        execute(self.db, "INSERT INTO items (envelope, body) VALUES (?, ?)", (envelope, &packed.body[..]))?;
        Ok(ItemKey(self.db.last_insert_rowid()))
    }

    pub(crate) fn get(&mut self, key: ItemKey) -> Result<Option<PackedItem>> {
        let sql = "SELECT envelope, body FROM items WHERE n = ?";
        let found =
            row(self.db, sql, [key.0], |row| Ok((row.get::<_, Option<i64>>(0)?, row.get::<_, Vec<u8>>(1)?)))?;
        let Some((envelope, body)) = found else { return Ok(None) };
        let envelope = match envelope {
            Some(n) => self.load_envelope(EnvelopeKey(n))?,
            None => Bytes::new(),
        };
        Ok(Some(PackedItem { envelope, body: body.into() }))
    }

    /// An item that the log or a delivery refers to. If it is missing, the store is damaged.
    pub(crate) fn get_referenced(&mut self, key: ItemKey) -> Result<PackedItem> {
        self.get(key)?.ok_or_else(|| StoreError::damaged("an item is missing"))
    }

    /// Deletes an item unless the log or a delivery refers to it, and then its envelope unless another item has it.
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

    /// Finds the envelope's row, or adds one.
    fn store_envelope(&mut self, bytes: &Bytes) -> Result<EnvelopeKey> {
        if let Some((key, last)) = &self.last_envelope
            && same_bytes(last, bytes)
        {
            return Ok(*key);
        }
        let hash = *blake3::hash(bytes).as_bytes();
        let key = match value(self.db, "SELECT n FROM envelopes WHERE hash = ?", [hash])? {
            Some(n) => EnvelopeKey(n),
            None => {
                execute(self.db, "INSERT INTO envelopes (hash, bytes) VALUES (?, ?)", (hash, &bytes[..]))?;
                EnvelopeKey(self.db.last_insert_rowid())
            }
        };
        self.last_envelope = Some((key, bytes.clone()));
        Ok(key)
    }

    fn load_envelope(&mut self, key: EnvelopeKey) -> Result<Bytes> {
        if let Some((last, bytes)) = &self.last_envelope
            && *last == key
        {
            return Ok(bytes.clone());
        }
        let bytes = value::<Vec<u8>>(self.db, "SELECT bytes FROM envelopes WHERE n = ?", [key.0])?;
        let bytes = Bytes::from(bytes.ok_or_else(|| StoreError::damaged("an envelope is missing"))?);
        self.last_envelope = Some((key, bytes.clone()));
        Ok(bytes)
    }
}

/// Equality, with a short cut: the items of one document mostly share their envelope's buffer.
fn same_bytes(a: &Bytes, b: &Bytes) -> bool {
    std::ptr::eq::<[u8]>(&a[..], &b[..]) || a == b
}
