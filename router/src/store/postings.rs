//! Each subscription's list of deliveries, and its counts.
//!
//! A row for each match would cost thousands of writes for one item. So the lists are gathered in memory and written
//! in runs. After a crash, the part that was not written is gathered again from the deliveries.

use rusqlite::Connection;

use super::deliveries::Outcome;
use super::{DeliveryNo, Result, SubscriptionId, delta_varint, execute, row, value};

/// How often each [`Outcome`] has come about.
#[derive(Clone, Copy, Default)]
pub(crate) struct OutcomeCounts([u64; Outcome::ALL.len()]);

impl OutcomeCounts {
    pub(crate) fn count(&mut self, outcome: Outcome) {
        self.0[outcome as usize] += 1;
    }

    pub(crate) fn of(&self, outcome: Outcome) -> u64 {
        self.0[outcome as usize]
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self(std::array::from_fn(|outcome| self.0[outcome] + other.0[outcome]))
    }
}

/// The postings and tallies reflect the deliveries up to this one.
pub(crate) fn upto(db: &Connection) -> Result<DeliveryNo> {
    Ok(value(db, "SELECT postings_upto FROM router", [])?.unwrap_or_default())
}

pub(crate) fn set_upto(db: &Connection, number: DeliveryNo) -> Result<()> {
    execute(db, "UPDATE router SET postings_upto = ?", [number])
}

/// Adds a run of deliveries and their counts, unless the subscription has been deleted.
pub(crate) fn append(
    db: &Connection,
    subscription_id: SubscriptionId,
    numbers: &[DeliveryNo],
    OutcomeCounts([a, b, c, d, e, f]): OutcomeCounts,
) -> Result<()> {
    let sql = "INSERT INTO tallies SELECT serial, ?2, ?3, ?4, ?5, ?6, ?7, 0 FROM subscriptions WHERE serial = ?1
               ON CONFLICT DO UPDATE SET delivered = delivered + ?2, duplicates = duplicates + ?3,
                   near_duplicates = near_duplicates + ?4, outranked = outranked + ?5, over_budget = over_budget + ?6,
                   gaps = gaps + ?7";
    execute(db, sql, (subscription_id, a, b, c, d, e, f))?;
    match numbers.last() {
        Some(last) if db.changes() > 0 => execute(
            db,
            "INSERT INTO postings VALUES (?, ?, ?)",
            (subscription_id, last, delta_varint::encode(numbers.iter().map(|number| number.0))),
        ),
        _ => Ok(()),
    }
}

/// A subscription's counts, and its newest delivery that retention has taken.
pub(crate) fn outcome_counts(
    db: &Connection,
    subscription_id: SubscriptionId,
) -> Result<(OutcomeCounts, DeliveryNo)> {
    let sql = "SELECT delivered, duplicates, near_duplicates, outranked, over_budget, gaps, lost FROM tallies WHERE serial = ?";
    let read = |row: &rusqlite::Row| {
        Ok((
            OutcomeCounts([row.get(0)?, row.get(1)?, row.get(2)?, row.get(3)?, row.get(4)?, row.get(5)?]),
            row.get(6)?,
        ))
    };
    Ok(row(db, sql, [subscription_id], read)?.unwrap_or_default())
}

/// A subscription's first `limit` deliveries after `after`.
pub(crate) fn first_after(
    db: &Connection,
    subscription_id: SubscriptionId,
    after: DeliveryNo,
    limit: usize,
) -> Result<Vec<DeliveryNo>> {
    let mut runs =
        db.prepare_cached("SELECT numbers FROM postings WHERE serial = ? AND last > ? ORDER BY last")?;
    let (mut runs, mut numbers) = (runs.query((subscription_id, after))?, Vec::new());
    while numbers.len() < limit
        && let Some(run) = runs.next()?
    {
        numbers.extend(
            delta_varint::decode(&run.get::<_, Vec<u8>>(0)?).map(DeliveryNo).filter(|&number| number > after),
        );
    }
    numbers.truncate(limit);
    Ok(numbers)
}

/// At least a subscription's last `limit` deliveries, if it has so many, ascending.
pub(crate) fn last(
    db: &Connection,
    subscription_id: SubscriptionId,
    limit: usize,
) -> Result<Vec<DeliveryNo>> {
    let mut runs = db.prepare_cached("SELECT numbers FROM postings WHERE serial = ? ORDER BY last DESC")?;
    let (mut runs, mut numbers) = (runs.query([subscription_id])?, Vec::new());
    while numbers.len() < limit
        && let Some(run) = runs.next()?
    {
        numbers.splice(..0, delta_varint::decode(&run.get::<_, Vec<u8>>(0)?).map(DeliveryNo));
    }
    Ok(numbers)
}

/// Retention has taken a subscription's deliveries up to `lost`.
pub(crate) fn trim(db: &Connection, subscription_id: SubscriptionId, lost: DeliveryNo) -> Result<()> {
    execute(db, "UPDATE tallies SET lost = ? WHERE serial = ?", (lost, subscription_id))?;
    execute(db, "DELETE FROM postings WHERE serial = ? AND last <= ?", (subscription_id, lost))
}
