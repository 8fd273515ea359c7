//! Each subscription's list of deliveries, as a write-behind table.
//!
//! A delivery names its subscriptions. A reader needs the inverse: the deliveries of one subscription. To write that at
//! every commit would cost a row for each match, and one item can match thousands of subscriptions. So the newest end
//! of every list, the *tail*, is kept in memory, and is now and then *flushed* to the store's [`postings`], in one row
//! for each subscription.
//!
//! # Layout
//!
//! ```text
//! deliveries:  1   2   3 | 4   5
//!              postings  | tail
//!                        ^     ^
//!                watermark     head
//! ```
//!
//! Both halves hold the same two things for a subscription: the numbers of the deliveries that its reader sees, and a
//! count of each outcome.
//!
//! # Invariants
//!
//! - The postings reflect exactly the deliveries up to the stored watermark. A flush writes both in one transaction.
//! - The tail reflects exactly the deliveries after its own copy of the watermark, up to its head. They are all
//!   committed. A flush empties the tail only after its own commit, so for a moment a delivery is in both halves, but
//!   it is never in neither.
//! - Only the holder of the [`InboxWriter`] adds deliveries, flushes, or deletes deliveries. Retention deletes none
//!   above the watermark.
//!
//! # After a crash
//!
//! A crash loses the tail, and no information: [`Inbox::open`] builds it again from the deliveries after the watermark.
//! The limits on the tail's size bound that work.
//!
//! # Reading
//!
//! A reader takes a [`TailSnapshot`] *first*, and reads the postings *afterwards*. A flush in between can then only put
//! deliveries in both, and the reader skips those of the snapshot that the postings have given it. In the other order,
//! a flush would hide them from both.
//!
//! # Example
//!
//! | Delivery | Subscription A | Subscription B |
//! |---|---|---|
//! | 1 | Delivered | Delivered |
//! | 2 | Duplicate | Delivered |
//! | 3 | Delivered | |
//! | (a flush) | | |
//! | 4 | | Delivered |
//! | 5 | Delivered | |
//!
//! The watermark is 3. The postings have A: 1, 3 and B: 1, 2. The tail has A: 5 and B: 4.
//!
//! A reader of A has got as far as 1. Its snapshot has 5 and the postings give 3, so it reads 3, 5. If a flush comes
//! just after the snapshot, the postings give 3, 5, and the snapshot's 5 is skipped. `tests.rs` runs both cases.

mod item_cache;
mod snapshot;
#[cfg(test)]
mod tests;

use foldhash::HashMap;
use parking_lot::{Mutex, MutexGuard, RwLock};
use xtreenet_mapper::Item;

use self::item_cache::{CachedItem, ItemCache};
pub(super) use self::snapshot::TailSnapshot;
use super::listeners::{Listener, Listeners};
use crate::store::deliveries::{self, DeliveryRow};
use crate::store::postings::{self, OutcomeCounts};
use crate::store::{DeliveryNo, Result, Store, SubscriptionId};

// The tail is flushed when it reaches any of these sizes. They bound its memory, and the work of a restart.
const MAX_TAIL_DELIVERIES: usize = 16_384;
const MAX_TAIL_OUTCOMES: usize = 1 << 21;
const MAX_TAIL_SUBSCRIPTIONS: usize = 1 << 17;

/// How many deliveries are read at a time to rebuild the tail.
const DELIVERIES_PER_READ: usize = 256;

pub(crate) struct Inbox {
    tail: RwLock<Tail>,
    /// The lock behind [`InboxWriter`].
    writer: Mutex<()>,
    /// Woken by new deliveries and by changes of access. A subscription with a listener here does not expire.
    pub(super) readers: Listeners,
    /// Woken only by changes of access.
    access_watchers: Listeners,
}

/// The right to add deliveries, to flush the tail, and to delete deliveries.
pub(crate) struct InboxWriter<'a> {
    inbox: &'a Inbox,
    _guard: MutexGuard<'a, ()>,
}

/// A delivery on its way from admission to the inbox.
pub(super) struct NewDelivery {
    pub row: DeliveryRow,
    /// The parsed item, if it is to be cached for readers.
    pub item: Option<Item>,
}

#[derive(Default)]
struct Tail {
    /// The tail begins after this delivery.
    watermark: DeliveryNo,
    /// The newest delivery in the tail, or the watermark if there is none.
    head: DeliveryNo,
    lists: HashMap<SubscriptionId, TailList>,
    delivery_count: usize,
    outcome_count: usize,
    /// It shares the tail's lock, but has its own limit, and a flush leaves it alone.
    cache: ItemCache,
}

/// One subscription's part of the tail.
#[derive(Default)]
struct TailList {
    /// The deliveries that its reader sees, ascending.
    numbers: Vec<DeliveryNo>,
    counts: OutcomeCounts,
}

impl Inbox {
    /// Rebuilds the tail from the deliveries after the watermark.
    pub(super) fn open(store: &Store) -> Result<Self> {
        let tail = store.read(|db| {
            let watermark = postings::watermark(db)?;
            let mut tail = Tail { watermark, head: watermark, ..Tail::default() };
            loop {
                let unflushed = deliveries::after(db, tail.head, DELIVERIES_PER_READ)?;
                if unflushed.is_empty() {
                    return Ok(tail);
                }
                for delivery in &unflushed {
                    tail.add(delivery);
                }
            }
        })?;
        Ok(Self {
            tail: RwLock::new(tail),
            writer: Mutex::new(()),
            readers: Listeners::default(),
            access_watchers: Listeners::default(),
        })
    }

