//! A router with a great many subscriptions: making them, matching meanwhile, memory, and a restart.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde_json::json;

use super::Command;
use super::chain::Probe;
use super::report::{self, Target};
use crate::cluster::Router;

const LINES_PER_REQUEST: usize = 10_000;

pub(super) fn run(options: &Command) -> Result<()> {
    let workload = options.workloads("predicates")?.remove(0);
    let lines =
        workload.filters().take(options.filters as usize).map(|spec| Ok(json!(spec?).to_string() + "\n"));
    let lines: Vec<String> = lines.collect::<Result<_>>()?;
    let requests: Vec<String> = lines.chunks(LINES_PER_REQUEST).map(<[_]>::concat).collect();

    let mut router = Router::start(&options.binary, "edge", &[], &[])?;
    let mut probe = Probe::new(&router, &router)?;
    let (mut times, took) = probe.during(Duration::from_millis(50), || {
        let started = Instant::now();
        for lines in &requests {
            router.client.subscribe_all(lines)?;
        }
        Ok(started.elapsed())
    })?;
    let what = format!("{} subscriptions over HTTP, synced", lines.len());
    report::figure_with_target(&what, lines.len() as f64 / took.as_secs_f64(), "/s", Target::AtLeast(50e3));
    report::figure("publish to event meanwhile, median", report::percentile(&mut times, 0.5), "ms");
    report::figure("publish to event meanwhile, slowest", report::percentile(&mut times, 1.0), "ms");
    report::figure_with_target(
        "the router's peak memory",
        router.process.peak_megabytes()?,
        "MB",
        Target::AtMost(300.0),
    );

    let started = Instant::now();
    router.crash_and_restart()?;
    report::figure_with_target(
        "ready after kill -9",
        started.elapsed().as_secs_f64(),
        "s",
        Target::AtMost(10.0),
    );
    let held = router.client.get("/v1/status")?["subscriptions"].take();
    // The probe has a subscription too.
    ensure!(held == lines.len() + 1, "the router came back with {held} subscriptions");
    report::figure_with_target(
        "its peak memory then",
        router.process.peak_megabytes()?,
        "MB",
        Target::AtMost(300.0),
    );
    Ok(())
}
