//! The log of what was published here, and the announced descriptors in it.

use std::collections::HashMap;

use rusqlite::Connection;
use xtreenet_topology::{Announcement, CdId, Extent, Seq, Stamp, Time};

use super::items::{ItemKey, ItemTable, PackedItem};
use super::{Result, execute, row, rows, value};

pub(crate) type Loaded = Vec<(Stamp, PackedItem)>;

/// A row of the log.
#[derive(Clone, Copy)]
pub(crate) struct LogEntry {
    pub stamp: Stamp,
    pub item: ItemKey,
    /// The date that the item gives itself, in milliseconds since 1970, if everybody may see it.
    pub dated: Option<i64>,
}

/// The items that one document added.
pub(crate) struct LogBatch {
    pub last: Stamp,
    pub families: Vec<CdId>,
}

pub(crate) fn head(db: &Connection) -> Result<Seq> {
    Ok(Seq(value(db, "SELECT last_seq FROM router", [])?.unwrap_or(0)))
}

/// Retention has taken all up to this number.
pub(crate) fn tail(db: &Connection) -> Result<Seq> {
    value::<u64>(db, "SELECT min(seq) FROM log", [])?.map_or_else(|| head(db), |first| Ok(Seq(first - 1)))
}

pub(crate) fn append(db: &Connection, entry: LogEntry) -> Result<()> {
    execute(
        db,
        "INSERT INTO log VALUES (?, ?, ?, ?)",
        (entry.stamp.seq.0, entry.item.0, entry.stamp.accepted.0, entry.dated),
    )
}

/// Ends a run of appends.
pub(crate) fn close_batch(db: &Connection, batch: &LogBatch) -> Result<()> {
    let families: Vec<u8> = batch.families.iter().flat_map(|family| family.0.to_be_bytes()).collect();
    execute(db, "INSERT INTO batches VALUES (?, ?, ?)", (batch.last.seq.0, batch.last.accepted.0, families))?;
    execute(db, "UPDATE router SET last_seq = ?", [batch.last.seq.0])
}

pub(crate) fn entry(db: &Connection, seq: Seq) -> Result<Option<LogEntry>> {
    row(db, "SELECT item, accepted, dated FROM log WHERE seq = ?", [seq.0], |row| {
        Ok(LogEntry {
            stamp: Stamp { seq, accepted: Time(row.get(1)?) },
            item: ItemKey(row.get(0)?),
            dated: row.get(2)?,
        })
    })
}

/// The items with these numbers that are still held, as far as `max_bytes` go, and the last number that was got to.
///
/// The first item is always taken, and its envelope is not counted: a large one would otherwise be read and parsed
/// again for each of its items.
pub(crate) fn load(
    db: &Connection,
    numbers: impl IntoIterator<Item = Seq>,
    max_bytes: usize,
) -> Result<(Loaded, Option<Seq>)> {
    let (mut items, mut loaded, mut bytes, mut reached) = (ItemTable::new(db), Loaded::new(), 0, None);
    for seq in numbers {
        if let Some(entry) = entry(db, seq)? {
            let packed = items.expect(entry.item)?;
            let is_another_document = loaded.last().is_some_and(|(stamp, last)| {
                stamp.accepted != entry.stamp.accepted || !last.shares_envelope(&packed)
            });
            bytes += packed.body.len() + if is_another_document { packed.envelope.len() } else { 0 };
            if bytes > max_bytes && !loaded.is_empty() {
                break;
            }
            loaded.push((entry.stamp, packed));
        }
        reached = Some(seq);
    }
    Ok((loaded, reached))
}

/// The newest item that was accepted before `time`.
pub(crate) fn last_before(db: &Connection, time: Time) -> Result<Seq> {
    let sql = "SELECT last_seq FROM batches WHERE accepted < ? ORDER BY accepted DESC, last_seq DESC LIMIT 1";
    Ok(Seq(value(db, sql, [time.0.min(i64::MAX as u64)])?.unwrap_or(0)))
}

pub(crate) fn batches_after(db: &Connection, after: Seq, limit: usize) -> Result<Vec<LogBatch>> {
    let sql = "SELECT last_seq, accepted, families FROM batches WHERE last_seq > ? ORDER BY last_seq LIMIT ?";
    rows(db, sql, (after.0, limit), |row| {
        let families =
            row.get_ref(2)?.as_blob()?.as_chunks().0.iter().map(|id| CdId(u64::from_be_bytes(*id)));
        Ok(LogBatch {
            last: Stamp { seq: Seq(row.get(0)?), accepted: Time(row.get(1)?) },
            families: families.collect(),
        })
    })
}

/// Deletes the log up to the end of a batch.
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

pub(crate) fn save_extent(db: &Connection, id: CdId, Extent { newest, trimmed }: Extent) -> Result<()> {
    let sql = "UPDATE families SET newest_seq = ?, newest_accepted = ?, trimmed_seq = ?, trimmed_accepted = ? WHERE id = ?";
    execute(db, sql, (newest.seq.0, newest.accepted.0, trimmed.seq.0, trimmed.accepted.0, id.0 as i64))
}

/// Records that the saved extents reflect the whole log. A publish does not pay for updating them.
pub(crate) fn extents_saved(db: &Connection) -> Result<()> {
    execute(db, "UPDATE router SET families_upto = last_seq", [])
}

/// Every family with its true extent, and the number up to which the saved extents were true.
pub(crate) fn families(db: &Connection) -> Result<(Vec<Announcement>, Seq)> {
    let saved_upto = Seq(value(db, "SELECT families_upto FROM router", [])?.unwrap_or(0));
    let (mut newest, mut after) = (HashMap::new(), saved_upto);
    while let batches @ [.., last] = &batches_after(db, after, 1024)?[..] {
        newest.extend(
            batches.iter().flat_map(|batch| batch.families.iter().map(|&family| (family, batch.last))),
        );
        after = last.last.seq;
    }
    let sql = "SELECT id, label, newest_seq, newest_accepted, trimmed_seq, trimmed_accepted FROM families";
    let families = rows(db, sql, [], |row| {
        let stamp = |column| {
            Ok::<_, rusqlite::Error>(Stamp {
                seq: Seq(row.get(column)?),
                accepted: Time(row.get(column + 1)?),
            })
        };
        let id = CdId(row.get::<_, i64>(0)? as u64);
        let extent = Extent { newest: newest.get(&id).copied().unwrap_or(stamp(2)?), trimmed: stamp(4)? };
        Ok(Announcement { id, label: row.get(1)?, extent })
    })?;
    Ok((families, saved_upto))
}
