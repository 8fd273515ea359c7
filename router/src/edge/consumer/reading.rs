//! Reads a subscription's list of deliveries, a page at a time.
//!
//! The `inbox` gives the numbers of the deliveries, and `entries` turns those into what the client may see now.

use rusqlite::Connection;

use super::Consumer;
use super::access::Subscription;
use super::entries::InboxEntry;
use super::inbox::TailSnapshot;
use crate::api::Refusal;
use crate::api::options::ItemFormat;
use crate::store::postings::{self, OutcomeCounts};
use crate::store::{DeliveryNo, Result, SubscriptionId};

/// A reader's place in a subscription.
#[derive(Clone, Copy)]
pub(super) struct Position {
    /// The last of the subscription's deliveries that the reader has passed. The client's cursor stands for this.
    pub last: DeliveryNo,
    /// The subscription has nothing unread up to this delivery, which may be another subscription's. It keeps the
    /// reader of a quiet subscription from falling behind the watermark, where it would have to read the postings.
    scanned: DeliveryNo,
}

/// What one transaction has read.
struct EntriesRead {
    entries: Vec<InboxEntry>,
    /// The reader has passed all that the subscription had when the snapshot was taken.
    is_at_end: bool,
}

impl Position {
    /// Reading goes on after this delivery.
    fn after(&self) -> DeliveryNo {
        self.last.max(self.scanned)
    }
}

impl Consumer {
    /// The cursor of a client that has read up to the delivery `number`.
    pub(super) fn cursor(&self, subscription: &Subscription, number: DeliveryNo) -> String {
        self.seal.cursor(subscription.row.id, number)
    }

    /// The place that a client's cursor stands for, or without one the place before the oldest delivery held.
    pub(super) fn position(
        &self,
        subscription: &Subscription,
        cursor: Option<&str>,
    ) -> Result<Position, Refusal> {
        let subscription_id = subscription.row.id;
        let unknown = || {
            Refusal::invalid(
                "the cursor is not one of this subscription's; use a `next` or an event's ID, or leave it out",
            )
        };
        let last = match cursor {
            Some(cursor) => self.seal.open_cursor(subscription_id, cursor).ok_or_else(unknown)?,
            None => self.shared.store.read(|db| postings::trimmed_upto(db, subscription_id))?,
        };
        Ok(Position { last, scanned: DeliveryNo::default() })
    }

    /// A subscription's deliveries from now on have higher numbers than this.
    pub(crate) fn newest_delivery(&self, subscription_id: SubscriptionId) -> DeliveryNo {
        self.inbox.snapshot(subscription_id, DeliveryNo::MAX).head
    }

    /// How often each outcome has come about, over the subscription's whole life.
    pub(crate) fn outcome_counts(&self, subscription_id: SubscriptionId) -> Result<OutcomeCounts> {
        let tail = self.inbox.snapshot(subscription_id, DeliveryNo::MAX);
        self.shared.store.read(|db| tail.total_counts(db))
    }

    /// The entries of the newest `limit` deliveries, newest first.
    pub(crate) fn newest_entries(
        &self,
        subscription: &Subscription,
        limit: usize,
    ) -> Result<Vec<InboxEntry>> {
        let tail = self.inbox.snapshot(subscription.row.id, DeliveryNo::default());
        self.shared.store.read(|db| {
            let numbers = tail.newest(db, limit)?;
            let mut entries = Vec::new();
            self.load_entries(db, subscription, &numbers, ItemFormat::Full, &mut entries)?;
            Ok(entries)
        })
    }

    /// The entries of up to `limit` deliveries after `position`, which moves past them. A gap comes first if retention
    /// has overtaken the reader. The result is empty only if there is nothing more to read for now.
    pub(super) fn read(
        &self,
        subscription: &Subscription,
        position: &mut Position,
        limit: usize,
        view: ItemFormat,
    ) -> Result<Vec<InboxEntry>> {
        // A page can be empty before the end, if the client may no longer see any of its items.
        loop {
            let tail = self.inbox.snapshot(subscription.row.id, position.after());
            let page = self
                .shared
                .store
                .read(|db| self.read_page(db, subscription, &tail, position, limit, view))?;
            if page.is_at_end {
                position.scanned = tail.head;
            }
            if page.is_at_end || !page.entries.is_empty() {
                return Ok(page.entries);
            }
        }
    }

    /// As [`Self::read`], but cheap enough for the reactor, and with no `also_in`. `None`, with `position` unchanged,
    /// if reading needs the store or much work.
    pub(super) fn read_from_memory(
        &self,
        subscription: &Subscription,
        position: &mut Position,
        limit: usize,
    ) -> Option<Vec<InboxEntry>> {
        let tail = self.inbox.snapshot(subscription.row.id, position.after());
        let needs_postings = position.after() < tail.watermark;
        if needs_postings || tail.numbers.len() > limit || subscription.scoring.is_some() {
            return None;
        }
        let items = self.inbox.cached_items(&tail.numbers)?;
        // A protected item needs a view to be made, and the filter to be run on it.
        if items.iter().any(|cached| cached.item.is_protected()) {
            return None;
        }
        if let Some(&last) = tail.numbers.last() {
            position.last = last;
        }
        position.scanned = tail.head;
        let visible = items
            .iter()
            .filter_map(|cached| self.as_seen_by(subscription, cached.number, cached.at, &cached.item));
        Some(visible.map(InboxEntry::Item).collect())
    }

    fn read_page(
        &self,
        db: &Connection,
        subscription: &Subscription,
        tail: &TailSnapshot,
        position: &mut Position,
        limit: usize,
        view: ItemFormat,
    ) -> Result<EntriesRead> {
        let mut entries = Vec::new();
        let trimmed_upto = postings::trimmed_upto(db, subscription.row.id)?;
        if position.after() < trimmed_upto {
            let reason = "retention took items that had not been read from this cursor".into();
            entries.push(InboxEntry::Gap { number: trimmed_upto, reason });
        }
        position.last = position.last.max(trimmed_upto);

        let numbers = tail.first_after(db, position.after(), limit)?;
        if let Some(reached) = self.load_entries(db, subscription, &numbers, view, &mut entries)? {
            position.last = position.last.max(reached);
        }
        // `load_entries` stops early if the items are large.
        let has_passed_all = numbers.last().is_none_or(|&last| position.last >= last);
        Ok(EntriesRead { entries, is_at_end: numbers.len() < limit && has_passed_all })
    }
}
