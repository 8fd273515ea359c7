//! The stored half of each subscription's list of deliveries, and of its counts.
//!
//! These are the posting lists of an inverted index, from a subscription to the deliveries that its reader sees. They
//! are written behind the deliveries, up to a [`watermark`]. The consumer's `inbox` holds the rest in memory, and its
//! module comment tells how the two halves are joined, and what happens after a crash.
//!
//! # Layout
//!
//! Each flush of the inbox adds one *segment* to a subscription's list: a row of `postings`, with the numbers in
//! [`delta_varint`] form. A segment's key is its last number, so the first segment with a key above a reader's place is
//! the one to start at. A subscription's row of `tallies` has its counts, and in `lost` how far its list has been
//! trimmed.
//!
//! # Example
//!
//! Two flushes have left the segments `last = 3: [1, 3]` and `last = 9: [5, 8, 9]`. Retention then takes the deliveries
//! up to 5. [`trim`] deletes the first segment, and sets `lost` to 5. The second stays whole, so it still lists a
//! delivery that is gone. A reader at 3 is told of a gap, and goes on after 5. The counts do not change.

use rusqlite::{Connection, Row};

use super::deliveries::Outcome;
use super::{DeliveryNo, Result, SubscriptionId, delta_varint, execute, row, value};

/// How often each [`Outcome`] has come about. It is indexed by the outcome's value.
#[derive(Clone, Copy, Default)]
pub(crate) struct OutcomeCounts([u64; Outcome::ALL.len()]);

/// A subscription's row of `tallies`. The default stands for a subscription that has none yet.
#[derive(Default)]
struct Totals {
    counts: OutcomeCounts,
    trimmed_upto: DeliveryNo,
}

impl OutcomeCounts {
    pub(crate) fn increment(&mut self, outcome: Outcome) {
        self.0[outcome as usize] += 1;
    }

    pub(crate) fn of(&self, outcome: Outcome) -> u64 {
        self.0[outcome as usize]
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self(std::array::from_fn(|outcome| self.0[outcome] + other.0[outcome]))
    }
}

/// The stored lists and counts reflect the deliveries up to this one.
pub(crate) fn watermark(db: &Connection) -> Result<DeliveryNo> {
    Ok(value(db, "SELECT postings_upto FROM router", [])?.unwrap_or_default())
}

pub(crate) fn set_watermark(db: &Connection, number: DeliveryNo) -> Result<()> {
    execute(db, "UPDATE router SET postings_upto = ?", [number])
}

/// Adds to a subscription's counts, and adds `numbers` as a segment. It does nothing if the subscription has been
/// deleted.
pub(crate) fn append(
    db: &Connection,
    subscription_id: SubscriptionId,
    numbers: &[DeliveryNo],
    counts: OutcomeCounts,
) -> Result<()> {
    let sql = "INSERT INTO tallies SELECT serial, ?2, ?3, ?4, ?5, ?6, ?7, 0 FROM subscriptions WHERE serial = ?1
               ON CONFLICT DO UPDATE SET delivered = delivered + ?2, duplicates = duplicates + ?3,
                   near_duplicates = near_duplicates + ?4, outranked = outranked + ?5, over_budget = over_budget + ?6,
                   gaps = gaps + ?7";
    let values = (
        subscription_id,
        counts.of(Outcome::Delivered),
        counts.of(Outcome::Duplicate),
        counts.of(Outcome::NearDuplicate),
        counts.of(Outcome::Outranked),
        counts.of(Outcome::OverBudget),
        counts.of(Outcome::Gap),
    );
    execute(db, sql, values)?;
    // The statement selects from `subscriptions`, so it changes a row only if the subscription is there.
    let subscription_exists = db.changes() > 0;
    if subscription_exists && let Some(last) = numbers.last() {
        let segment = delta_varint::encode(numbers.iter().map(|number| number.0));
        execute(db, "INSERT INTO postings VALUES (?, ?, ?)", (subscription_id, last, segment))?;
    }
    Ok(())
}

/// A subscription's counts, up to the watermark.
pub(crate) fn outcome_counts(db: &Connection, subscription_id: SubscriptionId) -> Result<OutcomeCounts> {
    Ok(totals(db, subscription_id)?.counts)
}

/// The newest delivery of a subscription's list that retention has taken, or 0.
pub(crate) fn trimmed_upto(db: &Connection, subscription_id: SubscriptionId) -> Result<DeliveryNo> {
    Ok(totals(db, subscription_id)?.trimmed_upto)
}

/// A subscription's first `limit` deliveries after `after`, ascending.
pub(crate) fn first_after(
    db: &Connection,
    subscription_id: SubscriptionId,
    after: DeliveryNo,
    limit: usize,
) -> Result<Vec<DeliveryNo>> {
    let mut statement =
        db.prepare_cached("SELECT numbers FROM postings WHERE serial = ? AND last > ? ORDER BY last")?;
    let mut segments = statement.query((subscription_id, after))?;
    let mut numbers = Vec::new();
    while numbers.len() < limit
        && let Some(segment) = segments.next()?
    {
        let bytes: Vec<u8> = segment.get(0)?;
        numbers.extend(delta_varint::decode(&bytes).map(DeliveryNo).filter(|&number| number > after));
    }
    numbers.truncate(limit);
    Ok(numbers)
}

/// The end of a subscription's list, ascending: as many whole segments as it takes to have `limit` deliveries.
pub(crate) fn newest(
    db: &Connection,
    subscription_id: SubscriptionId,
    limit: usize,
) -> Result<Vec<DeliveryNo>> {
    let mut statement =
        db.prepare_cached("SELECT numbers FROM postings WHERE serial = ? ORDER BY last DESC")?;
    let mut segments = statement.query([subscription_id])?;
    let mut numbers = Vec::new();
    while numbers.len() < limit
        && let Some(segment) = segments.next()?
    {
        // Each segment is older than the one before, so it goes in front.
        let bytes: Vec<u8> = segment.get(0)?;
        numbers.splice(..0, delta_varint::decode(&bytes).map(DeliveryNo));
    }
    Ok(numbers)
}

/// Records that retention has taken a subscription's deliveries up to `upto`, and deletes the segments with no others.
pub(crate) fn trim(db: &Connection, subscription_id: SubscriptionId, upto: DeliveryNo) -> Result<()> {
    execute(db, "UPDATE tallies SET lost = ? WHERE serial = ?", (upto, subscription_id))?;
    execute(db, "DELETE FROM postings WHERE serial = ? AND last <= ?", (subscription_id, upto))
}

fn totals(db: &Connection, subscription_id: SubscriptionId) -> Result<Totals> {
    // The counts are selected in the order of the outcomes' values.
    let sql = "SELECT delivered, duplicates, near_duplicates, outranked, over_budget, gaps, lost FROM tallies WHERE serial = ?";
    let read = |row: &Row| {
        let counts = [row.get(0)?, row.get(1)?, row.get(2)?, row.get(3)?, row.get(4)?, row.get(5)?];
        Ok(Totals { counts: OutcomeCounts(counts), trimmed_upto: row.get(6)? })
    };
    Ok(row(db, sql, [subscription_id], read)?.unwrap_or_default())
}
