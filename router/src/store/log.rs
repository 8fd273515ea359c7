//! The log of the items that were published here, and the announced descriptors (families) that they have.
//!
//! # Layout
//!
//! | Table | One row for each | Holds |
//! |---|---|---|
//! | `log` | Item | Its number, a [`Seq`], when it was accepted, and where its content is |
//! | `batches` | Document that had new items | Its last item's number, and the families of all its new items |
//! | `families` | Announced descriptor | Its label and its [`LogExtent`] |
//!
//! Items are numbered from 1 with no holes. They are appended at the [`head`], and retention *trims* whole batches
//! from the other end. A family's extent has two positions: `newest`, for the last batch that had the family, and
//! `trimmed`, for the last such batch that retention has deleted. The node needs them to tell an edge whether it has
//! items to fetch, and whether some are lost.
//!
//! # Extents are written behind
//!
//! A document may have hundreds of families, whose rows are scattered. So a publish writes one row of `batches`, and
//! leaves the extents to the producer's `LogState`, which has the true ones in memory and saves them now and then.
//! The watermark is `router.families_upto`. The invariants:
//!
//! - A family's row is inserted in the same transaction as its first item.
//! - A stored `newest` is true, unless the family is in a batch above the watermark.
//! - Every batch above the watermark is still stored, and a stored `trimmed` is always true. That is because a
//!   transaction that trims also saves the extents, and moves the watermark to the head.
//!
//! A crash therefore loses only changes of `newest`, and [`families`] redoes those from the batches.
//!
//! # Example
//!
//! | Batch | Items | Families | |
//! |---|---|---|---|
//! | 1 | 1, 2 | A, B | The extents are saved after this batch: `newest` is 2 for A and B, and the watermark is 2 |
//! | 2 | 3 to 5 | B, C | C gets a row, with a `newest` of 0 |
//!
//! After a crash, only batch 2 is read again. That gives a `newest` of 2 for A, and of 5 for B and C.

use std::collections::HashMap;

use rusqlite::Connection;
use xtreenet_mapper::Item;
use xtreenet_topology::{Announcement, CdId, LogExtent, LogPosition, Seq, Time};

use super::items::{ItemKey, ItemTable, PackedItem};
use super::{Result, execute, row, rows, value};

const BATCHES_PER_READ: usize = 1024;

/// A row of the log.
#[derive(Clone, Copy)]
pub(crate) struct LogEntry {
    pub position: LogPosition,
    pub item: ItemKey,
    /// The date that the item gives itself, in milliseconds since 1970, unless the item is protected.
    pub dated: Option<i64>,
}

/// The items that one document added.
pub(crate) struct LogBatch {
    pub last: LogPosition,
    pub families: Vec<CdId>,
}

/// What one call of [`load`] has read.
#[derive(Default)]
pub(crate) struct LoadedItems {
    pub items: Vec<(LogPosition, PackedItem)>,
    /// The last number that was dealt with: its item was loaded, or is no longer held. `None` if no number was given.
    pub reached: Option<Seq>,
}

impl LoadedItems {
    /// The items as parsed XML, in the same order.
    pub(crate) fn parse(&self) -> Result<Vec<Item>> {
        PackedItem::unpack_all(self.items.iter().map(|(_, packed)| packed))
    }
}

/// The number of the newest item that was ever appended, or 0.
pub(crate) fn head(db: &Connection) -> Result<Seq> {
    Ok(Seq(value(db, "SELECT last_seq FROM router", [])?.unwrap_or(0)))
}

/// Retention has trimmed every item up to this number. If the log is empty, it is the [`head`].
pub(crate) fn trimmed_upto(db: &Connection) -> Result<Seq> {
    match value::<u64>(db, "SELECT min(seq) FROM log", [])? {
        Some(oldest) => Ok(Seq(oldest - 1)),
        None => head(db),
    }
}

