//! The tracker of each origin, and a timer queue of when each is next due.
//!
//! Invariants:
//!
//! - `timers` has exactly the pairs of a slot's `due` and its origin.
//! - An event can reach a tracker only through [`TrackerTable::wake`], which makes the tracker due. So it advances
//!   after every change.
//! - A tracker that is empty after it has advanced is removed.

use std::collections::{BTreeMap, BTreeSet};

use super::tracker::{AdvanceContext, Tracker};
use crate::id::{RouterId, Time};

/// No later than any reading of the clock.
const AT_ONCE: Time = Time(0);

#[derive(Default)]
pub(super) struct TrackerTable {
    slots: BTreeMap<RouterId, TrackerSlot>,
    timers: BTreeSet<(Time, RouterId)>,
}

struct TrackerSlot {
    tracker: Tracker,
    /// `None` while the tracker waits for an event.
    due: Option<Time>,
}

impl TrackerTable {
    pub(super) fn get(&self, origin: &RouterId) -> Option<&Tracker> {
        Some(&self.slots.get(origin)?.tracker)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Tracker> {
        self.slots.values().map(|slot| &slot.tracker)
    }

    pub(super) fn origins(&self) -> Vec<RouterId> {
        self.slots.keys().cloned().collect()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.timers.first().map(|&(due, _)| due)
    }

    /// An origin's tracker, which is made if there is none, and is due at once.
    pub(super) fn wake(&mut self, origin: &RouterId) -> &mut Tracker {
        let new_slot = || TrackerSlot { tracker: Tracker::new(origin.clone()), due: None };
        let slot = self.slots.entry(origin.clone()).or_insert_with(new_slot);
        reschedule(&mut self.timers, origin, slot, Some(AT_ONCE));
        &mut slot.tracker
    }

    pub(super) fn wake_if_present(&mut self, origin: &RouterId) {
        if let Some(slot) = self.slots.get_mut(origin) {
            reschedule(&mut self.timers, origin, slot, Some(AT_ONCE));
        }
    }

    /// Advances every tracker that is due, in order of time and then of name.
    pub(super) fn advance_due(&mut self, context: &mut AdvanceContext) {
        while let Some((_, origin)) = self.timers.first().filter(|(due, _)| *due <= context.now).cloned() {
            let slot = self.slots.get_mut(&origin).expect("every timer has a tracker");
            let next_due = slot.tracker.advance(context);
            if slot.tracker.is_empty() {
                reschedule(&mut self.timers, &origin, slot, None);
                self.slots.remove(&origin);
            } else {
                reschedule(&mut self.timers, &origin, slot, next_due);
            }
        }
    }
}

fn reschedule(
    timers: &mut BTreeSet<(Time, RouterId)>,
    origin: &RouterId,
    slot: &mut TrackerSlot,
    due: Option<Time>,
) {
    if slot.due == due {
        return;
    }
    if let Some(old) = slot.due {
        timers.remove(&(old, origin.clone()));
    }
    if let Some(new) = due {
        timers.insert((new, origin.clone()));
    }
    slot.due = due;
}
