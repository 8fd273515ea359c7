//! Reads a subscription's items as its client may see them now.

use jiff::Timestamp;
use rusqlite::Connection;
use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use super::{Consumer, Subscription};
use crate::api::options::{Dedup, Scoring, View};
use crate::api::{ItemJson, Refusal, other_sources};
use crate::store::deliveries::{self, Content};
use crate::store::items::{ItemTable, PackedItem};
use crate::store::postings::{self, OutcomeCounts};
use crate::store::{DeliveryNo, Result, StoreError, SubscriptionId};

/// A page ends early at this many bytes of stored items.
const MAX_PAGE_BYTES: usize = 16 << 20;

/// A reader's place in a subscription.
#[derive(Clone, Copy)]
pub(super) struct Position {
    /// The last delivery that it has passed.
    pub last: DeliveryNo,
    /// Nothing up to this delivery is left to read.
    scanned: DeliveryNo,
}

pub(crate) enum InboxEntry {
    Item(Delivered),
    Gap { number: DeliveryNo, reason: String },
}

pub(crate) struct Delivered {
    pub number: DeliveryNo,
    pub at: Timestamp,
    /// The client's view.
    pub item: Item,
    score: Option<f64>,
    also_in: Vec<String>,
}

impl InboxEntry {
    pub(crate) fn number(&self) -> DeliveryNo {
        let (Self::Item(Delivered { number, .. }) | Self::Gap { number, .. }) = self;
        *number
    }
}

impl Delivered {
    pub(crate) fn to_json(&self, view: View) -> ItemJson {
        let mut shown = ItemJson::new(&self.item, view, self.score);
        shown.also_in.clone_from(&self.also_in);
        shown
    }
}

impl Position {
    fn after(&self) -> DeliveryNo {
        self.last.max(self.scanned)
    }
}

impl Consumer {
    pub(super) fn cursor(&self, subscription: &Subscription, number: DeliveryNo) -> String {
        self.seal.cursor(subscription.record.id, number)
    }

    pub(super) fn position(
        &self,
        subscription: &Subscription,
        cursor: Option<&str>,
    ) -> Result<Position, Refusal> {
        let subscription_id = subscription.record.id;
        let unknown = || {
            Refusal::invalid(
                "the cursor is not one of this subscription's; use a `next` or an event's ID, or leave it out",
            )
        };
        let last = match cursor {
            Some(cursor) => self.seal.open_cursor(subscription_id, cursor).ok_or_else(unknown)?,
            None => self.shared.store.read(|db| postings::outcome_counts(db, subscription_id))?.1,
        };
        Ok(Position { last, scanned: DeliveryNo::default() })
    }

    /// A subscription's deliveries from now on have higher numbers than this.
    pub(crate) fn newest_delivery(&self, subscription_id: SubscriptionId) -> DeliveryNo {
        self.inbox.snapshot(subscription_id, DeliveryNo::MAX).head
    }

    pub(crate) fn outcome_counts(&self, subscription_id: SubscriptionId) -> Result<OutcomeCounts> {
        let snapshot = self.inbox.snapshot(subscription_id, DeliveryNo::MAX);
        self.shared.store.read(|db| {
            let stored = postings::outcome_counts(db, subscription_id)?.0;
            // If the tail has been written since the glimpse, it is counted already.
            Ok(if postings::upto(db)? > snapshot.after { stored } else { stored.plus(snapshot.tally) })
        })
    }

    /// Up to `limit` entries after `position`, which moves past them. None means that there are no more for now.
    pub(super) fn read(
        &self,
        subscription: &Subscription,
        position: &mut Position,
        limit: usize,
        view: View,
    ) -> Result<Vec<InboxEntry>> {
        let subscription_id = subscription.record.id;
        loop {
            let snapshot = self.inbox.snapshot(subscription_id, position.after());
            let (entries, exhausted) = self.shared.store.read(|db| {
                let (lost, mut entries) = (postings::outcome_counts(db, subscription_id)?.1, Vec::new());
                if position.after() < lost {
                    let reason = "retention took items that had not been read from this cursor".into();
                    entries.push(InboxEntry::Gap { number: lost, reason });
                }
                position.last = position.last.max(lost);

                let mut numbers = postings::first_after(db, subscription_id, position.after(), limit)?;
                let posted = numbers.last().copied().unwrap_or(position.after());
                numbers.extend(
                    snapshot.numbers.iter().filter(|&&number| number > posted).take(limit - numbers.len()),
                );
                position.last = position.last.max(
                    self.load_entries(db, subscription, &numbers, view, &mut entries)?.unwrap_or_default(),
                );
                Ok((
                    entries,
                    numbers.len() < limit && numbers.last().is_none_or(|&last| position.last >= last),
                ))
            })?;
            if exhausted {
                position.scanned = snapshot.head;
            }
            if exhausted || !entries.is_empty() {
                return Ok(entries);
            }
        }
    }

