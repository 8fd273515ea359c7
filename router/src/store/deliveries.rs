//! Deliveries: what became of an item at each subscription that it matched.
//!
//! They are also the memory for duplicates, which therefore lasts as long as retention allows.

use rusqlite::{Connection, Row};
use xtreenet_mapper::Sketch;
use xtreenet_topology::Time;

use super::items::{ItemKey, ItemTable};
use super::key_index::{Key, KeyIndex};
use super::{DeliveryNo, Result, SubscriptionId, delta_varint, execute, row, rows, value};

/// The most earlier deliveries that one look-up compares an item with.
const MAX_CANDIDATES: usize = 32;
const COLUMNS: &str = "n, at, item, gap, source, sketch, outcomes";

pub(crate) struct Delivery {
    pub number: DeliveryNo,
    pub at: Time,
    pub content: Content,
    /// Empty if the item has none.
    pub source: String,
    /// Kept where a subscription that got the item drops rewrites.
    pub sketch: Option<Sketch>,
    pub outcomes: Outcomes,
}

#[derive(Clone)]
pub(crate) enum Content {
    Item(ItemKey),
    /// Items were lost before they got here, for this reason.
    Gap(String),
}

/// The values are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Delivered = 0,
    Duplicate = 1,
    NearDuplicate = 2,
    Outranked = 3,
    OverBudget = 4,
    Gap = 5,
}

/// Subscriptions' serial numbers, ascending, each with its outcome.
#[derive(Default)]
pub(crate) struct Outcomes(pub Vec<(SubscriptionId, Outcome)>);

impl Outcome {
    pub(crate) const ALL: [Self; 6] =
        [Self::Delivered, Self::Duplicate, Self::NearDuplicate, Self::Outranked, Self::OverBudget, Self::Gap];

    /// Whether the subscription's reader meets the delivery.
    pub(crate) fn is_read(self) -> bool {
        matches!(self, Self::Delivered | Self::Gap)
    }
}

impl Outcomes {
    pub(crate) fn of(&self, subscription_id: SubscriptionId) -> Option<Outcome> {
        self.0
            .binary_search_by_key(&subscription_id, |&(subscription_id, _)| subscription_id)
            .ok()
            .map(|place| self.0[place].1)
    }

    fn encode(&self) -> Vec<u8> {
        delta_varint::encode(
            self.0.iter().map(|&(subscription_id, outcome)| subscription_id.0 << 3 | outcome as u64),
        )
    }

    fn decode(bytes: &[u8]) -> Self {
        let outcome =
            |packed: u64| Some((SubscriptionId(packed >> 3), *Outcome::ALL.get((packed & 7) as usize)?));
        Self(delta_varint::decode(bytes).filter_map(outcome).collect())
    }
}

pub(crate) fn last(db: &Connection) -> Result<DeliveryNo> {
    Ok(value(db, "SELECT last_delivery FROM router", [])?.unwrap_or_default())
}

pub(crate) fn set_last(db: &Connection, number: DeliveryNo) -> Result<()> {
    execute(db, "UPDATE router SET last_delivery = ?", [number])
}

/// Stores a delivery. With a `fingerprint` or a sketch, later items can find it as their original.
pub(crate) fn insert(
    db: &Connection,
    keys: &KeyIndex,
    delivery: &Delivery,
    fingerprint: Option<[u8; 16]>,
) -> Result<()> {
    let Delivery { number, at, content, source, sketch, outcomes } = delivery;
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
    let mut bands = sketch.iter().flat_map(Sketch::bands);
    bands.try_for_each(|band| execute(db, "INSERT OR IGNORE INTO bands VALUES (?, ?)", (band as i64, number)))
}

pub(crate) fn get(db: &Connection, number: DeliveryNo) -> Result<Option<Delivery>> {
    row(db, &format!("SELECT {COLUMNS} FROM deliveries WHERE n = ?"), [number], delivery)
}

/// When a delivery was made and what it holds, without the cost of its outcomes.
pub(crate) fn content(db: &Connection, number: DeliveryNo) -> Result<Option<(Time, Content)>> {
    row(db, "SELECT n, at, item, gap FROM deliveries WHERE n = ?", [number], |row| {
        Ok((Time(row.get(1)?), content_of(row)?))
    })
}

pub(crate) fn after(db: &Connection, number: DeliveryNo, limit: usize) -> Result<Vec<Delivery>> {
    rows(
        db,
        &format!("SELECT {COLUMNS} FROM deliveries WHERE n > ? ORDER BY n LIMIT ?"),
        (number, limit),
        delivery,
    )
}

