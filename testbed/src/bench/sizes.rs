//! What ten times the input costs a router, from publish to delivery.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;

use super::Command;
use super::news::Wire;
use super::report::{self, Target};
use crate::cluster::{Router, until};

const RUNS: usize = 3;
/// Ten, and half as much again for caches. Quadratic work would give a hundred.
const ABOUT_TEN: Target = Target::AtMost(15.0);

pub(super) fn run(options: &Command) -> Result<()> {
    let wire = Wire::new(options)?;
    let stories = |count| (0..count).map(|n| wire.item("news", n)).collect::<String>();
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
        let mut costs = Vec::new();
        for size in [size, 10 * size] {
            let ((document, items), mut least) = (make(size), [f64::INFINITY; 2]);
            for _ in 0..RUNS {
                let [time, memory] = cost(options, &document, items)?;
                least = [least[0].min(time), least[1].min(memory)];
            }
            report::figure(&format!("{size} {what}"), least[0], &format!("ms, {:.1} MB", least[1]));
            costs.push(least);
        }
        report::judge("  time", costs[1][0] / costs[0][0], "times", ABOUT_TEN);
        report::judge("  memory", costs[1][1] / costs[0][1], "times", ABOUT_TEN);
    }
    Ok(())
}

/// Milliseconds, and the megabytes by which a fresh router's peak grows.
fn cost(options: &Command, document: &str, items: usize) -> Result<[f64; 2]> {
    let router = Router::start(&options.binary, "edge", &[], &[])?;
    let id = router.client.subscribe(&json!({ "xpath": "//title" }))?;
    // These match nothing, but make both edges look at every word and attribute.
    router.client.subscribe(&json!({ "text": "zeppelin NEAR/3 mooring" }))?;
    router.client.subscribe(&json!({ "xpath": "//e[@a7 = 'none' or @n > 5]" }))?;
    let (before, started) = (router.process.peak_megabytes()?, Instant::now());
    router.client.post("/v1/publish", document)?;
    until(
        "the items are delivered",
        Duration::from_millis(2),
        || Ok(router.client.delivered(&id)? == items),
    )?;
    Ok([started.elapsed().as_secs_f64() * 1e3, router.process.peak_megabytes()? - before])
}
