//! One item for a great many open streams, each of its own subscription.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::Command;
use super::news::ItemGenerator;
use super::report::{self, Target};
use crate::cluster::{Events, Router, ids};

const STREAMS: usize = 10_000;
const ITEMS: usize = 10;

pub(super) fn run(options: &Command) -> Result<()> {
    let streams = STREAMS.min(options.filters as usize);
    let generator = ItemGenerator::new(options)?;
    let files = rlimit::increase_nofile_limit(u64::MAX)?;
    ensure!(files > streams as u64 + 100, "only {files} files may be open; raise that with `ulimit -n`");
    let router = Router::start(&options.binary, "edge", &[], &[])?;
    let made = router.client.subscribe_all(&"{\"topic\": \"alerts\"}\n".repeat(streams))?;
    let mut open = ids(&made)?.iter().map(|id| router.client.events(id)).collect::<Result<Vec<Events>>>()?;

    let mut times = Vec::new();
    for n in 0..ITEMS {
        std::thread::sleep(Duration::from_millis(100));
        let started = Instant::now();
        router.client.publish([generator.item("alerts", n)].into_iter())?;
        for events in &mut open {
            events.next_item()?;
        }
        times.push(started.elapsed());
    }
    let what = format!("until all {streams} have read it, median of {ITEMS} items");
    report::figure(&what, report::percentile(&mut times, 0.5), "ms");
    report::figure_with_target(
        "the slowest",
        report::percentile(&mut times, 1.0),
        "ms",
        Target::AtMost(200.0),
    );
    report::figure_with_target(
        "the router's peak memory",
        router.process.peak_megabytes()?,
        "MB",
        Target::AtMost(300.0),
    );
    Ok(())
}
