//! The router's clock, which does not follow the system's when that jumps.
//!
//! Retention, `since` and catch-up all measure ages. A jump would make them drop or skip items, so the clock runs on
//! the monotonic timer, and takes from the wall clock only how long the router was down.
//!
//! For that, every commit saves the clock's time and its offset from the wall clock. The next run starts at the wall
//! clock plus that offset, but never before the saved time. For example, if the wall clock is set an hour ahead during
//! a run, the next commit saves an offset of minus one hour, and the next run does not count that hour as time spent
//! down.

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Instant;

use jiff::Timestamp;
use xtreenet_topology::Time;

/// A smaller change of the wall clock is taken for jitter, so that a date does not waver between two requests.
const JITTER_MS: i64 = 1000;

pub(crate) struct Clock {
    started: Instant,
    at_start: Time,
    /// This clock's time minus the wall clock's.
    offset_ms: AtomicI64,
}

/// What the store keeps of the clock between runs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SavedClock {
    pub time: Time,
    pub offset_ms: i64,
}

impl Clock {
    /// Starts the clock of a new run from what the last run saved.
    pub(crate) fn resume(last: SavedClock) -> Self {
        let wall = Timestamp::now().as_millisecond();
        let expected = wall.saturating_add(last.offset_ms);
        let at_start = Time(expected.max(0) as u64).max(last.time);
        if at_start.0 as i64 > expected + JITTER_MS {
            let seconds = (at_start.0 as i64 - expected) / 1000;
            tracing::warn!(
                seconds,
                "the system clock was set back while the router was down; going on from where it stopped"
            );
        }
        Self { started: Instant::now(), at_start, offset_ms: AtomicI64::new(at_start.0 as i64 - wall) }
    }

    pub(crate) fn now(&self) -> Time {
        self.at_start + self.started.elapsed()
    }

    /// The time at which this run began.
    pub(crate) fn started(&self) -> Time {
        self.at_start
    }

    /// Takes any jump of the wall clock into the offset, and returns what the store must save.
    pub(super) fn resync(&self) -> SavedClock {
        let time = self.now();
        if let Some(offset_ms) = self.new_offset(time) {
            self.offset_ms.store(offset_ms, Ordering::Relaxed);
        }
        SavedClock { time, offset_ms: self.offset_ms.load(Ordering::Relaxed) }
    }

    /// Whether the wall clock has been set since the last [`Self::resync`].
    pub(crate) fn wall_has_jumped(&self) -> bool {
        self.new_offset(self.now()).is_some()
    }

    /// The date of `time`, by the wall clock as it is now.
    pub(crate) fn date(&self, time: Time) -> Timestamp {
        Timestamp::from_millisecond(time.0 as i64 - self.offset_ms.load(Ordering::Relaxed))
            .unwrap_or(Timestamp::MAX)
    }

    /// The moment of `time` on the monotonic timer, to sleep until.
    pub(crate) fn instant(&self, time: Time) -> Instant {
        self.started + time.since(self.at_start)
    }

    /// The offset from the wall clock, if it differs from the recorded one by more than jitter.
    fn new_offset(&self, now: Time) -> Option<i64> {
        let offset_ms = now.0 as i64 - Timestamp::now().as_millisecond();
        ((offset_ms - self.offset_ms.load(Ordering::Relaxed)).abs() > JITTER_MS).then_some(offset_ms)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    const DAY_MS: i64 = 86_400_000;

    fn wall() -> i64 {
        Timestamp::now().as_millisecond()
    }

    #[test]
    fn a_wall_clock_that_was_set_back_does_not_take_the_router_with_it() {
        let stopped = Time((wall() + DAY_MS) as u64);
        let clock = Clock::resume(SavedClock { time: stopped, offset_ms: 0 });
        assert!(clock.now() >= stopped);
        assert!((clock.date(clock.now()).as_millisecond() - wall()).abs() < 60_000);
    }

    #[test]
    fn a_jump_shows_until_a_resync_has_taken_it_in() {
        let clock = Clock::resume(SavedClock::default());
        clock.offset_ms.store(DAY_MS, Ordering::Relaxed);
        assert!(clock.wall_has_jumped());
        assert!(clock.resync().offset_ms.abs() < 60_000);
        assert!(!clock.wall_has_jumped());
    }

    #[test]
    fn a_jump_during_the_last_run_is_not_taken_for_time_spent_down() {
        let stopped = Time((wall() - 30 * DAY_MS) as u64);
        let clock = Clock::resume(SavedClock { time: stopped, offset_ms: -30 * DAY_MS });
        assert!(clock.now().since(stopped) < Duration::from_secs(60));
    }
}