    /// Blocks until no other thread has the writer.
    pub(crate) fn writer(&self) -> InboxWriter<'_> {
        InboxWriter { inbox: self, _guard: self.writer.lock() }
    }

    /// A listener for a reader of the subscription.
    pub(super) fn listen(&self, subscription_id: SubscriptionId) -> Listener {
        self.readers.add(subscription_id)
    }

    /// A listener that new deliveries do not wake, and that does not keep the subscription from expiring.
    pub(super) fn watch_access(&self, subscription_id: SubscriptionId) -> Listener {
        self.access_watchers.add(subscription_id)
    }

    /// Wakes both kinds of listener, because the subscription has been deleted or its URL token has changed.
    pub(super) fn access_changed(&self, subscription_id: SubscriptionId) {
        self.readers.access_changed(subscription_id);
        self.access_watchers.access_changed(subscription_id);
    }

    /// A subscription's part of the tail, without the numbers up to `after`. Its counts are those of the whole tail.
    pub(super) fn snapshot(&self, subscription_id: SubscriptionId, after: DeliveryNo) -> TailSnapshot {
        let tail = self.tail.read();
        let mut snapshot = TailSnapshot {
            subscription_id,
            watermark: tail.watermark,
            head: tail.head,
            numbers: Vec::new(),
            counts: OutcomeCounts::default(),
        };
        if let Some(list) = tail.lists.get(&subscription_id) {
            let start = list.numbers.partition_point(|&number| number <= after);
            snapshot.numbers = list.numbers[start..].to_vec();
            snapshot.counts = list.counts;
        }
        snapshot
    }

    /// The parsed items of these deliveries. `None` unless all are cached.
    pub(super) fn cached_items(&self, numbers: &[DeliveryNo]) -> Option<Vec<CachedItem>> {
        let tail = self.tail.read();
        numbers.iter().map(|&number| tail.cache.get(number).cloned()).collect()
    }
}

impl InboxWriter<'_> {
    /// Adds committed deliveries to the tail, and wakes their readers. Their parsed items keep `memory_weight` bytes
    /// alive.
    pub(super) fn append(&mut self, new_deliveries: Vec<NewDelivery>, memory_weight: usize, store: &Store) {
        let mut tail = self.inbox.tail.write();
        for NewDelivery { row, item } in &new_deliveries {
            tail.add(row);
            if let Some(item) = item {
                tail.cache.push(CachedItem { number: row.number, at: row.at, item: item.clone() });
            }
        }
        tail.cache.end_commit(memory_weight);
        let is_full = tail.is_full();
        drop(tail);

        self.inbox.readers.wake(new_deliveries.iter().flat_map(|new| new.row.outcomes.readers()));
        if is_full {
            // The store reports a failure itself. The tail then stays as it is, and the next append tries again.
            self.flush(store).ok();
        }
    }

    /// The postings reflect the deliveries up to this one.
    pub(crate) fn watermark(&self) -> DeliveryNo {
        self.inbox.tail.read().watermark
    }

    /// Writes the tail to the postings, and empties it.
    pub(crate) fn flush(&mut self, store: &Store) -> Result<()> {
        // A read lock lets readers take snapshots during the write. The tail cannot change between this lock and the
        // next, since only the writer changes it.
        let tail = self.inbox.tail.read();
        if tail.head == tail.watermark {
            return Ok(());
        }
        // In the order of the tables' keys, so that neighbouring rows are written together.
        let mut lists: Vec<_> = tail.lists.iter().collect();
        lists.sort_unstable_by_key(|&(subscription_id, _)| subscription_id);
        store.write(|db| {
            for &(&subscription_id, list) in &lists {
                postings::append(db, subscription_id, &list.numbers, list.counts)?;
            }
            postings::set_watermark(db, tail.head)
        })?;
        drop(tail);
        self.inbox.tail.write().mark_flushed();
        Ok(())
    }
}

impl Tail {
    fn add(&mut self, delivery: &DeliveryRow) {
        for (subscription_id, outcome) in delivery.outcomes.iter() {
            let list = self.lists.entry(subscription_id).or_default();
            if outcome.reaches_reader() {
                list.numbers.push(delivery.number);
            }
            list.counts.increment(outcome);
        }
        self.head = delivery.number;
        self.delivery_count += 1;
        self.outcome_count += delivery.outcomes.len();
    }

    fn is_full(&self) -> bool {
        self.delivery_count >= MAX_TAIL_DELIVERIES
            || self.outcome_count >= MAX_TAIL_OUTCOMES
            || self.lists.len() >= MAX_TAIL_SUBSCRIPTIONS
    }

    fn mark_flushed(&mut self) {
        self.watermark = self.head;
        // A new map, since `clear` would keep the memory.
        self.lists = HashMap::default();
        self.delivery_count = 0;
        self.outcome_count = 0;
    }
}
