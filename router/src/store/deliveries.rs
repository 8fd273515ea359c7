//! Deliveries: what became of an item at each subscription that it matched.
//!
//! A delivery is one row for one view of an item, or for one gap, however many subscriptions that concerns. Their
//! outcomes are packed into one column, and [`postings`](super::postings) is the index from a subscription to its
//! deliveries.
//!
//! Deliveries are also the memory for duplicates, which therefore lasts as long as retention keeps them.
//!
//! | Index | Finds |
//! |---|---|
//! | `deliveries_by_item` | The deliveries of one item, for repeats |
//! | The [`KeyIndex`] | Deliveries by fingerprint, for exact copies |
//! | The table `bands` | Deliveries by the bands of their MinHash sketch, for rewrites (locality-sensitive hashing) |
//! | The table `echoes` | The duplicates that were dropped in favour of an original, for `also_in` |

use std::collections::BTreeSet;

use rusqlite::{Connection, Row};
use xtreenet_mapper::Sketch;
use xtreenet_topology::Time;

use super::items::{ItemKey, ItemTable};
use super::key_index::{Key, KeyIndex};
use super::{DeliveryNo, Result, SubscriptionId, delta_varint, execute, row, rows, value};

/// The most earlier deliveries that are looked at for one fingerprint, or for one band of a sketch.
const MAX_COMPARED: usize = 32;
/// The columns that `read_row` takes. A query that has no use for the sketch selects NULL in its place.
const COLUMNS: &str = "n, at, item, gap, source, sketch, outcomes";
/// The low bits of a packed outcome, which hold the [`Outcome`]. The subscription's ID is above them.
const OUTCOME_BITS: u32 = 3;

pub(crate) struct DeliveryRow {
    pub number: DeliveryNo,
    /// When the delivery was made.
    pub at: Time,
    pub content: Content,
    /// The view's source. Empty if it has none, and for a gap.
    pub source: String,
    /// Stored only if a subscription that got the item drops rewrites.
    pub sketch: Option<Sketch>,
    pub outcomes: Outcomes,
}

#[derive(Clone)]
pub(crate) enum Content {
    Item(ItemKey),
    /// Items were lost before they got here, for this reason.
    Gap(String),
}

/// What became of a delivery at one subscription. The values are stored, and are sent in a migration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Delivered = 0,
    /// Dropped as an exact copy of an item that the subscription got.
    Duplicate = 1,
    /// Dropped as a light rewrite of an item that the subscription got.
    NearDuplicate = 2,
    /// Dropped since its score was not among the top K.
    Outranked = 3,
    /// Dropped since the filter or the score took too much work.
    OverBudget = 4,
    /// The delivery is a gap that concerns the subscription.
    Gap = 5,
}

/// The subscriptions of a delivery, ascending by ID, each with its outcome.
///
/// Each is stored as `id << 3 | outcome`, in [`delta_varint`] form. So 5 `Delivered` and 6 `Duplicate` are the numbers
/// 40 and 49, and the bytes 40 and 9.
pub(crate) struct Outcomes(Vec<(SubscriptionId, Outcome)>);

impl Outcome {
    /// In the order of their values.
    pub(crate) const ALL: [Self; 6] =
        [Self::Delivered, Self::Duplicate, Self::NearDuplicate, Self::Outranked, Self::OverBudget, Self::Gap];

    pub(crate) fn from_stored(value: u64) -> Option<Self> {
        Self::ALL.get(value as usize).copied()
    }

    /// Whether the subscription's reader sees the delivery. The other outcomes are only counted.
    pub(crate) fn reaches_reader(self) -> bool {
        matches!(self, Self::Delivered | Self::Gap)
    }
}

