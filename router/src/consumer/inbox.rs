//! The newest end of every subscription's list of deliveries, and those who wait at it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use parking_lot::{Mutex, MutexGuard, RwLock};
use tokio::sync::watch;
use xtreenet_mapper::Item;
use xtreenet_topology::Time;

use crate::store::deliveries::{self, Delivery};
use crate::store::postings::{self, Tally};
use crate::store::{Result, Store, subscriptions};

/// The tail is written to the postings at any of these sizes. They bound its memory, and the work of a restart.
const MAX_TAIL_DELIVERIES: usize = 16_384;
const MAX_TAIL_MATCHES: usize = 1 << 21;
const MAX_TAIL_SUBSCRIPTIONS: usize = 1 << 17;
/// Parsed items are kept up to this weight, so that an item for many streams is read and parsed once.
const MAX_RECENT_WEIGHT: usize = 4 << 20;
/// Subscriptions that are listened to without a break are stored as read this many times in the period after which they
/// would expire, and at least once in the longest spacing. A stop of the router can take that much from their period.
const RENEWALS_PER_PERIOD: u32 = 100;
const LONGEST_RENEWAL_SPACING: Duration = Duration::from_secs(3600);

pub(crate) struct Inbox {
    tail: RwLock<Tail>,
    desk: Mutex<()>,
    listeners: Listeners,
    /// Those who wait only for a change of rights. They are not readers.
    watchers: Listeners,
    reads: Mutex<Reads>,
}

/// What keeps subscriptions from expiring, on its way to the store.
#[derive(Default)]
struct Reads {
    /// Subscriptions that have been read since that was last written down.
    unsaved: HashSet<u64>,
    /// Those that had a listener at the last look.
    listened: HashSet<u64>,
    /// When all that had a listener last counted as read.
    renewed: Time,
}

/// The deliveries after those in the postings.
#[derive(Default)]
struct Tail {
    after: u64,
    head: u64,
    lists: HashMap<u64, (Vec<u64>, Tally)>,
    deliveries: usize,
    matches: usize,
    /// Ascending by delivery. The last of each commit has that commit's weight.
    recent: VecDeque<(Recent, usize)>,
    recent_weight: usize,
}

#[derive(Clone)]
pub(super) struct Recent {
    pub n: u64,
    pub at: Time,
    pub item: Item,
}

/// One subscription's part of the tail, at one moment.
pub(super) struct Glimpse {
    /// The tail then began after this delivery.
    pub after: u64,
    pub head: u64,
    pub numbers: Vec<u64>,
    pub tally: Tally,
}

/// The right to add and remove deliveries.
pub(crate) struct Desk<'a> {
    inbox: &'a Inbox,
    _turn: MutexGuard<'a, ()>,
}

/// For each subscription that somebody waits for, how often the rights to it have changed.
type Listeners = Arc<Mutex<HashMap<u64, watch::Sender<u64>>>>;

/// Wakes when a subscription has news, or the rights to it change.
pub(super) struct Listener {
    serial: u64,
    receiver: watch::Receiver<u64>,
    listeners: Listeners,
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
            desk: Mutex::new(()),
            listeners: Listeners::default(),
            watchers: Listeners::default(),
            reads: Mutex::default(),
        })
    }

    pub(crate) fn desk(&self) -> Desk<'_> {
        Desk { inbox: self, _turn: self.desk.lock() }
    }

    pub(super) fn listen(&self, serial: u64) -> Listener {
        Listener::among(&self.listeners, serial)
    }

    /// A listener that news does not wake, and that does not keep the subscription from expiring.
    pub(super) fn watch_access(&self, serial: u64) -> Listener {
        Listener::among(&self.watchers, serial)
    }

    /// Stores which subscriptions have been read or are being waited for, so that they do not expire as `unread`.
    pub(crate) fn save_reads(&self, store: &Store, unread: Duration) -> Result<()> {
        let listened = self.listeners.lock().keys().copied().collect();
        let read = self.reads.lock().take_due(listened, unread, store.clock.now());
        if read.is_empty() {
            return Ok(());
        }
        let saved = store.write(|db| {
            read.iter().try_for_each(|&serial| subscriptions::mark_read(db, serial, store.clock.now()))
        });
        saved.inspect_err(|_| self.reads.lock().unsaved.extend(read))
    }

    pub(super) fn mark_read(&self, serial: u64) {
        self.reads.lock().unsaved.insert(serial);
    }

    pub(super) fn access_changed(&self, serial: u64) {
        for all in [&self.listeners, &self.watchers] {
            if let Some(listeners) = all.lock().get(&serial) {
                listeners.send_modify(|changes| *changes += 1);
            }
        }
    }

    /// A subscription's deliveries in the tail that come after `after`.
    pub(super) fn glimpse(&self, serial: u64, after: u64) -> Glimpse {
        let tail = self.tail.read();
        let (numbers, tally) =
            tail.lists.get(&serial).map_or((&[][..], Tally::default()), |(numbers, tally)| (numbers, *tally));
        Glimpse {
            after: tail.after,
            head: tail.head,
            numbers: numbers[numbers.partition_point(|&n| n <= after)..].to_vec(),
            tally,
        }
    }

    /// The items of these deliveries, if all are still in memory.
    pub(super) fn recent(&self, numbers: &[u64]) -> Option<Vec<Recent>> {
        let recent = &self.tail.read().recent;
        let find = |n| {
            recent.binary_search_by_key(n, |(recent, _)| recent.n).ok().map(|place| recent[place].0.clone())
        };
        numbers.iter().map(find).collect()
    }
}

