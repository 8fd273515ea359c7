//! What ten times the input costs a router, from publish to delivery.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;

use super::Command;
use super::news::ItemGenerator;
use super::report::{self, Target};
use crate::cluster::{Router, until};

const RUNS: usize = 3;
/// Ten, and half as much again for caches. Quadratic work would give a hundred.
const ABOUT_TEN: Target = Target::AtMost(15.0);

struct Cost {
    milliseconds: f64,
    /// By how much a fresh router's peak memory grows.
    megabytes: f64,
}

pub(super) fn run(options: &Command) -> Result<()> {
    let generator = ItemGenerator::new(options)?;
    let stories = |count| (0..count).map(|n| generator.item("news", n)).collect::<String>();
    let attributes = |count| (0..count).map(|n| format!(" a{n}='{n}'")).collect::<String>();
    let record = |inside: String| format!("<record>{inside}<title>end</title></record>");
    // Each gives a document and its number of items.
    type Make<'a> = &'a dyn Fn(usize) -> (String, usize);
    let kinds: [(&str, usize, Make); 4] = [
        ("KB of text in one document", 2000, &|size| (record(stories(size)), 1)),
        ("elements in one document", 100_000, &|size| (record("<e n='1'>x</e>".repeat(size)), 1)),
        ("items in a feed", 2000, &|size| (format!("<rss><channel>{}</channel></rss>", stories(size)), size)),
        ("attributes on each of 100 elements", 1000, &|size| {
            (record(format!("<e{}/>", attributes(size)).repeat(100)), 1)
        }),
    ];
    for (what, size, make) in kinds {
        let measure = |size: usize| -> Result<Cost> {
            let (document, items) = make(size);
            let least = least_cost(options, &document, items)?;
            report::figure(
                &format!("{size} {what}"),
                least.milliseconds,
                &format!("ms, {:.1} MB", least.megabytes),
            );
            Ok(least)
        };
        let small = measure(size)?;
        let large = measure(10 * size)?;
        report::figure_with_target("  time", large.milliseconds / small.milliseconds, "times", ABOUT_TEN);
        report::figure_with_target("  memory", large.megabytes / small.megabytes, "times", ABOUT_TEN);
    }
    Ok(())
}

/// The least time and the least memory of several runs.
fn least_cost(options: &Command, document: &str, items: usize) -> Result<Cost> {
    let mut least = Cost { milliseconds: f64::INFINITY, megabytes: f64::INFINITY };
    for _ in 0..RUNS {
        let Cost { milliseconds, megabytes } = cost(options, document, items)?;
        least.milliseconds = least.milliseconds.min(milliseconds);
        least.megabytes = least.megabytes.min(megabytes);
    }
    Ok(least)
}

/// Publishes the document at a fresh router, and waits until its items are delivered.
fn cost(options: &Command, document: &str, items: usize) -> Result<Cost> {
    let router = Router::start(&options.binary, "edge", &[], &[])?;
    let id = router.client.subscribe(&json!({ "xpath": "//title" }))?;
    // These match nothing, but make both edges look at every word and attribute.
    router.client.subscribe(&json!({ "text": "zeppelin NEAR/3 mooring" }))?;
    router.client.subscribe(&json!({ "xpath": "//e[@a7 = 'none' or @n > 5]" }))?;
    let before = router.process.peak_megabytes()?;
    let started = Instant::now();
    router.client.post("/v1/publish", document)?;
    until(
        "the items are delivered",
        Duration::from_millis(2),
        || Ok(router.client.delivered(&id)? == items),
    )?;
    let milliseconds = started.elapsed().as_secs_f64() * 1e3;
    Ok(Cost { milliseconds, megabytes: router.process.peak_megabytes()? - before })
}
