//! Turns deliveries into the entries that a client reads.
//!
//! The store has whole items. The client's view and the score are made anew at each reading, so a client that has lost
//! a role no longer sees what that role showed.

use jiff::Timestamp;
use rusqlite::Connection;
use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use super::Consumer;
use super::access::Subscription;
use crate::api::options::{Dedup, ItemFormat, Scoring};
use crate::api::{ItemJson, other_sources};
use crate::store::deliveries::{self, Content};
use crate::store::items::{ItemTable, PackedItem};
use crate::store::{DeliveryNo, Result, StoreError};

/// A page ends early at this many bytes of stored items, or of envelopes that are parsed again for views.
const MAX_PAGE_BYTES: usize = 16 << 20;

/// What a subscription's reader gets.
pub(crate) enum InboxEntry {
    Item(DeliveredItem),
    /// Items may be missing at this place.
    Gap {
        number: DeliveryNo,
        reason: String,
    },
}

/// A delivered item, as one client sees it.
pub(crate) struct DeliveredItem {
    pub number: DeliveryNo,
    /// When the delivery was made.
    pub at: Timestamp,
    /// The client's view.
    pub item: Item,
    /// NaN if scoring took too much work.
    score: Option<f64>,
    /// The other sources whose items the subscription dropped as duplicates of this one.
    also_in: Vec<String>,
}

/// The deliveries of a page, before their items are parsed.
#[derive(Default)]
struct StoredPage {
    deliveries: Vec<(DeliveryNo, Time, Content)>,
    /// The item of each delivery that has one, in the same order.
    items: Vec<PackedItem>,
    /// The last number that was looked up, whether or not its delivery still exists.
    reached: Option<DeliveryNo>,
}

impl InboxEntry {
    pub(crate) fn number(&self) -> DeliveryNo {
        match self {
            Self::Item(delivered) => delivered.number,
            Self::Gap { number, .. } => *number,
        }
    }
}

impl DeliveredItem {
    pub(crate) fn to_json(&self, view: ItemFormat) -> ItemJson {
        let mut json = ItemJson::new(&self.item, view, self.score);
        json.also_in.clone_from(&self.also_in);
        json
    }
}

impl Consumer {
    /// Adds the entries for as many of `numbers` as fit a page, and returns the last of those numbers. A delivery gives
    /// no entry if retention has taken it, or the client may not see its item.
    pub(super) fn load_entries(
        &self,
        db: &Connection,
        subscription: &Subscription,
        numbers: &[DeliveryNo],
        view: ItemFormat,
        entries: &mut Vec<InboxEntry>,
    ) -> Result<Option<DeliveryNo>> {
        let page = StoredPage::load(db, subscription, numbers, view)?;
        let mut items = PackedItem::unpack_all(&page.items)?.into_iter().zip(&page.items);
        // The view of a protected item has an envelope of its own, so these bytes are limited as well.
        let mut view_bytes = 0;
        for (number, at, content) in page.deliveries {
            if let Content::Gap(reason) = content {
                entries.push(InboxEntry::Gap { number, reason });
                continue;
            }
            let (item, packed) = items.next().ok_or_else(|| StoreError::damaged("an item is missing"))?;
            if view_bytes >= MAX_PAGE_BYTES {
                let previous = numbers.iter().copied().take_while(|&other| other != number).last();
                return Ok(previous);
            }
            if item.is_protected() {
                view_bytes += packed.envelope.len();
            }
            let Some(mut delivered) = self.as_seen_by(subscription, number, at, &item) else { continue };
            if subscription.dedup != Dedup::Off {
                let sources = deliveries::duplicate_sources(db, number, subscription.row.id)?;
                delivered.also_in = other_sources(delivered.item.source(), sources);
            }
            entries.push(InboxEntry::Item(delivered));
        }
        Ok(page.reached)
    }

    /// The item of a delivery as the subscription's client may see it now, with no `also_in`. `None` if it is hidden.
    pub(super) fn as_seen_by(
        &self,
        subscription: &Subscription,
        number: DeliveryNo,
        at: Time,
        item: &Item,
    ) -> Option<DeliveredItem> {
        let view = subscription.client.viewer.see(item)?;
        // The client may have lost a role since the match. If the filter matched only a part that is hidden now, the
        // item's mere presence would tell what that part says.
        if item.is_protected() && subscription.filter.matches(&view) != Ok(true) {
            return None;
        }
        let score = subscription.scoring.as_ref().map(|scoring| scoring.of(&view).unwrap_or(f64::NAN));
        Some(DeliveredItem {
            number,
            at: self.shared.store.clock.date(at),
            item: view,
            score,
            also_in: Vec::new(),
        })
    }
}

impl StoredPage {
    /// Loads the deliveries in the order of `numbers`, until their items fill a page.
    fn load(
        db: &Connection,
        subscription: &Subscription,
        numbers: &[DeliveryNo],
        view: ItemFormat,
    ) -> Result<Self> {
        // Neighbouring items of one feed share their envelope, so it counts once, unless it is sent or scored with
        // each.
        let uses_each_envelope =
            view == ItemFormat::Full || matches!(subscription.scoring, Some(Scoring::Xpath(_)));
        let mut table = ItemTable::new(db);
        let mut page = Self::default();
        let mut bytes = 0;
        for &number in numbers {
            if bytes >= MAX_PAGE_BYTES {
                break;
            }
            page.reached = Some(number);
            let Some((at, content)) = deliveries::time_and_content(db, number)? else { continue };
            if let Content::Item(key) = content {
                let item = table.get_referenced(key)?;
                bytes += item.body.len();
                if uses_each_envelope || !page.items.last().is_some_and(|last| last.shares_envelope(&item)) {
                    bytes += item.envelope.len();
                }
                page.items.push(item);
            }
            page.deliveries.push((number, at, content));
        }
        Ok(page)
    }
}
