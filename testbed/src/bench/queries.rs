//! What a query costs in a large store, beside one with a tenth of the items.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::cluster::{Binary, Router};

/// How many items a selective query matches. They are spread evenly over either store.
const RARE: usize = 50;
/// The common word is in one item of this many, so its matches grow with the store.
const COMMON_ONE_IN: usize = 1000;
const ITEMS_PER_FEED: usize = 1000;
const TOP_K: usize = 10;

#[derive(clap::Args)]
pub(super) struct Options {
    /// The size of the large store
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(100_000..))]
    items: u32,
    /// How often each query is asked of each store; the fastest counts, since other processes only add to it
    #[arg(long, default_value_t = 101, value_parser = clap::value_parser!(u32).range(1..))]
    passes: u32,
}

pub(super) fn run(options: &Options, binary: &Binary) -> Result<()> {
    let large = options.items as usize;
    let small = large / 10;
    let small_router = load(binary, small)?;
    let large_router = load(binary, large)?;
    println!("Milliseconds for the best {TOP_K}, over HTTP.");
    println!("{:<26}{small:>10}{large:>10}{:>7}", "query", "ratio");
    for (name, mut query) in [
        ("rare word", json!({ "text": "zeppelin" })),
        ("rare and universal word", json!({ "text": "zeppelin report" })),
        ("rare topic", json!({ "topic": "airships" })),
        ("rare XPath value", json!({ "xpath": "//item[code = 'LZ']" })),
        ("universal topic", json!({ "topic": "news" })),
        ("word in 0.1 % of items", json!({ "text": "harbour" })),
    ] {
        query["top_k"] = TOP_K.into();
        // The stores take turns, so that other work on the machine costs both alike.
        let mut small_best = Duration::MAX;
        let mut large_best = Duration::MAX;
        for _ in 0..options.passes {
            small_best = small_best.min(time(&small_router, &query)?);
            large_best = large_best.min(time(&large_router, &query)?);
        }
        let small = small_best.as_secs_f64() * 1e3;
        let large = large_best.as_secs_f64() * 1e3;
        println!("{name:<26}{small:>10.2}{large:>10.2}{:>7.2}", large / small);
    }
    Ok(())
}

fn time(router: &Router, query: &Value) -> Result<Duration> {
    let started = Instant::now();
    let found = router.client.query(query)?.len();
    ensure!(found == TOP_K, "{query} found {found} items");
    Ok(started.elapsed())
}

fn load(binary: &Binary, items: usize) -> Result<Router> {
    let router = Router::start(binary, "origin", &[], &[])?;
    let started = Instant::now();
    let mut random = fastrand::Rng::with_seed(1);
    for first in (0..items).step_by(ITEMS_PER_FEED) {
        let feed = (first..items.min(first + ITEMS_PER_FEED)).map(|n| item(n, items, &mut random));
        router.client.publish(feed)?;
    }
    router.client.wait_until_indexed()?;
    eprintln!("{items} items stored and indexed in {:.0?}", started.elapsed());
    Ok(router)
}

fn item(n: usize, items: usize, random: &mut fastrand::Rng) -> String {
    let (word, topic, code) = match n {
        _ if n.is_multiple_of(items / RARE) => ("zeppelin", "airships", "LZ".to_owned()),
        _ if n % COMMON_ONE_IN == 1 => ("harbour", "news", "H".to_owned()),
        _ => ("", "news", format!("C{}", random.u32(..1000))),
    };
    let a = random.u32(..20_000);
    let b = random.u32(..20_000);
    format!(
        "<item><guid>g{n}</guid><title>report w{a} w{b} {word}</title><category>{topic}</category>\
         <code>{code}</code></item>"
    )
}
