//! Reads a subscription's items as its client may see them now.

use jiff::Timestamp;
use rusqlite::Connection;
use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use super::{Consumer, Subscription};
use crate::access::Purpose;
use crate::options::{Dedup, Scoring, View};
use crate::refusal::Refusal;
use crate::shown::{Shown, other_sources};
use crate::store::deliveries::{self, Content};
use crate::store::items::{Items, Packed};
use crate::store::postings::{self, Tally};
use crate::store::{Result, StoreError};

/// A page ends early at this many bytes of stored items.
const MAX_PAGE_BYTES: usize = 16 << 20;

/// A reader's place in a subscription.
#[derive(Clone, Copy)]
pub(super) struct Position {
    /// The last delivery that it has passed.
    pub last: u64,
    /// Nothing up to this delivery is left to read.
    scanned: u64,
}

pub(crate) enum Entry {
    Item(Delivered),
    Gap { n: u64, reason: String },
}

pub(crate) struct Delivered {
    pub n: u64,
    pub at: Timestamp,
    /// The client's view.
    pub item: Item,
    score: Option<f64>,
    also_in: Vec<String>,
}

impl Entry {
    pub(crate) fn number(&self) -> u64 {
        let (Self::Item(Delivered { n, .. }) | Self::Gap { n, .. }) = self;
        *n
    }
}

impl Delivered {
    pub(crate) fn shown(&self, view: View) -> Shown {
        let mut shown = Shown::new(&self.item, view, self.score);
        shown.also_in.clone_from(&self.also_in);
        shown
    }
}

impl Position {
    fn after(&self) -> u64 {
        self.last.max(self.scanned)
    }
}

impl Consumer {
    pub(super) fn cursor(&self, subscription: &Subscription, n: u64) -> String {
        self.seal.close(Purpose::Cursor(subscription.record.serial), n)
    }

    pub(super) fn position(
        &self,
        subscription: &Subscription,
        cursor: Option<&str>,
    ) -> Result<Position, Refusal> {
        let serial = subscription.record.serial;
        let unknown = || {
            Refusal::invalid(
                "the cursor is not one of this subscription's; use a `next` or an event's ID, or leave it out",
            )
        };
        let last = match cursor {
            Some(cursor) => self.seal.open(Purpose::Cursor(serial), cursor).ok_or_else(unknown)?,
            None => self.shared.store.read(|db| postings::tally(db, serial))?.1,
        };
        Ok(Position { last, scanned: 0 })
    }

    /// A subscription's deliveries from now on have higher numbers than this.
    pub(crate) fn newest_delivery(&self, serial: u64) -> u64 {
        self.inbox.glimpse(serial, u64::MAX).head
    }

    pub(crate) fn tally(&self, serial: u64) -> Result<Tally> {
        let glimpse = self.inbox.glimpse(serial, u64::MAX);
        self.shared.store.read(|db| {
            let stored = postings::tally(db, serial)?.0;
            // If the tail has been written since the glimpse, it is counted already.
            Ok(if postings::upto(db)? > glimpse.after { stored } else { stored.plus(glimpse.tally) })
        })
    }