    /// As [`Self::read`], if that needs neither the disk nor much work.
    pub(super) fn read_at_hand(
        &self,
        subscription: &Subscription,
        position: &mut Position,
        limit: usize,
    ) -> Option<Vec<InboxEntry>> {
        let snapshot = self.inbox.snapshot(subscription.record.id, position.after());
        if position.after() < snapshot.after
            || snapshot.numbers.len() > limit
            || subscription.scoring.is_some()
        {
            return None;
        }
        let recent = self
            .inbox
            .recent(&snapshot.numbers)
            .filter(|recent| recent.iter().all(|one| !one.item.is_protected()))?;
        *position = Position {
            last: snapshot.numbers.last().copied().unwrap_or(position.last),
            scanned: snapshot.head,
        };
        Some(
            recent
                .iter()
                .filter_map(|one| self.deliver(subscription, one.number, one.at, &one.item))
                .map(InboxEntry::Item)
                .collect(),
        )
    }

    /// The newest `limit` entries, newest first.
    pub(crate) fn newest(&self, subscription: &Subscription, limit: usize) -> Result<Vec<InboxEntry>> {
        let snapshot = self.inbox.snapshot(subscription.record.id, DeliveryNo::default());
        self.shared.store.read(|db| {
            let mut numbers = postings::last(db, subscription.record.id, limit)?;
            let posted = numbers.last().copied().unwrap_or_default();
            numbers.extend(snapshot.numbers.iter().filter(|&&number| number > posted));
            let (numbers, mut entries): (Vec<DeliveryNo>, _) =
                (numbers.into_iter().rev().take(limit).collect(), Vec::new());
            self.load_entries(db, subscription, &numbers, View::Full, &mut entries)?;
            Ok(entries)
        })
    }

    /// Adds the entries for as many of `numbers` as fit a page, and returns the last of those.
    ///
    /// Items of one feed share their envelope, so it counts once, unless it is sent, scored or parsed again for each.
    fn load_entries(
        &self,
        db: &Connection,
        subscription: &Subscription,
        numbers: &[DeliveryNo],
        view: View,
        entries: &mut Vec<InboxEntry>,
    ) -> Result<Option<DeliveryNo>> {
        let (mut items, mut rows, mut packed, mut bytes, mut reached) =
            (ItemTable::new(db), Vec::new(), Vec::<PackedItem>::new(), 0, None);
        let needs_envelopes = view == View::Full || matches!(subscription.scoring, Some(Scoring::Xpath(_)));
        for &number in numbers {
            if bytes >= MAX_PAGE_BYTES {
                break;
            }
            reached = Some(number);
            let Some((at, content)) = deliveries::content(db, number)? else { continue };
            if let Content::Item(key) = content {
                let item = items.expect(key)?;
                let is_shared =
                    !needs_envelopes && packed.last().is_some_and(|last| last.shares_envelope(&item));
                bytes += item.body.len() + if is_shared { 0 } else { item.envelope.len() };
                packed.push(item);
            }
            rows.push((number, at, content));
        }

        let (mut unpacked, mut view_bytes) = (PackedItem::unpack_all(&packed)?.into_iter().zip(&packed), 0);
        for (number, at, content) in rows {
            if let Content::Gap(reason) = content {
                entries.push(InboxEntry::Gap { number, reason });
                continue;
            }
            let (item, packed) = unpacked.next().ok_or_else(|| StoreError::damaged("an item is missing"))?;
            if view_bytes >= MAX_PAGE_BYTES {
                return Ok(numbers.iter().copied().take_while(|&other| other != number).last());
            }
            view_bytes += if item.is_protected() { packed.envelope.len() } else { 0 };
            let Some(mut delivered) = self.deliver(subscription, number, at, &item) else { continue };
            if subscription.dedup != Dedup::Off {
                delivered.also_in = other_sources(
                    delivered.item.source(),
                    deliveries::echoes(db, number, subscription.record.id)?,
                );
            }
            entries.push(InboxEntry::Item(delivered));
        }
        Ok(reached)
    }

    fn deliver(
        &self,
        subscription: &Subscription,
        number: DeliveryNo,
        at: Time,
        item: &Item,
    ) -> Option<Delivered> {
        // The client may have lost a role since. That the item once matched would itself tell what is hidden now.
        let still_matches =
            |view: &Item| !item.is_protected() || subscription.filter.matches(view) == Ok(true);
        let item = subscription.client.viewer.see(item).filter(still_matches)?;
        let score = subscription.scoring.as_ref().map(|scoring| scoring.of(&item).unwrap_or(f64::NAN));
        Some(Delivered { number, at: self.shared.store.clock.date(at), item, score, also_in: Vec::new() })
    }
}
