//! The newest end of every subscription's list of deliveries, and those who wait at it.

use std::collections::VecDeque;

use foldhash::HashMap;
use parking_lot::{Mutex, MutexGuard, RwLock};
use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use super::listeners::{Listener, Listeners};
use crate::store::deliveries::{self, Delivery};
use crate::store::postings::{self, OutcomeCounts};
use crate::store::{DeliveryNo, Result, Store, SubscriptionId};

/// The tail is written to the postings at any of these sizes. They bound its memory, and the work of a restart.
const MAX_TAIL_DELIVERIES: usize = 16_384;
const MAX_TAIL_MATCHES: usize = 1 << 21;
const MAX_TAIL_SUBSCRIPTIONS: usize = 1 << 17;
/// Parsed items are kept up to this weight, so that an item for many streams is read and parsed once.
const MAX_RECENT_WEIGHT: usize = 4 << 20;

pub(crate) struct Inbox {
    tail: RwLock<Tail>,
    writer: Mutex<()>,
    pub(super) listeners: Listeners,
    /// Those who wait only for a change of rights. They are not readers.
    watchers: Listeners,
}

/// The deliveries after those in the postings.
#[derive(Default)]
struct Tail {
    after: DeliveryNo,
    head: DeliveryNo,
    lists: HashMap<SubscriptionId, (Vec<DeliveryNo>, OutcomeCounts)>,
    deliveries: usize,
    matches: usize,
    /// Ascending by delivery. The last of each commit has that commit's weight.
    recent: VecDeque<(Recent, usize)>,
    recent_weight: usize,
}

#[derive(Clone)]
pub(super) struct Recent {
    pub number: DeliveryNo,
    pub at: Time,
    pub item: Item,
}

/// One subscription's part of the tail, at one moment.
pub(super) struct TailSnapshot {
    /// The tail then began after this delivery.
    pub after: DeliveryNo,
    pub head: DeliveryNo,
    pub numbers: Vec<DeliveryNo>,
    pub tally: OutcomeCounts,
}

/// The right to add and remove deliveries.
pub(crate) struct InboxWriter<'a> {
    inbox: &'a Inbox,
    _turn: MutexGuard<'a, ()>,
}

impl Inbox {
    pub(super) fn open(store: &Store) -> Result<Self> {
        let tail = store.read(|db| {
            let after = postings::upto(db)?;
            let mut tail = Tail { after, head: after, ..Tail::default() };
            while let unposted @ [_, ..] = &deliveries::after(db, tail.head, 256)?[..] {
                unposted.iter().for_each(|delivery| tail.add(delivery));
            }
            Ok(tail)
        })?;
        Ok(Self {
            tail: RwLock::new(tail),
            writer: Mutex::new(()),
            listeners: Listeners::default(),
            watchers: Listeners::default(),
        })
    }

    pub(crate) fn writer(&self) -> InboxWriter<'_> {
        InboxWriter { inbox: self, _turn: self.writer.lock() }
    }

    pub(super) fn listen(&self, subscription_id: SubscriptionId) -> Listener {
        self.listeners.add(subscription_id)
    }

    /// A listener that news does not wake, and that does not keep the subscription from expiring.
    pub(super) fn watch_access(&self, subscription_id: SubscriptionId) -> Listener {
        self.watchers.add(subscription_id)
    }

    pub(super) fn access_changed(&self, subscription_id: SubscriptionId) {
        self.listeners.access_changed(subscription_id);
        self.watchers.access_changed(subscription_id);
    }

    /// A subscription's deliveries in the tail that come after `after`.
    pub(super) fn snapshot(&self, subscription_id: SubscriptionId, after: DeliveryNo) -> TailSnapshot {
        let tail = self.tail.read();
        let (numbers, tally) = tail
            .lists
            .get(&subscription_id)
            .map_or((&[][..], OutcomeCounts::default()), |(numbers, tally)| (numbers, *tally));
        TailSnapshot {
            after: tail.after,
            head: tail.head,
            numbers: numbers[numbers.partition_point(|&number| number <= after)..].to_vec(),
            tally,
        }
    }

    /// The items of these deliveries, if all are still in memory.
    pub(super) fn recent(&self, numbers: &[DeliveryNo]) -> Option<Vec<Recent>> {
        let recent = &self.tail.read().recent;
        let find = |number| {
            recent
                .binary_search_by_key(number, |(recent, _)| recent.number)
                .ok()
                .map(|place| recent[place].0.clone())
        };
        numbers.iter().map(find).collect()
    }
}

impl InboxWriter<'_> {
    /// Shows committed deliveries to their readers. Their items keep `weight` bytes in memory.
    pub(super) fn post(&mut self, made: Vec<(Delivery, Option<Item>)>, weight: usize, store: &Store) {
        let mut tail = self.inbox.tail.write();
        for (delivery, item) in &made {
            tail.add(delivery);
            tail.recent.extend(
                item.clone().map(|item| (Recent { number: delivery.number, at: delivery.at, item }, 0)),
            );
        }
        tail.weigh_recent(weight);
        let is_full = tail.deliveries >= MAX_TAIL_DELIVERIES
            || tail.matches >= MAX_TAIL_MATCHES
            || tail.lists.len() >= MAX_TAIL_SUBSCRIPTIONS;
        drop(tail);

        let outcomes = made.iter().flat_map(|(delivery, _)| &delivery.outcomes.0);
        self.inbox.listeners.wake(
            outcomes.filter(|(_, outcome)| outcome.is_read()).map(|&(subscription_id, _)| subscription_id),
        );
        if is_full {
            // The store reports its own trouble, and the tail loses nothing by waiting.
            self.flush(store).ok();
        }
    }

    /// The postings reflect the deliveries up to this one.
    pub(crate) fn flushed(&self) -> DeliveryNo {
        self.inbox.tail.read().after
    }

    /// Writes the tail to the postings.
    pub(crate) fn flush(&mut self, store: &Store) -> Result<()> {
        let tail = self.inbox.tail.read();
        if tail.head == tail.after {
            return Ok(());
        }
        let mut lists: Vec<_> = tail.lists.iter().collect();
        lists.sort_unstable_by_key(|&(subscription_id, _)| subscription_id);
        store.write(|db| {
            lists.iter().try_for_each(|&(&subscription_id, (numbers, tally))| {
                postings::append(db, subscription_id, numbers, *tally)
            })?;
            postings::set_upto(db, tail.head)
        })?;
        drop(tail);
        let mut tail = self.inbox.tail.write();
        (tail.after, tail.lists, tail.deliveries, tail.matches) = (tail.head, HashMap::default(), 0, 0);
        Ok(())
    }
}

impl Tail {
    fn add(&mut self, delivery: &Delivery) {
        for &(subscription_id, outcome) in &delivery.outcomes.0 {
            let (numbers, tally) = self.lists.entry(subscription_id).or_default();
            numbers.extend(outcome.is_read().then_some(delivery.number));
            tally.count(outcome);
        }
        self.head = delivery.number;
        self.deliveries += 1;
        self.matches += delivery.outcomes.0.len();
    }

    fn weigh_recent(&mut self, weight: usize) {
        if let Some((_, last @ 0)) = self.recent.back_mut() {
            *last = weight.max(1);
            self.recent_weight += *last;
        }
        while self.recent_weight > MAX_RECENT_WEIGHT
            && let Some((_, weight)) = self.recent.pop_front()
        {
            self.recent_weight -= weight;
        }
    }
}
