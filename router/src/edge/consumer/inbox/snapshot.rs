//! Joins a snapshot of the tail with the postings, with no delivery missed or repeated.
//!
//! Every method needs a transaction that began *after* the snapshot was taken. The parent module says why.

use rusqlite::Connection;

use crate::store::postings::{self, OutcomeCounts};
use crate::store::{DeliveryNo, Result, SubscriptionId};

/// One subscription's part of the tail, at one moment.
pub(crate) struct TailSnapshot {
    pub(super) subscription_id: SubscriptionId,
    /// The tail then began after this delivery.
    pub watermark: DeliveryNo,
    /// The newest delivery then, of any subscription.
    pub head: DeliveryNo,
    /// The deliveries that the subscription's reader sees, ascending.
    pub numbers: Vec<DeliveryNo>,
    pub(super) counts: OutcomeCounts,
}

impl TailSnapshot {
    /// The subscription's first `limit` deliveries after `after`, ascending.
    pub(crate) fn first_after(
        &self,
        db: &Connection,
        after: DeliveryNo,
        limit: usize,
    ) -> Result<Vec<DeliveryNo>> {
        let mut numbers = postings::first_after(db, self.subscription_id, after, limit)?;
        let last_flushed = numbers.last().copied().unwrap_or(after);
        let room = limit - numbers.len();
        numbers.extend(self.numbers_after(last_flushed).take(room));
        Ok(numbers)
    }

    /// The subscription's last `limit` deliveries, newest first.
    pub(crate) fn newest(&self, db: &Connection, limit: usize) -> Result<Vec<DeliveryNo>> {
        let mut numbers = postings::newest(db, self.subscription_id, limit)?;
        let last_flushed = numbers.last().copied().unwrap_or_default();
        numbers.extend(self.numbers_after(last_flushed));
        numbers.reverse();
        numbers.truncate(limit);
        Ok(numbers)
    }

    /// The subscription's counts over its whole life.
    pub(crate) fn total_counts(&self, db: &Connection) -> Result<OutcomeCounts> {
        let stored = postings::outcome_counts(db, self.subscription_id)?;
        // A flush writes the whole tail. So if there has been one since the snapshot, it has added these counts.
        let has_been_flushed = postings::watermark(db)? > self.watermark;
        Ok(if has_been_flushed { stored } else { stored.plus(self.counts) })
    }

    fn numbers_after(&self, after: DeliveryNo) -> impl Iterator<Item = DeliveryNo> {
        self.numbers.iter().copied().filter(move |&number| number > after)
    }
}
