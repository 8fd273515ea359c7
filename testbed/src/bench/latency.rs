//! From publish at one edge to the event at another, at half load, beside two bare syncs.

use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::Command;
use super::chain::{Chain, Probe};
use super::news::ITEM_BYTES;
use super::report::{self, Target};
use super::throughput::FEED;

/// The time between probes. It is not a round number, so that probes do not keep step with the load.
const INTERVAL: Duration = Duration::from_micros(10_007);
/// By how much the 99th percentile may exceed that of two bare syncs.
const ALLOWANCE_MS: f64 = 5.0;
const BARE_SYNCS: usize = 1000;

pub(super) fn run(options: &Command) -> Result<()> {
    let mut bare = two_bare_syncs()?;
    let bare_p99 = report::percentile(&mut bare, 0.99);
    report::figure("two bare syncs, median", report::percentile(&mut bare, 0.5), "ms");
    report::figure("two bare syncs, p99", bare_p99, "ms");

    for size in [1, FEED] {
        let chain = Chain::start(options)?;
        let mut probe = Probe::new(&chain.origin, &chain.far)?;
        let started = Instant::now();
        let items = chain.produce(size, options.time(12), None)?;
        chain.drain()?;
        chain.origin.client.wait_until_indexed()?;
        let half = items as f64 / started.elapsed().as_secs_f64() / 2.0;
        report::figure(&format!("half load, in feeds of {size}"), half, "items/s");

        let (mut times, _) = probe.during(INTERVAL, || chain.produce(size, options.time(4), Some(half)))?;
        let what = format!("  publish to event, median of {}", times.len());
        report::figure(&what, report::percentile(&mut times, 0.5), "ms");
        let target = Target::AtMost(bare_p99 + ALLOWANCE_MS);
        report::figure_with_target(
            "  publish to event, p99",
            report::percentile(&mut times, 0.99),
            "ms",
            target,
        );
    }
    Ok(())
}

/// An item is appended to one file and synced, and then to another, with nothing else going on.
fn two_bare_syncs() -> Result<Vec<Duration>> {
    let mut files = [tempfile::tempfile()?, tempfile::tempfile()?];
    let mut times = Vec::new();
    for _ in 0..BARE_SYNCS {
        let started = Instant::now();
        for file in &mut files {
            file.write_all(&[b'x'; ITEM_BYTES])?;
            file.sync_all()?;
        }
        times.push(started.elapsed());
    }
    Ok(times)
}
