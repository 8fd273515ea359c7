//! Keeps each subscription's `last_read` up to date, so that one that is in use does not expire.
//!
//! A write for each read would be too costly. So reads are gathered in memory, and saved just before each pass of
//! expiry. A subscription that has a listener counts as being read all the time. It is saved when its listening begins,
//! when that ends, and at long intervals in between.

use std::time::Duration;

use foldhash::HashSet;
use parking_lot::Mutex;
use xtreenet_topology::Time;

use super::listeners::Listeners;
use crate::store::{Result, Store, SubscriptionId, subscriptions};

/// A subscription that always has a listener is saved as read this many times in the period after which it would
/// expire, and at least once in `MAX_RENEWAL_INTERVAL`. If the router stops, it can lose one such interval of its
/// period.
const RENEWALS_PER_PERIOD: u32 = 100;
const MAX_RENEWAL_INTERVAL: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(super) struct ReadTracker(Mutex<TrackerState>);

#[derive(Default)]
struct TrackerState {
    /// Subscriptions that have been read since the last save.
    unsaved: HashSet<SubscriptionId>,
    /// The subscriptions that had a listener at the last save.
    listened: HashSet<SubscriptionId>,
    /// When every subscription with a listener was last saved as read.
    renewed: Time,
}

impl ReadTracker {
    pub(super) fn mark_read(&self, subscription_id: SubscriptionId) {
        self.0.lock().unsaved.insert(subscription_id);
    }

    /// Sets `last_read` to now for the subscriptions that are due. They expire after `unread_period` without a read.
    pub(super) fn save(&self, listeners: &Listeners, store: &Store, unread_period: Duration) -> Result<()> {
        let listened = listeners.subscription_ids();
        let due = self.0.lock().take_due(listened, unread_period, store.clock.now());
        if due.is_empty() {
            return Ok(());
        }
        let saved = store.write(|db| {
            for &subscription_id in &due {
                subscriptions::mark_read(db, subscription_id, store.clock.now())?;
            }
            Ok(())
        });
        if saved.is_err() {
            self.0.lock().unsaved.extend(due);
        }
        saved
    }
}

impl TrackerState {
    /// The subscriptions to save as read: those that were read, those whose listening began or ended, and, once in each
    /// renewal interval, all that are `listened` to.
    fn take_due(
        &mut self,
        listened: HashSet<SubscriptionId>,
        unread_period: Duration,
        now: Time,
    ) -> HashSet<SubscriptionId> {
        let mut due = std::mem::take(&mut self.unsaved);
        due.extend(listened.symmetric_difference(&self.listened));
        // The interval is worked out each time, since a reload may have shortened the period.
        let renewal_interval = MAX_RENEWAL_INTERVAL.min(unread_period / RENEWALS_PER_PERIOD);
        if now.since(self.renewed) >= renewal_interval {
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
        let tracker = ReadTracker::default();
        let listeners = Listeners::default();
        let writes = || {
            // Every write saves the clock, which has to have moved.
            std::thread::sleep(Duration::from_millis(2));
            let journal = || std::fs::read(folder.path().join("store.db-wal")).unwrap();
            let before = journal();
            tracker.save(&listeners, &store, MONTH).unwrap();
            journal() != before
        };
        assert!(!writes());
        let listener = listeners.add(SubscriptionId(1));
        assert_eq!([writes(), writes()], [true, false]);
        tracker.mark_read(SubscriptionId(2));
        assert_eq!([writes(), writes()], [true, false]);
        drop(listener);
        assert_eq!([writes(), writes()], [true, false]);
    }

    #[test]
    fn a_listener_that_stays_is_renewed_hourly_and_at_once_if_the_period_becomes_short() {
        let mut state = TrackerState::default();
        let mut is_due = |minute: u32, unread| {
            state
                .take_due(HashSet::from_iter([SubscriptionId(1)]), unread, Time(0) + MINUTE * minute)
                .contains(&SubscriptionId(1))
        };
        assert_eq!(Vec::from_iter((0..150).filter(|&minute| is_due(minute, MONTH))), [0, 60, 120]);
        assert!(is_due(150, 20 * MINUTE) && is_due(151, Duration::from_millis(1)));
    }
}
