//! Notes which subscriptions are being read, which keeps them from expiring.

use std::time::Duration;

use foldhash::HashSet;
use parking_lot::Mutex;
use xtreenet_topology::Time;

use super::listeners::Listeners;
use crate::store::{Result, Store, SubscriptionId, subscriptions};

/// Subscriptions that are listened to without a break are stored as read this many times in the period after which they
/// would expire, and at least once in the longest spacing. A stop of the router can take that much from their period.
const RENEWALS_PER_PERIOD: u32 = 100;
const LONGEST_RENEWAL_SPACING: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(super) struct Reads(Mutex<Notes>);

#[derive(Default)]
struct Notes {
    /// Subscriptions that have been read since that was last written down.
    unsaved: HashSet<SubscriptionId>,
    /// Those that had a listener at the last look.
    listened: HashSet<SubscriptionId>,
    /// When all that had a listener last counted as read.
    renewed: Time,
}

impl Reads {
    pub(super) fn mark(&self, subscription_id: SubscriptionId) {
        self.0.lock().unsaved.insert(subscription_id);
    }

    /// Stores which subscriptions have been read or are being waited for, so that they do not expire as `unread`.
    pub(super) fn save(&self, listeners: &Listeners, store: &Store, unread: Duration) -> Result<()> {
        let listened = listeners.subscription_ids();
        let read = self.0.lock().take_due(listened, unread, store.clock.now());
        if read.is_empty() {
            return Ok(());
        }
        let saved = store.write(|db| {
            read.iter().try_for_each(|&subscription_id| {
                subscriptions::mark_read(db, subscription_id, store.clock.now())
            })
        });
        saved.inspect_err(|_| self.0.lock().unsaved.extend(read))
    }
}

impl Notes {
    /// The subscriptions to store as read: those that were, those whose listening began or ended, and seldom all that
    /// are `listened` to. The spacing follows from `unread` as it is now, since a reload may have shortened that.
    fn take_due(
        &mut self,
        listened: HashSet<SubscriptionId>,
        unread: Duration,
        now: Time,
    ) -> HashSet<SubscriptionId> {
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

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);
    const MONTH: Duration = Duration::from_secs(30 * 24 * 3600);

    #[test]
    fn a_listener_costs_a_write_when_it_comes_and_when_it_goes() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), None).unwrap();
        let (reads, listeners) = (Reads::default(), Listeners::default());
        let writes = || {
            // Every write saves the clock, which has to have moved.
            std::thread::sleep(Duration::from_millis(2));
            let journal = || std::fs::read(folder.path().join("store.db-wal")).unwrap();
            let before = journal();
            reads.save(&listeners, &store, MONTH).unwrap();
            journal() != before
        };
        assert!(!writes());
        let listener = listeners.add(SubscriptionId(1));
        assert_eq!([writes(), writes()], [true, false]);
        reads.mark(SubscriptionId(2));
        assert_eq!([writes(), writes()], [true, false]);
        drop(listener);
        assert_eq!([writes(), writes()], [true, false]);
    }

    #[test]
    fn a_listener_that_stays_is_renewed_hourly_and_at_once_if_the_period_becomes_short() {
        let mut notes = Notes::default();
        let mut is_due = |minute: u32, unread| {
            notes
                .take_due(HashSet::from_iter([SubscriptionId(1)]), unread, Time(0) + MINUTE * minute)
                .contains(&SubscriptionId(1))
        };
        assert_eq!(Vec::from_iter((0..150).filter(|&minute| is_due(minute, MONTH))), [0, 60, 120]);
        assert!(is_due(150, 20 * MINUTE) && is_due(151, Duration::from_millis(1)));
    }
}
