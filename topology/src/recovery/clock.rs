//! From an age that was measured on one router's clock to a time on another's.
//!
//! Clocks may differ by any amount, so a reading of one is never compared with a reading of another. Only ages are
//! carried over. The clocks' rates may differ by 0.1 %, and each reading is rounded to a millisecond. So an age of
//! 10,000 ms on one clock is between 9,988 and 10,012 ms on another.
//!
//! Each caller takes the bound that errs toward more items: the earliest for the start of a backfill, and the latest
//! for the time of an item or a gap.

use std::time::Duration;

use crate::id::Time;

/// The earliest that a moment of this age can have been, on a clock that reads `now`.
pub(super) fn at_the_earliest(now: Time, age: Duration) -> Time {
    now.minus(age.saturating_add(error_bound(age)))
}

/// The latest that a moment of this age can have been, on a clock that reads `now`.
pub(super) fn at_the_latest(now: Time, age: Duration) -> Time {
    now.minus(age.saturating_sub(error_bound(age)))
}

fn error_bound(age: Duration) -> Duration {
    age / 1000 + Duration::from_millis(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_in_the_module_doc() {
        let age = Duration::from_secs(10);
        assert_eq!(at_the_earliest(Time(20_000), age), Time(20_000 - 10_012));
        assert_eq!(at_the_latest(Time(20_000), age), Time(20_000 - 9_988));
    }
}