/// Adds one item. The same transaction must call [`close_batch`] after the last item of the document.
pub(crate) fn append(db: &Connection, entry: LogEntry) -> Result<()> {
    execute(
        db,
        "INSERT INTO log VALUES (?, ?, ?, ?)",
        (entry.position.seq.0, entry.item.0, entry.position.accepted.0, entry.dated),
    )
}

/// Records the items that were appended since the last batch as a batch, and moves the head to its end.
pub(crate) fn close_batch(db: &Connection, batch: &LogBatch) -> Result<()> {
    let families: Vec<u8> = batch.families.iter().flat_map(|family| family.0.to_be_bytes()).collect();
    execute(db, "INSERT INTO batches VALUES (?, ?, ?)", (batch.last.seq.0, batch.last.accepted.0, families))?;
    execute(db, "UPDATE router SET last_seq = ?", [batch.last.seq.0])
}

pub(crate) fn entry(db: &Connection, seq: Seq) -> Result<Option<LogEntry>> {
    row(db, "SELECT item, accepted, dated FROM log WHERE seq = ?", [seq.0], |row| {
        Ok(LogEntry {
            position: LogPosition { seq, accepted: Time(row.get(1)?) },
            item: ItemKey(row.get(0)?),
            dated: row.get(2)?,
        })
    })
}

/// Loads the items with these numbers, in the order given, until `max_bytes` are reached. Trimmed items are skipped.
///
/// The first item is always taken, and its envelope is not counted: a large one would otherwise be read and parsed
/// again for each of its items.
pub(crate) fn load(
    db: &Connection,
    numbers: impl IntoIterator<Item = Seq>,
    max_bytes: usize,
) -> Result<LoadedItems> {
    let mut table = ItemTable::new(db);
    let mut loaded = LoadedItems::default();
    let mut bytes = 0;
    for seq in numbers {
        if let Some(entry) = entry(db, seq)? {
            let packed = table.get_referenced(entry.item)?;
            let is_another_document = loaded.items.last().is_some_and(|(position, last)| {
                position.accepted != entry.position.accepted || !last.shares_envelope(&packed)
            });
            bytes += packed.body.len();
            if is_another_document {
                bytes += packed.envelope.len();
            }
            if bytes > max_bytes && !loaded.items.is_empty() {
                break;
            }
            loaded.items.push((entry.position, packed));
        }
        loaded.reached = Some(seq);
    }
    Ok(loaded)
}

/// The newest item in the log that was accepted before `time`, or 0.
pub(crate) fn last_before(db: &Connection, time: Time) -> Result<Seq> {
    let sql = "SELECT last_seq FROM batches WHERE accepted < ? ORDER BY accepted DESC, last_seq DESC LIMIT 1";
    Ok(Seq(value(db, sql, [time.0.min(i64::MAX as u64)])?.unwrap_or(0)))
}

/// The first `limit` batches that end after the number `after`, oldest first.
pub(crate) fn batches_after(db: &Connection, after: Seq, limit: usize) -> Result<Vec<LogBatch>> {
    let sql = "SELECT last_seq, accepted, families FROM batches WHERE last_seq > ? ORDER BY last_seq LIMIT ?";
    rows(db, sql, (after.0, limit), |row| {
        let families =
            row.get_ref(2)?.as_blob()?.as_chunks().0.iter().map(|id| CdId(u64::from_be_bytes(*id)));
        Ok(LogBatch {
            last: LogPosition { seq: Seq(row.get(0)?), accepted: Time(row.get(1)?) },
            families: families.collect(),
        })
    })
}

/// Deletes the log up to `upto`, which must be the end of a batch. The same transaction must save the extents.
pub(crate) fn trim(db: &Connection, upto: Seq) -> Result<()> {
    let mut items = ItemTable::new(db);
    for key in rows(db, "DELETE FROM log WHERE seq <= ? RETURNING item", [upto.0], |row| row.get(0))? {
        items.release(ItemKey(key))?;
    }
    execute(db, "DELETE FROM batches WHERE last_seq <= ?", [upto.0])
}

