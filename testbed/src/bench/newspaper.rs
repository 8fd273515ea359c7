//! The super newspaper: many routers that all publish and all subscribe, beside another build of the router.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;

use super::conjunctions::{self, MiddlingWords};
use super::report::{self, Target};
use super::{Command, news, producers};
use crate::cluster::{Binary, Router, until};

const ROUTERS: usize = 50;
/// The routers form a tree, in which each has this many children.
const CHILDREN: usize = 3;
const FILTERS_PER_ROUTER: usize = 20;
const STORIES_PER_FEED: usize = 10;
/// A third of the time is spent in the kernel, and on a shared host that part varies widely from run to run.
const ROUNDS: usize = 3;

struct Workload {
    items: Vec<String>,
    readers: Vec<Readers>,
}

/// One router's subscriptions.
struct Readers {
    request: String,
    deliveries: usize,
    /// The stories that any of them matches, but for those published at this router.
    wanted_from_others: usize,
}

/// An edge at which no client waits for items stores them in fewer commits.
#[derive(Clone, Copy, PartialEq)]
enum Streams {
    None,
    OneAtEachRouter,
}

#[derive(Clone, Copy)]
struct Outcome {
    cpu: Duration,
    took: Duration,
    transfers: usize,
}

pub(super) fn run(options: &Command) -> Result<()> {
    let workload = Workload::new(options)?;
    let wanted: usize = workload.readers.iter().map(|readers| readers.wanted_from_others).sum();
    report::figure("stories", workload.items.len() as f64, "");
    let baseline = options.baseline();
    let mut cases = vec![
        ("this router", &options.binary, Streams::None),
        ("with streams", &options.binary, Streams::OneAtEachRouter),
    ];
    if let Some(baseline) = &baseline {
        cases.push(("baseline", baseline, Streams::None));
        cases.push(("baseline with streams", baseline, Streams::OneAtEachRouter));
    }

    // The cases take turns, so that a slow spell of the host falls on all of them.
    let mut outcomes: Vec<Vec<Outcome>> = cases.iter().map(|_| Vec::new()).collect();
    for _ in 0..ROUNDS {
        for (&(_, binary, streams), outcomes) in cases.iter().zip(&mut outcomes) {
            outcomes.push(workload.run(binary, streams)?);
        }
    }
    let medians =
        cases.iter().zip(outcomes).map(|(&(name, ..), outcomes)| report_median(name, outcomes, wanted));
    let [cpu, with_streams, baseline, baseline_with_streams] = medians.collect::<Vec<_>>()[..] else {
        report::skipped("the baseline", "give --baseline");
        return Ok(());
    };
    let share = cpu.div_duration_f64(baseline);
    report::figure_with_target("CPU as a share of the baseline's", share, "times", Target::AtMost(0.2));
    report::figure("the same with streams", with_streams.div_duration_f64(baseline_with_streams), "times");
    Ok(())
}

/// Prints the round with the median CPU time, and returns that time.
fn report_median(name: &str, mut rounds: Vec<Outcome>, wanted: usize) -> Duration {
    rounds.sort_by_key(|round| round.cpu);
    let Outcome { cpu, took, transfers } = rounds[ROUNDS / 2];
    report::figure(&format!("{name}: CPU of all {ROUTERS} routers, median"), cpu.as_secs_f64(), "s");
    report::figure("  the least", rounds[0].cpu.as_secs_f64(), "s");
    report::figure("  the most", rounds[ROUNDS - 1].cpu.as_secs_f64(), "s");
    report::figure("  delivered and indexed after", took.as_secs_f64(), "s");
    report::figure("  transfers for each wanted story", transfers as f64 / wanted as f64, "");
    cpu
}

impl Workload {
    fn new(options: &Command) -> Result<Self> {
        let stories = news::stories(options)?;
        let words = MiddlingWords::of(&stories);
        let parsed = news::parse(&stories)?;
        let mut rng = Rng::with_seed(1);
        let mut readers = Vec::new();
        for router in 0..ROUTERS {
            let filters = words.filters(2, FILTERS_PER_ROUTER, &mut rng)?;
            let counts = conjunctions::match_counts(&filters, &parsed)?;
            let is_from_other = |story: usize| story / STORIES_PER_FEED % ROUTERS != router;
            readers.push(Readers {
                request: conjunctions::request(&filters),
                deliveries: counts.iter().sum(),
                wanted_from_others: (0..counts.len())
                    .filter(|&story| counts[story] > 0 && is_from_other(story))
                    .count(),
            });
        }
        Ok(Self { items: news::items(&stories), readers })
    }

    /// Counts from the first subscription until every story has been delivered and indexed.
    fn run(&self, binary: &Binary, streams: Streams) -> Result<Outcome> {
        let routers = start_tree(binary)?;
        let mut open_streams = Vec::new();
        if streams == Streams::OneAtEachRouter {
            for Router { client, .. } in &routers {
                open_streams.push(client.idle_stream()?);
            }
        }
        let cpu_time = || routers.iter().map(|router| router.process.cpu_time()).sum::<Result<Duration>>();
        let cpu_before = cpu_time()?;
        let started = Instant::now();
        for (router, readers) in routers.iter().zip(&self.readers) {
            router.client.subscribe_all(&readers.request)?;
        }
        self.publish(&routers)?;
        for (router, readers) in routers.iter().zip(&self.readers) {
            until("every story is delivered", Duration::from_millis(100), || {
                Ok(router.client.counter("items_delivered")? == readers.deliveries)
            })?;
        }
        routers[0].client.wait_until_indexed()?;
        // The probe can pass while a short tail of each log is still to be indexed.
        thread::sleep(Duration::from_millis(1250));
        Ok(Outcome {
            cpu: cpu_time()? - cpu_before,
            took: started.elapsed(),
            transfers: routers
                .iter()
                .map(|router| router.client.counter("items_received"))
                .sum::<Result<_>>()?,
        })
    }

    /// The routers take the feeds in turn.
    fn publish(&self, routers: &[Router]) -> Result<()> {
        let feeds: Vec<&[String]> = self.items.chunks(STORIES_PER_FEED).collect();
        let next = AtomicUsize::new(0);
        producers::run(|| {
            loop {
                let number = next.fetch_add(1, Relaxed);
                let Some(feed) = feeds.get(number) else { return Ok(()) };
                routers[number % ROUTERS].client.publish(feed.iter().cloned())?;
            }
        })
    }
}

fn start_tree(binary: &Binary) -> Result<Vec<Router>> {
    let mut routers: Vec<Router> = Vec::new();
    for number in 0..ROUTERS {
        let parent = number.checked_sub(1).map(|earlier| &routers[earlier / CHILDREN]);
        let router = Router::start(binary, &format!("r{number:02}"), parent.as_slice(), &[])?;
        routers.push(router);
    }
    for router in &routers {
        router.wait_until_it_reaches(ROUTERS)?;
    }
    Ok(routers)
}
