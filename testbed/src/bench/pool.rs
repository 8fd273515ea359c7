//! Four routers that share their filters, beside one that has them all.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde_json::json;
use tempfile::NamedTempFile;
use xtreenet_mapper::FilterSpec;

use super::matching::LoadedIndex;
use super::report::{self, Target};
use super::{Command, workload};
use crate::cluster::{Router, until};

const MEMBERS: usize = 4;
const DOCUMENTS: usize = 100;
const LATER_DOCUMENTS: usize = 5;
const LINES_PER_REQUEST: usize = 1000;
const PAUSE: Duration = Duration::from_millis(20);
/// Twenty times what FoXtrot reports.
const FILTERS_PER_SECOND: f64 = 20.0 * 969.0;
const NOTIFICATIONS_PER_SECOND: f64 = 20.0 * 1600.0;

/// What one edge and each pool are given.
struct PoolWorkload {
    /// The bodies of the requests that make the subscriptions.
    requests: Vec<String>,
    filters: u64,
    documents: Vec<String>,
    /// How many deliveries the documents must cause.
    notifications: u64,
    /// Published after a member has died.
    later: Vec<String>,
}

struct Figures {
    filters_per_second: f64,
    notifications_per_second: f64,
    /// The most by which the filters raised any one router's peak memory.
    megabytes: f64,
}

pub(super) fn run(options: &Command) -> Result<()> {
    let work = PoolWorkload::new(options)?;
    println!(
        "  {} filters, {} documents, {} notifications",
        work.filters,
        work.documents.len(),
        work.notifications
    );
    let alone = work.measure(&[Router::start(&options.binary, "edge", &[], &[])?], 1)?;
    println!("  one edge");
    report::figure("filters", alone.filters_per_second, "/s");
    report::figure("notifications", alone.notifications_per_second, "/s");
    report::figure("memory for the filters", alone.megabytes, "MB");

    let config = NamedTempFile::new()?;
    std::fs::write(&config, "pool: { name: bench, l: 0, replicas: 0 }")?;
    for (homes, title) in
        [(MEMBERS, "a quarter of the subscriptions at each"), (1, "all subscriptions at one")]
    {
        let mut routers = Vec::new();
        for number in 0..MEMBERS {
            let peers = Vec::from_iter(&routers);
            let flags = ["--config", &config.path().to_string_lossy()];
            routers.push(Router::start(&options.binary, &format!("member{number}"), &peers, &flags)?);
        }
        // Each member must count all the members.
        until("the pool is whole", PAUSE, || Ok(total(&routers, "/pool/members")? == MEMBERS.pow(2) as u64))?;
        let pool = work.measure(&routers, homes)?;
        println!("  a pool of {MEMBERS}, with {title}");
        report::figure_with_target(
            "filters",
            pool.filters_per_second,
            "/s",
            Target::AtLeast(FILTERS_PER_SECOND),
        );
        report::figure_with_target(
            "notifications",
            pool.notifications_per_second,
            "/s",
            Target::AtLeast(NOTIFICATIONS_PER_SECOND),
        );
        report::figure("memory for the filters, at the fullest member", pool.megabytes, "MB");
        report::figure_with_target(
            "of one edge's",
            100.0 * pool.megabytes / alone.megabytes,
            "%",
            Target::AtMost(45.0),
        );
        report::figure("wait for an item after a member is killed", work.outage(routers)?.as_secs_f64(), "s");
    }
    Ok(())
}

impl PoolWorkload {
    fn new(options: &Command) -> Result<Self> {
        let workload = options.workloads("predicates")?.remove(0);
        let specs = || workload.filters().take(options.filters as usize);
        let line = |spec: Result<FilterSpec>| {
            let mut line = json!(spec?);
            line["dedup"] = "off".into();
            Ok(format!("{line}\n"))
        };
        let lines: Vec<String> = specs().map(line).collect::<Result<_>>()?;
        let mut texts =
            workload.documents.iter().filter_map(|document| String::from_utf8(document.clone()).ok());
        let documents: Vec<String> = texts.by_ref().take(DOCUMENTS).collect();
        let later = texts.take(LATER_DOCUMENTS).collect();
        let mut seen = HashSet::new();
        let mut distinct = Vec::new();
        for item in workload::items(&documents)? {
            if seen.insert(item.id()) {
                distinct.push(item);
            }
        }
        let notifications = LoadedIndex::new(specs())?.matches_of(&distinct) as u64;
        let requests = lines.chunks(LINES_PER_REQUEST).map(<[_]>::concat).collect();
        Ok(Self { requests, filters: lines.len() as u64, documents, notifications, later })
    }

    /// Subscribes at the first `homes` routers in turn, and publishes at the first. One client does it all.
    fn measure(&self, routers: &[Router], homes: usize) -> Result<Figures> {
        let peaks =
            || routers.iter().map(|router| router.process.peak_megabytes()).collect::<Result<Vec<_>>>();
        let idle = peaks()?;
        let started = Instant::now();
        for (lines, home) in self.requests.iter().zip(routers[..homes].iter().cycle()) {
            home.client.subscribe_all(lines)?;
        }
        let held = if routers.len() == 1 { "/subscriptions" } else { "/pool/filters" };
        until("the filters are in place", PAUSE, || Ok(total(routers, held)? == self.filters))?;
        let filters_per_second = self.filters as f64 / started.elapsed().as_secs_f64();
        let megabytes = peaks()?.into_iter().zip(idle).map(|(peak, idle)| peak - idle).fold(0.0, f64::max);

        let delivered = || total(routers, "/counters/items_delivered");
        let started = Instant::now();
        publish(&routers[0], &self.documents)?;
        until("all is delivered", PAUSE, || Ok(delivered()? >= self.notifications))?;
        let notifications_per_second = self.notifications as f64 / started.elapsed().as_secs_f64();
        ensure!(delivered()? == self.notifications, "more was delivered than one index matches");
        Ok(Figures { filters_per_second, notifications_per_second, megabytes })
    }

    /// Kills the last router, and measures until the first delivers again.
    fn outage(&self, mut routers: Vec<Router>) -> Result<Duration> {
        routers.pop();
        let delivered = || total(&routers[..1], "/counters/items_delivered");
        let before = delivered()?;
        let started = Instant::now();
        publish(&routers[0], &self.later)?;
        until("the pool delivers again", PAUSE, || Ok(delivered()? > before))?;
        Ok(started.elapsed())
    }
}

fn publish(router: &Router, documents: &[String]) -> Result<()> {
    for document in documents {
        router.client.post("/v1/publish", document)?;
    }
    Ok(())
}

/// The sum of one number in the routers' statuses.
fn total(routers: &[Router], pointer: &str) -> Result<u64> {
    let number = |router: &Router| {
        Ok(router.client.get("/v1/status")?.pointer(pointer).and_then(|value| value.as_u64()).unwrap_or(0))
    };
    routers.iter().map(number).sum()
}