pub(crate) fn add_family(db: &Connection, id: CdId, label: &str) -> Result<()> {
    execute(db, "INSERT OR IGNORE INTO families (id, label) VALUES (?, ?)", (id.0 as i64, label))
}

pub(crate) fn remove_family(db: &Connection, id: CdId) -> Result<()> {
    execute(db, "DELETE FROM families WHERE id = ?", [id.0 as i64])
}

pub(crate) fn save_extent(db: &Connection, id: CdId, LogExtent { newest, trimmed }: LogExtent) -> Result<()> {
    let sql = "UPDATE families SET newest_seq = ?, newest_accepted = ?, trimmed_seq = ?, trimmed_accepted = ? WHERE id = ?";
    execute(db, sql, (newest.seq.0, newest.accepted.0, trimmed.seq.0, trimmed.accepted.0, id.0 as i64))
}

/// The stored extents reflect the log up to this number.
pub(crate) fn extents_watermark(db: &Connection) -> Result<Seq> {
    Ok(Seq(value(db, "SELECT families_upto FROM router", [])?.unwrap_or(0)))
}

/// Moves the watermark to the head. The same transaction must have saved every extent that has changed.
pub(crate) fn advance_extents_watermark(db: &Connection) -> Result<()> {
    execute(db, "UPDATE router SET families_upto = last_seq", [])
}

/// Every family with its true extent: the stored one, brought up to date from the batches above the watermark.
pub(crate) fn families(db: &Connection) -> Result<Vec<Announcement>> {
    let unsaved = newest_positions_after(db, extents_watermark(db)?)?;
    let sql = "SELECT id, label, newest_seq, newest_accepted, trimmed_seq, trimmed_accepted FROM families";
    rows(db, sql, [], |row| {
        let id = CdId(row.get::<_, i64>(0)? as u64);
        let saved_newest = LogPosition { seq: Seq(row.get(2)?), accepted: Time(row.get(3)?) };
        let trimmed = LogPosition { seq: Seq(row.get(4)?), accepted: Time(row.get(5)?) };
        let newest = unsaved.get(&id).copied().unwrap_or(saved_newest);
        Ok(Announcement { id, label: row.get(1)?, extent: LogExtent { newest, trimmed } })
    })
}

/// For each family in the batches after the number `after`, the end of the last batch that has it.
fn newest_positions_after(db: &Connection, mut after: Seq) -> Result<HashMap<CdId, LogPosition>> {
    let mut newest = HashMap::new();
    loop {
        let batches = batches_after(db, after, BATCHES_PER_READ)?;
        if batches.is_empty() {
            return Ok(newest);
        }
        for batch in batches {
            for family in batch.families {
                newest.insert(family, batch.last);
            }
            after = batch.last.seq;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extents_above_the_watermark_are_rebuilt_from_the_batches() {
        let db = Connection::open_in_memory().unwrap();
        db.execute_batch(include_str!("schema.sql")).unwrap();
        db.execute_batch("INSERT INTO router (secret) VALUES (x'00')").unwrap();
        let [a, b, c] = [1, 2, 3].map(CdId);
        let position = |seq| LogPosition { seq: Seq(seq), accepted: Time(seq) };

        close_batch(&db, &LogBatch { last: position(2), families: vec![a, b] }).unwrap();
        for family in [a, b] {
            add_family(&db, family, "saved").unwrap();
            save_extent(&db, family, LogExtent { newest: position(2), ..LogExtent::default() }).unwrap();
        }
        advance_extents_watermark(&db).unwrap();
        add_family(&db, c, "unsaved").unwrap();
        close_batch(&db, &LogBatch { last: position(5), families: vec![b, c] }).unwrap();

        assert_eq!(extents_watermark(&db).unwrap(), Seq(2));
        let rebuilt = families(&db).unwrap();
        let newest: Vec<_> = rebuilt.iter().map(|family| (family.id, family.extent.newest)).collect();
        assert_eq!(newest, [(a, position(2)), (b, position(5)), (c, position(5))]);
    }
}