    /// Up to `limit` entries after `position`, which moves past them. None means that there are no more for now.
    pub(super) fn read(
        &self,
        subscription: &Subscription,
        position: &mut Position,
        limit: usize,
        view: View,
    ) -> Result<Vec<Entry>> {
        let serial = subscription.record.serial;
        loop {
            let glimpse = self.inbox.glimpse(serial, position.after());
            let (entries, exhausted) = self.shared.store.read(|db| {
                let (lost, mut entries) = (postings::tally(db, serial)?.1, Vec::new());
                if position.after() < lost {
                    let reason = "retention took items that had not been read from this cursor".into();
                    entries.push(Entry::Gap { n: lost, reason });
                }
                position.last = position.last.max(lost);

                let mut numbers = postings::first_after(db, serial, position.after(), limit)?;
                let posted = numbers.last().copied().unwrap_or(position.after());
                numbers.extend(glimpse.numbers.iter().filter(|&&n| n > posted).take(limit - numbers.len()));
                position.last = position
                    .last
                    .max(self.load_entries(db, subscription, &numbers, view, &mut entries)?.unwrap_or(0));
                Ok((
                    entries,
                    numbers.len() < limit && numbers.last().is_none_or(|&last| position.last >= last),
                ))
            })?;
            if exhausted {
                position.scanned = glimpse.head;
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
    ) -> Option<Vec<Entry>> {
        let glimpse = self.inbox.glimpse(subscription.record.serial, position.after());
        if position.after() < glimpse.after || glimpse.numbers.len() > limit || subscription.scoring.is_some()
        {
            return None;
        }
        let recent = self
            .inbox
            .recent(&glimpse.numbers)
            .filter(|recent| recent.iter().all(|one| !one.item.is_protected()))?;
        *position = Position {
            last: glimpse.numbers.last().copied().unwrap_or(position.last),
            scanned: glimpse.head,
        };
        Some(
            recent
                .iter()
                .filter_map(|one| self.deliver(subscription, one.n, one.at, &one.item))
                .map(Entry::Item)
                .collect(),
        )
    }

    /// The newest `limit` entries, newest first.
    pub(crate) fn newest(&self, subscription: &Subscription, limit: usize) -> Result<Vec<Entry>> {
        let glimpse = self.inbox.glimpse(subscription.record.serial, 0);
        self.shared.store.read(|db| {
            let mut numbers = postings::last(db, subscription.record.serial, limit)?;
            let posted = numbers.last().copied().unwrap_or(0);
            numbers.extend(glimpse.numbers.iter().filter(|&&n| n > posted));
            let (numbers, mut entries): (Vec<u64>, _) =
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
        numbers: &[u64],
        view: View,
        entries: &mut Vec<Entry>,
    ) -> Result<Option<u64>> {
        let (mut items, mut rows, mut packed, mut bytes, mut reached) =
            (Items::new(db), Vec::new(), Vec::<Packed>::new(), 0, None);
        let needs_envelopes = view == View::Full || matches!(subscription.scoring, Some(Scoring::Xpath(_)));
        for &n in numbers {
            if bytes >= MAX_PAGE_BYTES {
                break;
            }
            reached = Some(n);
            let Some((at, content)) = deliveries::content(db, n)? else { continue };
            if let Content::Item(key) = content {
                let item = items.expect(key)?;
                let is_shared =
                    !needs_envelopes && packed.last().is_some_and(|last| last.shares_envelope(&item));
                bytes += item.body.len() + if is_shared { 0 } else { item.envelope.len() };
                packed.push(item);
            }
            rows.push((n, at, content));
        }

        let (mut unpacked, mut view_bytes) = (Packed::unpack_all(&packed)?.into_iter().zip(&packed), 0);
        for (n, at, content) in rows {
            if let Content::Gap(reason) = content {
                entries.push(Entry::Gap { n, reason });
                continue;
            }
            let (item, packed) = unpacked.next().ok_or_else(|| StoreError::damaged("an item is missing"))?;
            if view_bytes >= MAX_PAGE_BYTES {
                return Ok(numbers.iter().copied().take_while(|&other| other != n).last());
            }
            view_bytes += if item.is_protected() { packed.envelope.len() } else { 0 };
            let Some(mut delivered) = self.deliver(subscription, n, at, &item) else { continue };
            if subscription.dedup != Dedup::Off {
                delivered.also_in = other_sources(
                    delivered.item.source(),
                    deliveries::echoes(db, n, subscription.record.serial)?,
                );
            }
            entries.push(Entry::Item(delivered));
        }
        Ok(reached)
    }

    fn deliver(&self, subscription: &Subscription, n: u64, at: Time, item: &Item) -> Option<Delivered> {
        // The client may have lost a role since. That the item once matched would itself tell what is hidden now.
        let still_matches =
            |view: &Item| !item.is_protected() || subscription.filter.matches(view) == Ok(true);
        let item = subscription.client.viewer.see(item).filter(still_matches)?;
        let score = subscription.scoring.as_ref().map(|scoring| scoring.of(&item).unwrap_or(f64::NAN));
        Some(Delivered { n, at: self.shared.store.clock.date(at), item, score, also_in: Vec::new() })
    }
}
