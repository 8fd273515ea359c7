//! Figures and their targets, a line for each.

use std::time::Duration;

#[derive(Clone, Copy)]
pub(super) enum Target {
    AtLeast(f64),
    AtMost(f64),
}

pub(super) fn figure(what: &str, value: f64, unit: &str) {
    println!("  {what:<58}{:>11} {unit}", rounded(value));
}

/// Prints a figure with its target. A miss is not an error, since a slow machine may be the cause.
pub(super) fn figure_with_target(what: &str, value: f64, unit: &str, target: Target) {
    let (side, bound, is_met) = match target {
        Target::AtLeast(bound) => ("least", bound, value >= bound),
        Target::AtMost(bound) => ("most", bound, value <= bound),
    };
    let verdict = if is_met { "met" } else { "MISSED" };
    figure(what, value, &format!("{unit:<8}{verdict}: at {side} {}", rounded(bound)));
}

pub(super) fn skipped(peer: &str, reason: impl std::fmt::Display) {
    println!("  {peer} is skipped: {reason}");
}

/// The time that this `share` of the times stay within. `times` must not be empty.
pub(super) fn quantile(times: &mut [Duration], share: f64) -> Duration {
    times.sort_unstable();
    times[((times.len() as f64 * share).ceil() as usize).saturating_sub(1)]
}

/// [`quantile`] in milliseconds.
pub(super) fn percentile(times: &mut [Duration], share: f64) -> f64 {
    quantile(times, share).as_secs_f64() * 1e3
}

fn rounded(value: f64) -> String {
    let decimals = match value {
        _ if value.fract() == 0.0 => 0,
        ..10.0 => 2,
        ..100.0 => 1,
        _ => 0,
    };
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_one_of_the_times() {
        let mut times: Vec<_> = (1..=200).rev().map(Duration::from_secs).collect();
        assert_eq!([0.5, 0.99, 1.0].map(|share| percentile(&mut times, share)), [100e3, 198e3, 200e3]);
    }
}