pub(crate) fn of_item(db: &Connection, item: ItemKey) -> Result<Vec<Delivery>> {
    rows(
        db,
        "SELECT n, at, item, gap, source, NULL, outcomes FROM deliveries WHERE item = ?",
        [item.0],
        delivery,
    )
}

/// Deliveries of the same words from other sources than `source`.
pub(crate) fn copies(
    db: &Connection,
    keys: &KeyIndex,
    fingerprint: [u8; 16],
    source: &str,
) -> Result<Vec<Delivery>> {
    let sql =
        "SELECT n, at, item, gap, source, NULL, outcomes FROM deliveries WHERE n = ? AND fingerprint = ?";
    let mut found = Vec::new();
    for range in Key::of_fingerprint(&fingerprint, source).elsewhere() {
        for number in keys.find(db, range, MAX_CANDIDATES - found.len())? {
            found.extend(row(db, sql, (number, fingerprint), delivery)?);
        }
    }
    Ok(found)
}

/// Deliveries of which an item with this sketch is a light rewrite.
pub(crate) fn resembling(db: &Connection, sketch: &Sketch) -> Result<Vec<Delivery>> {
    let sql = "SELECT delivery FROM bands WHERE band = ? ORDER BY delivery DESC LIMIT ?";
    let mut numbers = std::collections::BTreeSet::<DeliveryNo>::new();
    for band in sketch.bands() {
        numbers.extend(rows(db, sql, (band as i64, MAX_CANDIDATES), |row| row.get::<_, DeliveryNo>(0))?);
    }
    let mut found = Vec::new();
    for number in numbers {
        found.extend(
            get(db, number)?
                .filter(|other| other.sketch.as_ref().is_some_and(|other| sketch.resembles(other))),
        );
    }
    Ok(found)
}

/// Records that some subscription dropped `duplicate` because it had `original`.
pub(crate) fn add_echo(db: &Connection, original: DeliveryNo, duplicate: DeliveryNo) -> Result<()> {
    execute(db, "INSERT OR IGNORE INTO echoes VALUES (?, ?)", (original, duplicate))
}

/// The other sources from which a subscription dropped an item as a duplicate of `original`.
pub(crate) fn echoes(
    db: &Connection,
    original: DeliveryNo,
    subscription_id: SubscriptionId,
) -> Result<Vec<String>> {
    let sql = "SELECT n, at, item, gap, source, NULL, outcomes FROM echoes JOIN deliveries ON n = duplicate
               WHERE original = ? LIMIT 100";
    let dropped = |echo: &Delivery| {
        matches!(echo.outcomes.of(subscription_id), Some(Outcome::Duplicate | Outcome::NearDuplicate))
    };
    Ok(rows(db, sql, [original], delivery)?.into_iter().filter(dropped).map(|echo| echo.source).collect())
}

pub(crate) fn delete(db: &Connection, keys: &KeyIndex, delivery: &Delivery) -> Result<()> {
    for band in delivery.sketch.iter().flat_map(Sketch::bands) {
        execute(db, "DELETE FROM bands WHERE band = ? AND delivery = ?", (band as i64, delivery.number))?;
    }
    execute(db, "DELETE FROM echoes WHERE original = ?", [delivery.number])?;
    if let Some(fingerprint) =
        value(db, "DELETE FROM deliveries WHERE n = ? RETURNING fingerprint", [delivery.number])?
    {
        keys.remove(db, Key::of_fingerprint(&fingerprint, &delivery.source), delivery.number.0)?;
    }
    match delivery.content {
        Content::Item(key) => ItemTable::new(db).release(key),
        Content::Gap(_) => Ok(()),
    }
}

fn delivery(row: &Row) -> rusqlite::Result<Delivery> {
    Ok(Delivery {
        number: row.get(0)?,
        at: Time(row.get(1)?),
        content: content_of(row)?,
        source: row.get(4)?,
        sketch: row.get_ref(5)?.as_blob_or_null()?.and_then(Sketch::from_bytes),
        outcomes: Outcomes::decode(row.get_ref(6)?.as_blob()?),
    })
}

fn content_of(row: &Row) -> rusqlite::Result<Content> {
    match row.get(2)? {
        Some(key) => Ok(Content::Item(ItemKey(key))),
        None => row.get(3).map(Content::Gap),
    }
}