impl Outcomes {
    /// The IDs must be ascending.
    pub(crate) fn new(outcomes: Vec<(SubscriptionId, Outcome)>) -> Self {
        Self(outcomes)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (SubscriptionId, Outcome)> {
        self.0.iter().copied()
    }

    /// The subscriptions whose readers see the delivery.
    pub(crate) fn readers(&self) -> impl Iterator<Item = SubscriptionId> {
        self.iter().filter(|(_, outcome)| outcome.reaches_reader()).map(|(id, _)| id)
    }

    pub(crate) fn of(&self, subscription_id: SubscriptionId) -> Option<Outcome> {
        let index = self.0.binary_search_by_key(&subscription_id, |&(id, _)| id).ok()?;
        let (_, outcome) = self.0[index];
        Some(outcome)
    }

    fn encode(&self) -> Vec<u8> {
        delta_varint::encode(self.iter().map(|(id, outcome)| (id.0 << OUTCOME_BITS) | outcome as u64))
    }

    fn decode(bytes: &[u8]) -> Self {
        let unpack = |packed: u64| {
            let outcome = Outcome::from_stored(packed & ((1 << OUTCOME_BITS) - 1))?;
            Some((SubscriptionId(packed >> OUTCOME_BITS), outcome))
        };
        Self(delta_varint::decode(bytes).filter_map(unpack).collect())
    }
}

/// Every delivery so far has a number up to this one, even if retention has taken it.
pub(crate) fn last_number(db: &Connection) -> Result<DeliveryNo> {
    Ok(value(db, "SELECT last_delivery FROM router", [])?.unwrap_or_default())
}

pub(crate) fn set_last_number(db: &Connection, number: DeliveryNo) -> Result<()> {
    execute(db, "UPDATE router SET last_delivery = ?", [number])
}

/// Stores a delivery. With a `fingerprint` or a sketch, later items can find it as their original.
pub(crate) fn insert(
    db: &Connection,
    keys: &KeyIndex,
    delivery: &DeliveryRow,
    fingerprint: Option<[u8; 16]>,
) -> Result<()> {
    let DeliveryRow { number, at, content, source, sketch, outcomes } = delivery;
    let (item, gap) = match content {
        Content::Item(key) => (Some(key.0), None),
        Content::Gap(reason) => (None, Some(reason)),
    };
    let values = (
        number,
        at.0,
        item,
        gap,
        source,
        fingerprint,
        sketch.as_ref().map(Sketch::to_bytes),
        outcomes.encode(),
    );
    execute(db, "INSERT INTO deliveries VALUES (?, ?, ?, ?, ?, ?, ?, ?)", values)?;
    if let Some(fingerprint) = &fingerprint {
        keys.add(Key::of_fingerprint(fingerprint, source), number.0);
    }
    for band in sketch.iter().flat_map(Sketch::bands) {
        execute(db, "INSERT OR IGNORE INTO bands VALUES (?, ?)", (band as i64, number))?;
    }
    Ok(())
}

/// When a delivery was made and what it holds, without the cost of decoding its outcomes.
pub(crate) fn time_and_content(db: &Connection, number: DeliveryNo) -> Result<Option<(Time, Content)>> {
    row(db, "SELECT n, at, item, gap FROM deliveries WHERE n = ?", [number], |row| {
        Ok((Time(row.get(1)?), read_content(row)?))
    })
}

/// The first `limit` deliveries after `number`, ascending.
pub(crate) fn after(db: &Connection, number: DeliveryNo, limit: usize) -> Result<Vec<DeliveryRow>> {
    let sql = format!("SELECT {COLUMNS} FROM deliveries WHERE n > ? ORDER BY n LIMIT ?");
    rows(db, &sql, (number, limit), read_row)
}

pub(crate) fn oldest(db: &Connection) -> Result<Option<DeliveryRow>> {
    Ok(after(db, DeliveryNo::default(), 1)?.pop())
}

/// The deliveries of one item, without their sketches.
pub(crate) fn of_item(db: &Connection, item: ItemKey) -> Result<Vec<DeliveryRow>> {
    let sql = "SELECT n, at, item, gap, source, NULL, outcomes FROM deliveries WHERE item = ?";
    rows(db, sql, [item.0], read_row)
}

/// Deliveries with this fingerprint from other sources than `source`, without their sketches.
pub(crate) fn exact_copies(
    db: &Connection,
    keys: &KeyIndex,
    fingerprint: [u8; 16],
    source: &str,
) -> Result<Vec<DeliveryRow>> {
    // A key has only the start of the fingerprint, so the whole is compared here.
    let sql =
        "SELECT n, at, item, gap, source, NULL, outcomes FROM deliveries WHERE n = ? AND fingerprint = ?";
    let mut found = Vec::new();
    for range in Key::of_fingerprint(&fingerprint, source).elsewhere() {
        for number in keys.find(db, range, MAX_COMPARED - found.len())? {
            if let Some(copy) = row(db, sql, (number, fingerprint), read_row)? {
                found.push(copy);
            }
        }
    }
    Ok(found)
}

/// Deliveries of which an item with this sketch is a light rewrite, ascending.
pub(crate) fn near_copies(db: &Connection, sketch: &Sketch) -> Result<Vec<DeliveryRow>> {
    // Sketches that resemble each other almost always share a band. So only those that share one are compared.
    let sql = "SELECT delivery FROM bands WHERE band = ? ORDER BY delivery DESC LIMIT ?";
    let mut sharing_a_band = BTreeSet::new();
    for band in sketch.bands() {
        sharing_a_band.extend(rows(db, sql, (band as i64, MAX_COMPARED), |row| row.get::<_, DeliveryNo>(0))?);
    }
    let mut found = Vec::new();
    for number in sharing_a_band {
        if let Some(delivery) = get(db, number)?
            && delivery.sketch.as_ref().is_some_and(|other| sketch.resembles(other))
        {
            found.push(delivery);
        }
    }
    Ok(found)
}

/// Records that some subscription dropped `duplicate` because it had `original`.
pub(crate) fn link_duplicate(db: &Connection, original: DeliveryNo, duplicate: DeliveryNo) -> Result<()> {
    execute(db, "INSERT OR IGNORE INTO echoes VALUES (?, ?)", (original, duplicate))
}

/// The sources of the duplicates of `original` that a subscription dropped. A source may come more than once.
pub(crate) fn duplicate_sources(
    db: &Connection,
    original: DeliveryNo,
    subscription_id: SubscriptionId,
) -> Result<Vec<String>> {
    let sql = "SELECT n, at, item, gap, source, NULL, outcomes FROM echoes JOIN deliveries ON n = duplicate
               WHERE original = ? LIMIT 100";
    // The links are shared by all subscriptions.
    let was_dropped = |duplicate: &DeliveryRow| {
        matches!(duplicate.outcomes.of(subscription_id), Some(Outcome::Duplicate | Outcome::NearDuplicate))
    };
    let duplicates = rows(db, sql, [original], read_row)?;
    Ok(duplicates.into_iter().filter(was_dropped).map(|duplicate| duplicate.source).collect())
}

/// Deletes a delivery from the table and its indexes, and its item if nothing else refers to that. `delivery` must have
/// been read with its sketch. The caller trims the postings.
pub(crate) fn delete(db: &Connection, keys: &KeyIndex, delivery: &DeliveryRow) -> Result<()> {
    for band in delivery.sketch.iter().flat_map(Sketch::bands) {
        execute(db, "DELETE FROM bands WHERE band = ? AND delivery = ?", (band as i64, delivery.number))?;
    }
    // The oldest delivery goes first, so the links to this one as a duplicate have gone with their originals.
    execute(db, "DELETE FROM echoes WHERE original = ?", [delivery.number])?;
    let sql = "DELETE FROM deliveries WHERE n = ? RETURNING fingerprint";
    if let Some(fingerprint) = value(db, sql, [delivery.number])? {
        keys.remove(db, Key::of_fingerprint(&fingerprint, &delivery.source), delivery.number.0)?;
    }
    match delivery.content {
        Content::Item(key) => ItemTable::new(db).release(key),
        Content::Gap(_) => Ok(()),
    }
}

fn get(db: &Connection, number: DeliveryNo) -> Result<Option<DeliveryRow>> {
    row(db, &format!("SELECT {COLUMNS} FROM deliveries WHERE n = ?"), [number], read_row)
}

fn read_row(row: &Row) -> rusqlite::Result<DeliveryRow> {
    Ok(DeliveryRow {
        number: row.get(0)?,
        at: Time(row.get(1)?),
        content: read_content(row)?,
        source: row.get(4)?,
        sketch: row.get_ref(5)?.as_blob_or_null()?.and_then(Sketch::from_bytes),
        outcomes: Outcomes::decode(row.get_ref(6)?.as_blob()?),
    })
}

fn read_content(row: &Row) -> rusqlite::Result<Content> {
    match row.get(2)? {
        Some(key) => Ok(Content::Item(ItemKey(key))),
        None => row.get(3).map(Content::Gap),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outcomes_of_neighbouring_subscriptions_take_a_byte_each() {
        let outcomes = vec![(SubscriptionId(5), Outcome::Delivered), (SubscriptionId(6), Outcome::Duplicate)];
        assert_eq!(Outcomes::new(outcomes.clone()).encode(), [40, 9]);
        assert_eq!(Outcomes::decode(&[40, 9]).0, outcomes);
    }
}