impl Desk<'_> {
    /// Shows committed deliveries to their readers. Their items keep `weight` bytes in memory.
    pub(super) fn post(&mut self, made: Vec<(Delivery, Option<Item>)>, weight: usize, store: &Store) {
        let mut tail = self.inbox.tail.write();
        for (delivery, item) in &made {
            tail.add(delivery);
            tail.recent.extend(item.clone().map(|item| (Recent { n: delivery.n, at: delivery.at, item }, 0)));
        }
        tail.weigh_recent(weight);
        let is_full = tail.deliveries >= MAX_TAIL_DELIVERIES
            || tail.matches >= MAX_TAIL_MATCHES
            || tail.lists.len() >= MAX_TAIL_SUBSCRIPTIONS;
        drop(tail);

        let listeners = self.inbox.listeners.lock();
        if !listeners.is_empty() {
            let outcomes = made.iter().flat_map(|(delivery, _)| &delivery.outcomes.0);
            let woken: HashSet<u64> =
                outcomes.filter(|(_, outcome)| outcome.is_read()).map(|&(serial, _)| serial).collect();
            woken
                .iter()
                .filter_map(|serial| listeners.get(serial))
                .for_each(|listeners| listeners.send_modify(|_| ()));
        }
        drop(listeners);
        if is_full {
            // The store reports its own trouble, and the tail loses nothing by waiting.
            self.flush(store).ok();
        }
    }

    /// The postings reflect the deliveries up to this one.
    pub(crate) fn flushed(&self) -> u64 {
        self.inbox.tail.read().after
    }

    /// Writes the tail to the postings.
    pub(crate) fn flush(&mut self, store: &Store) -> Result<()> {
        let tail = self.inbox.tail.read();
        if tail.head == tail.after {
            return Ok(());
        }
        let mut lists: Vec<_> = tail.lists.iter().collect();
        lists.sort_unstable_by_key(|&(serial, _)| serial);
        store.write(|db| {
            lists
                .iter()
                .try_for_each(|&(&serial, (numbers, tally))| postings::append(db, serial, numbers, *tally))?;
            postings::set_upto(db, tail.head)
        })?;
        drop(tail);
        let mut tail = self.inbox.tail.write();
        (tail.after, tail.lists, tail.deliveries, tail.matches) = (tail.head, HashMap::default(), 0, 0);
        Ok(())
    }
}

impl Reads {
    /// The subscriptions to store as read: those that were, those whose listening began or ended, and seldom all that
    /// are `listened` to. The spacing follows from `unread` as it is now, since a reload may have shortened that.
    fn take_due(&mut self, listened: HashSet<u64>, unread: Duration, now: Time) -> HashSet<u64> {
        let mut due = std::mem::take(&mut self.unsaved);
        due.extend(listened.symmetric_difference(&self.listened));
        if now.since(self.renewed) >= LONGEST_RENEWAL_SPACING.min(unread / RENEWALS_PER_PERIOD) {
            due.extend(&listened);
            self.renewed = now;
        }
        self.listened = listened;
        due
    }
}

impl Tail {
    fn add(&mut self, delivery: &Delivery) {
        for &(serial, outcome) in &delivery.outcomes.0 {
            let (numbers, tally) = self.lists.entry(serial).or_default();
            numbers.extend(outcome.is_read().then_some(delivery.n));
            tally.count(outcome);
        }
        self.head = delivery.n;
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

impl Listener {
    fn among(listeners: &Listeners, serial: u64) -> Self {
        let receiver = listeners.lock().entry(serial).or_default().subscribe();
        Self { serial, receiver, listeners: listeners.clone() }
    }

    pub(super) async fn wait(&mut self) {
        self.receiver.changed().await.expect("the sender stays while it has a listener");
    }

    /// Changes whenever the subscription is deleted or its URL token is revoked.
    pub(super) fn access_changes(&self) -> u64 {
        *self.receiver.borrow()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let mut listeners = self.listeners.lock();
        // Let go under the lock, or two last listeners could each see the other and leave the entry behind.
        self.receiver = watch::channel(0).1;
        if listeners.get(&self.serial).is_some_and(watch::Sender::is_closed) {
            listeners.remove(&self.serial);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);
    const MONTH: Duration = Duration::from_secs(30 * 24 * 3600);

    #[test]
    fn a_listener_costs_a_write_when_it_comes_and_when_it_goes() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), None).unwrap();
        let inbox = Inbox::open(&store).unwrap();
        let writes = || {
            // Every write saves the clock, which has to have moved.
            std::thread::sleep(Duration::from_millis(2));
            let journal = || std::fs::read(folder.path().join("store.db-wal")).unwrap();
            let before = journal();
            inbox.save_reads(&store, MONTH).unwrap();
            journal() != before
        };
        assert!(!writes());
        let listener = inbox.listen(1);
        assert_eq!([writes(), writes()], [true, false]);
        inbox.mark_read(2);
        assert_eq!([writes(), writes()], [true, false]);
        drop(listener);
        assert_eq!([writes(), writes()], [true, false]);
    }

    #[test]
    fn a_listener_that_stays_is_renewed_hourly_and_at_once_if_the_period_becomes_short() {
        let mut reads = Reads::default();
        let mut is_due = |minute: u32, unread| {
            reads.take_due(HashSet::from_iter([1]), unread, Time(0) + MINUTE * minute).contains(&1)
        };
        assert_eq!(Vec::from_iter((0..150).filter(|&minute| is_due(minute, MONTH))), [0, 60, 120]);
        assert!(is_due(150, 20 * MINUTE) && is_due(151, Duration::from_millis(1)));
    }
}
