//! What one edge with a great many filters costs the origin and the relay, beside another build of the router.

use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use xtreenet_mapper::FilterSpec;

use super::conjunctions::{self, MiddlingWords};
use super::report::{self, Target};
use super::throughput::FEED;
use super::{Command, news};
use crate::cluster::{Binary, Router, until};

const MAX_FILTERS: usize = 500_000;
const FILTERS_PER_REQUEST: usize = 10_000;
/// The relay's CPU time is some tens of milliseconds in all, so one round says little.
const ROUNDS: usize = 5;

struct Workload {
    filters: Vec<FilterSpec>,
    items: Vec<String>,
    /// For each story, how many filters it matches.
    match_counts: Vec<usize>,
}

struct Outcome {
    origin_megabytes: f64,
    relay_megabytes: f64,
    origin_cpu: Duration,
    relay_cpu: Duration,
    received: usize,
}

pub(super) fn run(options: &Command) -> Result<()> {
    let stories = news::stories(options)?;
    let count = MAX_FILTERS.min(options.filters as usize);
    let filters = MiddlingWords::of(&stories).filters(3, count, &mut Rng::with_seed(1))?;
    let workload = Workload {
        match_counts: conjunctions::match_counts(&filters, &news::parse(&stories)?)?,
        items: news::items(&stories),
        filters,
    };
    report::figure("filters of three words", count as f64, "");
    let wanted = workload.match_counts.iter().filter(|&&count| count > 0).count();
    let print = |name: &str, outcome: &Outcome| {
        let for_an_item = |cpu: Duration| cpu.as_secs_f64() * 1e6 / stories.len() as f64;
        report::figure(
            &format!("{name}: the origin's CPU for an item"),
            for_an_item(outcome.origin_cpu),
            "µs",
        );
        report::figure(&format!("{name}: the relay's CPU for an item"), for_an_item(outcome.relay_cpu), "µs");
        report::figure(
            &format!("{name}: items received for one wanted"),
            outcome.received as f64 / wanted as f64,
            "",
        );
    };

    // The builds take turns, so that a slow spell of the host falls on both.
    let baseline = options.baseline();
    let (mut rounds, mut baseline_rounds) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        rounds.push(workload.run(&options.binary)?);
        baseline_rounds.extend(baseline.as_ref().map(|baseline| workload.run(baseline)).transpose()?);
    }

    let outcome = Outcome::summary(&rounds);
    report::figure_with_target(
        "the origin's peak memory",
        outcome.origin_megabytes,
        "MB",
        Target::AtMost(200.0),
    );
    report::figure_with_target(
        "the relay's peak memory",
        outcome.relay_megabytes,
        "MB",
        Target::AtMost(100.0),
    );
    print("this router", &outcome);
    if baseline.is_none() {
        report::skipped("the baseline", "give --baseline");
        return Ok(());
    }
    let baseline = Outcome::summary(&baseline_rounds);
    print("baseline", &baseline);
    let share = outcome.relay_cpu.div_duration_f64(baseline.relay_cpu);
    report::figure_with_target(
        "the relay's CPU as a share of the baseline's",
        share,
        "times",
        Target::AtMost(1.0),
    );
    Ok(())
}

impl Outcome {
    /// The highest of the rounds' memories and received items, and the medians of their CPU times.
    fn summary(rounds: &[Self]) -> Self {
        let highest = |of: fn(&Self) -> f64| rounds.iter().map(of).fold(0.0, f64::max);
        let median = |of: fn(&Self) -> Duration| {
            let mut times: Vec<Duration> = rounds.iter().map(of).collect();
            report::quantile(&mut times, 0.5)
        };
        Self {
            origin_megabytes: highest(|round| round.origin_megabytes),
            relay_megabytes: highest(|round| round.relay_megabytes),
            origin_cpu: median(|round| round.origin_cpu),
            relay_cpu: median(|round| round.relay_cpu),
            received: rounds.iter().map(|round| round.received).max().unwrap_or(0),
        }
    }
}

impl Workload {
    /// The origin publishes before the filters come, so that it is sent every join. CPU counts from when they are in.
    fn run(&self, binary: &Binary) -> Result<Outcome> {
        let relay = Router::start(binary, "relay", &[], &["--role", "interior"])?;
        let origin = Router::start(binary, "origin", &[&relay], &[])?;
        let edge = Router::start(binary, "edge", &[&relay], &[])?;
        origin.client.publish(std::iter::once("<item><title>zzfirst</title></item>".to_owned()))?;
        for filters in self.filters.chunks(FILTERS_PER_REQUEST) {
            edge.client.subscribe_all(&conjunctions::request(filters))?;
        }
        // With a stream open, the edge stores each feed at once. Waits there would add to the relay's idle CPU time.
        let _stream = edge.client.idle_stream()?;
        let pause = Duration::from_millis(20);
        until("the edge has caught up", pause, || Ok(edge.client.get("/v1/status")?["catching_up"] == 0))?;

        let origin_before = origin.process.cpu_time()?;
        let relay_before = relay.process.live_cpu_time()?;
        let mut deliveries = 0;
        for (feed, counts) in self.items.chunks(FEED).zip(self.match_counts.chunks(FEED)) {
            origin.client.publish(feed.iter().cloned())?;
            // Each feed is delivered before the next, so that no queue fills and every item goes live.
            deliveries += counts.iter().sum::<usize>();
            until("the feed is delivered", pause, || {
                Ok(edge.client.counter("items_delivered")? == deliveries)
            })?;
        }
        Ok(Outcome {
            relay_cpu: relay.process.live_cpu_time()?.saturating_sub(relay_before),
            origin_cpu: origin.process.cpu_time()? - origin_before,
            origin_megabytes: origin.process.peak_megabytes()?,
            relay_megabytes: relay.process.peak_megabytes()?,
            received: edge.client.counter("items_received")?,
        })
    }
}
